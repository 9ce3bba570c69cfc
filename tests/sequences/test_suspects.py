"""The stretches of a training log that its report suspects."""

import html
import json
import shlex

import needs
import numpy as np
import pandas as pd
import pytest

import pyclass
from pyclass.cli import main

TIMES = pd.date_range("2026-03-20", periods=3000, freq="10min")


def healthy(seed=0):
    """A load that wanders, and two readings that follow it."""
    noise = np.random.default_rng(seed).normal(size=(3, len(TIMES)))
    load = pd.Series(noise[0]).shift(fill_value=0).ewm(alpha=0.05, adjust=False).mean() * 30
    return pd.DataFrame({"load": load, "heat": load + noise[1] / 2, "flow": noise[2] / 2 - load})


def faulty():
    frame = healthy()
    frame.loc[700:709, "flow"] += 20
    frame.loc[2000:2019, "heat"] += 30
    return frame


def suspects(model):
    return json.loads(model.report("json"))["suspects"]


@pytest.mark.parametrize("seed", range(3))
def test_a_healthy_log_has_none(seed):
    assert suspects(pyclass.fit(healthy(seed), sequence=True)) == []


@pytest.mark.parametrize(
    ("times", "start", "end"),
    [
        (TIMES.strftime("%d.%m.%Y %H:%M"), "2026-04-02T21:20:00", "2026-04-03T00:30:00"),
        (TIMES.tz_localize("Asia/Tokyo"), "2026-04-02T21:20:00+09:00", "2026-04-03T00:30:00+09:00"),
        (np.arange(3000) / 10, "PT200S", "PT201.9S"),
        (TIMES.strftime("%H:%M"), "2001", "2020"),
        (None, "2001", "2020"),
    ],
)
def test_faults_are_listed_as_exclude_takes_them(times, start, end):
    frame = faulty() if times is None else faulty().assign(time=times)
    found = suspects(pyclass.fit(frame))
    assert [entry["column"] for entry in found] == ["heat", "flow"]
    assert (found[0]["start"], found[0]["end"]) == (start, end)
    again = pyclass.fit(frame, exclude=[(entry["start"], entry["end"]) for entry in found])
    assert json.loads(again.report("json"))["records"] == 2970
    assert suspects(again) == []


def test_a_mild_fault_is_listed_if_it_lasts():
    brief, lasting = healthy(), healthy()
    brief.loc[2000:2004, "heat"] += 4.5
    lasting.loc[2000:2049, "heat"] += 4.5
    assert suspects(pyclass.fit(brief)) == []
    (found,) = suspects(pyclass.fit(lasting))
    assert (found["column"], found["start"], found["end"]) == ("heat", "2001", "2050")


def test_a_flag_can_be_pasted_whatever_the_device_is_called(tmp_path, capsys):
    name, log, path = "-it's  $(a)@b..<i>", tmp_path / "log.csv", tmp_path / "log.model"
    units = [healthy(1).assign(unit="other", time=TIMES), faulty().assign(unit=name, time=TIMES)]
    pd.concat(units).sort_values("time", kind="stable").to_csv(log, index=False)
    command = ["fit", str(log), "-o", str(path)]
    assert main(command) == 0
    model, printed = pyclass.load(path), capsys.readouterr().out
    flags = [entry["flag"] for entry in suspects(model)]
    assert [entry["device"] for entry in suspects(model)] == [name, name]
    page = model.report("html")
    for text in (printed, model.report(), html.unescape(page)):
        assert all(flag in text for flag in flags)
    assert "<i>" not in page
    assert main([*command, *shlex.split(" ".join(flags))]) == 0
    assert "left out 30 of the rows" in capsys.readouterr().err


def test_leaving_out_a_turbines_listed_stoppages_brings_later_ones_back():
    train, test = (
        pd.read_csv(needs.shared(f"data/plants/turbine/{part}.csv.gz"))
        for part in ("train", "test")
    )
    is_fault, cut = test.pop("fault").to_numpy() == 1, 8915
    train, later = pd.concat([train, test[:cut]]), test[cut:]
    found = suspects(pyclass.fit(train))
    stoppages = test.time[is_fault].str.replace(" ", "T")
    assert sum(stoppages.between(e["start"], e["end"]).any() for e in found) >= 5
    model = pyclass.fit(train, exclude=[(entry["start"], entry["end"]) for entry in found])
    assert model.classify(later).anomaly[is_fault[cut:]].mean() > 0.8
