"""What a descent keeps track of, so that a round can accept many moves and repeat no failure."""

from __future__ import annotations

import math
from collections.abc import Iterable

from pyclass.mixture.mixture import Mixture
from pyclass.search import tuning
from pyclass.search.moves import Move, apply_moves
from pyclass.search.settings import Settings


def _alike(first: float, second: float, share: float) -> bool:
    return abs(first - second) <= share * max(first, second)


class Round:
    """The best mixture so far, and what has become of the classes that the moves were priced on."""

    def __init__(self, origin: Mixture, length: float) -> None:
        """`length` is the one to beat."""
        self.origin = self.mixture = origin
        self.length = length
        self._places = {k: k for k in range(origin.n_components)}  # of those that are still alike

    @property
    def improved(self) -> bool:
        return self.mixture is not self.origin

    def allows(self, move: Move, settings: Settings) -> bool:
        """Tell whether there is room for a move, and its classes are much as they were."""
        count = self.mixture.n_components + move.growth
        within = not (self.improved and move.growth) or settings.allows(count)
        return within and all(k in self._places for k in move.removed)

    def with_moves(self, chosen: Iterable[Move]) -> Mixture:
        places = self._places
        moved = [
            move._replace(
                removed=tuple(places[k] for k in move.removed),
                # A birth removes nothing, and any class can lend it blocks.
                added=tuple((places.get(k, 0), stats) for k, stats in move.added),
            )
            for move in chosen
        ]
        return apply_moves(self.mixture, moved)

    def accept(self, trial: Mixture, chosen: Iterable[Move]) -> None:
        """Take `trial`, which EM reached from these moves, as the best so far."""
        places, removed, refilled, count = self._places, set(), set(), self.mixture.n_components
        for move in chosen:
            removed |= {places[k] for k in move.removed}
            refilled |= {places.get(k, 0) for k, _ in move.added}
            count += move.growth
        closed = removed - refilled
        before, after = self.origin.weights.tolist(), trial.weights.tolist()
        shifted = {
            k: at - sum(gap < at for gap in closed)
            for k, at in places.items()
            if at not in removed and trial.n_components == count  # or EM has dropped a class
        }
        self._places = {
            k: at for k, at in shifted.items() if _alike(before[k], after[at], tuning.STALE_WEIGHT)
        }
        self.mixture, self.length = trial, trial.length


class FailedMoves:
    """Moves that did not pay. One is known again by its gain, and the weights that it moves."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, int, int], list[tuple[float, list[float]]]] = {}

    def add(self, move: Move, mixture: Mixture) -> None:
        self._like(move).append((move.gain, _weights(move, mixture)))

    def holds(self, move: Move, mixture: Mixture) -> bool:
        weights = _weights(move, mixture)
        return any(
            math.isclose(gain, move.gain, rel_tol=tuning.SAME_GAIN, abs_tol=1)
            and all(_alike(*pair, tuning.SAME_WEIGHT) for pair in zip(weights, others, strict=True))
            for gain, others in self._like(move)
        )

    def _like(self, move: Move) -> list[tuple[float, list[float]]]:
        return self._known.setdefault((move.tactic, move.row, len(move.removed)), [])


def _weights(move: Move, mixture: Mixture) -> list[float]:
    removed = sorted(float(mixture.weights[k]) for k in move.removed)
    return removed + sorted(float(stats[0]) for _, stats in move.added)
