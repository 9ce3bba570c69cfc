import itertools
import pickle

import needs
import numpy as np
import pandas as pd
import pytest
from synthetic import markov_states, wrong

import pyclass
from pyclass.kernel.passes import Records, score
from pyclass.report.summary import summarise
from pyclass.sequences import passes as sequences

TRANSITIONS = np.array([[0.95, 0.05, 0], [0, 0.9, 0.1], [0.04, 0, 0.96]])
STATES = markov_states(TRANSITIONS, 4000)
VALUES = np.array([[0, 0], [2, 0], [1, 1.8]])[STATES] + np.random.default_rng(1).normal(
    size=(4000, 2)
)


@pytest.fixture(scope="module")
def model():
    return pyclass.fit_sequence(VALUES)


def described(model):
    return summarise(model._stored)["sequence"]


def test_classes_that_overlap_are_found_with_their_transitions(model):
    found = model.predict(VALUES)
    assert model.n_classes == 3
    assert (
        wrong(found, STATES)
        < 200
        < 600
        < wrong(pyclass.fit(VALUES, classes=3).predict(VALUES), STATES)
    )
    order = [np.bincount(found[k == STATES]).argmax() for k in range(3)]
    entry = described(model)
    assert np.array(entry["transitions"])[np.ix_(order, order)] == pytest.approx(
        TRANSITIONS, abs=0.025
    )
    assert np.array(entry["dwell_times"])[order] == pytest.approx([20, 10, 25], rel=0.3)
    assert entry["saving"] > 500
    assert "dwell time" in model.report()


def test_shuffled_rows_choose_order_zero():
    shuffled = np.random.default_rng(0).permutation(VALUES * [1, 1] + 6 * (STATES == 1)[:, None])
    model = pyclass.fit_sequence(shuffled)
    assert described(model)["order"] == 0
    assert "does not pay" in model.report()
    assert described(pyclass.fit_sequence(shuffled, order=1))["order"] == 1


def test_forward_backward_agrees_with_enumeration(model):
    values, mixture = VALUES[100:107].copy(), model._stored.mixture
    values[3, 0] = values[5] = np.nan
    rows, tables = mixture.coupling.transitions, mixture.tables
    scores = score(tables, values, "scores")[0]
    densities, wild = np.exp(scores[:, :3]) / tables.abundances, np.exp(scores[:, 3:])
    paths = np.array(list(itertools.product(range(3), repeat=7)))
    before = np.column_stack([np.full(len(paths), 3), paths[:, :-1]])
    chances = (rows[before, paths] * (densities + wild)[np.arange(7), paths]).prod(axis=1)
    chances /= chances.sum()
    counts = np.zeros((4, 3))
    np.add.at(counts, (before, paths), chances[:, None])
    marginals = np.einsum("p,ptk->tk", chances, np.eye(3)[paths])
    tame = densities / (densities + wild)
    doubt = -(tame * np.log(tame) + (1 - tame) * np.log(1 - tame + 1e-300))
    data = sequences.Sequences(7, Records(values).rows, None, 0)
    totals = data.run_pass(mixture.e_step()._replace(exact=True))
    np.testing.assert_allclose(totals.coupling.counts, counts, atol=1e-9)
    np.testing.assert_allclose(totals.stats[:, 0], (marginals * tame).sum(axis=0), atol=1e-9)
    assert totals.terms.entropy == pytest.approx(
        -chances @ np.log(chances) + (marginals * doubt).sum()
    )


def test_forward_backward_agrees_with_hmmlearn(model):
    tables, peer = model._stored.tables, needs.module("hmmlearn.hmm").GaussianHMM(3, "full")
    *peer.transmat_, peer.startprob_ = model._stored.mixture.coupling.transitions
    covariances = np.zeros((3, 2, 2))
    for k in range(3):
        for members, factor in tables.normal_blocks(k):
            covariances[k][np.ix_(members, members)] = np.linalg.inv(factor.T @ factor)
    peer.means_, peer.covars_ = tables.means, covariances
    standard = tables.layout.encode(VALUES)
    np.testing.assert_allclose(model.predict_proba(VALUES), peer.predict_proba(standard), atol=1e-7)
    units = len(VALUES) * sum(np.log(feature.scale) for feature in tables.layout.features)
    assert model.score_samples(VALUES).sum() == pytest.approx(
        peer.score(standard) + units, abs=0.01
    )


