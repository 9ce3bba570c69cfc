"""From statistics to costs and tables."""

from __future__ import annotations

from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from pyclass.kernel._native import ffi, lib
from pyclass.kernel.buffers import Flags, Ints, Reals, pointer
from pyclass.kernel.layout import MOST_GROUPED, FeatureLayout
from pyclass.kernel.passes import exact_path
from pyclass.kernel.tables import Tables
from pyclass.kernel.team import team_with


class Nodes(Protocol):
    """A tree as `pc_tree` describes it."""

    @property
    def n_leaves(self) -> int: ...
    @property
    def parents(self) -> Ints: ...
    @property
    def blocks(self) -> Ints: ...
    @property
    def native(self) -> Any: ...


class Earlier(NamedTuple):
    """The tree and statistics from which blocks were last chosen. See `pc_earlier`."""

    tree: Nodes
    node_stats: Reals
    unchanged_weight: float


class Prior(NamedTuple):
    """The choices that fix the prior. See `pc_prior`, and docs/internals/mathematics.md."""

    snob: bool = False  # Snob's measure of 1970, in place of the marginal likelihood
    correlated: bool = False  # the prior on a covariance keeps the pooled correlations
    strength: float = 0.0  # its degrees of freedom, beyond the fewest
    chooses_blocks: bool = False  # which features covary is chosen, and so must be paid for
    tied: float = 0.0  # above 0, classes share a covariance: the `pull` of `pc_tie`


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
    """Tabulate ln of the ways to divide n things into b sets, for n <= most and b <= width."""
    table = np.full((most + 1, width + 1), -np.inf)
    table[0, 0] = 0
    log_sets = np.log(np.arange(1, width + 1))
    for n in range(1, most + 1):
        table[n, 1:] = np.logaddexp(table[n - 1, 1:] + log_sets, table[n - 1, :-1])
    return table


@cache
def _partition_costs(most: int) -> Any:
    """Price divisions into blocks, with all counts, and all divisions of a count, as likely."""
    counts = np.log(np.maximum(np.arange(most + 1), 1))
    return pointer(log_stirling_rows(most, MOST_GROUPED) + counts[:, None])


def whitening(covariances: Reals) -> Reals:
    """Return the inverse of each matrix's Cholesky factor."""
    count, size = covariances.shape[:2]
    lower, factors = np.tri(size, dtype=bool), np.zeros(covariances.shape)
    packed = np.ascontiguousarray(covariances[:, lower])
    lib.pc_whiten_matrices(pointer(packed), count, size)
    factors[:, lower] = packed
    return factors


def describe_tree(n_leaves: int, parents: Ints, blocks: Ints) -> Any:
    """Return a `pc_tree`, which is valid while the arrays live."""
    rows = pointer(blocks, len(parents), blocks.shape[1])
    return ffi.new("pc_tree *", (n_leaves, len(parents), pointer(parents), rows))


def sum_tree(layout: FeatureLayout, tree: Nodes, stats: Reals) -> Reals:
    """Return the statistics of every node, from those of the leaves."""
    nodes = np.empty((len(tree.parents), layout.stats_size))
    nodes[: tree.n_leaves] = stats
    lib.pc_sum_tree(layout.native, pointer(nodes), tree.native)
    return nodes


def tie(
    layout: FeatureLayout, node_stats: Reals, n_leaves: int, blocks: Ints, pull: float
) -> tuple[Reals, float]:
    """Return the statistics with the root's as `pc_tie` leaves them, and the means' cost."""
    stats, held = node_stats.copy(), pointer(blocks, layout.n_features)
    leaves = pointer(stats[:n_leaves], n_leaves, layout.stats_size)
    return stats, lib.pc_tie(layout.native, pointer(stats[-1]), leaves, n_leaves, held, pull)


def linked_units(blocks: Ints) -> Ints:
    """Return the finest division of the features that cuts no node's block."""
    units = np.empty(blocks.shape[1], np.int32)
    lib.pc_link_units(pointer(units), pointer(blocks), *blocks.shape)
    return units


def outlying_classes(
    layout: FeatureLayout, stats: Reals, least_weight: float, bound: float
) -> Flags:
    """Flag the classes that are made of outliers. See `pc_outlier_classes`."""
    found, rows = np.empty(len(stats), bool), pointer(stats, len(stats), layout.stats_size)
    lib.pc_outlier_classes(layout.native, pointer(found), rows, len(stats), least_weight, bound)
    return found


