"""From statistics to costs and tables."""

from __future__ import annotations

from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from pyclass.kernel._native import ffi, lib
from pyclass.kernel.buffers import Ints, Reals, pointer
from pyclass.kernel.layout import MOST_GROUPED, FeatureLayout
from pyclass.kernel.tables import Tables


class Nodes(Protocol):
    """A tree as `pc_tree` describes it."""

    @property
    def n_leaves(self) -> int: ...
    @property
    def parents(self) -> Ints: ...
    @property
    def blocks(self) -> Ints: ...


class Prior(NamedTuple):
    """See `pc_prior`, and docs/mathematics.md."""

    snob: bool = False  # Snob's measure of 1970, in place of the marginal likelihood
    correlated: bool = False  # the prior on a covariance keeps the pooled correlations
    strength: float = 0.0  # its degrees of freedom, beyond the fewest
    chooses_blocks: bool = False  # which features covary is chosen, and so must be paid for


class Purpose(IntEnum):
    """What tables are for: see `pc_purpose`. Only those for scoring can give rarity."""

    PASS = lib.PC_FOR_PASS
    SAMPLING = lib.PC_FOR_SAMPLING
    SCORING = lib.PC_FOR_SCORING


class Length(NamedTuple):
    """The terms of the message that statistics decide, in nits."""

    labels: float  # the abundances, and the class of each record
    tree: float  # how many children each node has, less what their order would say
    holdings: float  # which node keeps which features
    scale: float  # the scale of the prior on covariances
    values: float  # each node's blocks, their parameters, and the values given them

    @property
    def structure(self) -> float:
        return self.tree + self.holdings + self.scale


def log_gamma(values: Reals) -> Reals:
    result = np.array(values, np.float64, order="C")
    lib.pc_log_gammas(pointer(result), result.size)
    return result


def log_stirling_rows(most: int, width: int) -> Reals:
    """ln of the number of ways to divide n things into b sets, for n <= most and b <= width."""
    table = np.full((most + 1, width + 1), -np.inf)
    table[0, 0] = 0
    log_sets = np.log(np.arange(1, width + 1))
    for n in range(1, most + 1):
        table[n, 1:] = np.logaddexp(table[n - 1, 1:] + log_sets, table[n - 1, :-1])
    return table


@cache
def _partition_costs() -> Any:
    """Every count of blocks is as likely as any other, and so is every division into that many."""
    counts = np.log(np.maximum(np.arange(MOST_GROUPED + 1), 1))
    return pointer(log_stirling_rows(MOST_GROUPED, MOST_GROUPED) + counts[:, None])


def _native_tree(layout: FeatureLayout, tree: Nodes) -> Any:
    n_nodes = len(tree.parents)
    blocks = pointer(tree.blocks, n_nodes, layout.n_features)
    return ffi.new("pc_tree *", (tree.n_leaves, n_nodes, pointer(tree.parents), blocks))


def sum_tree(layout: FeatureLayout, tree: Nodes, stats: Reals) -> Reals:
    """Statistics for every node, from those of the leaves."""
    nodes = np.empty((len(tree.parents), layout.stats_size))
    nodes[: tree.n_leaves] = stats
    lib.pc_sum_tree(layout.native, pointer(nodes), _native_tree(layout, tree))
    return nodes


class Adjuster:
    """Prices statistics under a prior whose scale is pooled from the classes in `stats`."""

    def __init__(self, layout: FeatureLayout, prior: Prior, stats: Reals) -> None:
        self.layout, self.prior = layout, prior
        self.pooled = np.empty(layout.stats_size)
        source = pointer(stats, len(stats), layout.stats_size)
        lib.pc_pool(layout.native, pointer(self.pooled), source, len(stats))
        self._native = self._native_prior(prior.chooses_blocks)

    @property
    def nearly_collinear(self) -> bool:
        work = ffi.new("double[]", self.layout.scratch_reals)
        return bool(lib.pc_nearly_collinear(self.layout.native, pointer(self.pooled), work))

    def _native_prior(self, chooses_blocks: bool) -> Any:
        snob, correlated, strength, _ = self.prior
        partitions = _partition_costs() if chooses_blocks else ffi.NULL
        criterion = lib.PC_SNOB if snob else lib.PC_BAYES
        fields = (
            criterion,
            correlated,
            strength,
            pointer(self.pooled),
            partitions,
            self.layout.n_groupable,
        )
        return ffi.new("pc_prior *", fields)

    def _scratch(self, n_nodes: int = 0) -> tuple[Any, Any]:
        """Fresh for each call, so that threads can share a model."""
        ints = lib.pc_adjust_ints(self.layout.native, n_nodes)
        return ffi.new("double[]", self.layout.scratch_reals), ffi.new("int32_t[]", ints)

    def _rows(self, stats: Reals, blocks: Ints) -> list[tuple[Any, Any]]:
        size, width, count = self.layout.stats_size, self.layout.n_features, len(stats)
        numbers, labels = pointer(stats, count, size), pointer(blocks, count, width)
        return [(numbers + row * size, labels + row * width) for row in range(count)]

    def block_costs(self, stats: Reals, blocks: Ints) -> Reals:
        """For each row of both, each block's cost at its first feature."""
        costs, scratch = np.empty(blocks.shape), self._scratch()
        model, out, width = self.layout.native, pointer(costs), self.layout.n_features
        for row, arguments in enumerate(self._rows(stats, blocks)):
            lib.pc_node_cost(model, self._native, out + row * width, *arguments, scratch)
        return costs

    def choose_blocks(self, stats: Reals, labels: Ints, keep: bool = False) -> tuple[Ints, Reals]:
        """For each row of both, the best blocks for the features labelled, and their cost.

        Features with one label are a block to start from, or with `keep` to stay with.
        """
        blocks, scratch, model = np.array(labels, np.int32), self._scratch(), self.layout.native
        prior = self._native_prior(False) if keep else self._native
        costs = [
            lib.pc_choose_blocks(model, prior, row_blocks, row_stats, scratch)
            for row_stats, row_blocks in self._rows(stats, blocks)
        ]
        return blocks, np.array(costs)

    def length(self, tree: Nodes, node_stats: Reals) -> Length:
        layout, n_nodes = self.layout, len(tree.parents)
        stats = pointer(node_stats, n_nodes, layout.stats_size)
        parts = lib.pc_message_length(
            layout.native, self._native, _native_tree(layout, tree), stats, self._scratch(n_nodes)
        )
        return Length(parts.labels, parts.tree, parts.holdings, parts.scale, parts.values)

    def tables(self, tree: Nodes, node_stats: Reals, background: Reals, purpose: Purpose) -> Tables:
        layout, nodes = self.layout, _native_tree(self.layout, tree)
        layout.require_room(tree.n_leaves)
        shapes = np.empty((tree.n_leaves, 2 + 2 * layout.n_normal), np.int32)
        factors = np.empty(lib.pc_shape_leaves(layout.native, pointer(shapes), nodes))
        rows = np.empty((tree.n_leaves, layout.row_size))
        tables = Tables(layout, shapes, rows, factors, background)
        stats = pointer(node_stats, len(tree.parents), layout.stats_size)
        outputs = pointer(rows), pointer(factors)
        lib.pc_estimate(
            tables.native, self._native, *outputs, nodes, stats, purpose, self._scratch()
        )
        if purpose is Purpose.SCORING:
            lib.pc_tabulate_surprise(tables.native, pointer(rows))
        return tables
