"""The discriminants of a labelled model, against peers and plain formulas."""

import pickle

import numpy as np
import pandas as pd
import pytest
from exports import TYPES, Export, assert_agrees, encoded, every_kind
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax
from scipy.stats import multivariate_normal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import pyclass
from pyclass.api.base import stored_of
from pyclass.kernel.caching import replace
from pyclass.kernel.judging import score_classes
from pyclass.kernel.passes import VERDICT, score_one
from pyclass.search import ensemble
from pyclass.search.folds import deal_folds
from pyclass.search.inputs import group


def names(model, records):
    known = {c.number: c.name for c in model.classes}
    return np.array([known[number] for number in model.predict(records)])


@pytest.fixture(scope="module")
def mixed():
    """Columns of every kind, with labels that no column tells alone."""
    table = pd.DataFrame(every_kind(gaps=0.0))
    numbers = table.select_dtypes("number").rank(pct=True).to_numpy() - 0.5
    labels = np.digitize(numbers[:, 0] * numbers[:, 1] + numbers[:, -1] / 4, [-0.05, 0.08])
    return pyclass.fit(table, types=TYPES, labels=labels, missing="informative")


@pytest.mark.parametrize("pull", [np.inf, 3.0])
def test_a_component_is_drawn_towards_the_pooled_covariance(pull):
    rng, labels = np.random.default_rng(0), np.arange(90) % 3
    points = rng.normal(size=(90, 4)) @ rng.normal(size=(4, 4)) * (1 + labels[:, None]) + 1
    scatters = [np.cov(points[labels == k].T) * 29 for k in range(3)]
    pooled, odds = sum(scatters) / 87, []
    for k, scatter in enumerate(scatters):
        shape = pooled if pull == np.inf else (scatter + pull * pooled) / (30 + pull)
        odds.append(
            multivariate_normal(points[labels == k].mean(0), shape + 0.3 * np.eye(4)).logpdf(points)
        )
    division = ensemble._Division(ensemble._Labelled(points, labels, np.ones(90)), 1, 0)
    found = division.components(pull, 0.3, linear=False).log_odds(points, 3)
    np.testing.assert_allclose(softmax(found, 1), softmax(np.transpose(odds), 1), atol=1e-9)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(1, 99), st.sampled_from([0.0, 0.3, 1.0]), st.sampled_from([1, 1, -1e6]))
def test_one_record_scores_as_a_batch_does(mixed, seed, gaps, scale):
    tables, values = stored_of(mixed).tables, encoded(mixed, every_kind(8, seed=seed)).astype(float)
    values[np.random.default_rng(seed).random(values.shape) < gaps] = np.nan
    values[:, 0] *= scale
    assert tables.ensemble
    _, probability, surprise, *_ = np.transpose([score_one(tables, list(row)) for row in values])
    expected = score_classes(tables, values, *VERDICT)
    np.testing.assert_allclose([probability, surprise], expected[1:3], rtol=1e-6, atol=1e-9)


def test_a_device_and_a_saved_model_give_the_same_probabilities(mixed, tmp_path):
    table = every_kind(300, gaps=0.1, seed=1)
    records = encoded(mixed, table)
    assert_agrees(mixed, records, Export(mixed, tmp_path / "e", tmp_path).answers(records))
    again = pickle.loads(pickle.dumps(mixed))
    np.testing.assert_array_equal(again.predict_proba(table), mixed.predict_proba(table))
    assert stored_of(again).log.held_out == stored_of(mixed).log.held_out


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.data())
def test_damaged_integers_are_refused_or_harmless(mixed, data):
    tables = stored_of(mixed).tables
    ints = tables.ensemble_ints.copy()
    ints[data.draw(st.integers(0, len(ints) - 1))] = data.draw(st.integers(-(2**31), 2**31 - 1))
    damaged = replace(tables, ensemble_ints=ints)
    try:
        damaged.check()
    except pyclass.PyclassError:
        return
    assert 0 <= score_one(damaged, [1.0] * tables.layout.n_columns)[1] <= 1


@pytest.mark.parametrize(("each", "width"), [(5, 40), (10, 120), (20, 300)])
def test_few_records_of_many_correlated_columns_do_as_well_as_shrunk_lda(each, width):
    behind = []
    for seed in range(2):
        rng, labels = np.random.default_rng(seed), np.arange(4 * each + 600) % 4
        factors = rng.normal(size=(len(labels), 8)) @ rng.normal(size=(8, width))
        means = rng.normal(size=(4, width)) * 3.5 / np.sqrt(width)
        records = means[labels] + factors + rng.normal(size=factors.shape)
        (known, new), (given_labels, truth) = (np.split(a, [4 * each]) for a in (records, labels))
        peer = LinearDiscriminantAnalysis("lsqr", "auto").fit(known, given_labels)
        ours = names(pyclass.fit(known, labels=given_labels), new) == truth.astype(str)
        behind.append(peer.score(new, truth) - ours.mean())
    assert np.mean(behind) < 0.03


