"""Classes with one covariance matrix. See "Tied classes" in docs/internals/mathematics.md.

With their means integrated out, such classes leave the posterior of a single class. So the kernel
prices and estimates them as blocks that the root holds, for that class's statistics.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from pyclass.kernel.adjust import Adjuster, Earlier, Length, Nodes, Prior, Purpose, sum_tree, tie
from pyclass.kernel.buffers import Flags, Ints, Reals
from pyclass.kernel.layout import FeatureLayout
from pyclass.kernel.tables import Tables
from pyclass.mixture.length import TIED_CHOICE, TIED_ODDS
from pyclass.mixture.tree import ABSENT, Tree

# What a message may choose: the pull on the classes' means, and the strength of the prior on their
# covariance, whose scale doubles at each step.
PULLS = tuple(4.0**power for power in range(-10, 4))
STRENGTHS = tuple(2.0**power - 2 for power in range(1, 11))
_CHOICE_NITS = math.log(len(PULLS) * len(STRENGTHS) / TIED_ODDS)
# K means span K - 1 dimensions. Each coordinate there pays what the flat prior on a mean would add,
# ln(12 / sqrt(2 pi)), or classes would be so cheap that a crowd of them would mimic any skew.
_COORDINATE_NITS = 1.6


@lru_cache(4)
def tied_features(layout: FeatureLayout) -> Flags:
    """Flag the features that tied classes share: the normal ones, less constants set apart."""
    grouped = np.bincount(layout.group_of)[layout.group_of] > 1
    varying = np.array([not feature.constant for feature in layout.features])
    return np.asarray((grouped | varying) & (np.arange(layout.n_features) < layout.n_normal))


def untied(prior: Prior) -> Prior:
    """Return the prior for a class that is priced or learnt on its own."""
    return Prior(False, *TIED_CHOICE, prior.chooses_blocks) if prior.tied else prior


class TiedAdjuster(Adjuster):
    """Prices classes as tied if they all have the same blocks, and otherwise one by one."""

    def __init__(self, layout: FeatureLayout, prior: Prior, stats: Reals) -> None:
        super().__init__(layout, untied(prior), stats)
        self._pull, self._features = prior.tied, tied_features(layout)
        # The scale comes from all records as one class, so that no choice of classes can tune it.
        whole = sum_tree(layout, Tree.flat(np.empty((len(stats), 0), np.int32)), stats)[-1:]
        self._single = Adjuster(layout, prior, whole)

    def ties(self, tree: Nodes) -> bool:
        blocks = tree.blocks[: tree.n_leaves, self._features]
        return bool(blocks.size and blocks.min() != ABSENT and (blocks == blocks[0]).all())

    def _at_root(self, tree: Nodes, node_stats: Reals) -> tuple[Tree, Reals, float]:
        """Return the tree and statistics with the single class at the root, and the means' cost."""
        tied = np.where(self._features, tree.blocks[0], ABSENT)
        blocks = np.where(self._features, ABSENT, tree.blocks)
        blocks[-1] = np.maximum(blocks[-1], tied)
        stats, cost = tie(self.layout, node_stats, tree.n_leaves, tied, self._pull)
        return Tree(tree.n_leaves, tree.parents, blocks), stats, cost + _CHOICE_NITS

    def length(self, tree: Nodes, node_stats: Reals) -> Length:
        if not self.ties(tree):
            return super().length(tree, node_stats)
        rooted, stats, means = self._at_root(tree, node_stats)
        length = self._single.length(rooted, stats)
        more = tree.n_leaves - 1
        count = _COORDINATE_NITS * more * min(more, int(self._features.sum()))
        return length._replace(tree=length.tree + count, values=length.values + means)

    def estimate(
        self, tree: Nodes, node_stats: Reals, background: Reals, purpose: Purpose
    ) -> Tables:
        if not self.ties(tree):
            return super().estimate(tree, node_stats, background, purpose)
        rooted, stats, _ = self._at_root(tree, node_stats)
        tables, layout = self._single.estimate(rooted, stats, background, purpose), self.layout
        leaves, blocks = node_stats[: tree.n_leaves], tree.blocks[0, : layout.n_normal]
        own = np.flatnonzero(self._features)
        joint = np.bincount(blocks[own])[blocks[own]] > 1
        tables.means[:, own] = leaves[:, layout.mean_places(own, joint)]
        # A constant that is held below the root would make their factors differ.
        alike = (tree.blocks[:-1, : layout.n_normal] != ABSENT).any(axis=0).sum() == len(own)
        return tables.stored_once() if alike and tree.n_leaves > 1 else tables

    def choose_structure(
        self, tree: Nodes, node_stats: Reals, since: Earlier | None, moves: bool
    ) -> Ints | None:
        if not self.ties(tree):
            return super().choose_structure(tree, node_stats, since, moves)
        if since:  # the pooled scatter changes slowly
            return None
        rooted, stats, _ = self._at_root(tree, node_stats)
        chosen = self._single.choose_structure(rooted, stats, None, moves=False)
        if chosen is not None:
            chosen[: tree.n_leaves, self._features] = chosen[-1, self._features]
            chosen[-1, self._features] = ABSENT
        return chosen
