"""A learner knows the ranges that it has seen, and so does the model that it leaves."""

import copy
import pickle
from functools import cache

import logs
import needs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyclass
from pyclass.api.learner import stage_of
from pyclass.kernel.ranges import EXTENT, EXTENT_SIZE, PAST_SIZE, WEEK_SIZE
from pyclass.online import tuning

DAY = 144  # records, at ten minutes each


def timed(values, zone=None, start="2026-03-02"):
    times = pd.date_range(start, periods=len(values), freq="10min", tz=zone)
    return pd.DataFrame(values).add_prefix("x").assign(time=times)


def daily(days, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.3, days * DAY)
    return 10 * np.sin(np.arange(days * DAY) * 2 * np.pi / DAY) + noise


def taught(records, *arguments, **options):
    learner = pyclass.Learner(*arguments, **options)
    learner.learn(records)
    return learner


def raises_alarm(verdicts):
    """The flags weigh as much as an episode needs."""
    return np.prod(verdicts.rarity[verdicts.anomaly]) < 1e-12


def halves(name):
    return logs.halves(logs.healthy(name) if name in logs.HEALTHY else logs.made(name))


@cache
def after_first_half(name):
    return taught(halves(name)[0])


def held_out(seen, count, column, sign):
    faulty, known = seen.iloc[-count:].copy(), seen[column]
    faulty[column] = (known.max() if sign > 0 else known.min()) + sign * 10 * np.ptp(known.dropna())
    return faulty


def test_the_named_fields_cover_an_extent():
    assert EXTENT.itemsize == 8 * EXTENT_SIZE


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    shape=st.sampled_from(sorted(logs.SHAPES)),
    count=st.integers(100, 700),
    seed=st.integers(1, 99),
    drift=st.sampled_from(["auto", "none"]),
    sign=st.sampled_from([-1, 1]),
    data=st.data(),
)
def test_a_reading_ten_ranges_out_is_an_alarm_at_once(shape, count, seed, drift, sign, data):
    seen = logs.made(shape, seed=seed)[:count]
    learner = taught(seen, drift=drift, max_classes=4)
    column = data.draw(st.sampled_from([column.name for column in learner.model.columns]))
    verdicts = learner.learn(held_out(seen, 3, column, sign))
    assert verdicts.anomaly.all() and raises_alarm(verdicts) and set(verdicts.cause) == {column}


@pytest.mark.parametrize("name", ["pump", "hobo", *logs.SHAPES])
def test_the_saved_model_keeps_a_gross_fault_flagged(name, tmp_path):
    after_first_half(name).model.save(tmp_path / "model")
    model, (first, second) = pyclass.load(tmp_path / "model"), halves(name)
    assert model.classify(second).anomaly.mean() <= 0.01
    for column in model.columns:
        verdicts = model.classify(held_out(first, 1000, column.name, 1))
        assert verdicts.anomaly.all() and set(verdicts.cause) == {column.name}


def together(count, seed=0):
    """Two readings that wander as one."""
    rng, level = np.random.default_rng(seed), np.zeros(count)
    for row in range(1, count):
        level[row] = 0.98 * level[row - 1] + rng.normal()
    return level[:, None] + rng.normal(0, 0.1, (count, 2))


def test_levels_that_are_wrong_only_together_alarm_in_a_saved_model_and_after_a_start():
    healthy = together(3000)
    apart = together(200, 1) / 2 + [3, -3]
    assert healthy.min() < apart.min() and apart.max() < healthy.max()
    assert taught(healthy).model.classify(apart).anomaly.all()
    learner = pyclass.Learner(pyclass.fit(healthy, threads=1))
    assert learner.learn(together(300, 2)).anomaly.mean() < 0.02
    learner = pickle.loads(pickle.dumps(learner))
    assert learner.learn(apart[:20]).anomaly.all()


def test_a_start_gives_way_to_a_new_regime():
    rng = np.random.default_rng(0)
    learner = pyclass.Learner(pyclass.fit(rng.normal(size=(2000, 2)), threads=1))
    flagged = learner.learn(rng.normal(200, 1, (1000, 2))).anomaly
    assert flagged[:16].all() and flagged[200:].mean() < 0.01


def test_rarity_keeps_falling_with_distance_under_heavy_tails():
    seen = np.random.default_rng(0).standard_cauchy((2000, 1))
    learner = taught(seen)
    far = seen.max() + np.ptp(seen) * np.array([2, 3, 5, 10, 20])
    rarities = [copy.deepcopy(learner).learn([[value]]).rarity[0] for value in far]
    assert rarities[0] < 1e-3 and (np.diff(rarities) < 0).all() and rarities[-1] > 0


