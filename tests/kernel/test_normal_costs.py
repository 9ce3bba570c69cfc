"""The cost of normal features, against integration over the prior in `normal_prior`."""

import math

import numpy as np
import pytest
import reference
from normal_cases import STEP, every_prior, normal_prior, rounded_scatter, summarise, two_classes
from scipy import integrate, special, stats

from pyclass.kernel.adjust import Adjuster, Prior, Purpose, sum_tree
from pyclass.kernel.tables import background_table
from pyclass.mixture.tree import Tree


def block_cost(prior, classes):
    """Of the first class, with every feature in one block."""
    layout, summary = summarise(classes)
    blocks = np.zeros((1, layout.n_features), np.int32)
    return Adjuster(layout, prior, summary).block_costs(summary[:1], blocks)[0, 0]


@every_prior
@pytest.mark.parametrize(("count", "narrowing"), [(2, 1.0), (12, 1.0), (40, 0.02)])
def test_one_feature_costs_its_integrated_likelihood(prior, count, narrowing):
    classes = two_classes(1, count, narrowing)
    x, belief = classes[0][:, 0], normal_prior(prior, classes, own_scale=narrowing < 1)
    variances = np.exp(np.linspace(-12, 12, 600))[:, None]
    means = x.mean() + np.sqrt(variances / count) * np.linspace(-8, 8, 81)
    squares = ((x - means[..., None]) ** 2 + STEP**2 / 12).sum(-1)
    likelihood = np.exp(-squares / (2 * variances) - count * np.log(2 * np.pi * variances) / 2)
    given_variance = integrate.trapezoid(likelihood * belief.mean_density, means)
    density = stats.invgamma(belief.freedom / 2, scale=belief.scale.item() / 2).pdf(variances)
    marginal = integrate.trapezoid(
        given_variance * (density * variances)[:, 0], np.log(variances[:, 0])
    )
    expected = belief.choice_cost - math.log(marginal) - count * math.log(STEP)
    assert block_cost(prior, classes) == pytest.approx(expected, abs=1e-5)


@every_prior
@pytest.mark.parametrize("size", [2, 3, 6])
def test_a_block_costs_what_bayes_rule_gives_at_any_parameters(prior, size):
    classes = two_classes(size)
    x, belief = classes[0], normal_prior(prior, classes)
    count = len(x)
    posterior = stats.invwishart(belief.freedom + count - 1, belief.scale + rounded_scatter(x))
    for mean, covariance in (np.zeros(size), np.eye(size)), (x[0], np.eye(size) + 0.4):
        log_likelihood = stats.multivariate_normal(mean, covariance).logpdf(x).sum()
        log_likelihood -= count * STEP**2 / 24 * np.trace(np.linalg.inv(covariance))
        log_prior = stats.invwishart(belief.freedom, belief.scale).logpdf(covariance)
        log_prior += size * math.log(belief.mean_density)
        log_posterior = posterior.logpdf(covariance)
        log_posterior += stats.multivariate_normal(x.mean(0), covariance / count).logpdf(mean)
        log_marginal = log_likelihood + log_prior - log_posterior + x.size * math.log(STEP)
        assert block_cost(prior, classes) == pytest.approx(belief.choice_cost - log_marginal)


def test_a_block_costs_its_likelihood_averaged_over_draws_from_the_prior():
    prior, classes = Prior(), two_classes(2, count=5)
    x, belief = classes[0], normal_prior(prior, classes)
    precisions = stats.wishart(belief.freedom, np.linalg.inv(belief.scale)).rvs(100_000, 0)
    log_likelihoods = (  # with the mean integrated out
        (len(x) - 1) * np.linalg.slogdet(precisions / (2 * np.pi))[1] / 2
        - np.einsum("nij,ij->n", precisions, rounded_scatter(x)) / 2
        + math.log(belief.mean_density**2 / len(x))
    )
    log_marginal = special.logsumexp(log_likelihoods, b=1 / len(precisions))
    expected = belief.choice_cost - log_marginal - x.size * math.log(STEP)
    assert block_cost(prior, classes) == pytest.approx(expected, abs=0.02)


@every_prior
def test_tables_hold_the_posterior_mean_and_precision(prior):
    classes = two_classes(3)
    x, belief, (layout, summary) = classes[0], normal_prior(prior, classes), summarise(classes)
    tree = Tree.flat(np.zeros((2, 3), np.int32))
    nodes, background = sum_tree(layout, tree, summary), background_table(layout, 0)
    tables = Adjuster(layout, prior, summary).tables(tree, nodes, background, Purpose.PASS)
    found = reference.read_classes(tables)[0]
    np.testing.assert_allclose(found.mean, x.mean(0))
    expected = (belief.scale + rounded_scatter(x)) / (belief.freedom + len(x) - 1)
    np.testing.assert_allclose(found.covariance, expected)
    assert found.weight == pytest.approx((12 + 1) / (72 + 2))


def test_a_block_gets_back_the_entropy_of_its_filled_values():
    layout, summary = summarise(two_classes(2))
    both = summary[[0, 0]]
    layout.univariates(both)[1, :, 3] = 2.0, 3.0
    costs = Adjuster(layout, Prior(), summary).block_costs(both, np.zeros((2, 2), np.int32))
    assert costs[0, 0] - costs[1, 0] == pytest.approx(5)


def test_planted_blocks_are_chosen():
    random = np.random.default_rng(0)
    causes = random.normal(size=(400, 3))[:, [0, 1, 0, 2, 1]]
    layout, summary = summarise([causes + 0.5 * random.normal(size=causes.shape)])
    adjuster = Adjuster(layout, Prior(chooses_blocks=True), summary)
    blocks, costs = adjuster.choose_blocks(summary, np.zeros((1, 5), np.int32))
    assert blocks.tolist() == [[0, 1, 0, 3, 1]]
    # One of five counts of blocks, then one of the 25 ways to divide five features into three.
    assert costs[0] == pytest.approx(adjuster.block_costs(summary, blocks).sum() + math.log(5 * 25))
