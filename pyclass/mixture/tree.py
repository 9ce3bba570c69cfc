"""The class tree: which node holds each feature, and in which block."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyclass.kernel.adjust import describe_tree
from pyclass.kernel.buffers import Ints
from pyclass.kernel.caching import cached_property

ABSENT = -1


@dataclass(frozen=True, eq=False)
class Tree:
    """A tree whose leaves are the classes. They come first, and each node precedes its parent.

    `blocks[node, feature]` is the first feature of its block there, or ABSENT. Each feature is
    held exactly once between each leaf and the root. A flat model is a root with leaves.
    """

    n_leaves: int
    parents: Ints
    blocks: Ints

    def __reduce__(self) -> tuple[Any, ...]:
        return Tree, (self.n_leaves, self.parents, self.blocks)

    @cached_property
    def native(self) -> Any:
        return describe_tree(self.n_leaves, self.parents, self.blocks)

    @classmethod
    def flat(cls, leaf_blocks: Ints) -> Tree:
        """Return a tree whose leaves have these blocks, under a root that holds nothing."""
        count, width = leaf_blocks.shape
        blocks = np.concatenate([leaf_blocks, np.full((1, width), ABSENT)], dtype=np.int32)
        return cls(count, np.array([count] * count + [ABSENT], np.int32), blocks)

    @classmethod
    def from_parents(cls, n_leaves: int, parents: Sequence[int], blocks: Ints) -> Tree:
        """Build a tree from leaves, then inner nodes in any order. Cut those with no branch."""
        parents, blocks = list(parents), blocks.copy()
        inner: list[int] = []

        def visit(node: int) -> int | None:
            """Return the node that stands for this one, with its descendants already listed."""
            if node < n_leaves:
                return node
            below = [child for child, parent in enumerate(parents) if parent == node]
            children = [kept for child in below if (kept := visit(child)) is not None]
            for child in children:
                parents[child] = node
            if len(children) == 1:
                np.maximum(blocks[children[0]], blocks[node], out=blocks[children[0]])
            elif children:
                inner.append(node)
                return node
            return children[0] if children else None

        root = visit(parents.index(ABSENT))
        if not inner:
            return cls.flat(blocks[:1])
        order = [*range(n_leaves), *inner]
        place = {node: at for at, node in enumerate(order)}
        links = [ABSENT if node == root else place[parents[node]] for node in order]
        return cls(n_leaves, np.array(links, np.int32), blocks[order])

    @property
    def root(self) -> int:
        return len(self.parents) - 1

    @property
    def is_flat(self) -> bool:
        return self.root == self.n_leaves

    @cached_property
    def children(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in self.parents]
        for node, parent in enumerate(self.parents[:-1].tolist()):
            children[parent].append(node)
        return children

    @cached_property
    def shares_features(self) -> bool:
        """Whether any node above the classes holds a feature."""
        return bool(self.blocks[self.n_leaves :].max() != ABSENT)

    def ancestors(self, node: int) -> list[int]:
        parent = int(self.parents[node])
        return [] if parent == ABSENT else [parent, *self.ancestors(parent)]

    @cached_property
    def inherited(self) -> Ints:
        """Each node's blocks, with those of the nodes above it."""
        blocks = self.blocks.copy()
        for node in range(self.root - 1, self.n_leaves - 1, -1):
            np.maximum(blocks[node], blocks[self.parents[node]], out=blocks[node])
        leaves = blocks[: self.n_leaves]
        np.maximum(leaves, blocks[self.parents[: self.n_leaves]], out=leaves)
        return blocks

    def with_blocks(self, blocks: Ints) -> Tree:
        return Tree(self.n_leaves, self.parents, blocks)

    def with_leaves(self, origins: Sequence[int]) -> Tree:
        """Return a tree whose leaves take the place and the blocks of these, which may repeat."""
        order = [*origins, *range(self.n_leaves, len(self.parents))]
        if self.is_flat and len(origins) > 1:  # a flat tree stays one
            links = np.array([len(origins)] * len(origins) + [ABSENT], np.int32)
            return Tree(len(origins), links, self.blocks.take(order, axis=0))
        shift = len(origins) - self.n_leaves
        parents = [ABSENT if p == ABSENT else p + shift for p in self.parents[order].tolist()]
        return Tree.from_parents(len(origins), parents, self.blocks[order])

    def is_sound(self, group_of: Ints) -> bool:
        """Tell whether the kernel can safely walk this tree, which was read from a file."""
        nodes, features = np.arange(len(self.parents)), np.arange(len(group_of))
        links, blocks = self.parents[:-1], self.blocks
        if not (
            0 < self.n_leaves < len(nodes)
            and blocks.shape == (len(nodes), len(features))
            and self.parents[-1] == ABSENT
            and ((links > nodes[:-1]) & (links >= self.n_leaves) & (links <= self.root)).all()
            and ((blocks >= ABSENT) & (blocks <= features)).all()
        ):
            return False
        held = blocks != ABSENT
        firsts = np.where(held, blocks, features)
        times = held.astype(int)
        for node in nodes[-2::-1]:
            times[node] += times[links[node]]
        return bool(
            (np.take_along_axis(blocks, firsts, 1) == blocks).all()
            and (group_of[firsts] == group_of).all()
            and (times[: self.n_leaves] == 1).all()
        )


def name_blocks(labels: Ints) -> Ints:
    """Rename blocks that have any labels, each after its first feature."""
    nodes, features = np.indices(labels.shape, np.int32)
    firsts = np.full((len(labels), labels.shape[1] + 1), labels.shape[1], np.int32)
    np.minimum.at(firsts, (nodes, labels), features)
    firsts[:, ABSENT] = ABSENT
    blocks: Ints = firsts[nodes, labels]
    return blocks
