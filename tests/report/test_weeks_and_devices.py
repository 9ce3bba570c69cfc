"""What the reports say of context, limits, cycles and fleets."""

import json

import numpy as np
import pandas as pd
import pytest
from synthetic import blobs

import pyclass
from pyclass.api.base import stored_of
from pyclass.report.habits import usual_weeks
from pyclass.report.wording import figure

MARKUP = "<b>kw</b>"


def offices(bases, days=28, step="h"):
    """Each draws 37 kW more than its base in working hours."""
    times, rng = pd.date_range("2026-02-02", periods=24 * days, freq=step), np.random.default_rng(0)
    load = 37 * ((times.day_of_week < 5) & (times.hour >= 8) & (times.hour < 18))
    logs = [
        pd.DataFrame({"time": times, "unit": name, MARKUP: rng.normal(base + load, 0.5).round(2)})
        for name, base in bases.items()
    ]
    return pd.concat(logs).sort_values("time", kind="stable", ignore_index=True)


def test_what_the_user_knows_is_in_every_form():
    records, truth = blobs([[0, 0, 0], [9, 0, 9]], 60)
    model = pyclass.fit(
        dict(zip(["<i>wind", "oil", "amps"], records.T, strict=True)),
        labels=np.array(["running", "stopped"])[truth],
        context="<i>wind",
        limits={"oil": (None, 95), "amps": (0, 12.5)},
        alarm_on="stopped",
    )
    summary = json.loads(model.report("json"))
    assert (summary["context"], summary["alarm_on"]) == (["<i>wind"], ["stopped"])
    assert summary["limits"] == {"oil": [None, 95], "amps": [0, 12.5]}
    assert summary["cycles"] == [] and "fleet" not in summary
    text, page = model.report(), model.report("html")
    for phrase in ("oil at most 95, amps from 0 to 12.5.", "always alarm: stopped."):
        assert phrase in text and phrase in page
    assert "other columns: <i>wind." in text and "&lt;i&gt;wind." in page and "<i>" not in page


@pytest.mark.parametrize("bases", [{"a": 103}, {"a": 3, "b": 103, "c": 403}])
def test_the_usual_week_runs_from_monday_for_a_typical_device(bases):
    model = pyclass.fit(offices(bases), by="unit", max_classes=4)
    (week,) = usual_weeks(stored_of(model))
    noons = ((np.arange(7) + 0.5) * week.usual.shape[1] / 7).astype(int)
    np.testing.assert_allclose(week.usual[:, noons], [[140] * 5 + [103] * 2] * 2, atol=3)
    assert (week.allowed[0] < week.usual[0]).all() and (week.allowed[1] > week.usual[1]).all()
    assert f"Columns with a weekly cycle: {MARKUP}." in model.report()
    assert 'alt="The usual week of &lt;b&gt;kw' in model.report("html")


def test_the_pale_band_ends_where_flags_begin():
    model = pyclass.fit(offices({"a": 3}).drop(columns="unit"), max_classes=4)
    (week,) = usual_weeks(stored_of(model))
    edge, flagged = week.allowed[0, week.allowed.shape[1] // 14], []
    for kw in (edge + 0.05, edge - 0.05):
        rarity, blame = np.ones(1), (*np.zeros((2, 1), np.int32), np.zeros(1))
        time = np.array([pd.Timestamp("2026-03-09 12:00").timestamp()])
        stored_of(model).habits.judge(np.array([[kw]]), time, np.array([-1]), rarity, *blame)
        flagged.append(rarity[0] < 0.001)
    assert flagged == [False, True]


def test_devices_are_ranked_by_their_distance_from_the_median():
    bases = {f"u{at}": 100 + at for at in range(23)} | {"<u>low": -400, "high": 300}
    log = offices(bases, days=3, step="min")
    model = pyclass.fit(log, by="unit", max_classes=4)
    fleet = json.loads(model.report("json"))["fleet"]
    assert [device["name"] for device in fleet["devices"][:2]] == ["<u>low", "high"]
    assert (len(fleet["devices"]), fleet["others"]) == (20, 5)
    spread = (log[MARKUP] - log.groupby("unit")[MARKUP].transform("mean")).abs().mean()
    assert fleet["devices"][0]["distance"] == pytest.approx(511 / spread, rel=0.1)
    assert "The 25 devices differ" in model.report() and "and 5 more" in model.report()
    assert "<td>&lt;u&gt;low</td>" in model.report("html")


def test_like_devices_are_said_to_be_alike():
    model = pyclass.fit(offices({"a": 3, "b": 3}, days=7), by="unit", max_classes=4)
    assert json.loads(model.report("json"))["fleet"]["alike"]
    assert "devices are taken to be alike" in model.report()


def test_a_mean_far_below_its_spread_is_zero():
    assert figure(-2.8e-44, 0.3) == "0.00" and figure(2.8e-44, 1e-45) == "2.8e-44"
