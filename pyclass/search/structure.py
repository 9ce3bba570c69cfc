"""Tactics that need no pass: choosing blocks, the node that holds each, and the prior.

A block is a set of features that covary. A node that holds one states it once, for all the classes
below it. To promote a block is to move it up the tree, and to demote it is to move it down.
A unit is a set of features that move together; an array of units gives each feature's number.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pyclass.kernel.buffers import Flags, Indices, Ints, Reals
from pyclass.mixture.length import PRIOR_CHOICES
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.tree import ABSENT, linked_units, name_blocks
from pyclass.search import tuning


def shortest(*mixtures: Mixture) -> Mixture:
    return mixtures[0] if len(mixtures) == 1 else min(mixtures, key=lambda mixture: mixture.length)


def choose_structure(mixture: Mixture, since: Mixture | None = None) -> Mixture:
    """Promote and demote blocks, and merge and split them, where that shortens the message.

    A node keeps its blocks if it has hardly changed from one of `since`.
    """
    tree = mixture.tree
    if mixture.prior.snob:
        return mixture
    changed = np.ones(len(tree.parents), bool) if since is None else _changed_nodes(mixture, since)
    holdings = {held.tobytes(): held for held in _holdings(mixture)}
    # A node that takes in features starts from the blocks that they have below it, or above.
    labels = np.where(tree.inherited == ABSENT, tree.inherited[0], tree.inherited)
    candidates = [mixture]
    for held in holdings.values():
        blocks = np.where(held, labels, ABSENT)
        nodes = (changed | (blocks != tree.blocks).any(axis=1)) & held.any(axis=1)
        blocks[nodes], _ = mixture.adjuster.choose_blocks(mixture.node_stats[nodes], blocks[nodes])
        if (blocks != tree.blocks).any():
            candidates.append(replace(mixture, tree=tree.with_blocks(blocks)))
    return shortest(*candidates)


def _changed_nodes(mixture: Mixture, since: Mixture) -> Flags:
    """The nodes for which `since` has none with the same blocks and about the same weight."""
    before = since.node_stats[:, 0]
    alike = np.abs(mixture.node_stats[:, :1] - before) <= tuning.UNCHANGED_WEIGHT * before
    changed: Flags = ~(alike & (mixture.tree.blocks[:, None] == since.tree.blocks).all(2)).any(1)
    return changed


def under_each_prior(mixture: Mixture) -> list[Mixture]:
    """The same classes and blocks, under each prior that could make a difference."""
    if mixture.prior.snob or not mixture.layout.n_normal:
        return [mixture]
    priors = [
        mixture.prior._replace(correlated=correlated, strength=strength)
        for correlated, strength in PRIOR_CHOICES
        if mixture.layout.widest > 1 or not correlated
    ]
    return [
        mixture if prior == mixture.prior else replace(mixture, prior=prior) for prior in priors
    ]


def with_best_prior(mixture: Mixture) -> Mixture:
    """Try each prior with these blocks and with the largest, and restructure under the best few."""
    layout, blocks = mixture.layout, mixture.tree.blocks
    candidates = under_each_prior(mixture)
    normal = (blocks != ABSENT) & (np.arange(layout.n_features) < layout.n_normal)
    largest = name_blocks(np.where(normal, layout.group_of, blocks))
    if (largest != blocks).any():
        whole = replace(mixture, tree=mixture.tree.with_blocks(largest))
        candidates = list(map(shortest, candidates, under_each_prior(whole)))
    candidates.sort(key=lambda candidate: candidate.length)
    return shortest(*map(choose_structure, candidates[: tuning.PRIORS_RESTRUCTURED]))


def as_one_class(mixture: Mixture) -> Mixture:
    """The same records as one class."""
    mixture = replace(mixture, coupling=None)
    whole = mixture.with_classes([0], mixture.node_stats[-1:], -mixture.record_terms.entropy)
    return mixture if mixture.n_components == 1 else with_best_prior(whole)


def _holdings(mixture: Mixture) -> list[Flags]:
    """Ways to share the features among the nodes, starting with the present one."""
    tree, layout = mixture.tree, mixture.layout
    holdings = [tree.blocks != ABSENT]
    if tree.n_leaves == 1:
        return holdings
    if not mixture.prior.chooses_blocks:
        return [*holdings, _place_units(mixture, tree.inherited[0])]
    apart = np.arange(layout.n_features, dtype=np.int32)
    divisions = [apart]
    if len(layout.groups) < layout.n_features:
        # Features that tell classes apart only together are dependent in the population too.
        population, _ = mixture.adjuster.choose_blocks(mixture.node_stats[-1:], apart[None])
        divisions += [population[0], linked_units(tree.blocks)]
    unique = {units.tobytes(): units for units in divisions}
    return holdings + [_place_units(mixture, units) for units in unique.values()]


def _place_units(mixture: Mixture, units: Ints) -> Flags:
    """Which features each node should hold, if they move only in these units.

    From the leaves up, find what a node would gain by holding each unit in place of its children.
    Then, from the root down, each node keeps the units that pay and offers its children the rest.
    """
    tree, n_nodes = mixture.tree, len(mixture.tree.parents)
    costs = mixture.adjuster.block_costs(mixture.node_stats, units[None].repeat(n_nodes, axis=0))
    gains = np.zeros_like(costs)
    for node in range(tree.n_leaves, n_nodes):
        gains[node] = costs[tree.children[node]].sum(axis=0) - costs[node]
        costs[node] += np.minimum(gains[node], 0)
    held = np.ones(costs.shape, bool)  # until a node is reached: what is offered to it
    if gains.max() <= 0:
        held[tree.n_leaves :] = False
        return held
    sizes = np.bincount(units, minlength=len(units))
    for node in range(tree.root, tree.n_leaves - 1, -1):
        offered = held[node] & (sizes > 0)
        held[node] = _units_to_keep(gains[node], sizes, offered)
        held[tree.children[node]] = offered & ~held[node]
    return held[:, units]


def _units_to_keep(gains: Reals, sizes: Indices, offered: Flags) -> Flags:
    """The offered units whose gains repay saying which they are. One must go to the children."""
    units = np.flatnonzero(offered)
    ranked = units[np.argsort(-gains[units] / sizes[units], kind="stable")][:-1]
    kept, total = np.cumsum(sizes[ranked]), int(sizes[units].sum())
    log_factorials = _log_factorials(total)
    naming = log_factorials[total] - log_factorials[kept] - log_factorials[total - kept]
    count = int(np.argmax([0.0, *(np.cumsum(gains[ranked]) - naming)]))
    keep = np.zeros(len(gains), bool)
    keep[ranked[:count]] = True
    return keep


@lru_cache(16)
def _log_factorials(most: int) -> Reals:
    return np.array([math.lgamma(n + 1) for n in range(most + 1)])