def test_a_usual_level_at_the_wrong_time_of_day_is_an_alarm():
    values = daily(12)
    # The cycle stops at its mean, which the forecasts and the other ranges all allow.
    values[11 * DAY :] = np.random.default_rng(1).normal(0, 0.3, DAY)
    log, first = timed(values), 11 * DAY
    assert raises_alarm(taught(log[:first]).learn(log[first : first + 36]))
    assert not raises_alarm(
        taught(log[:first], time=False, ignore=["time"]).learn(log[first:][:36])
    )


def test_days_follow_the_clock_as_written():
    log = timed(np.zeros(16 * DAY), "Europe/Paris", "2026-03-16")
    hours = log.time.dt.hour + log.time.dt.minute / 60
    log["x0"] = 10 * np.sin(hours * np.pi / 12) + np.random.default_rng(0).normal(0, 0.3, len(log))
    change = 13 * DAY + 18  # This is an hour after summer time begins.
    assert not raises_alarm(taught(log[:change]).learn(log[change : change + DAY]))


@pytest.mark.parametrize("at", [5, 600])
def test_one_wild_value_does_not_blind_the_ranges(at):
    values = daily(22)
    values[at], values[21 * DAY :] = 1e12, np.random.default_rng(1).normal(0, 0.3, DAY)
    log = timed(values)
    learner = taught(log[: 20 * DAY])
    assert learner.learn(log[20 * DAY : 21 * DAY]).anomaly.mean() < 0.02
    assert raises_alarm(learner.learn(log[21 * DAY :][:36]))


def test_a_half_life_forgets_old_ranges():
    rng = np.random.default_rng(0)
    records = np.vstack([rng.normal(0, 1000, (200, 1)), rng.normal(0, 1, (1500, 1))])
    for half_life, forgotten in ((50, True), (None, False)):
        extents = stage_of(taught(records, half_life=half_life)).to_map()["extents"]
        assert (np.abs(extents.view(EXTENT)["tested"]).max() < 10) == forgotten


@pytest.mark.parametrize("width", [1, 12])
@pytest.mark.parametrize("tails", ["normal", "exponential", "lognormal"])
def test_times_on_independent_rows_add_few_flags(tails, width):
    rows = getattr(np.random.default_rng(0), tails)(size=(8000, width))
    with_times, without = (pyclass.Learner(max_classes=3).learn(r) for r in (timed(rows), rows))
    assert (with_times.anomaly & ~without.anomaly).mean() <= 0.001


def test_a_slow_trend_a_pause_and_a_long_gap_raise_no_alarm():
    rng = np.random.default_rng(0)
    log = timed(rng.normal(0, 0.1, (5000, 2)) + np.outer(np.arange(5000), [0.002, 0]))
    log.loc[3500:3800, "x0"] = np.nan
    flagged = pyclass.Learner().learn(log.drop(range(2000, 2200))).anomaly
    assert flagged[500:].mean() < 0.003


def fleet(count, n_units):
    logs = [
        timed(daily(8, unit)[:count] + 100 * unit).assign(unit=f"u{unit}")
        for unit in range(n_units)
    ]
    return pd.concat(logs).sort_values("time", kind="stable", ignore_index=True)


@pytest.mark.parametrize("room", [2, 3])
def test_batches_and_pickling_change_nothing_even_where_streams_go_without(room, monkeypatch):
    monkeypatch.setattr(tuning, "RANGE_NUMBERS", room * PAST_SIZE)
    log, pieces, rarities = fleet(500, 3), pyclass.Learner(by="unit"), []
    log.loc[1300:1400, "x0"] += 30
    for start in range(0, len(log), 67):
        rarities += pieces.learn(log[start : start + 67]).rarity.tolist()
        pieces = pickle.loads(pickle.dumps(pieces))
    np.testing.assert_array_equal(rarities, pyclass.Learner(by="unit").learn(log).rarity)
    assert len(stage_of(pieces).pipeline.table.states["ranges"]) == room


def test_classify_uses_the_ranges_and_leaves_them():
    values = daily(12)
    values[11 * DAY :] = 0
    log = timed(values)
    learner, later = taught(log[: 11 * DAY]), log[11 * DAY :][:36]
    before = pickle.dumps(learner)
    assert raises_alarm(learner.classify(later)) and pickle.dumps(learner) == before


