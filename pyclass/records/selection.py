"""Some rows and columns of a batch, which need not be parsed again."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.formats.batches import Header, KeyUse, Levels, RawBatch, Tallies, Values
from pyclass.formats.views import BatchView

ABSENT = -1  # as a position, a column of gaps


class Selection(BatchView):
    """A view of some rows and columns of a batch."""

    def __init__(self, whole: RawBatch, rows: NDArray[np.intp] | None = None) -> None:
        super().__init__(whole)
        self.file_name, self._is_whole = whole.file_name, rows is None
        self._rows = np.arange(whole.n_rows) if rows is None else rows
        self.n_rows = len(self._rows)
        self._positions: Sequence[int] = range(len(whole.header.names))
        self._numbers: dict[tuple[int, ...], tuple[Values, Tallies]] = {}  # shared with its parts

    def whole_key_uses(self) -> Sequence[KeyUse]:
        """Return the whole batch's `key_uses`, whose rows are numbered as in that batch."""
        return self._whole.key_uses

    @property
    def end(self) -> int:
        """The place in the whole batch just after the last of these rows."""
        return int(self._rows[-1]) + 1

    def rows(self, chosen: slice | NDArray[Any]) -> Selection:
        part = copy(self)
        part._rows = self._rows[chosen]
        part.n_rows = len(part._rows)
        part._is_whole &= isinstance(chosen, slice) and part.n_rows == self.n_rows
        return part

    def columns(self, header: Header, positions: Sequence[int]) -> Selection:
        part = copy(self)
        part.header = header
        part._positions = [ABSENT if at == ABSENT else self._positions[at] for at in positions]
        return part

    def with_all_columns(self) -> Selection:
        part = copy(self)
        part.header, part._positions = self._whole.header, range(len(self._whole.header.names))
        return part

    def numbers(self, positions: Sequence[int]) -> tuple[Values, Tallies]:
        key = tuple(self._positions[at] for at in positions)
        if key not in self._numbers:
            self._numbers[key] = self._whole_numbers(key)
        values, tallies = self._numbers[key]
        if self._is_whole:
            return values.copy(), tallies
        values, tallies = values[self._rows], tallies.copy()
        tallies[:, 0] = self.n_rows - np.isnan(values).sum(axis=0)
        for at in np.flatnonzero(tallies[:, 1]).tolist():
            words = self.words(positions[at], values[:, at])
            tallies[at, 1:] = words.sum(), words.argmax() if self.n_rows else 0
        return values, tallies

    def _whole_numbers(self, positions: tuple[int, ...]) -> tuple[Values, Tallies]:
        if ABSENT not in positions:
            return self._whole.numbers(positions)
        present = [at for at, position in enumerate(positions) if position != ABSENT]
        values = np.full((self._whole.n_rows, len(positions)), np.nan)
        tallies = np.zeros((len(positions), 3), np.int64)
        values[:, present], tallies[present] = self._whole.numbers([positions[i] for i in present])
        return values, tallies

    def levels(self, position: int) -> Levels:
        if self._positions[position] == ABSENT:
            return Levels(np.full(self.n_rows, -1, np.intp), [])
        levels = self._whole.levels(self._positions[position])
        if self._is_whole:
            return levels
        levels = levels._replace(codes=levels.codes[self._rows])
        return levels.compact() if len(levels.texts) > self.n_rows else levels

    def array(self, position: int) -> NDArray[Any] | None:
        at = self._positions[position]
        whole = None if at == ABSENT else self._whole.array(at)
        return None if whole is None else whole[self._rows]

    def place(self, row: int) -> str:
        return self._whole.place(int(self._rows[row]))

    def sent(self, row: int) -> bytes:
        return self._whole.sent(int(self._rows[row]))


def with_header(batch: RawBatch, header: Header) -> Selection:
    return Selection(batch).columns(header, range(len(header.names)))


def with_names(batch: RawBatch, names: tuple[str, ...]) -> RawBatch:
    header = batch.header.with_names(names)
    return batch if header is batch.header else with_header(batch, header)
