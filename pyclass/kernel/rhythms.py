"""The rhythms of a source, its streams and their columns: see csrc/host/series/rhythms.h."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pyclass.kernel._native import ffi, lib
from pyclass.kernel.buffers import Flags, Ints, Reals, pointer
from pyclass.kernel.chain import sequence_pointer

COUNT: int = lib.PC_RHYTHM_COUNT
LONGEST: int = lib.PC_RHYTHM_LONGEST
SECOND: int = lib.PC_RHYTHM_SECOND
LAST: int = lib.PC_RHYTHM_LAST  # What comes before this is all that a model keeps of a rhythm.
ACTIVE: int = lib.PC_SOURCE_ACTIVE
TIMED: int = lib.PC_SOURCE_TIMED
TURNS: int = lib.PC_SOURCE_TURNS
OUT: int = lib.PC_STREAM_OUT
SEEN: int = lib.PC_STREAM_SEEN
RECORDS: int = lib.PC_STREAM_RECORDS
BY_TIME: int = lib.PC_COLUMN_BY_TIME
COLUMN_OUT: int = lib.PC_COLUMN_OUT
COLUMN_SEEN: int = lib.PC_COLUMN_SEEN
COLUMN_STATE: int = lib.PC_COLUMN_STATE

_SPARE_ABSENCES = 256


def limit_of(rhythm: Reals) -> float:
    """Return the longest wait that is no absence."""
    return float(lib.pc_rhythm_limit(pointer(rhythm)))


def learn_wait(rhythm: Reals, wait: float) -> None:
    lib.pc_rhythm_learn(pointer(rhythm), wait)


@dataclass
class Rhythms:
    """The usual waits of a source, its streams and their columns. A stream's slot is its row."""

    source: Reals = field(default_factory=lambda: np.zeros(lib.PC_SOURCE_STATE))
    streams: Reals = field(default_factory=lambda: np.zeros((1, lib.PC_STREAM_STATE)))
    columns: Reals = field(default_factory=lambda: np.zeros((1, 0, COLUMN_STATE)))
    due: Reals = field(default_factory=lambda: np.full(2, np.inf))

    def reserve(self, n_slots: int, n_columns: int) -> None:
        """Make room for these many slots and columns. The tree needs a power of two of slots."""
        size, width = self.columns.shape[:2]
        more = (1 << max(n_slots - 1, size - 1).bit_length()) - size
        if more or n_columns > width:
            self.columns = np.pad(self.columns, ((0, more), (0, max(n_columns - width, 0)), (0, 0)))
        if more:
            self.streams = np.pad(self.streams, ((0, more), (0, 0)))
            levels = [np.pad(self.due[size:], (0, more), constant_values=np.inf)]
            while len(levels[0]) > 1:
                levels.insert(0, levels[0].reshape(-1, 2).min(axis=1))
            self.due = np.concatenate([[np.inf], *levels])

    def expect(self, slot: int) -> None:
        """Await a stream, even if none has yet taken turns with another."""
        lib.pc_await_stream(self._pointers(), slot, True)

    def rejoin(self, slot: int) -> None:
        """Learn nothing from the waits that a stream's next record ends."""
        self.streams[slot, [RECORDS, lib.PC_STREAM_TIMED]] = self.columns[slot, :, LAST] = 0

    def forget(self, slot: int) -> None:
        self.streams[slot] = self.columns[slot] = 0
        lib.pc_await_stream(self._pointers(), slot, False)

    def follow(self, slots: Ints, times: Reals | None, present: Flags) -> list[list[float]]:
        """Take some records, and return the fields of each absence that begins or ends."""
        count, (size, width) = len(slots), self.columns.shape[:2]
        times = np.full(count, np.nan) if times is None else np.ascontiguousarray(times, np.float64)
        cells = np.ascontiguousarray(present)
        given = sequence_pointer(slots, count, size), pointer(times, count)
        room = np.empty((size + width + _SPARE_ABSENCES, lib.PC_ABSENCE_FIELDS))
        row, found = ffi.new("int64_t *"), []
        while row[0] < count:
            state = pointer(room), len(room), self._pointers()
            written = lib.pc_find_absences(*state, *given, pointer(cells, count, width), row, count)
            found += room[:written].tolist()
        return found

    def _pointers(self) -> object:
        arrays = map(pointer, (self.source, self.streams, self.columns, self.due))
        return ffi.new("pc_rhythms *", [*arrays, *self.columns.shape[:2]])
