"""A missing-value code that a logger first writes after the learner's warm-up."""

import pickle

import needs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyclass
from pyclass.api.base import stored_of
from pyclass.cli import main


def _readings(count=1500, code=-999.0, seed=0):
    rng = np.random.default_rng(seed)
    values = (50 + 0.2 * rng.normal(size=(count, 2)).cumsum(axis=0)).round(2)
    values[rng.choice(np.arange(150, count - 300), 25, replace=False), 1] = code
    return values


def _codes(model):
    return [column.missing for column in stored_of(model).schema.columns]


@pytest.mark.parametrize("early", [20, 4000, -999])
def test_codes_do_not_hide_a_gross_fault_of_a_transformer(early):
    log = pd.read_csv(needs.shared("data/plants/transformer/train.csv.gz"))[:4500]
    fault = log.OT.max() + 10 * (log.OT.max() - log.OT.min())
    log.loc[np.random.default_rng(0).choice(np.arange(1000, 4000), 30, replace=False), "OT"] = 9999
    fitted = pyclass.fit(log)
    log.loc[500, "OT"], log.loc[4400:, "OT"] = early, fault
    learner = pyclass.Learner()
    found = learner.learn(log)
    assert found.anomaly[4400:4410].all() and set(found.cause[4400:4410]) == {"OT"}
    assert _codes(learner.model) == _codes(fitted) == [()] * 6 + [("9999",)]


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.integers(20, 400), st.sampled_from([-999.0, 9999.0, -999.9]))
def test_any_batches_and_resumes_give_the_same_verdicts(seed, size, code):
    values, whole, learner, parts = (
        _readings(900, code, seed),
        pyclass.Learner(),
        pyclass.Learner(),
        [],
    )
    given_values = values.copy()
    expected = whole.learn(values).rarity
    for start in range(0, len(values), size):
        parts.append(learner.learn(values[start : start + size]).rarity)
        learner = pickle.loads(pickle.dumps(learner))
    np.testing.assert_allclose(np.hstack(parts), expected, rtol=1e-6)
    single = pyclass.Learner()
    np.testing.assert_allclose([single.learn_one(row).rarity for row in values], expected, 1e-6)
    assert _codes(learner.model) == _codes(whole.model) == [(), (f"{code:g}",)]
    np.testing.assert_array_equal(values, given_values)


def test_a_learner_that_starts_from_a_model_finds_a_code():
    values = _readings()
    learner = pyclass.Learner(start=pyclass.fit(values[:150]))
    learner.learn(values[150:].astype(np.float32))
    assert _codes(learner.model) == [(), ("-999",)]


@pytest.mark.parametrize("key", [1, "b"])
def test_a_declared_type_keeps_the_value_as_a_reading(key):
    log = pd.DataFrame(_readings(), columns=["a", "b"])
    learner = pyclass.Learner(types={key: "real"})
    learner.learn(log)
    assert _codes(learner.model) == [(), ()]
    successor = pyclass.Learner(start=pyclass.fit(log, types={key: "real"}))
    successor.learn(log)
    assert _codes(successor.model) == [(), ()]


def test_a_lone_code_and_one_among_the_readings_are_kept():
    values = _readings(code=50.0) * [20, 1]
    values[400, 1], values[[500, 501, 800], 0] = -999, 999
    learner = pyclass.Learner()
    assert learner.learn(values).anomaly[400]
    assert _codes(learner.model) == [(), ()]


def _two_levels(high):
    """Return a model of readings at 100 and at `high`, and then more of each."""
    values = np.random.default_rng(0).normal(size=(2400, 2)).round(2)
    values[:, 1] += np.where(np.arange(2400) % 1200 < 600, 100, high)
    return pyclass.fit(values[:1200]), values[1200:1800], values[1800:]


def test_a_code_costs_no_level_that_only_the_classes_remember():
    start, low, high = _two_levels(200)
    low[[300, 310], 1] = 9999
    learner = pyclass.Learner(start=start)
    learner.learn(low)
    assert _codes(learner.model) == [(), ("9999",)]
    assert learner.model.classify(high).anomaly.mean() < 0.02


def test_a_value_between_two_classes_is_no_code():
    start, low, _ = _two_levels(2000)
    low[[300, 310], 1] = 999
    learner = pyclass.Learner(start=start)
    assert learner.learn(low).anomaly[300]
    assert _codes(learner.model) == [(), ()]


def test_the_command_says_what_it_took(tmp_path, capsys):
    pd.DataFrame(_readings(), columns=["a", "b"]).to_csv(log := tmp_path / "log.csv", index=False)
    assert main(["learn", str(log), "-o", str(tmp_path / "a.model")]) == 0
    assert capsys.readouterr().err.count("column 'b': took -999 as missing") == 1