def test_interleaved_sequences_in_small_chunks_give_the_same_result(monkeypatch):
    frame = pd.DataFrame(VALUES, columns=["a", "b"]).assign(unit=np.arange(4000) // 1000)
    mixed = frame.iloc[np.argsort(np.arange(4000) % 1000, kind="stable")]
    model = pyclass.fit_sequence(frame, by="unit")
    apart = np.vstack([model.predict_proba(VALUES[at : at + 1000]) for at in range(0, 4000, 1000)])
    length = model.refine(frame).message_length
    monkeypatch.setattr(sequences, "_CHUNK_CELLS", 1)
    monkeypatch.setattr(sequences, "_KEPT_CELLS", 2)
    np.testing.assert_allclose(model.predict_proba(mixed), apart[mixed.index], atol=1e-12)
    assert model.refine(mixed).message_length == pytest.approx(length, abs=0.01)
    live = model.classify(frame).surprise
    np.testing.assert_allclose(model.classify(mixed).surprise, live[mixed.index])
    scorer = model.scorer()
    singly = [scorer.classify_one(row).surprise for row in mixed[:40].to_dict("records")]
    np.testing.assert_allclose(singly, live[mixed.index[:40]])


def test_live_scoring_uses_only_the_past(model):
    first, longer = model.classify(VALUES[:50]), model.classify(VALUES[:60])
    np.testing.assert_array_equal(first.surprise, longer.surprise[:50])
    scorer = pickle.loads(pickle.dumps(model)).scorer()
    scorer.classify(VALUES[:50])
    assert [scorer.classify_one(row).surprise for row in VALUES[50:60]] == longer.surprise[
        50:
    ].tolist()
    assert longer.probability[-1] == pytest.approx(
        model.predict_proba(VALUES[:60])[-1].max(), abs=1e-5
    )
    assert model.classify_one(VALUES[9]) == model.classify_one(VALUES[9])


def test_alarms_and_samples_follow_the_chain(model):
    drawn = model.sample(60_000)
    assert 0.005 < model.classify(drawn, 0.01).anomaly.mean() < 0.02
    assert (np.diff(model.predict(drawn)) == 0).mean() > 0.9


@pytest.mark.parametrize("by", [None, "id"])
def test_every_transition_row_is_a_distribution(by):
    table = {"x": np.append(np.random.default_rng(0).normal(size=40), 100), "id": np.arange(41)}
    model = pyclass.fit_sequence(table, by=by, ignore=["id"], order=1, labels=[""] * 40 + ["last"])
    rows = np.array(described(model)["transitions"])
    assert (rows > 0).all()
    assert rows.sum(axis=1) == pytest.approx(1)
    assert np.isfinite(model.predict_proba(table)).all()


def test_one_record():
    assert pyclass.fit_sequence([[1.5]], order=1).predict([[2.0]]).tolist() == [0]


def occupancy_guesses(ignore=(), **options):
    """For each later file, whether the class of each record means its label in the first week."""
    week, *others = (
        pd.read_csv(needs.shared(f"data/occupancy_{name}.csv"))
        for name in ("training", "test", "test2")
    )
    model = pyclass.fit_sequence(week, ignore=["date", "label", *ignore], **options)
    meaning = week.groupby(model.predict(week)).label.agg(lambda labels: labels.mode()[0])
    for frame in others:
        yield frame.assign(right=meaning.reindex(model.predict(frame)).to_numpy() == frame.label)


def test_a_default_model_of_one_week_tells_occupied_from_empty_in_the_others():
    for frame in occupancy_guesses():
        assert frame.right.mean() >= 0.95


@pytest.mark.parametrize("seed", range(2))
def test_a_few_classes_of_the_measured_columns_do_better(seed):
    """The humidity ratio is computed from two other columns, and classes would follow its curve."""
    for frame in occupancy_guesses(["HumidityRatio"], max_classes=8, seed=seed):
        assert frame.right.mean() > 0.9
