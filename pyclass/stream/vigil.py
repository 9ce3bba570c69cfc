"""When a learner should look again at its classes, and how far to trust their rarity."""

from __future__ import annotations

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.mixture.calibration import GLITCH, MOST_RECORDS, calibration_table

_USUAL, _RARE = 2.0, 8.0  # nits: a record averages 1, and one in 3,000 is beyond 8
_PATIENCE, _MOST_PATIENCE = 24, 192  # rare records


class Vigil:
    """Counts rare records, and sums the excess of a run of odd ones."""

    def __init__(self) -> None:
        self._patience = _PATIENCE
        self._excess = self._rare = 0.0

    def calm_for(self, nits: Reals) -> int | None:
        """How many of these records it takes to call for a review, if they do."""
        sums = self._sums(np.minimum(nits, _RARE) - _USUAL, self._excess)
        rare = self._sums((nits > _RARE) - 2 * np.exp(-_RARE), self._rare)
        due = (sums > self._patience * (_RARE - _USUAL)) | (rare > self._patience)
        self._excess, self._rare = sums[-1], rare[-1]
        return int(due.argmax()) + 1 if due.any() else None

    @staticmethod
    def _sums(steps: Reals, start: float) -> Reals:
        """Running sums that never fall below zero."""
        sums = start + np.cumsum(steps)
        return sums - np.minimum(np.minimum.accumulate(sums), 0)

    def reviewed(self, fruitful: bool) -> None:
        self._patience = _PATIENCE if fruitful else min(2 * self._patience, _MOST_PATIENCE)
        self._excess = self._rare = 0.0


class TrackRecord:
    """The model's own nits for the latest records, each scored before it was learnt."""

    def __init__(self) -> None:
        self._parts: list[Reals] = []
        self._count = self._unused = 0

    def add(self, nits: Reals) -> None:
        self._parts.append(nits[nits < GLITCH])
        self._count, self._unused = self._count + len(nits), self._unused + len(nits)

    def clear(self) -> None:
        self._parts, self._count, self._unused = [], 0, 0

    def new_table(self) -> Reals | None:
        """A calibration, once enough has come since the last."""
        if self._unused < max(min(self._count // 3, MOST_RECORDS), 128):
            return None
        nits = np.concatenate(self._parts)[-MOST_RECORDS:]
        self._parts, self._unused = [nits], 0
        return calibration_table(nits)
