"""Labels of several components."""

import numpy as np
import pytest

import pyclass
from pyclass.api.base import stored_of
from pyclass.export.footprint import scoring_bytes
from pyclass.search.components import Growth


def chessboard(count, seed=0, run=1):
    """Two labels with the same mean and spread in each column, of two round groups each."""
    rng = np.random.default_rng(seed)
    corners = rng.integers(2, size=(count // run, 2)).repeat(run, axis=0)
    labels = corners[:, 0] ^ corners[:, 1]
    return 8.0 * corners + rng.normal(size=corners.shape), labels


def fit(values, labels, how=pyclass.fit, **options):
    return how(values, labels=labels, covariance="independent", **options)


def accuracy(model, run=1):
    values, labels = chessboard(400, seed=1, run=run)
    names = {found.number: found.name for found in model.classes}
    return np.mean([names[n] for n in model.predict(values)] == labels.astype(str))


def test_a_label_gets_the_components_that_it_needs():
    values, labels = chessboard(300)
    model, single = fit(values, labels), fit(values, labels, max_components=1)
    assert (model.n_classes, model.n_components, single.n_components) == (2, 4, 2)
    assert accuracy(single) < 0.8 < 0.99 < accuracy(model)
    assert accuracy(model.refine(chessboard(300, seed=2)[0], passes=5)) > 0.99
    assert model.classify(chessboard(2000, seed=3)[0], alarm_rate=0.05).anomaly.mean() == (
        pytest.approx(0.05, abs=0.03)
    )


def test_the_message_is_that_of_the_same_groups_without_labels():
    values, labels = chessboard(300)
    lengths = [stored_of(fit(values, given)).mixture.length for given in (labels, None)]
    assert lengths[0] == pytest.approx(lengths[1], abs=1)


def test_weights_gaps_and_categories_keep_each_record_in_its_label():
    values, labels = chessboard(300)
    values[::17, 0] = np.nan
    values, weights = np.column_stack([values, np.arange(300) % 3]), 1.0 + np.arange(300) % 2
    stored = stored_of(fit(values, labels, weights=weights, types={2: "categorical"}))
    assert stored.mixture.n_components >= 4
    totals = np.bincount(stored.mixture.owners, stored.mixture.weights)
    expected = [weights[labels == int(name)].sum() for name in stored.names]
    assert totals == pytest.approx(expected, abs=0.5)


def test_labels_survive_categories_that_depend_on_each_other():
    labels = np.arange(60) % 3
    noise = np.random.default_rng(0).integers(2, size=(60, 6))
    values = np.column_stack([labels, labels, labels, noise])
    model = pyclass.fit(values, labels=labels, types=dict.fromkeys(range(9), "categorical"))
    names = {found.number: found.name for found in model.classes}
    assert [int(names[number]) for number in model.predict(values)] == labels.tolist()


def test_a_class_without_a_label_is_still_found():
    values, labels = chessboard(400)
    labels[::2] = -1
    apart = np.random.default_rng(5).normal(size=(80, 2)) + np.array([20, 4])
    model = fit(np.vstack([values, apart]), np.append(labels, [-1] * 80))
    assert (model.n_classes, model.n_components) == (3, 5)
    assert accuracy(model) > 0.99


def test_a_label_takes_in_the_unlabelled_rest_of_its_shape():
    values, labels = chessboard(800)
    labels[80:] = -1
    model = fit(values, labels)
    assert (model.n_classes, model.n_components) == (2, 4)
    assert accuracy(model) > 0.99


@pytest.mark.parametrize("drift", ["auto", "none"])
def test_sequences(drift):
    model = fit(*chessboard(600, run=10), pyclass.fit_sequence, drift=drift)
    assert model.n_classes == 2
    assert accuracy(model, run=10) > 0.99


def test_a_table_larger_than_the_sample(monkeypatch):
    monkeypatch.setattr("pyclass.search.tuning.SAMPLE_ROWS", 256)
    model = fit(*chessboard(3000))
    assert stored_of(model).mixture.total_weight == pytest.approx(3000)
    assert accuracy(model) > 0.99


def test_components_give_way_to_a_ram_budget():
    values, labels = chessboard(300)
    budget = scoring_bytes(stored_of(fit(values, labels))) - 1
    assert scoring_bytes(stored_of(fit(values, labels, ram_budget=budget))) <= budget


def test_an_interrupt_leaves_the_model_of_single_components(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Growth, "grow", interrupt)
    model = fit(*chessboard(300))
    assert (model.n_components, stored_of(model).log.reason) == (2, "interrupted")


@pytest.mark.parametrize("cap", [0, 1.5, True, "2"])
def test_a_bad_cap_is_refused(cap):
    with pytest.raises(pyclass.PyclassError, match="max_components must be a whole number"):
        fit(*chessboard(20), max_components=cap)


def test_without_labels_a_cap_of_one_leaves_the_classes_to_judge_rarity():
    values = np.random.default_rng(0).random((3000, 2))
    assert pyclass.fit(values, classes=1)._stored.tables.detector
    assert not pyclass.fit(values, classes=1, max_components=1)._stored.tables.detector
