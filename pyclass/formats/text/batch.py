"""Rows of text, as a batch."""

import re
from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from pyclass.formats.batches import Header, Levels, RawBatch, Tallies, Values, once_a_column
from pyclass.formats.text.marks import NumberMarks, syntax_of
from pyclass.formats.times import LONGEST_TIME
from pyclass.kernel.text import Rows
from pyclass.schema import Dialect

_MARKED = re.compile(rb"[-+]?[\d.,]*[.,]\d+([eE][-+]?\d+)?")


class TextBatch(RawBatch):
    """Rows that the kernel has split from text."""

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
        """Parse columns, and again whenever a failed cell shows a decimal or thousands mark."""
        while True:
            values, tallies = self._rows.numbers(positions, syntax_of(self.dialect))
            wordy = np.flatnonzero(tallies[:, 1]).tolist()
            words = [(int(tallies[at, 2]), positions[at]) for at in wordy]
            if not self.dialect.decimal:  # A column's first word may be a typo, or no reading.
                words += [(row, at) for _, at in words for row in self._first_marked(at)]
            if not (words and self._marks.revise(self._rows, words, self.cell)):
                return values, tallies

    def _first_marked(self, position: int) -> list[int]:
        """Return the first row, if any, whose cell looks like a number with a point or a comma."""
        codes, cells = self._rows.intern(position)
        marked = (code for code, cell in enumerate(cells) if _MARKED.fullmatch(cell))
        return [int((codes == code).argmax()) for code in islice(marked, 1)]

    @once_a_column
    def levels(self, position: int) -> Levels:
        codes, cells = self._rows.intern(position)
        return Levels(codes, [cell.decode(errors="replace") for cell in cells])

    def array(self, position: int) -> NDArray[np.bytes_] | None:
        return self._rows.padded(position, LONGEST_TIME)

    def place(self, row: int) -> str:
        return f"{self.header.origin}, line {self._first_line + int(self._rows.lines[row])}"

    def sent(self, row: int) -> bytes:
        return self._sent(row)
