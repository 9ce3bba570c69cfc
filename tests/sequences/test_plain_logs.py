"""Healthy records that a plain fit of a log must not flag."""

import numpy as np
import pandas as pd
import pytest

import pyclass
from pyclass.pipeline.tables import write_tape


def wandering(noise, count=3000):
    rng = np.random.default_rng(0)
    return 0.1 * rng.normal(size=count).cumsum() + noise * rng.normal(size=count)


def test_shuffled_rows_are_judged_in_the_order_of_their_times():
    times = pd.date_range("2026-03-02", periods=3000, freq="s")
    log = pd.DataFrame({"time": times, "x": wandering(0)})
    model, shuffled = pyclass.fit(log[:2000]), log[2000:].sample(frac=1, random_state=0)
    in_order = model.classify(log[2000:]).rarity
    np.testing.assert_array_equal(model.classify(shuffled).rarity, in_order[shuffled.index - 2000])


@pytest.mark.parametrize("noise", [0, 0.3])
@pytest.mark.parametrize("column", [0, 1])
def test_a_gap_in_one_of_two_like_sensors_is_no_fault(noise, column):
    log = wandering(noise)[:, None] + np.random.default_rng(1).normal(0, 0.003, (3000, 2))
    model, later = pyclass.fit(log), log[-1000:].copy()
    later[::50, column] = np.nan
    later[980, column] += 0.1
    flags = model.classify(later).anomaly
    assert flags[:980].sum() <= 3 and flags[980]


def test_a_log_that_swings_and_has_no_times_is_still_watched():
    swing = 10 * np.sin(np.arange(3000) / 5) + np.random.default_rng(0).normal(0, 0.1, 3000)
    model, later = pyclass.fit(swing[:2000, None]), swing[2000:, None].copy()
    later[500:600] = 0
    flags = model.classify(later).anomaly
    assert "samples of a waveform" in model.report()
    assert flags[:500].sum() <= 3 and flags[500:600].any()


def test_a_meter_beside_its_power_is_quiet_from_the_first_row_of_a_tape(tmp_path):
    power = (50 + wandering(0.3)).round(2)
    times = pd.date_range("2026-03-02", periods=3000, freq="s")
    log = pd.DataFrame({"time": times, "kw": power, "kwh": power.cumsum().round(2)})
    model = pyclass.fit(log)
    assert [column.name for column in model.columns] == ["kw", "kwh"]
    assert not any(model.classify(log[at : at + 10]).anomaly.any() for at in range(0, 3000, 300))
    write_tape(log, tape := tmp_path / "log.tape").close()
    np.testing.assert_allclose(model.classify(tape).rarity, model.classify(log).rarity)
    assert [column.name for column in pyclass.fit(tape, classes=1).columns] == ["kw"]


@pytest.mark.parametrize("glitch", [9999, -3.4e38])
@pytest.mark.parametrize("timed", [False, True])
def test_one_glitch_does_not_hide_that_the_rows_are_a_log(glitch, timed):
    walk = np.random.default_rng(0).normal(size=3000).cumsum()
    walk[150] = glitch
    walk[2900] += 15
    log = pd.DataFrame({"walk": walk})
    if timed:
        log["time"] = pd.date_range("2026-03-02", periods=len(log), freq="min")
    flagged = pyclass.fit(log[:1600]).classify(log[1600:]).anomaly
    assert flagged[1300] and flagged[:1300].mean() < 0.01
