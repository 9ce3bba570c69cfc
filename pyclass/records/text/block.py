"""Rows of text, as a block."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyclass.kernel.text import Rows
from pyclass.records.blocks import Block, Header, Levels, Tallies, Values
from pyclass.records.text.marks import Marks, syntax_of
from pyclass.schema.dialect import Dialect


class TextBlock(Block):
    def __init__(self, header: Header, rows: Rows, first_line: int, marks: Marks) -> None:
        self.header, self.n_rows = header, rows.n_rows
        self._rows, self._first_line, self._marks = rows, first_line, marks

    @property
    def dialect(self) -> Dialect:
        return self._marks.dialect

    def numbers(self, positions: Sequence[int]) -> tuple[Values, Tallies]:
        while True:
            values, tallies = self._rows.numbers(positions, syntax_of(self.dialect))
            wordy = np.flatnonzero(tallies[:, 1]).tolist()
            words = [(int(tallies[at, 2]), positions[at]) for at in wordy]
            if not self.dialect.decimal:  # a slip must not hide the numbers below it
                words += [(self.n_rows - 1, position) for _, position in words]
            if not (words and self._marks.revise(self._rows, words, self.cell)):
                return values, tallies

    def levels(self, position: int) -> Levels:
        codes, cells = self._rows.intern(position)
        return Levels(codes, [cell.decode(errors="replace") for cell in cells])

    def place(self, row: int) -> str:
        return f"{self.header.origin}, line {self._first_line + int(self._rows.lines[row])}"
