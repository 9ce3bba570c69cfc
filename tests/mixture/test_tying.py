"""Classes that share one covariance matrix."""

import math
from dataclasses import replace

import numpy as np
import pytest
from normal_cases import STEP, scatter, summarise
from scipy import stats
from search_problems import under_factors
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import adjusted_rand_score

import pyclass
from pyclass.kernel.adjust import Prior
from pyclass.kernel.judging import score_classes
from pyclass.kernel.passes import PATH_NAMES, score
from pyclass.mixture.mixture import NEW, Mixture
from pyclass.mixture.tree import Tree


def tied_classes(blocks, pull=0.25, strength=2.0, sizes=(4, 7, 9)):
    rng, width = np.random.default_rng(0), len(blocks)
    mixing = 0.3 * np.eye(width) + 0.1
    classes = [(rng.normal(size=(n, width)) + rng.normal(size=width)) @ mixing for n in sizes]
    layout, rows = summarise(classes)
    tree = Tree.flat(np.array([blocks] * len(sizes), np.int32))
    prior = Prior(strength=strength, tied=pull)
    return Mixture(layout, prior, tree, rows, (NEW,) * len(sizes)), classes


def evidence(classes, members, pull, strength):
    """ln of the density of all contrasts among the records, which are matrix Student."""
    values = np.vstack(classes)[:, members]
    n, d = values.shape
    owners = np.repeat(np.arange(len(classes)), list(map(len, classes)))
    basis = np.linalg.svd(np.ones((1, n)))[2][1:]
    rows = basis @ (np.eye(n) + (owners[:, None] == owners) / pull) @ basis.T
    contrasts = np.linalg.solve(np.linalg.cholesky(rows), basis @ values)
    scale = (2 + strength) * np.diag(np.diag(scatter(values)) / (n - 1) + STEP**2 / 12)
    squares = contrasts.T @ contrasts + n * STEP**2 / 12 * np.eye(d)
    # Bayes' rule holds at any covariance, such as the identity.
    prior = stats.invwishart(d + 1 + strength, scale).logpdf(np.eye(d))
    posterior = stats.invwishart(d + n + strength, scale + squares).logpdf(np.eye(d))
    return prior - posterior - np.trace(squares) / 2 - d / 2 * np.linalg.slogdet(rows)[1]


@pytest.mark.parametrize("blocks", [[0, 0, 0], [0, 1, 0], [0, 1, 2]])
@pytest.mark.parametrize(("pull", "strength"), [(1 / 64, 2.0), (1.0, 14.0), (16.0, 6.0)])
def test_the_cost_is_that_of_the_marginal_likelihood(blocks, pull, strength):
    """Against another prior, so that the terms which no prior changes cancel."""

    def lengths(*prior):
        mixture, classes = tied_classes(blocks, *prior)
        sets = [np.flatnonzero(np.equal(blocks, first)) for first in set(blocks)]
        return mixture.terms.values, -sum(evidence(classes, some, *prior) for some in sets)

    found, expected = np.subtract(lengths(pull, strength), lengths(0.25, 30.0))
    assert found == pytest.approx(expected, abs=1e-6)


def test_one_tied_class_costs_only_its_choices_more_than_one_that_is_not():
    mixture, _ = tied_classes([0, 0, 0], strength=6.0, sizes=(20,))
    plain = mixture.with_prior(Prior(strength=6.0))
    assert mixture.length - plain.length == pytest.approx(math.log(1001 * 14 * 10))


@pytest.mark.parametrize("path", PATH_NAMES)
@pytest.mark.parametrize("gaps", [0, 0.2])
@pytest.mark.parametrize("blocks", [[0] * 7, [0, 1, 0, 1, 4, 0, 0]])
def test_one_copy_of_the_factors_scores_as_many_do(blocks, gaps, path, monkeypatch):
    monkeypatch.setenv("PYCLASS_KERNEL", path)
    mixture, classes = tied_classes(blocks, sizes=(4, 7, 9, 5, 6))
    tables, records = mixture.final_tables(), np.vstack(classes)
    records[np.random.default_rng(0).random(records.shape) < gaps] = np.nan
    assert tables.factors.size == sum(n * (n + 1) // 2 for n in np.bincount(blocks))
    np.testing.assert_allclose(tables.means, [x.mean(axis=0) for x in classes])
    copies = replace(tables, factors=np.tile(tables.factors, 5), centres=np.empty(0))
    for found, expected in zip(
        *(score(each, records, "probabilities", "surprise") for each in (tables, copies)),
        strict=True,
    ):
        np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("width", [60, 200])
def test_five_classes_are_found_under_twenty_factors(width, tmp_path):
    values, truth = under_factors(400, width, 5)
    pyclass.fit(values).save(tmp_path / "model")
    model = pyclass.load(tmp_path / "model")
    assert adjusted_rand_score(truth, model.predict(values)) > 0.98
    assert model._stored.tables.factors.size == width * (width + 1) // 2


@pytest.mark.parametrize(("count", "width"), [(400, 60), (40, 60), (150, 200)])
def test_factors_alone_are_one_class(count, width):
    assert pyclass.fit(under_factors(count, width, 1)[0]).n_classes == 1


@pytest.mark.parametrize("seed", range(3))
def test_few_labelled_records_keep_up_with_discriminant_analysis(seed):
    values, truth = under_factors(1050, 35, 10, factors=5, seed=seed)
    stored = pyclass.fit(values[:50], labels=truth[:50])._stored
    (index,) = score_classes(stored.tables.classes_alone(), values[50:], "index")
    named = np.array([int(stored.labels[number]) for number in stored.numbers])[index]
    peer = LinearDiscriminantAnalysis("lsqr", "auto").fit(values[:50], truth[:50])
    assert np.mean(named == truth[50:]) > peer.score(values[50:], truth[50:]) - 0.03
