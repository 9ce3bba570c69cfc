"""What the learner's loop does, and when. A stand-in for the search keeps the cases clear-cut."""

import math
from dataclasses import replace

import numpy as np
import pytest
from online_cases import model_of
from synthetic import blobs

import pyclass
from pyclass.online import learner as loop
from pyclass.online import tuning
from pyclass.online.lineage import Event
from pyclass.search.settings import Settings

ONE, APART = [[0, 0]], [[0, 0], [20, 0]]


class Run:
    """A learner whose reviews keep its classes, but may claim to have changed them."""

    def __init__(self, monkeypatch, model, half_life=math.inf, changes=False):
        self.reviews = []  # the records that had been learnt at each

        def review_classes(model, *_):
            self.reviews.append(model.n_records - start)
            return model, [Event(model.n_records, "born", 0)] * changes

        monkeypatch.setattr(loop, "review_classes", review_classes)
        start = model.n_records
        self.learner = loop.OnlineLearner(model, Settings(), half_life, lambda _: None, {})

    def feed(self, values):
        """The length of each mini-batch."""
        return [len(part[0]) for _, part in self.learner.feed(values, self.learner.model.schema)]

    @property
    def state(self):
        return self.learner.to_map()


def test_an_update_fades_the_old_weight_and_entropy(monkeypatch):
    close = [[0, 0], [2, 0]]
    run = Run(monkeypatch, model_of(close), half_life=100)
    before = run.learner.model.mixture
    run.feed(blobs(close, 250, seed=1)[0])
    after = run.learner.snapshot(run.learner.model.schema).mixture
    assert after.total_weight == pytest.approx(600 / 2**5 + (0.5 ** (np.arange(500) / 100)).sum())
    shares = [each.record_terms.entropy / each.total_weight for each in (before, after)]
    assert shares[1] == pytest.approx(shares[0], rel=0.3)


@pytest.mark.parametrize(("changes", "growth"), [(True, 4), (False, 16)])
def test_routine_reviews_come_unprompted_and_raise_no_threshold(changes, growth, monkeypatch):
    monkeypatch.setattr(tuning, "ALIKE_THRESHOLD", 10**9)  # small mini-batches can narrow by chance
    run = Run(monkeypatch, model_of(ONE), changes=changes)
    run.feed(blobs(ONE, 26_000, seed=1)[0])
    first, second = (300 + learnt for learnt in run.reviews[:2])
    assert (first / 300, second / first) == pytest.approx((4, growth), rel=0.15)
    thresholds = [run.state["detector"][f"{name}_threshold"] for name in ("rare", "alike")]
    assert thresholds == [24, 10**9]


def test_an_alarm_ends_the_minibatch_and_a_false_one_backs_off(monkeypatch):
    run = Run(monkeypatch, model_of(ONE, 8000))
    assert run.feed(blobs([[30, 0]], 80)[0])[:2] == [25, 49]
    assert run.reviews == [25, 74]


def test_a_column_that_narrows_calls_for_a_review(monkeypatch):
    run = Run(monkeypatch, model_of([[0, 0, 0]], 2000))
    run.feed(blobs([[0, 0, 0]], 300, seed=1)[0] * [1, 1, 0.3])
    assert run.reviews == [pytest.approx(250, abs=1)]


def test_a_change_restarts_the_minibatches_and_the_calibration(monkeypatch):
    run = Run(monkeypatch, model_of(ONE, 8000), changes=True)
    sizes = run.feed(np.vstack([blobs([[30, 0]], 25)[0], blobs(ONE, 256, seed=1)[0]]))
    assert sizes == [25, 32, 32, 64, 128]
    assert run.state["calibration"]["n_scored"] == 256


def test_the_calibration_is_measured_on_the_models_own_nits(monkeypatch):
    model = model_of(ONE, 8000)
    halving = replace(model, tables=replace(model.tables, calibration=np.array([40.0, 20.0])))
    run = Run(monkeypatch, halving)
    run.feed(blobs(ONE, 900, seed=1)[0])
    assert run.state["calibration"]["nits"].mean() == pytest.approx(1, abs=0.15)
    run.feed(blobs(ONE, 200, seed=2)[0])
    assert run.learner.model.tables.calibration.tolist() != [40, 20]


def test_memory_stays_bounded_between_reviews(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_KEPT", 500)
    run = Run(monkeypatch, model_of(ONE, 8000))
    run.feed(blobs(ONE, 6000, seed=1)[0])
    assert not run.reviews
    assert len(run.state["memory"]["records"]) < 1500


def test_a_review_condenses_first(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_KEPT", 500)
    run = Run(monkeypatch, model_of(ONE, 8000))
    run.feed(np.vstack([blobs(ONE, 900, seed=1)[0], blobs([[30, 0]], 25)[0]]))
    assert len(run.reviews) == 1
    assert len(run.state["memory"]["records"]) == pytest.approx(500, abs=25)


def test_a_class_retires_between_reviews(monkeypatch):
    run = Run(monkeypatch, model_of(APART), half_life=50)
    run.feed(blobs(ONE, 600, seed=1)[0])
    assert run.learner.model.numbers == (0,)
    assert len(run.state["memory"]["summaries"]) == 1


def test_a_silent_class_has_its_say_in_the_ranges(monkeypatch):
    run, judged = Run(monkeypatch, model_of(APART)), []

    def keep_ranges(layout, columns, values):
        judged.append(values)
        return list(layout.features)

    monkeypatch.setattr(loop, "widen_ranges", keep_ranges)
    run.feed(blobs([[-30, 0]], 25)[0])
    assert (judged[0][:, 0] > 15).sum() > 10


def range_of(learner):
    feature = learner.model.mixture.layout.features[0]
    return [feature.origin + edge / feature.scale for edge in (feature.low, feature.high)]


def test_a_widened_range_holds_a_rare_regime(monkeypatch):
    run = Run(monkeypatch, model_of([[0, 0], [-40, 0]], 8000))
    run.feed(np.vstack([blobs(ONE, 7000, seed=1)[0], blobs([[900, 0]], 30)[0]]))
    low, high = range_of(run.learner)
    assert low < -40 < 900 < high
    np.testing.assert_allclose(  # the summaries have moved to the new unit with the model
        run.state["memory"]["summaries"][1], run.learner.model.mixture.stats[1], atol=0.01
    )


@pytest.mark.parametrize(("stated", "expected"), [(None, 0.1), (1.0, 1.0)])
def test_only_an_inferred_precision_is_refined(stated, expected):
    values = blobs([[0]], 600, 2.0)[0].round(1)
    values[:100] = values[:100].round()
    learner = pyclass.Learner(types={0: "real"}, precision=stated)
    learner.learn(values)
    assert learner.model._stored.schema.columns[0].precision == pytest.approx(expected)