class Adjuster:
    """Prices statistics under a prior whose scale is pooled from the classes in `stats`."""

    def __init__(
        self, layout: FeatureLayout, prior: Prior, stats: Reals, ridge: float = 0.0
    ) -> None:
        self.layout, self.prior = layout, prior
        self.pooled = np.empty(layout.stats_size)
        pooled, source = pointer(self.pooled), pointer(stats, len(stats), layout.stats_size)
        lib.pc_pool(layout.native, pooled, source, len(stats))
        snob, correlated, strength, chooses_blocks, _ = prior
        most = min(layout.n_features, MOST_GROUPED)
        criterion = lib.PC_SNOB if snob else lib.PC_BAYES
        partitions = _partition_costs(most) if chooses_blocks else ffi.NULL
        fields = criterion, correlated, strength, pooled, partitions, layout.n_groupable, ridge
        self._pricing = ffi.new("pc_pricing *", (layout.native, exact_path(), fields))

    @property
    def nearly_collinear(self) -> bool:
        return bool(lib.pc_nearly_collinear(self._pricing, self._team()))

    def _team(self, n_nodes: int = 0) -> Any:
        return team_with(lib.pc_pricing_work(self.layout.native, n_nodes))

    def _rows(self, stats: Reals, blocks: Ints) -> tuple[Any, Any]:
        size, width, count = self.layout.stats_size, self.layout.n_features, len(stats)
        return pointer(stats, count, size), pointer(blocks, count, width)

    def block_costs(self, stats: Reals, blocks: Ints) -> Reals:
        """Return each block's cost at its first feature, for each row of `stats` and `blocks`."""
        costs = np.empty(blocks.shape)
        rows = self._rows(stats, blocks)
        lib.pc_price_blocks(self._pricing, pointer(costs), *rows, len(stats), self._team())
        return costs

    def choose_blocks(self, stats: Reals, labels: Ints, keep: bool = False) -> tuple[Ints, Reals]:
        """Return the best blocks for each row's labelled features, and their cost.

        Features with one label are a block to start from, or with `keep` to stay with.
        """
        blocks, costs = np.array(labels, np.int32), np.empty(len(stats))
        source, chosen = self._rows(stats, blocks)
        lib.pc_choose_blocks(
            self._pricing, chosen, pointer(costs), source, len(stats), keep, self._team()
        )
        return blocks, costs

    def choose_structure(
        self, tree: Nodes, node_stats: Reals, since: Earlier | None, moves: bool
    ) -> Ints | None:
        """Return blocks for every node that shorten the message, or None if none are found.

        Only with `moves` may a feature go to another node.
        """
        blocks, earlier = np.empty_like(tree.blocks), ffi.NULL
        if since:
            stats, _ = self._rows(since.node_stats, since.tree.blocks)
            earlier = ffi.new("pc_earlier *", (since.tree.native, stats, since.unchanged_weight))
        stats, chosen = self._rows(node_stats, blocks)
        team = team_with(lib.pc_structure_work(self.layout.native, len(blocks)))
        found = lib.pc_choose_structure(
            self._pricing, chosen, tree.native, stats, earlier, moves, team
        )
        return blocks if found else None

    def length(self, tree: Nodes, node_stats: Reals) -> Length:
        """Price a tree with these statistics, term by term."""
        stats = pointer(node_stats, len(tree.parents), self.layout.stats_size)
        parts = lib.pc_price_tree(self._pricing, tree.native, stats, self._team(len(node_stats)))
        return Length(parts.labels, parts.tree, parts.holdings, parts.scale, parts.values)

    def tables(self, tree: Nodes, node_stats: Reals, background: Reals, purpose: Purpose) -> Tables:
        """Estimate the classes' parameters, as tables for this purpose."""
        tables = self.estimate(tree, node_stats, background, purpose)
        if purpose is Purpose.SCORING:
            lib.pc_tabulate_surprise(tables.native, pointer(tables.rows))
        return tables

    def estimate(
        self, tree: Nodes, node_stats: Reals, background: Reals, purpose: Purpose
    ) -> Tables:
        """Return the tables, without the cumulants that rarity needs."""
        layout, nodes = self.layout, tree.native
        stats = pointer(node_stats, len(tree.parents), layout.stats_size)
        layout.require_room(tree.n_leaves)
        shapes = np.empty((tree.n_leaves, 2 + 2 * layout.n_normal), np.int32)
        factors = np.empty(lib.pc_shape_leaves(layout.native, pointer(shapes), nodes))
        rows = np.empty((tree.n_leaves, layout.row_size))
        tables = Tables(layout, shapes, rows, factors, background)
        outputs = pointer(rows), pointer(factors)
        lib.pc_fill_tables(
            self._pricing, tables.native, *outputs, nodes, stats, purpose, self._team()
        )
        return tables
