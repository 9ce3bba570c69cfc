"""The costs of categories, counts, angles and labels, and Snob's, against worked examples."""

import math

import numpy as np
import pytest
import reference
from kernel_cases import feature
from scipy import integrate, special, stats

from pyclass.kernel.adjust import Adjuster, Prior, Purpose, sum_tree
from pyclass.kernel.layout import FeatureLayout
from pyclass.kernel.tables import background_table
from pyclass.mixture.tree import Tree

BAYES, SNOB = Prior(), Prior(snob=True)
GAP = np.nan


def summarise(features, values):
    layout, values = (
        FeatureLayout(len(features), [features]),
        np.reshape(values, (-1, len(features))),
    )
    return layout, reference.statistics(layout, values.astype(float), np.ones(len(values)))[None]


def cost(features, values, prior=BAYES):
    """Of standard values of these features, as one block."""
    layout, summary = summarise(features, values)
    blocks = np.zeros((1, len(features)), np.int32)
    return Adjuster(layout, prior, summary).block_costs(summary, blocks).sum()


def fitted(features, values, prior=BAYES):
    layout, summary = summarise(features, values)
    tree = Tree.flat(np.zeros((1, len(features)), np.int32))
    nodes, background = sum_tree(layout, tree, summary), background_table(layout, 0)
    return Adjuster(layout, prior, summary).tables(tree, nodes, background, Purpose.PASS)


def label_cost(sizes, parents, prior=BAYES):
    layout = FeatureLayout(1, [[feature(0, "categorical")]])
    summary = np.zeros((len(sizes), layout.stats_size))
    summary[:, 0] = sizes
    blocks = np.array([[0]] * len(sizes) + [[-1]] * (len(parents) - len(sizes)), np.int32)
    tree = Tree(len(sizes), np.array(parents, np.int32), blocks)
    return Adjuster(layout, prior, summary).length(tree, sum_tree(layout, tree, summary)).labels


def urn_cost(outcomes, pseudo, kinds):
    """Each outcome in turn, predicted from those before it."""
    return -sum(
        math.log((outcomes[:seen].count(outcome) + pseudo) / (seen + pseudo * kinds))
        for seen, outcome in enumerate(outcomes)
    )


def test_a_category_costs_its_predictions_in_turn():
    # With a third of a record in each of three categories: 1/3, then (4/3) / 2, then (1/3) / 3.
    assert cost([feature(0, "categorical")], [0, 0, GAP, 2]) == pytest.approx(math.log(81 / 2))


def test_a_joint_block_is_one_attribute_of_every_combination():
    pairs = [(0, 0), (2, 1), (0, 0), (1, 1), (2, 1), (0, 1), (0, 0)]
    features = [feature(0, "categorical"), feature(1, "categorical", levels=2)]
    assert cost(features, [*pairs, (GAP, GAP)]) == pytest.approx(urn_cost(pairs, 1 / 6, 6))


def test_a_joint_block_with_gaps_costs_about_the_sum_over_their_values():
    known = [(0, 0)] * 30 + [(0, 1)] * 10 + [(1, 0)] * 5 + [(1, 1)] * 25
    features = [feature(j, "categorical", levels=2) for j in range(2)]
    completions = [[*known, (0, a), (b, 1)] for a in range(2) for b in range(2)]
    exact = -special.logsumexp([-urn_cost(pairs, 1 / 4, 4) for pairs in completions])
    assert cost(features, [*known, (0, GAP), (GAP, 1)]) == pytest.approx(exact, abs=0.05)


@pytest.mark.parametrize(("prior", "pseudo"), [(BAYES, 1 / 3), (SNOB, 1)])
def test_chances_are_counts_plus_the_prior(prior, pseudo):
    tables = fitted([feature(0, "categorical")], [0, 0, GAP, 2], prior)
    expected = [*(np.array([2, 0, 1]) + pseudo) / (3 + 3 * pseudo), 1]
    np.testing.assert_allclose(np.exp(tables.log_chances(range(1))[0]), expected)


@pytest.mark.parametrize("counts", [[0], [0, 0, 0], [3, 7, 4, 5], [410, 385, 399]])
def test_counts_cost_their_integrated_likelihood(counts):
    column, rates = feature(0, "count"), np.exp(np.linspace(-25, 8, 8000))
    belief = stats.expon(scale=column.origin + 1 / column.scale).pdf(rates)
    joint = stats.poisson(rates[:, None]).pmf(counts).prod(1) * belief * rates
    marginal = integrate.trapezoid(joint, np.log(rates))
    assert cost([column], [*counts, GAP]) == pytest.approx(-math.log(marginal))
    posterior_mean = integrate.trapezoid(joint * rates, np.log(rates)) / marginal
    assert fitted([column], counts).linear(0, 0)[0] == pytest.approx(posterior_mean)


