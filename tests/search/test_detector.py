"""The finer components that judge rarity, where the classes are too coarse."""

import pickle

import numpy as np
import pytest
from exports import Export, assert_agrees
from scipy.stats import multivariate_normal
from sklearn.metrics import roc_auc_score

import pyclass
from pyclass.api.base import stored_of
from pyclass.kernel.passes import Records, score
from pyclass.search import detector


def tied(count, seed):
    """Skewed readings, and counts that are mostly zero."""
    rng = np.random.default_rng(seed)
    counts = rng.geometric(0.3, (count, 3)) * (rng.random((count, 3)) < 0.15)
    return np.c_[rng.gamma(2, size=(count, 3)), counts]


@pytest.fixture(scope="module")
def model():
    return pyclass.fit(tied(1500, 0))


def test_classes_that_describe_their_records_get_none():
    rng = np.random.default_rng(0)
    records = rng.normal(size=(3000, 4)) + 6 * rng.integers(3, size=(3000, 1))
    assert stored_of(pyclass.fit(records)).tables.detector is None


def test_each_covariance_is_drawn_towards_the_pooled_one():
    rng, groups = np.random.default_rng(0), np.arange(60) % 2
    records = rng.normal(size=(60, 3)) @ rng.normal(size=(3, 3)) * (1 + groups[:, None])
    stored = stored_of(pyclass.fit(records, precision=1e-9, covariance="full", classes=1))
    maker = detector.DetectorMaker(
        stored.mixture, stored.schema.columns, Records(records), 2, np.empty(0)
    )
    found = score(maker._of_groups(Records(records), groups)[0], records, "log_density")[0]
    parts = [records[groups == k] for k in range(2)]
    pooled, densities = sum(np.cov(part.T) for part in parts) / 2, []
    for part in parts:
        shape = (29 * np.cov(part.T) + detector._PULL * pooled) / (30 + detector._PULL)
        shape += detector._RIDGE * np.diag(shape.diagonal())
        densities.append(multivariate_normal(part.mean(0), shape).pdf(records))
    np.testing.assert_allclose(found, np.log(np.mean(densities, 0)), rtol=1e-6)


def test_its_rates_are_true_and_it_finds_what_is_odd(model):
    assert stored_of(model).tables.detector
    usual, odd = tied(20_000, 1), tied(200, 2) + np.array([0, 9, 0, 0, 0, 0])
    assert 0.005 < model.classify(usual, 0.01).anomaly.mean() < 0.02
    verdicts = model.classify(np.vstack([usual[:2000], odd]))
    assert roc_auc_score(np.arange(2200) >= 2000, verdicts.surprise) > 0.9
    assert np.mean(verdicts.cause[2000:] == "x1") > 0.9


def test_it_changes_no_class_and_can_be_left_out(model):
    plain, records = pyclass.fit(tied(1500, 0), max_components=1), tied(300, 1)
    assert stored_of(plain).tables.detector is None
    np.testing.assert_array_equal(plain.predict_proba(records), model.predict_proba(records))


def test_one_record_a_saved_model_and_a_device_agree(model, tmp_path):
    records = tied(300, 1)
    records[::7, ::2] = np.nan
    expected = model.classify(records).rarity
    assert [model.classify_one(row).rarity for row in records] == pytest.approx(expected)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(model)).classify(records).rarity, expected
    )
    assert_agrees(model, records, Export(model, tmp_path / "e", tmp_path).answers(records))


def test_refining_and_calibrating_renew_it(model):
    later = tied(6000, 1) * 1.5
    assert model.classify(later, 0.01).anomaly.mean() > 0.03
    for renewed in model.refine(later[:3000]), model.calibrate(later[:3000]):
        assert stored_of(renewed).tables.detector
        assert 0.004 < renewed.classify(later[3000:], 0.01).anomaly.mean() < 0.02
