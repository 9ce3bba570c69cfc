"""Split, merge and swap, with gains estimated from statistics. EM confirms or undoes each."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pyclass.kernel.adjust import log_gamma
from pyclass.kernel.buffers import Flags, Indices, Ints, Reals
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.tree import ABSENT
from pyclass.search import tuning
from pyclass.search.settings import Settings


class MoveStatistics(NamedTuple):
    """A mixture, and what its last pass gathered for estimating the gains of moves."""

    mixture: Mixture
    sub_stats: Reals  # rows 2k and 2k + 1 are the subclasses of class k
    sub_entropy: Reals  # for each class, of the memberships in its two subclasses
    overlap: Reals  # for each pair of classes, the entropy of memberships that a merge would lose


class Move(NamedTuple):
    """Classes to remove, and classes to add."""

    tactic: str
    gain: float  # the nits that it is estimated to save
    removed: tuple[int, ...]
    added: tuple[tuple[int, Reals], ...]  # each: the class whose blocks it copies, and statistics
    entropy: float = 0.0  # the change in the entropy of the memberships
    row: int = -1  # of the sample: the first in a birth, by which it is known again

    @property
    def growth(self) -> int:
        return len(self.added) - len(self.removed)


def apply_moves(mixture: Mixture, moves: Iterable[Move]) -> Mixture:
    """Make moves that remove no class twice. The other classes keep their order."""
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


def _priced_whole(mixture: Mixture, candidates: list[Move]) -> list[Move]:
    """Price the moves of tied classes by the whole message, as each changes every covariance."""
    if not mixture.is_tied:
        return candidates
    lengths = (apply_moves(mixture, [move]).length for move in candidates)
    return [m._replace(gain=mixture.length - n) for m, n in zip(candidates, lengths, strict=True)]


def compatible(candidates: list[Move]) -> list[Move]:
    """Return the best moves that share no class, and so can be made together."""
    chosen: list[Move] = []
    taken: set[int] = set()
    for move in sorted(candidates, key=lambda move: -move.gain):
        if taken.isdisjoint(move.removed):
            chosen.append(move)
            taken.update(move.removed)
    return chosen


def together(candidates: list[Move], n_classes: int, settings: Settings) -> list[Move]:
    """Return the compatible moves, less the worst ones if all would pass a limit on classes."""
    chosen = compatible(candidates)
    while chosen and not settings.allows(n_classes + sum(move.growth for move in chosen)):
        chosen.pop()
    return chosen


def within_limits(
    candidates: list[Move], merges: list[Move], n_classes: int, settings: Settings
) -> list[Move]:
    """Return the moves that can be made. At the limit, a merge makes room for a new class."""
    ranked = sorted(merges, key=lambda move: -move.gain)

    def make_legal(move: Move) -> Move | None:
        count = n_classes + move.growth
        if count <= settings.most:
            return move if move.growth >= 0 or count >= settings.fewest else None
        for merge in ranked:
            if set(merge.removed).isdisjoint(move.removed):
                return move._replace(
                    gain=move.gain + merge.gain,
                    removed=move.removed + merge.removed,
                    added=merge.added + move.added,
                    entropy=move.entropy + merge.entropy,
                )
        return None

    return list(filter(None, map(make_legal, candidates)))


def has_a_chance(move: Move, mixture: Mixture) -> bool:
    """Tell whether EM could turn this move into a gain, although its statistics show none."""
    if move.tactic != "merge" or not mixture.tree.is_flat:  # in a tree, the estimate is rougher
        return True
    weight = sum(float(mixture.weights[k]) for k in move.removed)
    parameters = mixture.layout.n_features * math.log1p(mixture.total_weight)
    return -move.gain < parameters * tuning.MERGE_PARAMETERS + weight * tuning.MERGE_NITS_EACH


def _label_costs(weights: Reals) -> Reals:
    """Return the part of the labels' cost that belongs to each class."""
    return -log_gamma(weights + 1)


def _extra_class_cost(mixture: Mixture) -> float:
    """Return what one more class adds to the labels and the tree, beyond its `_label_costs`."""
    return math.log(
        (mixture.total_weight + 1) * mixture.layout.n_features / mixture.n_components**2
    )


def _coupling_discount(mixture: Mixture, first: Indices, second: Indices) -> Reals | float:
    """Return how much less a merge saves on labels when neighbours predict them."""
    if mixture.coupling is None:
        return 0.0
    one, other = mixture.weights[first], mixture.weights[second]
    independent = _label_costs(one) + _label_costs(other) - _label_costs(one + other)
    return independent - mixture.coupling.merge_savings(first, second)


def _class_costs(mixture: Mixture, stats: Reals, blocks: Ints, keep: bool = False) -> Reals:
    """Return each class's cost under `blocks` if `keep`, or else under the best found."""
    if mixture.is_tied:  # none has a cost of its own: see `_priced_whole`
        return np.zeros(len(stats))
    _, costs = mixture.adjuster.choose_blocks(stats, blocks, keep)
    return costs + _label_costs(stats[:, 0])


