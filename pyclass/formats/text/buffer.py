"""The lines that have been read and not yet used."""

from __future__ import annotations

from typing import NamedTuple

from pyclass.formats.text.lines import LINE_END, line_start
from pyclass.kernel.text import Rows, Syntax


class PendingLines(NamedTuple):
    """The bytes of `data` from `start` on. Offsets count from there. Advancing copies no text."""

    data: bytes
    start: int
    number: int  # of the first line

    @property
    def view(self) -> memoryview:
        return memoryview(self.data)[self.start :]

    @property
    def size(self) -> int:
        return len(self.data) - self.start

    @property
    def first_line(self) -> bytes:
        found = LINE_END.search(self.data, self.start)
        return self.data[self.start : found.start() if found else None]

    def extend(self, text: bytes, number: int | None) -> PendingLines:
        """Append text. `number` is that of its first line, if it may not follow the last."""
        if self.size:
            return PendingLines(b"".join((self.view, text)), 0, self.number)
        return PendingLines(text, 0, number or self.number)

    def advance(self, n_bytes: int, n_lines: int) -> PendingLines:
        return PendingLines(self.data, self.start + n_bytes, self.number + n_lines)

    def skip_line(self) -> PendingLines:
        found = LINE_END.search(self.data, self.start)
        return self.advance(found.end() - self.start if found else self.size, 1)

    def row_start(self, rows: Rows, row: int) -> int:
        """Return the offset of a row that was split from these lines."""
        return max(line_start(self.data, self.start + rows.offset(row)) - self.start, 0)

    def record(self, rows: Rows, row: int, syntax: Syntax) -> bytes:
        """Return a row as it was written, over however many lines, without its line end."""
        rest = self.advance(self.row_start(rows, row), 0)
        line = rest.first_line
        if syntax.quote not in line:
            return line
        size = Rows(rest.view, syntax, 1, 1, True, ragged=True).n_bytes
        return bytes(rest.view[:size]).rstrip(b"\r\n")
