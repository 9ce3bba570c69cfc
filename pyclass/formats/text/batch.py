"""Rows of text, as a batch."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from pyclass.formats.batches import Header, Levels, RawBatch, Tallies, Values
from pyclass.formats.text.marks import NumberMarks, syntax_of
from pyclass.formats.times import LONGEST_TIME
from pyclass.kernel.text import Rows
from pyclass.schema import Dialect


class TextBatch(RawBatch):
    def __init__(
        self,
        header: Header,
        rows: Rows,
        first_line: int,
        marks: NumberMarks,
        sent: Callable[[int], bytes],
    ) -> None:
        self.header, self.n_rows = header, rows.n_rows
        self._rows, self._first_line, self._marks = rows, first_line, marks
        self._sent = sent

    @property
    def dialect(self) -> Dialect:
        return self._marks.dialect

    def numbers(self, positions: Sequence[int]) -> tuple[Values, Tallies]:
        """Tried again for as long as the cells that fail show a new decimal or thousands mark."""
        while True:
            values, tallies = self._rows.numbers(positions, syntax_of(self.dialect))
            wordy = np.flatnonzero(tallies[:, 1]).tolist()
            words = [(int(tallies[at, 2]), positions[at]) for at in wordy]
            if (
                not self.dialect.decimal
            ):  # a column's first word may be a typo, so try its last cell
                words += [(self.n_rows - 1, position) for _, position in words]
            if not (words and self._marks.revise(self._rows, words, self.cell)):
                return values, tallies

    def levels(self, position: int) -> Levels:
        codes, cells = self._rows.intern(position)
        return Levels(codes, [cell.decode(errors="replace") for cell in cells])

    def array(self, position: int) -> NDArray[np.bytes_] | None:
        return self._rows.padded(position, LONGEST_TIME)

    def place(self, row: int) -> str:
        return f"{self.header.origin}, line {self._first_line + int(self._rows.lines[row])}"

    def sent(self, row: int) -> bytes:
        return self._sent(row)
