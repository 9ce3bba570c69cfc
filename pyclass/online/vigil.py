"""When a learner should look again at its classes, and how far to trust their rarity."""

from __future__ import annotations

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.mixture.calibration import MOST_RECORDS, calibration_table
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.outliers import GLITCH_NITS

_USUAL, _RARE = 2.0, 8.0  # nits: a record averages 1, and one in 3,000 is beyond 8
_PATIENCE, _MOST_PATIENCE = 24, 192  # rare records
_ALIKE, _ALIKE_PATIENCE = 0.05, 64  # nits, within which one record in 20 is of the last; records


class Vigil:
    """Counts rare records, and watches for runs of odd ones and of alike ones."""

    def __init__(self) -> None:
        self._patience, self._alike_patience = _PATIENCE, _ALIKE_PATIENCE
        self._excess = self._rare = self._alike = self._last = 0.0
        self._calm = 0  # records since the last review
        self._narrowing = False  # did that call for this review?

    def calm_for(self, nits: Reals) -> int | None:
        """How many of these records it takes to call for a review, if they do."""
        sums = self._sums(np.minimum(nits, _RARE) - _USUAL, self._excess)
        rare = self._sums((nits > _RARE) - 2 * np.exp(-_RARE), self._rare)
        steps = np.abs(np.diff(nits, prepend=self._last))
        alike = self._sums(np.where(steps < _ALIKE, 0.7, -0.3), self._alike)
        odd = (sums > self._patience * (_RARE - _USUAL)) | (rare > self._patience)
        due = odd | (alike > self._alike_patience)
        last = int(due.argmax()) if due.any() else len(nits) - 1
        self._excess, self._rare, self._alike, self._last = (
            sums[last],
            rare[last],
            alike[last],
            nits[last],
        )
        self._calm, self._narrowing = self._calm + last + 1, not odd[last]
        return last + 1 if due[last] else None

    def sees_narrowing(self, mixture: Mixture, fresh: Reals) -> bool:
        """Do the statistics of the latest records show a class far narrower in some column?"""
        layout = mixture.layout
        known = layout.univariates(fresh)[:, : layout.n_normal, 0]
        narrow = layout.variances(fresh) < layout.variances(mixture.stats) / 2
        return self._calm > self._alike_patience and bool((narrow & (known > 50)).any())

    @staticmethod
    def _sums(steps: Reals, start: float) -> Reals:
        """Running sums that never fall below zero."""
        sums = start + np.cumsum(steps)
        return sums - np.minimum(np.minimum.accumulate(sums), 0)

    def reviewed(self, fruitful: bool) -> None:
        """Slowly varying readings are always alike, so patience with that has no bound."""
        if fruitful:
            self._patience, self._alike_patience = _PATIENCE, _ALIKE_PATIENCE
        elif self._narrowing:
            self._alike_patience *= 2
        else:
            self._patience = min(2 * self._patience, _MOST_PATIENCE)
        self._excess = self._rare = self._alike = self._calm = 0


class TrackRecord:
    """The model's own nits for the latest records, each scored before it was learnt."""

    def __init__(self) -> None:
        self._parts: list[Reals] = []
        self._count = self._unused = 0

    def add(self, nits: Reals) -> None:
        self._parts.append(nits[nits < GLITCH_NITS])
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