@pytest.mark.parametrize("count", [1, 2, 10, 200])
@pytest.mark.parametrize("concentration", [0.01, 2, 50])
def test_angles_cost_their_integrated_likelihood(count, concentration):
    column = feature(0, "radians")
    angles = np.random.default_rng(count).vonmises(0.1, concentration, count)
    directions = np.linspace(-np.pi, np.pi, 2000, endpoint=False)
    log_kappas, width = np.linspace(-9, 13, 600, retstep=True)
    kappas, blur = np.exp(log_kappas), np.sinc(column.step / (2 * np.pi))
    agreement = blur * np.cos(angles - directions[:, None]).sum(1) - count
    log_joint = special.logsumexp(kappas[:, None] * agreement, 1, b=1 / len(directions))
    log_joint += np.log(kappas**2 / (1 + kappas**2) ** 1.5)
    log_joint -= count * np.log(2 * np.pi * special.i0e(kappas) / column.step)
    assert cost([column], angles) == pytest.approx(-special.logsumexp(log_joint, b=width), abs=2e-3)


@pytest.mark.parametrize("concentration", [0.5, 5, 300])
def test_many_angles_give_the_likeliest_parameters(concentration):
    angles = np.random.default_rng(0).vonmises(3, concentration, 5000)
    kappa, direction, _ = stats.vonmises.fit(angles, fscale=1)
    found = fitted([feature(0, "radians")], angles).linear(0, 0)
    assert found == pytest.approx((direction, kappa**-0.5), rel=5e-3)


def test_labels_cost_their_predictions_in_turn():
    labels = [0] * 5 + [1] * 2 + [2] * 4
    assert label_cost([5, 2, 4], [3, 3, 3, -1]) == pytest.approx(urn_cost(labels, 1, 3))


def test_labels_in_a_tree_are_paid_for_at_each_branching():
    expected = urn_cost([0] * 7 + [1] * 4, 1, 2) + urn_cost([0] * 5 + [1] * 2, 1, 2)
    assert label_cost([5, 2, 4], [3, 3, 4, 4, -1]) == pytest.approx(expected)


def test_a_flat_tree_is_priced_term_by_term():
    layout = FeatureLayout(2, [[feature(0, "categorical")], [feature(1, "categorical")]])
    tree = Tree.flat(np.tile(np.arange(2, dtype=np.int32), (3, 1)))
    leaves = np.zeros((3, layout.stats_size))
    leaves[:, 0] = 500, 200, 700
    for group in layout.groups:  # the first two leaves are alike, so only the third's place is free
        layout.counts(leaves, group)[:, :2] = [500, 0], [200, 0], [0, 700]
    length = Adjuster(layout, BAYES, leaves).length(tree, sum_tree(layout, tree, leaves))
    three_children, their_order = -math.log(6 / (2 * math.pi) ** 2), math.log(3)
    assert length.tree == pytest.approx(three_children - their_order)
    # The root keeps 0 of 2 features, of 3 choices; each leaf keeps 2, of 2 choices.
    assert length.holdings == pytest.approx(math.log(3) + 3 * math.log(2))
    assert length.scale == 0  # there is no normal feature
    assert length.structure == length.tree + length.holdings


def test_snob_equation_2():
    # T = 3 and S = 24.
    expected = math.log(2) + 1 - math.log(2) + 12.5 * math.log(2) + 8.5 * math.log(3)
    expected += 4.5 * math.log(6)
    assert label_cost([12, 8, 4], [3, 3, 3, -1], SNOB) == pytest.approx(expected)


def test_snob_equation_6():
    # M = 3 and n = 6, so that (4) gives 5/9, 3/9 and 1/9.
    states = 4.5 * math.log(9 / 5) + 2.5 * math.log(3) + 0.5 * math.log(9)
    found = cost([feature(0, "categorical")], [0, 0, 0, 0, 1, 1, GAP], SNOB)
    assert found == pytest.approx(math.log(1.5) + states - math.log(2))


@pytest.mark.parametrize(
    ("values", "pairs", "variance"),  # (9), from a population deviation of 1.5 and a step of 0.5
    [([1, 2, 3, 6], 12, (2.25 + 0.25 + 14) / 4), ([1], 1, 2.25 + 0.25)],
)
def test_snob_equation_10(values, pairs, variance):
    column = feature(0, "real", step=0.5)
    stating = math.log(2 * 1.5**4 * pairs / (9 * variance**2)) / 2
    each = math.log(math.sqrt(2 * math.pi * variance) / 0.5) + 0.5
    assert cost([column], [*values, GAP], SNOB) == pytest.approx(stating + len(values) * each + 0.5)
    (found,) = reference.read_classes(fitted([column], values, SNOB))
    assert found.covariance.item() == pytest.approx(variance)


@pytest.mark.parametrize("prior", [BAYES, SNOB])
@pytest.mark.parametrize("kind", ["real", "positive", "categorical", "count", "degrees"])
def test_a_column_with_no_known_value_costs_nothing(kind, prior):
    assert cost([feature(0, kind)], [GAP, GAP], prior) == 0