@pytest.mark.parametrize("name", ["AMZN", "CVS", "KO"])
def test_a_volume_far_past_the_highest_so_far_is_an_alarm(name):
    log = pd.read_csv(needs.shared(f"data/nab/Twitter_volume_{name}.csv.gz")).drop(columns="fault")
    far = (log.value > 2 * log.value.cummax().shift()) & (log.index > 750)
    assert far.any() and pyclass.Learner().learn(log).anomaly[far].all()


def office(days, step="15min", zone=None):
    """From Monday 2 February, it draws 40 kW in working hours and for a job each night."""
    first = pd.Timestamp("2026-02-02", tz=zone)
    times = pd.date_range(first, first + pd.Timedelta(days=days), freq=step, inclusive="left")
    is_open = (times.day_of_week < 5) & (times.hour >= 8) & (times.hour < 18)
    has_job = (times.hour == 2) & (times.minute < 30)
    kw = np.random.default_rng(0).normal(3 + 37 * (is_open | has_job), 0.5)
    return pd.DataFrame({"time": times, "kw": kw}, index=times.tz_localize(None))


def odd_hours(log):
    """Return the hour in which each episode after the third week gathers enough for an alarm."""
    verdicts = pyclass.Learner(max_classes=4).learn(log)
    first = log.index.searchsorted("2026-02-23")
    assert verdicts.anomaly[first:].mean() < 0.01
    rows, hours = first + np.flatnonzero(verdicts.anomaly[first:]), []
    for own in np.split(rows, np.flatnonzero(np.diff(rows) > 60) + 1):
        hours += list(log.index[own[verdicts.rarity[own].cumprod() < 1e-12][:1]])
    return [hour.strftime("%m-%d %H") for hour in hours]


@pytest.mark.parametrize("step", ["15min", "5min"])
def test_a_holiday_a_working_sunday_and_a_missed_job_are_one_alarm_each(step):
    log = office(49, step)
    log.loc["2026-03-03 08:00":"2026-03-03 17:59", "kw"] -= 37
    log.loc["2026-03-08 08:00":"2026-03-08 17:59", "kw"] += 37
    log.loc["2026-03-19 02:00":"2026-03-19 02:29", "kw"] -= 37
    assert odd_hours(log) == ["03-03 08", "03-08 08", "03-19 02"]


def test_weekends_an_outage_and_a_change_of_the_clocks_are_no_storm():
    log = office(63, zone="Europe/Paris")
    log = log.drop(log["2026-03-10 02:15":"2026-03-13 02:15"].index)
    assert odd_hours(log) == []
    assert len(odd_hours(log.assign(time=log.time.dt.tz_convert("UTC")))) <= 2


def test_a_working_day_on_an_idle_sunday_of_the_steelworks_is_an_alarm():
    log = pd.read_csv(needs.shared("data/plants/steelworks/train.csv.gz"))
    log.index = pd.to_datetime(log.time.to_numpy())
    learner, sunday = taught(log[:"2018-03-17"]), log.loc["2018-03-18"]
    busy = log.loc["2018-03-14"].assign(time=sunday.time.to_numpy())
    assert raises_alarm(learner.classify(busy)) and not raises_alarm(learner.classify(sunday))


def test_only_the_first_streams_with_times_keep_a_week(monkeypatch):
    monkeypatch.setattr(tuning, "WEEK_NUMBERS", 2 * WEEK_SIZE)
    pasts = stage_of(taught(fleet(500, 3), by="unit")).pipeline.table.states["ranges"]
    assert [past.size - PAST_SIZE for past in pasts.values()] == [WEEK_SIZE, WEEK_SIZE, 0]


def test_a_small_device_at_a_big_ones_level_is_an_alarm():
    learner = taught(pd.read_csv(needs.shared("cases/fleet_fit.csv")), by="device")
    later = pd.read_csv(needs.shared("cases/fleet_new.csv"))
    verdicts = learner.learn(later)
    assert raises_alarm(verdicts) and set(later.device[verdicts.anomaly]) == {"small"}


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("count", [150, 700, 3000])
@pytest.mark.parametrize("shape", ["wandering", "independent", "unrelated"])
def test_with_context_a_reading_ten_ranges_out_is_an_alarm_at_once(shape, count, sign):
    rng = np.random.default_rng(0)
    values = {
        "wandering": together(count),
        "independent": rng.permutation(together(count)),
        "unrelated": rng.lognormal(size=(count, 2)),
    }[shape]
    seen = pd.DataFrame(values, columns=["load", "heat"])
    verdicts = taught(seen, context="load", max_classes=4).learn(held_out(seen, 3, "heat", sign))
    assert raises_alarm(verdicts) and set(verdicts.cause[verdicts.anomaly]) == {"heat"}
