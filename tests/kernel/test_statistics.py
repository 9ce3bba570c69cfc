import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from kernel_cases import assert_same_statistics, case, draw

from pyclass.kernel.adjust import sum_tree
from pyclass.mixture.tree import Tree

LAYOUT, TABLES, _ = case("mixed")
VALUES, _ = reference.encode(LAYOUT, draw(LAYOUT, 40, gaps=0.2))
FILLER = reference.read_classes(TABLES)[0]

quick = settings(max_examples=25)
factors = st.just(0.0) | st.floats(1e-3, 100)
weightings = st.lists(factors, min_size=len(VALUES), max_size=len(VALUES)).map(np.array)


def summary(weights):
    return reference.statistics(LAYOUT, VALUES, weights, FILLER)


@quick
@given(weightings, weightings, factors)
def test_merging_adds_the_weights_of_records(first, second, share):
    merged = LAYOUT.sum_stats(summary(first), summary(second), share)
    assert_same_statistics(LAYOUT, merged, summary(first + share * second))


@quick
@given(weightings, factors)
def test_decay_multiplies_the_weights_of_records(weights, factor):
    decayed = LAYOUT.scale_stats(summary(weights), factor)
    assert_same_statistics(LAYOUT, decayed, summary(factor * weights))


def test_each_node_of_a_tree_sums_the_leaves_below_it():
    weights = np.random.default_rng(0).random((3, len(VALUES)))
    parents = np.array([3, 4, 3, 4, -1], np.int32)
    tree = Tree(3, parents, np.zeros((5, LAYOUT.n_features), np.int32))
    nodes = sum_tree(LAYOUT, tree, np.array([summary(row) for row in weights]))
    expected = [summary(weights[0] + weights[2]), summary(weights.sum(0))]
    assert_same_statistics(LAYOUT, nodes[3:], expected)


def test_merging_keeps_a_small_spread_far_from_the_origin():
    layout = case("independent").layout
    values = 1e8 + np.random.default_rng(0).normal(size=(100, 3))
    total = np.zeros(layout.stats_size)
    for part in np.split(values, 20):
        layout.add(total, reference.statistics(layout, part, np.ones(5)))
    np.testing.assert_allclose(layout.univariates(total)[:, 2], 100 * values.var(0), rtol=1e-6)


def test_statistics_of_another_layout_are_refused():
    with pytest.raises(ValueError, match="another layout"):
        LAYOUT.scale_stats(np.zeros(LAYOUT.stats_size + 1), 0.5)