def splits(statistics: MoveStatistics) -> list[Move]:
    """Return the moves in which a class gives way to its two subclasses."""
    mixture, sub_stats = statistics.mixture, statistics.sub_stats
    count, adjuster = mixture.n_components, mixture.adjuster
    own = mixture.tree.blocks[:count]
    gains = (
        _class_costs(mixture, mixture.stats, own)
        + statistics.sub_entropy
        - _extra_class_cost(mixture)
    )
    gains -= _class_costs(mixture, sub_stats, own.repeat(2, axis=0)).reshape(-1, 2).sum(axis=1)
    shared = np.where(own == ABSENT, mixture.tree.inherited[:count], ABSENT)
    if (shared != ABSENT).any():
        # If the subclasses differ in a block that an ancestor holds, every class must state it.
        divided = adjuster.block_costs(sub_stats, shared.repeat(2, axis=0))
        saving = adjuster.block_costs(mixture.stats, shared) - divided[::2] - divided[1::2]
        gains += np.maximum(saving - (count - 1) * np.log1p(mixture.weights.mean()), 0).sum(axis=1)
    sizes = sub_stats[:, 0].reshape(-1, 2).min(axis=1)
    found = [
        Move("split", gains[k], (k,), ((k, sub_stats[2 * k]), (k, sub_stats[2 * k + 1])), entropy)
        for k, entropy in enumerate(statistics.sub_entropy.tolist())
        if sizes[k] > 0
    ]
    return _priced_whole(mixture, found)


def merges(mixture: Mixture, overlap: Reals, n_labelled: int) -> list[Move]:
    """Return the moves in which a class joins a near one. Two labels' classes never merge."""
    classes = np.arange(mixture.n_components)
    allowed = (classes[:, None] != classes) & (np.maximum.outer(classes, classes) >= n_labelled)
    return merges_among(mixture, overlap, allowed)


def merges_among(mixture: Mixture, overlap: Reals, allowed: Flags) -> list[Move]:
    """Return merges of the likeliest allowed pairs. The earlier class takes in the later."""
    misfits = mixture.tables.misfits(mixture.stats)
    # A wide class fits every other best, so a merge is also judged from both sides.
    excess = misfits - misfits.diagonal()[:, None]
    likely = _likeliest_pairs(allowed, misfits, excess + excess.T, _separation(mixture, overlap))
    pairs = sorted({(min(pair), max(pair)) for pair in likely})
    if not pairs:
        return []
    first, second = np.array(pairs).T
    merged = mixture.layout.sum_stats(mixture.stats[first], mixture.stats[second])
    # Over the features that either holds, as the classes may have different parents.
    blocks = mixture.tree.blocks[first]
    held = np.where(blocks == ABSENT, ABSENT, mixture.tree.inherited[second])
    if mixture.tree.is_flat:  # all hold the same, so each is priced once
        own = _class_costs(mixture, mixture.stats, mixture.tree.blocks[:-1], keep=True)
        gains = own[first] + own[second]
    else:
        gains = _class_costs(mixture, mixture.stats[first], blocks, keep=True)
        gains += _class_costs(mixture, mixture.stats[second], held, keep=True)
    gains += (
        _extra_class_cost(mixture) - overlap[first, second] - _class_costs(mixture, merged, blocks)
    )
    gains -= _coupling_discount(mixture, first, second)
    found = [
        Move("merge", gain, (u, v), ((u, stats),), -overlap[u, v])
        for (u, v), stats, gain in zip(pairs, merged, gains.tolist(), strict=True)
    ]
    return _priced_whole(mixture, found)


def swaps(statistics: MoveStatistics, n_labelled: int) -> list[Move]:
    """Return the moves in which a class gives one of its subclasses to another class."""
    mixture, sub_stats = statistics.mixture, statistics.sub_stats
    if mixture.is_tied:  # no class can stretch to hold another's records, so EM hands them over
        return []
    classes, parts = np.arange(mixture.n_components), np.arange(len(sub_stats))
    # `parts ^ 1` is the other subclass of the same class.
    movable = (sub_stats[:, 0] > 0) & (sub_stats[parts ^ 1, 0] > 0)
    movable[: 2 * n_labelled : 2] = False  # these subclasses hold the labelled records
    allowed = (parts[:, None] // 2 != classes) & movable[:, None]
    if not mixture.tree.is_flat:  # only siblings hold the same features, and so can be compared
        parents = mixture.tree.parents[classes]
        allowed &= parents[parts // 2, None] == parents
    separation = _separation(mixture, statistics.overlap)[parts // 2]
    pairs = _likeliest_pairs(allowed, mixture.tables.misfits(sub_stats), separation)
    if not pairs:
        return []
    part, taker = np.array(pairs).T
    giver, own = part // 2, mixture.tree.blocks[: mixture.n_components]
    grown = mixture.layout.sum_stats(mixture.stats[taker], sub_stats[part])
    before = _class_costs(mixture, mixture.stats, own, keep=True)
    gains = before[giver] - _class_costs(mixture, sub_stats[part ^ 1], own[giver], keep=True)
    gains += before[taker] - _class_costs(mixture, grown, own[taker], keep=True)
    gains -= _coupling_discount(mixture, giver, taker) * sub_stats[part, 0] / mixture.weights[giver]
    entropies = (
        statistics.sub_entropy[giver] - (statistics.overlap + statistics.overlap.T)[giver, taker]
    )
    return [
        Move("swap", gain + entropy, (p // 2, v), ((p // 2, sub_stats[p ^ 1]), (v, stats)), entropy)
        for (p, v), stats, gain, entropy in zip(
            pairs, grown, gains.tolist(), entropies.tolist(), strict=True
        )
    ]


def _separation(mixture: Mixture, overlap: Reals) -> Reals:
    """Return a number for each pair of classes, which is least if they share most records."""
    return -(overlap + overlap.T) / (
        np.minimum.outer(mixture.weights, mixture.weights) + tuning.NO_WEIGHT
    )


def _likeliest_pairs(allowed: Flags, *ranks: Reals) -> list[tuple[int, int]]:
    """Pair each row (a class or a subclass) with the first allowed class of each ranking."""
    rows = np.flatnonzero(allowed.any(axis=1))
    choices = [np.where(allowed, rank, np.inf).argmin(axis=1)[rows].tolist() for rank in ranks]
    pairs = {pair for chosen in choices for pair in zip(rows.tolist(), chosen, strict=True)}
    return sorted(pair for pair in pairs if allowed[pair])
