"""Inputs on which a term of the message is easily waived, or coded unevenly."""

import json

import needs
import numpy as np
import pytest
from synthetic import agreement, blobs

import pyclass

CASES = needs.CHECKOUT / "tests" / "cases"


def summary(model):
    return json.loads(model.report("json"))


@pytest.mark.parametrize(
    ("name", "count"), [("constant_text", 1), ("fifty_rows", 1), ("constant_text_groups", 2)]
)
def test_a_constant_text_column_breeds_no_classes(name, count):
    assert pyclass.fit(CASES / f"{name}.csv").n_classes == count


def test_a_new_category_raises_an_alarm():
    verdict = pyclass.fit(CASES / "constant_text.csv").classify_one({"site": "south", "fault": "A"})
    assert (verdict.anomaly, verdict.cause) == (True, "site")


@pytest.mark.parametrize("copies", [2, 5, 30])
@pytest.mark.parametrize("name", ["constant_text", "constant_text_groups"])
def test_identical_classes_never_shorten_a_message(name, copies):
    mixture = pyclass.fit(CASES / f"{name}.csv")._stored.mixture
    origins = [0] * copies + list(range(1, mixture.n_components))
    stats = mixture.stats[origins]
    stats[:copies] = mixture.layout.scale_stats(stats[:copies], 1 / copies)
    split = mixture.with_classes(origins, stats, mixture.weights[0] * np.log(copies))
    assert split.length > mixture.length


def test_a_rounded_log_normal_is_one_class():
    values = np.maximum(np.random.default_rng(0).lognormal(3, 1.5, (3000, 1)).round(), 1)
    model = pyclass.fit(values, types={0: "positive"})
    assert model.n_classes == 1
    assert 0.95 < np.exp(-model.classify(np.arange(1.0, 1e5)[:, None]).surprise).sum() <= 1


def test_a_positive_class_far_above_the_median_keeps_its_width():
    rng = np.random.default_rng(0)
    values = np.append(rng.integers(1, 4, 700), rng.normal(1000, 20, 300).round())[:, None]
    verdicts = pyclass.fit(values, types={0: "positive"}).classify([[970], [1030], [1200]])
    assert verdicts.anomaly.tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("shape", "covariance"), [((20, 100), "auto"), ((100, 500), "independent"), ((12, 200), "auto")]
)
def test_short_wide_noise_is_one_class_with_no_outliers(shape, covariance):
    model = pyclass.fit(np.random.default_rng(0).normal(size=shape), covariance=covariance)
    assert model.n_classes == 1
    assert summary(model)["wild_records"] < 0.5


def test_two_groups_in_a_short_wide_table():
    values = np.random.default_rng(0).normal(size=(12, 200))
    values[:6, :50] += 4
    model = pyclass.fit(values)
    assert agreement(model.predict(values), np.arange(12) < 6) == 1
    assert summary(model)["wild_records"] < 0.5


@pytest.mark.parametrize(("count", "seed"), [(12, 0), (12, 2), (8, 1)])
def test_two_groups_that_differ_in_every_one_of_many_columns(count, seed):
    values, is_first = np.random.default_rng(seed).normal(size=(count, 200)), np.arange(count) < 5
    values[is_first] += 4
    model = pyclass.fit(values)
    assert (model.n_classes, agreement(model.predict(values), is_first)) == (2, 1)


def test_independent_rows_with_one_dominant_class_have_order_zero():
    values, _ = blobs(np.arange(20)[:, None] * 12, [3230] + [30] * 19)
    model = pyclass.fit_sequence(values)
    assert (model.n_classes, summary(model)["sequence"]["order"]) == (20, 0)


@pytest.mark.parametrize("covariance", ["auto", "full"])
@pytest.mark.parametrize("distance", [14, 1e6])
@pytest.mark.parametrize("place", [0, 2])
def test_thin_parallel_classes_survive_an_outlying_third_column(covariance, distance, place):
    rng = np.random.default_rng(0)
    along, truth = rng.normal(size=1000), rng.integers(2, size=1000)
    pair = np.column_stack([along, along + 0.4 * truth + rng.normal(0, 0.03, 1000)])
    model = pyclass.fit(np.insert(pair, place, rng.normal(size=1000), 1), covariance=covariance)
    verdicts = model.classify(np.insert(pair, place, distance, 1))
    assert agreement(verdicts.label, truth) > 0.99
    assert verdicts.anomaly.all()
    assert set(verdicts.cause) == {f"x{place}"}


def test_stuck_columns_have_no_probability_over_one():
    stuck = np.ones((200, 10))
    surprise = pyclass.fit(stuck, precision=0.1).classify(stuck).surprise
    assert ((surprise >= 0) & (surprise < 0.2)).all()


def test_a_tie_may_break_but_a_narrow_class_keeps_its_width():
    rng = np.random.default_rng(0)
    wide = rng.normal([30, 20], [5, 1], (500, 2))
    tied, narrow = (rng.normal(0, [spread, 1], (500, 2)) for spread in (0, 0.001))
    flagged = [
        pyclass.fit(np.vstack([wide, own])).classify_one([0.05, 0]) for own in (tied, narrow)
    ]
    assert [verdict.anomaly for verdict in flagged] == [False, True]


def test_samples_keep_a_tie():
    rng = np.random.default_rng(0)
    values = np.append(np.zeros(500), rng.normal(30, 5, 500))[:, None]
    assert np.mean(np.abs(pyclass.fit(values).sample(1000)) < 0.01) > 0.4