def test_probabilities_and_the_held_out_accuracy_are_borne_out():
    rng, labels = np.random.default_rng(0), np.arange(6000) % 3
    records = np.exp(rng.standard_t(3, (6000, 4)).clip(-9, 9) + labels[:, None] * [1.5, 1, 0, 0])
    model = pyclass.fit(records[:900], labels=labels[:900])
    right = names(model, records[900:]) == labels[900:].astype(str)
    sureness = model.classify(records[900:]).probability
    for part in np.array_split(np.argsort(sureness), 4):
        assert right[part].mean() == pytest.approx(sureness[part].mean(), abs=0.06)
    assert stored_of(model).log.held_out.accuracy == pytest.approx(right.mean(), abs=0.04)
    assert "near the" not in model.report()


def test_labels_that_the_columns_do_not_tell_are_said_to_be_near_chance():
    model = pyclass.fit(np.random.default_rng(0).normal(size=(60, 80)), labels=np.arange(60) % 3)
    assert "near the 33% of always naming the commonest label" in model.report()


def test_a_warp_dulls_no_alarm_and_a_blank_record_gets_the_abundances():
    rng, labels = np.random.default_rng(0), (np.arange(600) % 4 == 0).astype(int)
    table = pd.DataFrame({"a": np.exp(rng.normal(labels, 0.5)), "b": rng.normal(size=600)})
    model = pyclass.fit(table, labels=labels)
    verdict = model.classify_one({"a": 10 * table.a.max(), "b": 0})
    assert (verdict.anomaly, verdict.cause) == (True, "a")
    assert model.classify_one({"a": None, "b": None}).probability == pytest.approx(0.75, abs=0.01)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(1, 6)), min_size=1, max_size=12))
def test_a_fold_keeps_every_label_to_fit_and_each_recording_whole_if_it_can(recordings):
    own, lengths = np.transpose(recordings)
    labels, runs = own.repeat(lengths), np.arange(len(own)).repeat(lengths)
    folds, are_whole = deal_folds(labels, runs)
    for kept, held in folds:
        assert set(labels[kept]) == set(labels) and not set(kept) & set(held)
        assert not (are_whole and set(runs[kept]) & set(runs[held]))
    assert are_whole or 1 in np.bincount(own)


@pytest.mark.parametrize("counted", [False, True])
def test_a_table_of_few_possible_rows_gets_true_probabilities(counted):
    rng = np.random.default_rng(0)
    switches = rng.integers(2, size=(1000, 2))
    table = pd.DataFrame(np.array(["off", "on"])[switches], columns=["a", "b"])
    table["lamp"] = switches[:, 0] ^ switches[:, 1] ^ (rng.random(1000) < 0.1)
    source = table.value_counts().reset_index() if counted else table
    model = pyclass.fit(source, labels="lamp", weights="count" if counted else None)
    lit = table.groupby(["a", "b"])["lamp"].transform("mean").to_numpy()
    right = np.maximum(lit, 1 - lit)
    assert model.classify(table).probability == pytest.approx(right, abs=0.05)
    assert stored_of(model).log.held_out.accuracy == pytest.approx(right.mean(), abs=0.01)


def test_copies_and_heavy_weights_do_not_flatter_the_held_out_accuracy():
    rng = np.random.default_rng(0)
    records, labels = rng.normal(size=(120, 2)), np.arange(120) % 2
    copied = pyclass.fit(records.repeat(5, axis=0), labels=labels.repeat(5))
    heavy = pyclass.fit(records, labels=labels, weights=rng.integers(500, 1000, 120))
    assert all(stored_of(model).log.held_out.is_near_chance for model in (copied, heavy))


@pytest.mark.parametrize("seed", range(5))
def test_copies_of_a_point_start_no_second_group(seed):
    kinds = np.repeat([0, 1, 2], [90, 5, 5])
    found = group(np.eye(3)[kinds], 3, np.random.default_rng(seed))
    assert len(set(found)) == len(set(zip(found, kinds, strict=True))) == 3


def test_refining_without_labels_says_that_the_ensemble_is_lost(caplog):
    table = pd.DataFrame({"a": np.arange(60.0) % 7, "kind": np.arange(60) % 7 > 2})
    model = pyclass.fit(table, labels="kind")
    assert stored_of(model.refine(table)).tables.ensemble and not caplog.text
    assert not stored_of(model.refine(table[["a"]])).tables.ensemble
    assert "too few labels" in caplog.text
