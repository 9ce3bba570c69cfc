"""Daily and weekly cycles, and the offsets of devices."""

import pickle

import needs
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import pyclass
from pyclass.sequences.habits import Readings, find_habits


def office(start, days, seed=0, step="15min", zone=None):
    """It draws 40 kW in working hours, and runs a job for half an hour each night."""
    first = pd.Timestamp(start, tz=zone)
    times = pd.date_range(first, first + pd.Timedelta(days=days), freq=step, inclusive="left")
    is_open = (times.day_of_week < 5) & (times.hour >= 8) & (times.hour < 18)
    has_job = (times.hour == 2) & (times.minute < 30)
    noise = np.random.default_rng(seed).normal(0, 0.5, len(times))
    return pd.DataFrame({"time": times, "kw": 3 + 37 * (is_open | has_job) + noise})


@pytest.fixture(scope="module")
def model():
    return pickle.loads(pickle.dumps(pyclass.fit(office("2026-02-02", 28))))


def test_the_usual_week_is_quiet(model):
    assert model.classify(office("2026-03-02", 14, 1)).anomaly.mean() < 0.004


@pytest.mark.parametrize(
    ("start", "end", "kw"),
    [("03-08 08:00", "03-08 17:45", 40), ("03-04 02:00", "03-04 02:15", 3)],
    ids=["a working Sunday", "a missed job"],
)
def test_a_usual_value_at_the_wrong_time_is_an_alarm(model, start, end, kw):
    later = office("2026-03-02", 7, 1)
    is_wrong = later.time.between(f"2026-{start}", f"2026-{end}")
    later.loc[is_wrong, "kw"] += kw - later.kw[is_wrong].mean()
    assert model.classify(later).rarity[is_wrong].max() < 1e-12
    record = {"time": f"2026-{start}", "kw": kw}
    assert model.classify_one(record).anomaly and model.scorer().classify_one(record).anomaly
    assert not model.classify_one({"kw": kw}).anomaly


def test_a_cycle_follows_the_local_clock_through_a_change():
    model = pyclass.fit(office("2026-09-14", 28, zone="Europe/Berlin"))
    assert model._stored.tables.habits.size
    later = office("2026-10-19", 14, 1, zone="Europe/Berlin")
    for source in later, later.assign(time=later.time.map(pd.Timestamp.isoformat)):
        assert model.classify(source).anomaly.mean() < 0.004


def test_refining_finds_the_cycle_again(model):
    shifted = office("2026-03-02", 28, 1)
    shifted["time"] += pd.Timedelta(hours=5)
    assert model.classify(shifted).anomaly.mean() > 0.1
    assert model.refine(shifted).classify(shifted).anomaly.mean() < 0.004


def test_a_working_day_on_a_steelworks_idle_sunday():
    folder = needs.shared("data/plants/steelworks")
    model, later = pyclass.fit(folder / "train.csv.gz"), pd.read_csv(folder / "test.csv.gz")
    assert model.classify(later).anomaly.mean() <= 0.003
    days, caught = later.groupby(pd.to_datetime(later.time).dt.normalize()).indices, []
    usual = np.median([later.kwh[rows].mean() for rows in days.values()])
    for sunday, rows in days.items():
        wednesday = days.get(sunday - pd.Timedelta(days=4), rows[:0])
        if (
            sunday.weekday() == 6
            and 4 * later.kwh[rows].mean() < usual < later.kwh[wednesday].mean()
        ):
            pasted = later.iloc[wednesday].assign(time=later.time[rows].to_numpy())
            caught.append(model.classify(pasted).anomaly.any())
    assert len(caught) >= 7 and np.mean(caught) >= 6 / 7


NO_HABITS = {
    "noise": lambda rng, shape: rng.normal(size=shape),
    "heavy tails": lambda rng, shape: rng.standard_t(2, shape),
    "slow swells": lambda rng, shape: lfilter([1], [1, -0.98], rng.normal(size=shape), axis=0),
    "on and off": lambda rng, shape: rng.normal(10 * ((rng.random(shape) < 0.02).cumsum(0) % 2)),
}


@pytest.mark.parametrize("kind", NO_HABITS)
def test_no_cycle_and_no_offsets_are_found_where_there_are_none(kind):
    rows, found = np.arange(2688), []
    for seed in range(20):
        values = NO_HABITS[kind](np.random.default_rng(seed), (len(rows), 3))
        columns = np.arange(3), np.full(3, 1e-3), np.zeros(3, bool)
        habits, _ = find_habits(Readings(values, *columns, 900.0 * rows, 0 * rows), [""], 3)
        _, fleet = find_habits(
            Readings(values, *columns, rows * np.nan, rows // 336), "abcdefgh", 3
        )
        found.append([bool(habits.size), bool(fleet)])
    assert (np.sum(found, axis=0) <= 1).all()


def test_each_device_is_judged_by_its_own_habits_and_a_new_one_by_the_fleets():
    rng = np.random.default_rng(0)
    names = np.tile(["fridge 1", "fridge 2", "fridge 3", "freezer"], 300)
    healthy = {"unit": names, "temp": rng.normal(np.where(names == "freezer", -18, 4), 0.5)}
    model = pickle.loads(pickle.dumps(pyclass.fit(healthy, by="unit")))
    later = {"unit": np.tile(["freezer", "fridge 2", "new"], 30), "temp": rng.normal(4, 0.5, 90)}
    assert model.classify(later).anomaly.reshape(-1, 3).mean(axis=0).round().tolist() == [1, 0, 0]
    assert model.classify_one({"unit": "freezer", "temp": 4}).anomaly
    assert not model.classify_one({"unit": "new", "temp": -18}).anomaly


def test_devices_of_different_sizes_share_a_week():
    def fleet(start, days, seed):
        parts = {f"site {n}": office(start, days, seed + n, "h") for n in (1, 3, 10)}
        sized = (part.assign(site=name, kw=part.kw * int(name[5:])) for name, part in parts.items())
        return pd.concat(sized, ignore_index=True)

    model, later = pyclass.fit(fleet("2026-02-02", 28, 0), by="site"), fleet("2026-03-02", 7, 20)
    assert model.classify(later).anomaly.mean() < 0.01
    is_sunday = (
        (later.site == "site 1") & (later.time.dt.day_of_week == 6) & (later.time.dt.hour > 8)
    )
    later.loc[is_sunday, "kw"] += 30  # The largest site draws as much when it is idle.
    assert model.classify(later).anomaly[is_sunday].all()
