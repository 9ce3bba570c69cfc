"""The share of ordinary records that raise an alarm."""

import numpy as np
import pytest
from synthetic import blobs, mixed_table

import pyclass


def reals(count, seed):
    return blobs([[0, 0, 0, 0], [3, 3, 0, 0], [0, 9, 9, 0]], count // 3, [1, 2, 0.2], seed)[0]


def heavy_tails(count, seed):
    return np.random.default_rng(seed).standard_t(5, (count, 3))


def with_gaps(values, seed):
    return np.where(np.random.default_rng(seed).random(values.shape) < 0.3, np.nan, values)


def assert_rates(model, fresh):
    rarity = model.classify(fresh).rarity
    for rate in (0.05, 0.01, 0.001):
        assert 0.5 < np.mean(rarity < rate) / rate < 2


@pytest.mark.parametrize("count", [1800, 30_000])
@pytest.mark.parametrize("gaps", ["none", "later", "always"])
def test_real_columns(count, gaps):
    training, fresh = reals(count, 0), reals(90_000, 1)
    model = pyclass.fit(with_gaps(training, 2) if gaps == "always" else training)
    assert_rates(model, fresh if gaps == "none" else with_gaps(fresh, 3))


@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.parametrize("names", ["r0 r1 r2 r3 r4 r5 c0 c1 c2", "r0 c0 c1 c2"])
def test_mixed_columns(missing, names):
    table, _ = mixed_table(3, seed=0, each=30_000, missing=missing)
    training, fresh = ({n: table[n][part] for n in names.split()} for part in np.s_[:3000, 3000:])
    assert_rates(pyclass.fit(training), fresh)


def test_counts_angles_and_positive_columns():
    rng = np.random.default_rng(0)
    draws = [rng.poisson(4, 90_000), rng.vonmises(1, 3, 90_000), rng.lognormal(size=90_000)]
    values = np.column_stack(draws)
    model = pyclass.fit(values[:3000], types={0: "count", 1: "radians", 2: "positive"})
    assert_rates(model, values[3000:])


@pytest.mark.parametrize(
    "draw", [heavy_tails, lambda n, s: np.random.default_rng(s).random((n, 2))]
)
def test_data_that_is_not_normal(draw):
    assert_rates(pyclass.fit(draw(30_000, 0), max_classes=6), draw(90_000, 1))


def test_a_learner_keeps_the_rate():
    flagged = pyclass.Learner(alarm_rate=0.002).learn(heavy_tails(100_000, 0)).anomaly
    assert 0.001 < flagged[20_000:].mean() < 0.004


def test_calibrating_on_later_records_absorbs_a_shift_but_not_a_fault():
    model = pyclass.fit(reals(3000, 0))
    later, fresh = (reals(30_000, seed) * 1.3 for seed in (1, 2))
    assert model.classify(fresh).anomaly.mean() > 0.02
    calibrated = model.calibrate(later)
    assert_rates(calibrated, fresh)
    assert calibrated.classify_one([0, 0, 0, 90]).anomaly
    assert (calibrated.predict(fresh) == model.predict(fresh)).all()


def test_the_cause_is_the_column_that_breaks_a_correlation():
    shared = np.random.default_rng(0).normal(size=(2000, 1))
    model = pyclass.fit(shared + np.random.default_rng(1).normal(size=(2000, 4)) / 10)
    verdict = model.classify_one([2, 2, 0, 2])
    assert (verdict.anomaly, verdict.cause) == (True, "x2")


def wide(count, seed):
    mixing = np.random.default_rng(0).normal(size=(25, 25))
    return np.random.default_rng(seed).standard_t(8, (count, 25)) @ mixing


def share_flagged(model, fresh, rate=0.01):
    return np.mean(model.classify(fresh).rarity < rate) / rate


def test_a_model_with_many_parameters_is_not_flattered_by_its_records():
    models = [pyclass.fit(wide(200, seed), covariance="full") for seed in range(1, 5)]
    assert 0.3 < np.mean([share_flagged(model, wide(10_000, 0)) for model in models]) < 2


@pytest.mark.parametrize("count", [3000, 400_000])
def test_refining_calibrates_again(count):
    refined = pyclass.fit(np.random.default_rng(0).normal(size=(500, 3))).refine(
        heavy_tails(count, 0)
    )
    assert_rates(refined, heavy_tails(200_000, 1))


def test_glitches_among_the_training_records_silence_nothing():
    values = reals(3000, 0)
    values[::100, 1] = np.geomspace(100, 1e6, 30) * np.resize([1, -1], 30)
    assert_rates(pyclass.fit(values), reals(90_000, 1))


def test_categories_that_keep_arriving_are_no_alarm():
    codes = np.minimum(np.random.default_rng(0).zipf(1.8, 22_000), 10_000)
    table = {"code": np.char.add("c", codes.astype(str)), "x": heavy_tails(22_000, 0)[:, 0]}
    training, fresh = (
        {n: column[part] for n, column in table.items()} for part in np.s_[:2000, 2000:]
    )
    assert share_flagged(pyclass.fit(training), fresh) < 2


def test_the_report_says_how_small_a_rate_the_records_bear_out(tmp_path):
    pyclass.fit(reals(300, 0)).save(tmp_path / "model")
    assert "an alarm rate under 0.01," in pyclass.load(tmp_path / "model").report()
