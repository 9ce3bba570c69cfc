"""Telling drift from switching, and what a model with drift does with gaps, starts and states."""

import json
import pickle

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from synthetic import agreement, blobs

import pyclass
from pyclass.kernel.drift import FORECAST, forecast

COUNT = 4000
RUNNING = np.arange(COUNT) // 330 % 2


def walk(rng, step):
    return rng.normal(0, step, COUNT).cumsum()


def machine(seed=0):
    """A pump that starts and stops while its bearing warms, and a supply that stays as it is."""
    rng = np.random.default_rng(seed)
    return {
        "current": rng.normal(10 * RUNNING, 0.1 + 0.3 * RUNNING),
        "flow": rng.normal(2 * RUNNING + walk(rng, 0.01), 0.1),
        "temperature": rng.normal(np.arange(COUNT) / 200 + walk(rng, 0.05), 0.05),
        "supply": rng.normal(230, 1, COUNT),
        "mode": rng.choice(["auto", "manual"], COUNT),
    }


def rows(table, which):
    return {name: column[which].copy() for name, column in table.items()}


@pytest.fixture(scope="module")
def model():
    return pyclass.fit_sequence(rows(machine(), slice(2000)))


@pytest.fixture
def later():
    return rows(machine(), slice(2000, None))


def saved(model, folder):
    model.save(folder / "model")
    return (folder / "model").read_bytes()


