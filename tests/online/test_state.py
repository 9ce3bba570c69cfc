"""A learner's state as plain data."""

import io
import math
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import pyclass
from pyclass.kernel.passes import Records
from pyclass.mixture.file import to_bytes
from pyclass.online.learner import OnlineLearner
from pyclass.online.review import first_model
from pyclass.schema import Column, Schema
from pyclass.search.settings import Settings

LENGTH, WARM_UP = 1200, 100
REALS = (Column("x", "real", 1.0), Column("y", "real", 0.001))
SCHEMA = Schema((*REALS, Column("c", "categorical", categories=("a", "b", "c"))))


@cache
def stream():
    """With gaps, a glitch, finer values, a new category, a new regime and a stuck sensor."""
    rng, time = np.random.default_rng(0), np.arange(LENGTH)
    x = rng.normal(np.where(time < 500, 0, 14), 1.5)
    x = np.where(time < WARM_UP, x.round(), x.round(1))
    values = np.c_[x, rng.normal(size=LENGTH), rng.integers(np.where(time < 300, 2, 3))]
    values[rng.random(values.shape) < 0.03] = np.nan
    values[250, 1], values[850:1050] = 1e6, [14, 0, 1]
    return values


@cache
def start():
    known = replace(SCHEMA, columns=(*REALS, Column("c", "categorical", categories=("a", "b"))))
    return first_model(known, Records(stream()[:WARM_UP]), [], Settings())


class PlainUnpickler(pickle.Unpickler):
    def find_class(self, module, name):
        assert module.startswith("numpy")
        return super().find_class(module, name)


def restore(learner, on_event):
    entries = PlainUnpickler(io.BytesIO(pickle.dumps(learner.to_map()))).load()
    return OnlineLearner.from_map(entries, on_event, {})


@cache
def run(half_life, has_records, stops=()):
    events, scores, done = [], [], WARM_UP
    records = stream()[:WARM_UP] if has_records else None
    learner = OnlineLearner(start(), Settings(seed=3), half_life, events.append, {}, records)
    learner.refines_precision = has_records
    for stop in [*stops, LENGTH]:
        scores += [np.column_stack(part) for _, part in learner.feed(stream()[done:stop], SCHEMA)]
        learner, done = restore(learner, events.append) if stop < LENGTH else learner, stop
    return events, np.vstack(scores), to_bytes(learner.snapshot(SCHEMA)), learner.to_map()


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    half_life=st.sampled_from([math.inf, 60.0]),
    has_records=st.booleans(),
    stops=st.lists(st.integers(WARM_UP, LENGTH - 1), min_size=1, max_size=6),
)
@example(half_life=60.0, has_records=True, stops=list(range(WARM_UP, LENGTH, 7)))
def test_a_restored_learner_goes_on_exactly(half_life, has_records, stops):
    events, scores, model, state = run(half_life, has_records, tuple(sorted(stops)))
    expected = run(half_life, has_records)
    assert events == expected[0] != []
    np.testing.assert_array_equal(scores, expected[1])
    assert model == expected[2]
    # Running sums round differently when a mini-batch comes in pieces.
    assert state["detector"] == pytest.approx(expected[3]["detector"])
    np.testing.assert_equal(state | {"detector": None}, expected[3] | {"detector": None})


def test_a_start_keeps_the_records_for_its_report():
    model = pyclass.fit(stream()[:WARM_UP, :2])._stored
    restored = restore(OnlineLearner(model, Settings(), math.inf, print, {}), print)
    assert len(model.plot_sample)
    np.testing.assert_array_equal(restored.model.plot_sample, model.plot_sample)


def test_renaming_a_field_does_not_change_the_format():
    """These two parts take their keys from dataclasses, so the type checker cannot hold them."""
    state = OnlineLearner(start(), Settings(), math.inf, print, {}).to_map()
    assert " ".join(state["detector"]) == (
        "rare_threshold alike_threshold excess_sum rare_sum alike_sum last_nits since_reset "
        "blames_alike"
    )
    assert " ".join(state["settings"]) == (
        "classes max_classes covariance hierarchy snob informative n_labelled max_components "
        "time_limit seed threads"
    )
