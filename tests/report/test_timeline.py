"""The tracks and the bands behind the page of a run."""

from itertools import pairwise
from statistics import NormalDist

import numpy as np
import pytest

import pyclass
from pyclass.api.base import stored_of
from pyclass.pipeline.episodes import Episodes
from pyclass.pipeline.pipeline import Pipeline
from pyclass.pipeline.scoring import Score
from pyclass.report import timeline as timelines
from pyclass.report.timeline_track import FIRST, LAST, Track

LEADING = [(None, at) for at in range(5)]
REACH = NormalDist().inv_cdf(0.9995)


@pytest.mark.parametrize(("count", "n_cuts"), [(200, 3), (5001, 0), (100_001, 900)])
def test_buckets_hold_what_their_records_do(count, n_cuts):
    rng = np.random.default_rng(0)
    rows = np.where(rng.random((count, 7)) < 0.3, np.nan, rng.normal(size=(count, 7)))
    rows[:, :4] = np.nan
    track, fields = Track(), [*LEADING, ("a", 1), ("b", 1)]
    track.focus = count // 3
    for start, stop in pairwise(sorted({0, *rng.integers(count, size=n_cuts).tolist(), count})):
        track.add(fields, rows[start:stop].copy())
        track.fit_in(256)
    table = track.read()[1]
    firsts, stops = -table[:, FIRST].astype(int), table[:, LAST].astype(int) + 1
    assert len(table) <= 256
    assert [*firsts, count] == [0, *stops]
    for bucket, first, stop in zip(table, firsts, stops, strict=True):
        assert np.array_equal(bucket[4:], np.fmax.reduce(rows[first:stop, 4:]), equal_nan=True)
    widths = stops - firsts
    assert widths.max() <= count / 20
    assert max(widths[-1], widths[stops.searchsorted(track.focus)]) <= 8


def watched(*turns):
    """Score some tables in turn, each by its own model, for one timeline."""
    timeline = table = None
    for fitted, source in turns:
        model = stored_of(fitted)
        score = Score(model)
        episodes = Episodes(lambda model=model: model.causes, 0.001)
        pipeline = Pipeline.of(model, [score, episodes])
        table = pipeline.table = table or pipeline.table
        timeline = timeline or timelines.Timeline(score, pipeline)
        timeline._judge = score
        episodes.observers.append(timeline)
        list(pipeline.run(pipeline.read(source, model.inputs.dialect)))
    return timeline


def edges(timeline, column, device=0):
    """Return the readings, and the lower and upper edges of their band."""
    fields, table = [*timeline.devices.values()][device].track.read()
    return table[:, [fields.index((column, at)) for at in (1, 2, 3)]].T * [[1], [-1], [1]]


def test_the_band_is_that_of_the_records_class():
    rng = np.random.default_rng(0)
    level = rng.choice([0.0, 100.0], 3000)
    table = {"x": level + rng.normal(size=3000) * (1 + level / 50)}
    _, lower, upper = edges(watched((pyclass.fit(table), {"x": [1.0, 99.0, 130.0]})), "x")
    assert (lower + upper) / 2 == pytest.approx([0, 100, 100], abs=0.5)
    assert (upper - lower) / 2 == pytest.approx(REACH * np.array([1, 3, 3]), rel=0.1)


def test_the_band_follows_the_context_and_keeps_within_limits():
    rng = np.random.default_rng(0)
    wind = rng.normal(10, 2, 2000)
    table = {"wind": wind, "power": wind + 30 + rng.normal(size=2000)}
    model = pyclass.fit(table, context=["wind"], limits={"power": (None, 44)})
    timeline = watched((model, {"wind": [8.0, 12.0], "power": [42.0, 38.0]}))
    _, lower, upper = edges(timeline, "power")
    assert [*lower, *upper] == pytest.approx([38 - REACH, 42 - REACH, 38 + REACH, 44], abs=0.3)
    assert np.isnan(edges(timeline, "wind")[1:]).all()


def test_the_band_of_a_drifting_column_is_about_its_last_value():
    rng = np.random.default_rng(0)
    walk = rng.normal(size=3000).cumsum()
    model = pyclass.fit_sequence({"x": walk})
    x, lower, upper = edges(watched((model, {"x": walk[:400]}), (model, {"x": walk[400:800]})), "x")
    assert (lower + upper)[11:] / 2 == pytest.approx(x[10:-1], abs=1)
    assert (upper - lower)[1:] / 2 == pytest.approx(np.full(799, REACH), rel=0.1)


def test_a_new_model_keeps_the_columns_that_remain():
    rng = np.random.default_rng(0)
    a, b, c = rng.normal(size=(3, 300))
    old, new = {"a": a, "b": b}, {"c": c, "a": a}
    timeline = watched((pyclass.fit(old), old), (pyclass.fit(new), new))
    assert edges(timeline, "a")[0] == pytest.approx([*a, *a])
    assert edges(timeline, "c")[0] == pytest.approx([np.nan] * 300 + [*c], nan_ok=True)


def test_memory_is_fixed_and_the_healthiest_are_forgotten(monkeypatch):
    monkeypatch.setattr(timelines, "_MOST_NUMBERS", 10_000)
    rng = np.random.default_rng(0)
    model = pyclass.fit({"unit": ["a", "b"] * 200, "x": rng.normal(size=400)}, by="unit")
    units = np.arange(20_000) // 100
    table = {"unit": [f"u{n}" for n in units], "x": rng.normal(size=20_000) + 50 * (units == 7)}
    timeline = watched((model, table))
    devices = timeline.devices.values()
    assert sum(device.track.read()[1].size for device in devices) <= 10_000
    assert "u7" in [device.name for device in devices]
    assert len(devices) + timeline.n_forgotten == 200
