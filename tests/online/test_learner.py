import pickle
from itertools import pairwise

import numpy as np
import pytest
from synthetic import agreement, blobs, mixed_table, separate_centres

import pyclass
from pyclass.mixture.file import to_bytes


def eight_classes(count, seed):
    rng = np.random.default_rng(7)
    centres, shapes = separate_centres(rng, 8, 8, 7), np.eye(8) + rng.normal(size=(8, 8, 8)) / 5
    noise, truth = blobs(np.zeros((8, 8)), count // 8, seed=seed)
    return centres[truth] + np.einsum("ni,nij->nj", noise, shapes[truth]), truth


def budgeted(*arguments, **options):
    events = []
    return pyclass.Learner(*arguments, on_event=events.append, **options), events


def numbers(model):
    return [found.number for found in model.classes]


@pytest.mark.parametrize("in_turn", [False, True])
def test_one_pass_is_as_good_as_the_batch_fit(in_turn):
    records, truth = eight_classes(200_000, 0)
    learner = pyclass.Learner()
    learner.learn(records[np.argsort(truth, kind="stable")] if in_turn else records)
    fresh = eight_classes(20_000, 1)[0]
    assert (learner.model.n_classes, learner.model.n_records) == (8, 200_000)
    batch = pyclass.fit(records).score_samples(fresh).mean()
    assert learner.model.score_samples(fresh).mean() > batch - 0.02


@pytest.mark.parametrize(("distance", "share"), [(5, 1), (12, 1), (12, 0.02), (1e6, 1), (5, 0.2)])
@pytest.mark.parametrize("saved", [False, True])
def test_a_new_regime_becomes_a_class_within_500_of_its_records(distance, share, saved):
    centres = [[0, 0, 0], [9, 0, 0], [0, 0, distance]]
    before = blobs(centres[:2], 15_000)[0]
    usual = round(250 / share - 250)
    after, truth = blobs(centres, [usual, usual, 500], seed=1)
    learner, events = budgeted(pyclass.fit(before) if saved else None)
    if not saved:
        learner.learn(before)
    known = learner.model.predict(np.array(centres[:2], float)).tolist()
    learner.learn(after)
    assert learner.model.n_classes == 3
    assert learner.model.predict(np.array(centres, float)).tolist() == [*known, events[-1].number]
    assert (learner.model.predict(after[truth == 2]) == events[-1].number).mean() > 0.9


def test_batching_and_looking_change_nothing():
    table, _ = mixed_table(3, seed=0, each=300)
    table["c0"][600::9] = "n"
    whole, piecewise = pyclass.Learner(half_life=500), pyclass.Learner(half_life=500)
    expected, parts = whole.learn(table), []
    edges = [0, 1, 2, 50, 101, 102, 400, 601, 900]
    for start, stop in pairwise(edges):
        parts.append(piecewise.learn({name: cells[start:stop] for name, cells in table.items()}))
        assert piecewise.model.n_records == stop
        piecewise = pickle.loads(pickle.dumps(piecewise))
    np.testing.assert_array_equal(np.concatenate([p.surprise for p in parts]), expected.surprise)
    assert to_bytes(whole.model._stored) == to_bytes(piecewise.model._stored)


def test_warming_up_is_explicit_and_raises_no_alarm():
    learner, records = pyclass.Learner(), blobs([[0, 0], [9, 9]], 100)[0]
    with pytest.raises(pyclass.PyclassError, match="no model yet"):
        _ = learner.model
    assert learner.classify_one([1e9, 0]).label == -1
    first = learner.learn(records[:1])
    assert (first.label[0], first.anomaly[0], learner.warming_up) == (-1, False, True)
    assert np.isnan(first.surprise[0])
    assert (learner.learn(records[1:]).label == -1).sum() == 99
    assert learner.classify_one([1e9, 0]).anomaly


def test_a_record_is_scored_before_it_is_learnt():
    records = blobs([[0, 0], [9, 9]], 100)[0]
    model = pyclass.fit(records)
    verdict = pyclass.Learner(model).learn(np.array([[4.0, 4.0]]))
    assert verdict.surprise[0] == model.classify([[4.0, 4.0]]).surprise[0]


def test_a_silent_class_retires_and_its_number_is_never_reused(tmp_path):
    centres = [[0, 0], [12, 0], [0, 12], [12, 12]]
    learner, events = budgeted(pyclass.fit(blobs(centres[:3], [500, 400, 300])[0]), half_life=2000)
    learner.learn(blobs(centres[1:3], 20_000)[0])
    assert numbers(learner.model) == [1, 2]
    assert [(event.kind, event.number) for event in events] == [("retired", 0)]
    learner.model.save(tmp_path / "checkpoint")
    learner, events = budgeted(pyclass.load(tmp_path / "checkpoint"), half_life=2000)
    learner.learn(blobs(centres[1:], 500)[0])
    assert numbers(learner.model) == [1, 2, 3]
    assert str(events[0]).endswith("class 3 was born")


@pytest.mark.parametrize("half_life", [None, 50_000])
def test_a_class_silent_for_a_million_records(half_life):
    learner = pyclass.Learner(pyclass.fit(blobs([[0], [20]], [300, 200])[0]), half_life)
    learner.learn(np.random.default_rng(0).normal(size=1_000_000))
    assert numbers(learner.model) == ([0] if half_life else [0, 1])
    assert np.isfinite(learner.model.score_samples(np.array([0.0, 20.0]))).all()


def test_forgetting_follows_a_drift():
    level = np.linspace(0, 10, 20_000)
    learner = pyclass.Learner(half_life=200)
    verdicts = learner.learn(level + np.random.default_rng(0).normal(size=len(level)))
    assert learner.model.sample(5000).mean() == pytest.approx(10, abs=0.3)
    assert verdicts.anomaly.mean() < 0.004


def test_classes_that_grow_together_merge():
    learner, events = budgeted(pyclass.fit(blobs([[0], [6]], [300, 200])[0]), half_life=300)
    for gap in np.linspace(6, 0, 40).tolist() + [0] * 20:
        learner.learn(blobs([[0], [gap]], 100, seed=int(gap * 100) + len(events))[0])
    assert learner.model.n_classes == 1
    assert events[-1].kind in ("merged", "retired")


def test_a_new_category_is_unusual_and_then_taken_in():
    table, _ = mixed_table(2, seed=0, each=500, missing=0)
    learner = pyclass.Learner(pyclass.fit(table))
    table["c1"] = np.where(np.arange(1000) % 4, table["c1"], "novel")
    verdicts = learner.learn(table)
    assert (verdicts.anomaly[0], verdicts.cause[0]) == (True, "c1")
    assert not verdicts.anomaly[500::4].any()
    assert "novel" in learner.model.sample(200)["c1"]


def test_a_tree_and_its_named_classes_carry_on():
    centres = np.hstack([np.repeat([[0] * 4, [6] * 4], 2, axis=0), [[0], [8], [16], [24]]])
    records, truth = blobs(centres, 200)
    model = pyclass.fit(records, hierarchy=True, labels=np.where(truth == 3, "top", ""))
    learner = pyclass.Learner(model)
    more, truth = blobs(centres, 2000, seed=1)
    assert agreement(learner.learn(more).label, truth) > 0.99
    assert learner.model.classes == model.classes
    assert "group" in learner.model.report()


def test_a_machine_that_starts_switched_off():
    running, truth = blobs([[1500, 60], [3000, 80]], 400, 5)
    learner = pyclass.Learner()
    learner.learn(np.vstack([np.zeros((1000, 2)), running]))
    assert learner.model.n_classes == 3
    assert agreement(learner.model.predict(running), truth) == 1


def test_a_bad_batch_is_refused_whole():
    learner = pyclass.Learner(pyclass.fit({"x": np.arange(50.0)}))
    with pytest.raises(pyclass.PyclassError, match="'oops' is not a number"):
        learner.learn({"x": ["1", "oops"]})
    assert learner.model.n_records == 50


@pytest.mark.parametrize(("spreads", "count"), [([0.01, 0.01], 500), ([0, 1], 2500)])
def test_a_narrow_regime_inside_a_class(spreads, count):
    rng, learner = np.random.default_rng(0), pyclass.Learner()
    learner.learn(rng.normal(size=(7000, 2)))
    learner.learn(0.5 + rng.normal(size=(count, 2)) * spreads)
    assert learner.model.n_classes == 2


def test_bad_records_do_not_spoil_the_warm_up():
    learner, good = pyclass.Learner(types={0: "positive"}), np.arange(1.0, 201).reshape(-1, 1)
    with pytest.raises(pyclass.PyclassError, match="not above 0"):
        learner.learn(0 * good)
    with pytest.raises(pyclass.PyclassError, match="blank"):
        learner.learn(np.nan * good)
    learner.learn(good[:50])
    with pytest.raises(pyclass.PyclassError, match="2 columns"):
        learner.learn(good.reshape(-1, 2))
    learner.learn(good[50:])
    assert learner.model.n_records == 200
