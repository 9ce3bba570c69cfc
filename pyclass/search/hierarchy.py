"""Tactics on the class tree: group siblings, move a class or a group, dissolve a node."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.tree import ABSENT, Tree
from pyclass.search import tuning
from pyclass.search.structure import choose_structure, shortest


def rearrange_tree(mixture: Mixture) -> Mixture:
    """Change the tree for as long as its statistics say that the message shortens."""
    while mixture.n_components > 2:
        trials = (_with_parents(mixture, parents) for parents in _arrangements(mixture))
        best = shortest(mixture, *trials)
        if best.length > mixture.length - tuning.TREE_GAIN_NITS:
            break
        mixture = best
    return mixture


def _arrangements(mixture: Mixture) -> Iterator[list[int]]:
    """Yield the trees that are one change away, each as a list of its nodes' parents.

    An inner node is dissolved; or one of a likely pair moves under the other, or both go under a
    new node.
    """
    tree = mixture.tree
    parents: list[int] = tree.parents.tolist()
    for node in range(tree.n_leaves, tree.root):
        yield [parents[node] if parent == node else parent for parent in parents]
    for first, second in _likeliest_pairs(mixture):
        for mover, host in ((first, second), (second, first)):
            if host >= tree.n_leaves:
                yield [host if node == mover else parent for node, parent in enumerate(parents)]
            if mover == first or parents[mover] != parents[host]:
                grouped = [*parents, parents[host]]
                grouped[mover] = grouped[host] = len(parents)
                yield grouped


def _likeliest_pairs(mixture: Mixture) -> list[tuple[int, int]]:
    """Return the pairs of nodes that would save most by sharing features."""
    tree, stats = mixture.tree, mixture.node_stats
    above = [set(tree.ancestors(node)) for node in range(tree.root)]

    def costs(rows: Reals) -> Reals:
        apart = np.arange(mixture.layout.n_features, dtype=np.int32)
        return mixture.adjuster.block_costs(rows, np.tile(apart, (len(rows), 1)))

    own, savings = costs(stats), {}
    below = np.array([tree.inherited[parent] == ABSENT for parent in tree.parents[:-1]])
    for first in range(1, tree.root):
        merged = mixture.layout.sum_stats(stats[:first], np.tile(stats[first], (first, 1)))
        gains = np.maximum(own[:first] + own[first] - costs(merged), 0)
        for second, gain in enumerate((gains * (below[:first] | below[first])).sum(axis=1)):
            only_pair = tree.children[tree.parents[first]] == [second, first]
            if first not in above[second] and not only_pair:
                savings[first, second] = gain
    return sorted(savings, key=lambda pair: -savings[pair])[: tuning.TREE_PAIRS_TRIED]


def _with_parents(mixture: Mixture, parents: list[int]) -> Mixture:
    """Return the mixture under a new tree, with each block as high in it as pays."""
    count = mixture.n_components
    blocks = np.full((len(parents), mixture.layout.n_features), ABSENT, np.int32)
    blocks[:count] = mixture.tree.inherited[:count]
    return choose_structure(replace(mixture, tree=Tree.from_parents(count, parents, blocks)))
