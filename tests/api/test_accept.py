"""Accepting a stretch as normal, which loosens nothing else."""

import pickle

import needs
import numpy as np
import pandas as pd
import pytest

import pyclass
from pyclass.cli import main


def oven(count, seed, start="2026-03-02"):
    rng = np.random.default_rng(seed)
    temp = 80 + 2 * np.sin(np.arange(count) / 100) + rng.normal(0, 0.1, count)
    times = pd.date_range(start, periods=count, freq="s")
    return pd.DataFrame({"time": times, "temp": temp, "amps": rng.normal(8, 0.1, count)})


def changed(log, column, by):
    log = log.copy()
    log.loc[200:, column] += by
    return log


@pytest.mark.parametrize("sequence", [None, False])
def test_its_like_is_quiet_and_every_other_record_keeps_its_rarity(sequence):
    model = pyclass.fit(oven(3000, 0), sequence=sequence)
    accepted = pickle.loads(pickle.dumps(model.accept(changed(oven(900, 1), "amps", 4))))
    again = changed(oven(900, 2), "amps", 4)
    assert model.classify(again).anomaly[200:].all()
    assert accepted.classify(again).anomaly[200:].mean() < 0.05
    assert not accepted.classify_one(again.iloc[-1]).anomaly
    for column, by in ("amps", 2), ("amps", 7), ("temp", 30):
        other = changed(oven(900, 3), column, by)
        before, after = (m.classify(other).rarity[200:] for m in (model, accepted))
        assert np.array_equal(before, after) and (after < 0.001).mean() > 0.9
    assert accepted.classify(changed(again, "temp", 30)).anomaly[200:].all()


def test_accepted_noise_leaves_a_stuck_sensor_an_alarm():
    model, noisy, stuck = pyclass.fit(oven(3000, 0)), oven(900, 1), oven(900, 2)
    noisy["temp"] += np.random.default_rng(5).normal(0, 0.3, 900)
    stuck.loc[200:, "amps"] = 8.0
    accepted = model.accept(noisy)
    assert (
        model.classify(noisy).anomaly.mean() > 0.5 > 0.05 > accepted.classify(noisy).anomaly.mean()
    )
    assert accepted.classify(stuck).anomaly[400:].all()


def test_a_limit_still_alarms():
    model, hot = (
        pyclass.fit(oven(900, 0), limits={"amps": (None, 11)}),
        changed(oven(400, 1), "amps", 4),
    )
    assert model.accept(hot).classify(hot).anomaly[200:].all()


def test_a_working_sunday_is_accepted_at_that_time_alone():
    times = pd.date_range("2026-02-02", periods=24 * 35, freq="h")
    is_day = times.hour // 12 == 1
    kw = np.random.default_rng(0).normal(40 * (is_day & (times.day_of_week < 5)), 0.5)
    log = pd.DataFrame({"time": times, "kw": kw})
    model, week, is_day = pyclass.fit(log[:672]), log[672:], is_day[672:]
    sunday, saturday = (
        week.assign(kw=week.kw + 40 * (is_day & (week.time.dt.day_of_week == day)))
        for day in (6, 5)
    )
    for taught in model.accept(sunday), model.calibrate(sunday):
        assert model.classify(sunday).anomaly.sum() >= 12
        assert taught.classify(sunday).anomaly.sum() <= 1
        assert taught.classify(saturday).anomaly.sum() >= 12


def test_one_devices_new_level_is_not_accepted_for_the_others():
    rng, names = np.random.default_rng(0), np.tile(["a", "b", "c"], 300)

    def fleet(**levels):
        return {"unit": names, "amps": rng.normal(pd.Series(names).map(levels), 1)}

    accepted = pyclass.fit(fleet(a=10, b=10, c=50), by="unit").accept(fleet(a=50, b=10, c=50))
    flagged = accepted.classify(fleet(a=50, b=50, c=50)).anomaly.reshape(-1, 3).mean(axis=0)
    assert flagged.round(1).tolist() == [0, 1, 0]


def test_a_turbine_that_is_held_back():
    folder = needs.shared("data/plants/turbine")
    model, later = pyclass.fit(folder / "train.csv.gz"), pd.read_csv(folder / "test.csv.gz")
    windy = np.flatnonzero((later.wind > 12) & (later.fault == 0))
    held = later.copy()
    held.loc[windy, "power"] = np.random.default_rng(0).normal(1800, 5, len(windy)).round(2)
    accepted = model.accept(held.iloc[windy[:150]])
    assert model.classify(held).anomaly[windy[150:]].mean() > 0.5
    assert accepted.classify(held).anomaly[windy[150:]].mean() < 0.1
    before, after = (m.classify(later).anomaly[later.fault == 1].mean() for m in (model, accepted))
    assert after >= before - 0.05


def test_the_command_takes_a_stretch_and_says_what_changes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pyclass.fit(oven(3000, 0)).save("m")
    log = changed(oven(900, 1, "2026-03-03"), "amps", 4)
    log.loc[600:, "amps"] += 5
    log.to_csv("today.csv", index=False)
    words = ["accept", "m", "today.csv", "-o", "m"]
    assert main([*words, "--from", "2026-03-03T00:03:20", "--to", "2026-03-03T00:09:59"]) == 0
    printed = capsys.readouterr().out
    assert printed.startswith("400 of these 400 records were flagged.\n'amps' from 11.")
    flagged = pyclass.load("m").classify("today.csv").anomaly
    assert not flagged[200:600].any() and flagged[600:].all()
    assert main([*words, "--from", "2027-01-01"]) == 1
    assert "accept '2027-01-01..': it matches no row" in capsys.readouterr().err
