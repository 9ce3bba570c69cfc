"""A learner's latest records in the order that they came, for all that depends on that order."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.buffers import Flags, Values
from pyclass.online import tuning
from pyclass.online.state import HistoryState
from pyclass.pipeline.chunks import Groups
from pyclass.sequences.stretches import Stretches

Numbers = NDArray[np.intp]  # of each record's run


class History:
    """Holds the last `room` records, each with its run and whether its forecast flagged it."""

    def __init__(self, n_columns: int) -> None:
        fitting = tuning.HISTORY_CELLS // n_columns
        self.room = min(max(fitting, tuning.SHORTEST_HISTORY), tuning.LONGEST_HISTORY)
        self._parts: list[tuple[NDArray[Any], ...]] = []
        self._n_held = 0
        self.add(np.empty((0, n_columns)), np.empty(0, np.intp), np.empty(0, bool))

    def __len__(self) -> int:
        return min(self._n_held, self.room)

    def add(self, values: Values, runs: Numbers, flagged: Flags) -> None:
        self._parts.append((values, runs, flagged))
        self._n_held += len(values)

    def latest(self, count: int | None = None) -> tuple[Values, Numbers, Flags]:
        """Return the last `count` records, or all, with their runs and their flags."""
        if len(self._parts) > 1:
            self._parts = [tuple(map(np.concatenate, zip(*self._parts, strict=True)))]
        first = max(self._n_held - (self.room if count is None else count), 0)
        values, runs, flagged = (part[first:] for part in self._parts[0])
        return values, runs, flagged

    def stretches(self, count: int | None = None) -> Stretches:
        """Return the last `count` records, or all, with those of each run together."""
        values, runs, _ = self.latest(count)
        return Stretches.of(values, Groups.of(runs).places(len(runs)))

    def trim(self) -> None:
        """Let go of older records, once there are enough to be worth the copying."""
        while self._n_held - len(self._parts[0][0]) >= self.room:
            self._n_held -= len(self._parts.pop(0)[0])
        if self._n_held > 2 * self.room:
            self._parts, self._n_held = [tuple(map(np.copy, self.latest()))], self.room

    def to_map(self, n_pending: int) -> HistoryState:
        values, runs, flagged = self.latest(self.room + n_pending)
        return {"records": values.copy(), "runs": runs.tolist(), "flagged": flagged.copy()}

    @classmethod
    def from_map(cls, entries: HistoryState) -> History:
        values = np.array(entries["records"], np.float64)
        history = cls(values.shape[1])
        history.add(values, np.array(entries["runs"], np.intp), np.array(entries["flagged"], bool))
        return history