def steady(kind):
    rng = np.random.default_rng(0)
    if kind == "independent":
        return blobs([[0, 0], [6, 0]], 300)[0]
    if kind == "overlapping states":
        return rng.normal(2 * (np.arange(1000) // 50 % 2))[:, None]
    if kind == "three regimes":
        return rng.normal(np.repeat([0, 6, 12], 200)[:, None], 1, (600, 2))
    return rng.normal(rng.normal(0, 5, (6, 3))[rng.integers(6, size=50).repeat(20)])


@pytest.mark.parametrize("kind", ["independent", "overlapping states", "three regimes", "six"])
def test_records_that_do_not_drift_get_the_model_without_it(kind, tmp_path):
    files = [saved(pyclass.fit_sequence(steady(kind), drift=d), tmp_path) for d in ("auto", "none")]
    assert files[0] == files[1]
    assert "drift" not in msgpack.unpackb(files[0])["tables"]["double"]


def test_mild_drift_in_one_column_is_noticed():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(COUNT, 3)) + np.outer(np.arange(COUNT) / 500, [1, 0, 0])
    assert pyclass.fit_sequence(values[:2000]).classify(values[2000:]).anomaly.mean() < 0.005


def test_a_switch_between_known_states_is_no_alarm(model, later):
    verdicts = model.classify(later)
    switches = np.flatnonzero(np.diff(RUNNING[2000:])) + 1
    assert not verdicts.anomaly[switches[:, None] + np.arange(5)].any()
    assert verdicts.anomaly.mean() < 0.005
    running = np.bincount(verdicts.label, RUNNING[2000:]) > np.bincount(verdicts.label) / 2
    assert agreement(running[verdicts.label], RUNNING[2000:]) == 1


def test_rarity_means_what_it_says(model, later):
    rarity = model.classify(later).rarity
    assert 0.02 < np.mean(rarity < 0.05) < 0.1


def test_two_columns_that_part():
    rng = np.random.default_rng(1)
    shared = rng.normal(walk(rng, 0.1))
    values = np.column_stack([shared, rng.normal(shared, 0.1), walk(rng, 1)])
    model, parted = pyclass.fit_sequence(values[:2000]), values[2000:]
    parted[500:, 1] += 1  # no more than its own noise
    verdicts = model.classify(parted)
    assert verdicts.anomaly[500] and verdicts.cause[500] in ("x0", "x1")


def test_a_long_gap_is_no_alarm(model, later):
    later["temperature"][300:1500] = np.nan
    assert not model.classify(later).anomaly[[*range(298, 305), *range(1498, 1520)]].any()


def test_at_a_start_only_columns_without_a_baseline_are_judged(model, later):
    assert not model.classify(rows(later, slice(-20, None))).anomaly.any()
    for name, value in ("supply", 245), ("mode", "off"):
        first = rows(later, slice(-1, None)) | {name: np.array([value])}
        verdicts = model.classify(first)
        assert (verdicts.anomaly[0], verdicts.cause[0]) == (True, name)


def test_a_lasting_fault_in_such_a_column_alarms_until_it_ends(model, later):
    later["supply"][100:600] += 8
    flagged = model.classify(later).anomaly
    assert flagged[100:600].all() and not flagged[615:700].any()


def test_a_column_that_never_varied_is_not_stuck():
    table = machine() | {"setting": np.full(COUNT, 5.0)}
    model = pyclass.fit_sequence(rows(table, slice(500)))
    verdicts = model.classify(table)
    assert "setting" not in verdicts.cause[verdicts.anomaly]


def test_a_glitch_in_training_dulls_nothing():
    table = machine()
    table["temperature"][700], table["temperature"][2500] = -9999, table["temperature"][2500] + 2
    assert pyclass.fit_sequence(rows(table, slice(2000))).classify(table).anomaly[2500]


def test_each_sequence_has_its_own_past():
    one, other = machine(1), machine(2)
    other["temperature"] += 40
    table = {name: np.column_stack([one[name], other[name]]).ravel() for name in one}
    table["unit"] = np.tile(["a", "b"], COUNT)
    model = pyclass.fit_sequence(rows(table, slice(COUNT)), by="unit")
    together, alone = (model.classify(rows(table, which)) for which in np.s_[:, ::2])
    np.testing.assert_allclose(together.rarity[::2], alone.rarity)
    assert together.anomaly.mean() < 0.005


@settings(max_examples=10)
@given(st.lists(st.integers(0, 300), max_size=4))
def test_batching_changes_nothing(model, cuts):
    table, scorer = rows(machine(), slice(2000, 2300)), model.scorer()
    parts = [
        scorer.classify(rows(table, part)).rarity for part in np.split(np.arange(300), sorted(cuts))
    ]
    np.testing.assert_allclose(np.concatenate(parts), model.classify(table).rarity)


def test_one_record_is_judged_alone_by_its_levels(model, later):
    known, drifted = ({name: column[at] for name, column in machine().items()} for at in (900, -1))
    assert not model.classify_one(known).anomaly
    assert model.classify_one(drifted).cause == "temperature"
    assert model.classify_one(drifted) == model.classify_one(drifted)


def test_the_file_is_version_3_and_gives_the_same_verdicts(model, later, tmp_path):
    assert msgpack.unpackb(saved(model, tmp_path))["version"] == 3
    for copy in pyclass.load(tmp_path / "model"), pickle.loads(pickle.dumps(model)):
        np.testing.assert_array_equal(copy.classify(later).rarity, model.classify(later).rarity)


def test_the_length_is_of_every_record_at_full_weight(model):
    again = model.refine(rows(machine(), slice(2000)))
    assert json.loads(model.report("json"))["records"] == 2000
    assert again.message_length == pytest.approx(model.message_length, rel=0.01)


@pytest.mark.parametrize("method", ["refine", "calibrate"])
def test_noisier_records_can_be_made_the_norm(model, later, method):
    later["temperature"] += np.random.default_rng(0).normal(0, 0.15, 2000)
    first, second = (rows(later, part) for part in np.s_[:1000, 1000:])
    assert model.classify(second).anomaly.mean() > 0.05
    assert getattr(model, method)(first).classify(second).anomaly.mean() < 0.01


@given(st.sampled_from([1, 1 / 4, 1 / 64]), st.sampled_from([0.5, 1]), st.integers(0, 99))
def test_forecast_errors_agree_with_a_linear_filter(rate, pull, seed):
    values, zeros = walk(np.random.default_rng(seed), 1)[:1500], np.zeros(1500, np.int32)
    one = np.zeros(1, FORECAST)
    one["rate"], one["pull"], one["level"], one["error"] = rate, pull, 3, 2
    found = forecast(one, values[:, None], zeros, np.zeros((1, 1)), zeros)[:, 0]
    expected = (values - 3 - pull * (lfilter([0, rate], [1, rate - 1], values) - 3)) / 2
    assert np.isnan(found[0])
    np.testing.assert_allclose(found[1200:], expected[1200:], atol=1e-6)


@pytest.mark.parametrize("order", ["by class", "by a column", "shuffled"])
def test_a_table_that_is_no_log_gets_no_note(order):
    values, truth = blobs([[0, 0], [9, 0]], 200)
    keys = {"by class": truth, "by a column": values[:, 1], "shuffled": np.zeros(400)}
    assert "neighbours" not in pyclass.fit(values[np.argsort(keys[order], kind="stable")]).report()


def test_drift_takes_only_its_two_values():
    with pytest.raises(pyclass.PyclassError, match="drift must be one of auto, none"):
        pyclass.fit_sequence(steady("independent"), drift=True)
