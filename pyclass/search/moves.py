"""Split, merge and swap, priced from statistics. A pass confirms or undoes each."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pyclass.kernel.adjust import log_gamma
from pyclass.kernel.buffers import Flags, Indices, Ints, Reals
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.tree import ABSENT


class Survey(NamedTuple):
    """A mixture, and what the pass behind it gathered for the tactics."""

    mixture: Mixture
    sub_stats: Reals  # two rows for each class
    sub_entropy: Reals
    overlap: Reals


class Move(NamedTuple):
    """Classes that go, and those that come: each in the place of one that went or stays."""

    tactic: str
    gain: float
    removed: tuple[int, ...]
    added: tuple[tuple[int, Reals], ...]
    entropy: float = 0.0

    @property
    def growth(self) -> int:
        return len(self.added) - len(self.removed)


def apply_moves(mixture: Mixture, moves: Iterable[Move]) -> Mixture:
    """The mixture after moves that remove no class twice. Other classes keep their order."""
    places: dict[int, Reals | None] = dict(enumerate(mixture.stats))
    extra: list[tuple[int, Reals]] = []
    entropy = 0.0
    for move in moves:
        places.update(dict.fromkeys(move.removed))
        entropy += move.entropy
        for origin, stats in move.added:
            if places[origin] is None:
                places[origin] = stats
            else:
                extra.append((origin, stats))
    classes = [(origin, stats) for origin, stats in places.items() if stats is not None] + extra
    origins, rows = zip(*classes, strict=True)
    return mixture.with_classes(origins, np.array(rows), entropy)


def _label_costs(weights: Reals) -> Reals:
    """The part of the labels' cost that belongs to each class."""
    return -log_gamma(weights + 1)


def _extra_class_cost(mixture: Mixture) -> float:
    """The rest of what one more class adds to the labels and the tree."""
    return math.log((mixture.total_weight + 1) * mixture.layout.n_features / mixture.n_classes**2)


def _unsaved(mixture: Mixture, first: Indices, second: Indices) -> Reals | float:
    """Labels that neighbours already predict are cheap, so a merge saves less on them."""
    if mixture.coupling is None:
        return 0.0
    one, other = mixture.weights[first], mixture.weights[second]
    independent = _label_costs(one) + _label_costs(other) - _label_costs(one + other)
    return independent - mixture.coupling.merge_savings(first, second)


def _costs(mixture: Mixture, stats: Reals, blocks: Ints, keep: bool = False) -> Reals:
    _, costs = mixture.adjuster.choose_blocks(stats, blocks, keep)
    return costs + _label_costs(stats[:, 0])


def splits(survey: Survey) -> list[Move]:
    mixture, halves = survey.mixture, survey.sub_stats
    count, adjuster = mixture.n_classes, mixture.adjuster
    own = mixture.tree.blocks[:count]
    gains = _costs(mixture, mixture.stats, own) + survey.sub_entropy - _extra_class_cost(mixture)
    gains -= _costs(mixture, halves, own.repeat(2, axis=0)).reshape(-1, 2).sum(axis=1)
    shared = np.where(own == ABSENT, mixture.tree.inherited[:count], ABSENT)
    if (shared != ABSENT).any():
        # A shared block that tells the halves apart must come down to every class.
        divided = adjuster.block_costs(halves, shared.repeat(2, axis=0))
        saving = adjuster.block_costs(mixture.stats, shared) - divided[::2] - divided[1::2]
        gains += np.maximum(saving - (count - 1) * np.log1p(mixture.weights.mean()), 0).sum(axis=1)
    sizes = halves[:, 0].reshape(-1, 2).min(axis=1)
    return [
        Move("split", gains[k], (k,), ((k, halves[2 * k]), (k, halves[2 * k + 1])), entropy)
        for k, entropy in enumerate(survey.sub_entropy.tolist())
        if sizes[k] > 0
    ]


def merges(mixture: Mixture, overlap: Reals, n_labelled: int) -> list[Move]:
    classes = np.arange(mixture.n_classes)
    allowed = (classes[:, None] != classes) & (np.maximum.outer(classes, classes) >= n_labelled)
    misfits = mixture.tables.misfits(mixture.stats)
    # A wide class fits every other best, so a merge is also judged from both sides.
    excess = misfits - misfits.diagonal()[:, None]
    likely = _likeliest_pairs(allowed, misfits, excess + excess.T, _apart(mixture, overlap))
    pairs = sorted({(min(pair), max(pair)) for pair in likely})
    if not pairs:
        return []
    first, second = np.array(pairs).T
    merged = mixture.layout.sum_stats(mixture.stats[first], mixture.stats[second])
    # Over the features that either holds, as the classes may have different parents.
    blocks = mixture.tree.blocks[first]
    held = np.where(blocks == ABSENT, ABSENT, mixture.tree.inherited[second])
    gains = _costs(mixture, mixture.stats[first], blocks, keep=True)
    gains += _costs(mixture, mixture.stats[second], held, keep=True)
    gains += _extra_class_cost(mixture) - overlap[first, second] - _costs(mixture, merged, blocks)
    gains -= _unsaved(mixture, first, second)
    return [
        Move("merge", gain, (u, v), ((u, stats),), -overlap[u, v])
        for (u, v), stats, gain in zip(pairs, merged, gains.tolist(), strict=True)
    ]


def swaps(survey: Survey, n_labelled: int) -> list[Move]:
    """A class gives one of its subclasses to another class."""
    mixture, halves = survey.mixture, survey.sub_stats
    classes, parts = np.arange(mixture.n_classes), np.arange(len(halves))
    movable = (halves[:, 0] > 0) & (halves[parts ^ 1, 0] > 0)
    movable[: 2 * n_labelled : 2] = False
    allowed = (parts[:, None] // 2 != classes) & movable[:, None]
    apart = _apart(mixture, survey.overlap)[parts // 2]
    pairs = _likeliest_pairs(allowed, mixture.tables.misfits(halves), apart)
    if not pairs:
        return []
    part, taker = np.array(pairs).T
    giver, own = part // 2, mixture.tree.blocks[: mixture.n_classes]
    grown = mixture.layout.sum_stats(mixture.stats[taker], halves[part])
    before = _costs(mixture, mixture.stats, own, keep=True)
    gains = before[giver] - _costs(mixture, halves[part ^ 1], own[giver], keep=True)
    gains += before[taker] - _costs(mixture, grown, own[taker], keep=True)
    gains -= _unsaved(mixture, giver, taker) * halves[part, 0] / mixture.weights[giver]
    entropies = survey.sub_entropy[giver] - (survey.overlap + survey.overlap.T)[giver, taker]
    return [
        Move("swap", gain + entropy, (p // 2, v), ((p // 2, halves[p ^ 1]), (v, stats)), entropy)
        for (p, v), stats, gain, entropy in zip(pairs, grown, gains, entropies, strict=True)
    ]


def _apart(mixture: Mixture, overlap: Reals) -> Reals:
    """Least for the classes that share most of their records."""
    return -(overlap + overlap.T) / (np.minimum.outer(mixture.weights, mixture.weights) + 1e-9)


def _likeliest_pairs(allowed: Flags, *ranks: Reals) -> list[tuple[int, int]]:
    """For each part, the allowed class that comes first in each ranking."""
    choices = [np.where(allowed, rank, np.inf).argmin(axis=1).tolist() for rank in ranks]
    pairs = {(part, k) for chosen in choices for part, k in enumerate(chosen) if allowed[part, k]}
    return sorted(pairs)
