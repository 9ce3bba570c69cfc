"""A learner on readings that drift, and one that starts from a sequence model."""

import copy
import pickle
from dataclasses import astuple
from functools import cache

import logs
import needs
import numpy as np
import pandas as pd
import pytest

import pyclass
from pyclass.api.learner import stage_of
from pyclass.api.sequences import SequenceModel
from pyclass.feed.deliveries import Delivery
from pyclass.formats.arrays import from_array
from pyclass.online import tuning
from pyclass.schema import Dialect
from pyclass.sklearn import MessageLengthMixture

RELEASE_1 = needs.CHECKOUT / "tests" / "formats" / "1"


def wander(count, seed=0):
    """A random walk seen through noise, beside a column of noise alone."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=(count, 2)) + np.outer(rng.normal(0, 0.5, count).cumsum(), [1, 0])


def switching(count, means, stay, seed=0):
    """The records of a hidden Markov model, and their states."""
    rng = np.random.default_rng(seed)
    hops = (rng.random(count) > stay) * rng.integers(1, len(means), count)
    states = hops.cumsum() % len(means)
    return np.array(means, float)[states] + rng.normal(size=(count, 2)), states


def taught(records, *arguments, **options):
    learner = pyclass.Learner(*arguments, **options)
    learner.learn(records)
    return learner


@cache
def after_wandering():
    return taught(wander(4000)[:1500])


def drifts(learner):
    return learner.model._stored.drifts


def assert_same(first, second):
    np.testing.assert_equal(astuple(first), astuple(second))


@pytest.mark.parametrize("stay", [0.5, 0.98, "sorted"])
def test_records_that_do_not_drift_get_the_same_model_and_verdicts(stay):
    records, states = switching(2500, [[0, 0], [6, 0], [0, 9]], 0.5 if stay == "sorted" else stay)
    records = records[np.argsort(states, kind="stable")] if stay == "sorted" else records
    auto, plain = pyclass.Learner(), pyclass.Learner(drift="none")
    assert_same(auto.learn(records), plain.learn(records))
    assert pickle.dumps(auto.model) == pickle.dumps(plain.model)


def test_an_unknown_choice_is_refused():
    with pytest.raises(pyclass.PyclassError, match="drift"):
        pyclass.Learner(drift="yes")


def test_the_model_is_a_sequence_model_at_full_weight(tmp_path):
    after_wandering().model.save(tmp_path / "m")
    model = pyclass.load(tmp_path / "m")
    assert isinstance(model, SequenceModel) and model._stored.drifts
    assert model.n_records == 1500 == pytest.approx(model._stored.mixture.total_weight)
    whole, plain = (taught(wander(4000), drift=drift).model for drift in ("auto", "none"))
    assert whole.n_classes < plain.n_classes and whole.message_length > plain.message_length
    assert model.refine(wander(4000)[:1500])._stored.drifts
    assert not drifts(taught(wander(50), model, drift="none"))


@pytest.mark.parametrize("chained", [False, True])
def test_batches_and_pickling_change_nothing(chained):
    records, start = wander(700), hidden_markov_model() if chained else None
    records[400:420, 1] += 9
    whole, pieces, rarities = pyclass.Learner(start), pyclass.Learner(start), []
    for part in np.array_split(records, 23):
        rarities += pieces.learn(part).rarity.tolist()
        pieces = pickle.loads(pickle.dumps(pieces))
    np.testing.assert_array_equal(rarities, whole.learn(records).rarity)
    assert drifts(whole) and pickle.dumps(whole.model) == pickle.dumps(pieces.model)


def test_classify_goes_on_from_the_present_state_and_leaves_it():
    learner, later = copy.deepcopy(after_wandering()), wander(4000)[1500:1510] + np.array([12, 0])
    first = learner.classify(later)
    assert first.anomaly[0] and not learner.model.classify(later).anomaly[0]
    assert_same(first, learner.classify(later))
    assert learner.classify_one(later[0]) == learner.model.classify_one(later[0])
    np.testing.assert_allclose(first.rarity, learner.learn(later).rarity)


def learn_from(learner, values, sender):
    batch = from_array(values, Dialect())
    batch.live_sender = sender
    return learner.learn(batch)


def test_each_sender_has_its_own_state_until_it_is_forgotten():
    learner, sent, flags = pyclass.Learner(), {"a": wander(900), "b": wander(900, 1)}, []
    sent["b"][:, 0] += 100
    for at in range(0, 900, 10):
        flags += [
            learn_from(learner, log[at : at + 10], name).anomaly for name, log in sent.items()
        ]
    assert drifts(learner) and np.mean(flags[60:]) < 0.01
    kept, elsewhere = copy.deepcopy(learner), sent["b"][-1:] + np.array([40, 0])
    list(stage_of(learner).pipeline.run([Delivery("b", gone=True)]))
    assert learn_from(kept, elsewhere, "b").anomaly[0]
    assert not learn_from(learner, elsewhere, "b").anomaly[0]


def test_a_start_with_by_keeps_a_state_for_each_name():
    values = np.stack([wander(500), wander(500, 1) + np.array([100, 0])], axis=1).reshape(-1, 2)
    frame = pd.DataFrame(values, columns=["x", "y"]).assign(unit=["a", "b"] * 500)
    learner = pyclass.Learner(pyclass.fit_sequence(frame[:500], by="unit", threads=1))
    assert learner.learn(frame[500:]).anomaly.mean() < 0.02
    swapped = frame[-2:].assign(unit=["b", "a"])
    assert learner.classify(swapped).anomaly.all()
    assert not learner.classify(frame[-2:]).anomaly.any()


def test_a_fault_is_not_learnt_at_once_and_does_not_dull_the_next():
    records = wander(4000)[1500:]
    records[300:500, 1] += 4
    records[2000:2100, 1] += 4
    flagged = copy.deepcopy(after_wandering()).learn(records).anomaly
    assert flagged[310:500].mean() > 0.9 and flagged[2010:2100].mean() > 0.9


def test_a_change_that_lasts_becomes_normal():
    records = wander(4000)[1500:]
    records[100:, 1] *= 4
    flagged = copy.deepcopy(after_wandering()).learn(records).anomaly
    assert flagged[120:300].mean() > 0.9 and flagged[-800:].mean() < 0.01


def test_drift_ends_only_after_a_whole_history_without_it(monkeypatch):
    monkeypatch.setattr(tuning, "LONGEST_HISTORY", 512)
    learner, calm = taught(wander(500)), np.random.default_rng(1).normal(size=(1500, 2))
    learner.learn(calm[:300])
    assert drifts(learner)
    learner.learn(calm[300:])
    assert type(learner.model) is pyclass.Model and not drifts(learner)


def test_a_switch_between_known_states_is_no_alarm():
    records, states = switching(3000, [[0, 0], [0, 30]], 0.99)
    records[:, 0] = wander(3000, 1)[:, 0]
    learner = taught(records[:1500])
    switches = np.diff(states)[1499:] != 0
    assert drifts(learner) and switches.sum() > 10
    assert not learner.learn(records[1500:]).anomaly[switches].any()


def test_a_resumed_learner_uses_the_forecasts_that_it_saved():
    start, later = after_wandering().model, wander(4000)[1500:1900]
    resumed, frozen = pyclass.Learner(start).learn(later), start.classify(later)
    np.testing.assert_allclose(resumed.surprise, frozen.surprise, rtol=1e-6)
    same = np.isclose(resumed.rarity, frozen.rarity, rtol=1e-6, atol=0)
    assert same.mean() > 0.9 and (resumed.rarity < frozen.rarity)[~same].all()  # by its ranges


def test_forecasts_follow_their_features_into_new_units():
    start, later = after_wandering().model, wander(4000)[1500:2200]
    later[:, 0] += np.arange(700)
    learner, old = pyclass.Learner(start), start._stored.mixture.layout.features[0]
    surprise = learner.learn(later[:250]).surprise
    assert learner.model._stored.mixture.layout.features[0].scale != old.scale
    np.testing.assert_allclose(surprise, start.classify(later[:250]).surprise, rtol=1e-6)


# ---- Chains

OVERLAPPING = [[0, 0], [1.3, 0]]  # one class, to anything that ignores the order


@cache
def hidden_markov_model():
    model = pyclass.fit_sequence(switching(3000, OVERLAPPING, 0.98)[0], threads=1)
    assert model.n_classes == 2 and not model._stored.drifts
    return model


def staying(learner):
    return learner.model._stored.tables.transitions.diagonal()


def test_classes_that_only_the_chain_justifies_stay_and_its_counts_fade():
    records, states = switching(9000, OVERLAPPING, 0.95, 1)
    learner = pyclass.Learner(hidden_markov_model(), half_life=1500)
    right = np.mean(learner.learn(records).label == states)
    assert max(right, 1 - right) > 0.83  # records alone allow 0.74
    assert learner.model.n_classes == 2 and not drifts(learner)
    np.testing.assert_allclose(staying(learner), 0.95, atol=0.02)
    mixture = learner.model._stored.mixture
    assert mixture.coupling.counts.sum() == pytest.approx(mixture.total_weight, rel=0.02)


def test_a_new_class_joins_the_chain():
    records, _ = switching(4000, [*OVERLAPPING, [0, 12]], 0.98, 2)
    learner = taught(records, hidden_markov_model())
    assert learner.model.n_classes == 3
    np.testing.assert_allclose(staying(learner), 0.98, atol=0.02)


# ---- Those that never look for drift


def test_the_estimator_looks_for_no_drift():
    assert type(MessageLengthMixture().partial_fit(wander(400)).model_) is pyclass.Model


# ---- Real logs


@cache
def after_first_half(name):
    return taught(logs.halves(logs.healthy(name))[0])


@cache
def after_second_half(name):
    learner = copy.deepcopy(after_first_half(name))
    return learner, learner.learn(logs.halves(logs.healthy(name))[1])


@pytest.mark.parametrize("name", logs.HEALTHY)
def test_a_healthy_log_raises_few_alarms_and_has_few_classes(name):
    learner, verdicts = after_second_half(name)
    assert learner.model.n_classes <= 12
    assert verdicts.anomaly.mean() <= 0.01


def test_the_classes_of_one_week_tell_occupied_from_empty_in_the_others():
    week, *others = (
        pd.read_csv(needs.shared(f"data/occupancy_{name}.csv"))
        for name in ("training", "test", "test2")
    )
    learner = copy.deepcopy(after_second_half("occupancy")[0])
    learner.learn(week[8000:])
    names = week["label"].groupby(learner.model.predict(week)).agg(lambda known: known.mode()[0])
    for other in others:
        named = names.reindex(learner.model.predict(other)).to_numpy()
        assert np.mean(named == other["label"].to_numpy()) >= 0.95


@cache
def pump_before_a_fault():
    learner = copy.deepcopy(after_first_half("pump"))
    first, second = logs.halves(logs.healthy("pump"))
    learner.learn(second[:1000])
    return learner, first, second[1000:]


@pytest.mark.parametrize("kind", logs.DEADLINES)
def test_a_planted_fault_is_flagged_in_time_with_its_cause(kind):
    (learner, first, later), rng = pump_before_a_fault(), np.random.default_rng(0)
    for name in ("Current", "Pressure", "Voltage") if kind == "step" else first.columns:
        faulty = later[: logs.DEADLINES[kind]].copy()
        faulty[name] = logs.plant(kind, faulty[name].to_numpy(), first[name], rng)
        verdicts = copy.deepcopy(learner).learn(faulty)
        assert verdicts.cause[verdicts.anomaly][:1].tolist() == [name]


def test_two_correlated_columns_that_part_are_flagged():
    records = np.column_stack([wander(1200), np.random.default_rng(1).normal(0, 0.1, 1200)])
    records[:, 2] += np.where(np.arange(1200) < 1180, records[:, 1], -records[:, 1])
    verdicts = taught(records[:1180]).learn(records[1180:])
    assert verdicts.anomaly.mean() > 0.5 and set(verdicts.cause[verdicts.anomaly]) <= {"x1", "x2"}


def test_most_real_faults_raise_an_episode_within_60_records():
    found = []
    for readings, faulty in logs.skab_faults():
        onset = faulty.argmax()
        flagged = pyclass.Learner().learn(readings[: onset + 60]).anomaly
        found.append(np.convolve(flagged[onset:], np.ones(10)).max() >= 3)
    assert len(found) == 17 and sum(found) >= 14


@pytest.mark.parametrize("seed", [6, 18, 31, 35, 38, 50, 52, 82])
def test_a_spike_on_a_random_walk_is_no_jump_between_its_classes(seed):
    """On these walks a jumping forecast wins, unless it is priced by the jumps that it makes."""
    rng = np.random.default_rng(seed)
    walk = (rng.normal(0, 0.5, 2000).cumsum() + rng.normal(size=2000))[:, None]
    assert taught(walk).classify(walk[-1:] + 15).anomaly[0]
