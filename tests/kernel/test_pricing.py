"""The search's quick costs, tables and choice of blocks, against plain NumPy on every path."""

import math

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from normal_cases import STEP, every_prior, normal_prior, rounded_scatter, summarise, two_classes
from scipy import special, stats
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from pyclass.kernel.adjust import (
    Adjuster,
    Prior,
    Purpose,
    linked_units,
    log_stirling_rows,
    sum_tree,
)
from pyclass.kernel.leave_one_out import LeftOutPasses
from pyclass.kernel.passes import EStep, Records
from pyclass.kernel.tables import background_table
from pyclass.mixture.tree import Tree

pytestmark = pytest.mark.usefixtures("path")
SIZES = [2, 4, 5, 8, 9, 13, 32, 33]  # either side of whole groups of rows and of columns


def pass_tables(prior, layout, summary, tree):
    nodes, background = sum_tree(layout, tree, summary), background_table(layout, 0)
    return Adjuster(layout, prior, summary).tables(tree, nodes, background, Purpose.PASS)


def like_classes(size):
    """Two classes of one shape, so that neither states variances of its own."""
    first = two_classes(size, 200)[0] / math.sqrt(size)
    return [first - first.mean(0), first[::2] - first.mean(0) + 1]


@every_prior
@pytest.mark.parametrize("size", SIZES)
def test_a_block_of_any_size_has_the_cost_and_tables_of_the_formulas(prior, size):
    classes = like_classes(size)
    x, belief, (layout, summary) = classes[0], normal_prior(prior, classes), summarise(classes)
    n, h, posterior = len(x), belief.freedom, belief.scale + rounded_scatter(x)
    expected = (
        (h + n - 1) / 2 * np.linalg.slogdet(posterior)[1]
        - h / 2 * np.linalg.slogdet(belief.scale)[1]
        + special.multigammaln(h / 2, size)
        - special.multigammaln((h + n - 1) / 2, size)
        + size / 2 * (math.log(n) + (n - 1) * math.log(math.pi))
        - size * (math.log(belief.mean_density) + n * math.log(STEP))
    )
    blocks = np.zeros((2, size), np.int32)
    cost = Adjuster(layout, prior, summary).block_costs(summary, blocks)[0, 0]
    assert cost == pytest.approx(expected + belief.choice_cost, rel=1e-10)
    found = reference.read_classes(pass_tables(prior, layout, summary, Tree.flat(blocks)))[0]
    np.testing.assert_allclose(found.covariance, posterior / (h + n - 1), atol=1e-10)


def test_a_block_that_the_root_holds_is_the_same_in_every_class():
    layout, summary = summarise([*like_classes(6), like_classes(6)[1] + 1])
    blocks = np.array([[0, -1, 2, -1, -1, 0], [0, -1, 0, -1, -1, 0], [0, -1, 2, -1, -1, 5]])
    blocks = np.vstack([blocks, [-1, 1, -1, 1, 4, -1]]).astype(np.int32)
    tables = pass_tables(
        Prior(), layout, summary, Tree(3, np.array([3, 3, 3, -1], np.int32), blocks)
    )
    first, *others = reference.read_classes(tables)
    shared = np.ix_([1, 3, 4], [1, 3, 4])
    assert first.covariance[1, 3] != 0 == first.covariance[1, 4]
    for other in others:
        np.testing.assert_allclose(other.covariance[shared], first.covariance[shared], atol=1e-12)
        assert (other.mean == first.mean).tolist() == [False, True, False, True, True, False]


@settings(max_examples=30)
@given(size=st.integers(2, 12), seed=st.integers(0, 999))
def test_the_blocks_are_the_best_stage_of_average_linkage(size, seed):
    random = np.random.default_rng(seed)
    mixing = random.normal(size=(size, size)) * (random.random((size, size)) < 1.5 / size)
    values = random.normal(size=(80, size)) @ (mixing + np.eye(size)) / 2
    layout, summary = summarise([values])
    adjuster = Adjuster(layout, Prior(chooses_blocks=True), summary)
    distances = squareform(1 - np.corrcoef(values.T) ** 2, checks=False)
    stages = hierarchy.cut_tree(hierarchy.linkage(distances, "average")).T
    named = np.array([[list(stage).index(label) for label in stage] for stage in stages], np.int32)
    costs = adjuster.block_costs(summary.repeat(size, axis=0), named).sum(axis=1)
    costs += log_stirling_rows(size, size)[-1, :0:-1] + math.log(size)
    blocks, cost = adjuster.choose_blocks(summary, named[:1])
    assert cost[0] == pytest.approx(costs.min())
    assert blocks[0].tolist() == named[costs.argmin()].tolist()


def test_units_are_linked_through_the_blocks_of_different_nodes():
    blocks = np.array([[0, 1, 2, 3, 3, -1], [0, 1, 2, 1, 4, -1], [0, 1, 0, 3, 4, 5]], np.int32)
    assert linked_units(blocks).tolist() == [0, 1, 0, 1, 1, 5]


@pytest.mark.parametrize("exact", [True, False])
def test_a_left_out_record_is_scored_by_the_student_predictive_of_the_others(exact):
    size, prior = 10, Prior(strength=8.0)
    values = np.random.default_rng(0).normal(size=(70, size))
    own = np.arange(70) % 2 == np.arange(2)[:, None]
    classes = [values[members] for members in own]
    (layout, summary), belief = summarise(classes), normal_prior(prior, classes)
    tree = Tree.flat(np.zeros((2, size), np.int32))
    tables = pass_tables(prior, layout, summary, tree)
    records = Records(np.column_stack([layout.decode(j, values[:, j]) for j in range(size)]))
    passes = LeftOutPasses(records, 2, tree.blocks, prior.strength)
    passes.shares[:, :70] = own
    _, moved = passes.run(EStep(tables, exact=exact), summary[:, 0], np.full(2, size, np.int32))

    def log_predictive(k, i):
        rest = values[own[k] & (np.arange(70) != i)]
        n, freedom = len(rest), belief.freedom + len(rest) - size
        rounding = own[k].sum() * STEP**2 / 12 * np.eye(size)
        scale = (belief.scale + np.cov(rest.T) * (n - 1) + rounding) * (n + 1) / n / freedom
        return stats.multivariate_t(rest.mean(0), scale, freedom).logpdf(values[i])

    scores = np.array([[log_predictive(k, i) for i in range(70)] for k in range(2)])
    expected = special.softmax(scores, axis=0)
    np.testing.assert_allclose(passes.shares[:, :70], expected, atol=0.002)
    assert moved == pytest.approx(np.abs(expected - own).sum(), rel=0.01)
