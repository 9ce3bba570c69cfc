"""CSV and its relatives, read to their end as blocks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyclass.errors import PyclassError, quoted
from pyclass.kernel.text import OPEN_QUOTE, Rows
from pyclass.records.blocks import Block, block_rows
from pyclass.records.request import Request
from pyclass.records.text.block import TextBlock
from pyclass.records.text.buffer import Buffer
from pyclass.records.text.decoding import Text
from pyclass.records.text.layout import Layout, find_layout
from pyclass.records.text.marks import Marks, syntax_of
from pyclass.records.text.splitting import is_comment
from pyclass.records.text.strays import Sieve, Stray, is_cut_within

_LONGEST_FOOTER = 200  # lines


def read_text(text: Text, request: Request) -> Iterator[Block]:
    """A file with only a header gives one empty block."""
    buffer = Buffer(text)
    lines = buffer.first_lines(request.limit)
    if not any(line.text.strip() for line in lines):
        raise PyclassError(f"{text.origin}: no header and no records; the file is empty")
    layout = find_layout(text.origin, lines, request.dialect, request.schema)
    for note in layout.notes:
        request.note(note)
    after = lines[-1].number + lines[-1].text.count("\n") + 1
    buffer.begin(layout, lines[layout.start].number if layout.start < len(lines) else after)
    yield from _Records(buffer, layout, request).blocks()


class _Records:
    def __init__(self, buffer: Buffer, layout: Layout, request: Request) -> None:
        self._buffer, self._layout, self._request = buffer, layout, request
        self._origin, self._sieve = layout.header.origin, Sieve(layout)
        self._marks = Marks(
            layout.header.dialect, request.dialect, request.note, layout.profile.rows
        )
        self._left = request.limit
        self._skipped: dict[Stray, tuple[int, int, str]] = {}  # how many, the first, and its text

    def blocks(self) -> Iterator[Block]:
        buffer, width = self._buffer, self._layout.width
        syntax, capacity = syntax_of(self._marks.dialect), block_rows(width)
        yield self._block(Rows(b"", syntax, width, 0, True))
        try:
            while self._left and (buffer.pending or not buffer.ended):
                rows = Rows(buffer.pending, syntax, width, capacity, buffer.ended, ragged=True)
                full = rows.n_rows == capacity
                yield from self._take(rows, full)
                if not (full or rows.fault or buffer.ended) and self._left:
                    buffer.fill()
        finally:
            self._report()

    def _block(self, rows: Rows) -> TextBlock:
        if self._marks.dialect.encoding != (encoding := self._buffer.text.encoding):
            self._marks.dialect = replace(self._marks.dialect, encoding=encoding)
        return TextBlock(self._layout.header, rows, self._buffer.line, self._marks)

    def _take(self, rows: Rows, full: bool) -> Iterator[Block]:
        """Hand on the records among the rows, and leave pending what the next text must decide."""
        buffer, strays = self._buffer, self._strays(rows)
        ending = buffer.ended and (rows.n_bytes == len(buffer.pending) or rows.fault == OPEN_QUOTE)
        tail = rows.n_rows
        while tail - 1 in strays:
            tail -= 1
        endless = (full and not tail) or rows.n_rows - tail > _LONGEST_FOOTER
        stop = rows.n_rows if ending or endless or rows.fault else tail
        dropped, fault = self._sorted_out(rows, strays, stop, ending, endless)
        used, n_lines = rows.n_bytes, rows.n_lines
        if stop < rows.n_rows:
            used, n_lines = buffer.line_at(rows.offset(stop))[0], int(rows.lines[stop])
        error = None if fault is None else self._ragged(rows, fault)
        kept = np.delete(np.arange(stop), dropped)
        kept = kept[kept < (stop if fault is None else fault)][: self._left]
        if len(kept) < rows.n_rows:
            rows.keep(kept)
        self._left -= rows.n_rows
        if rows.n_rows:
            yield self._block(rows)
        buffer.used, buffer.line = buffer.used + used, buffer.line + n_lines
        if self._left and error:
            raise error
        if self._left and rows.fault:
            self._pass_fault(rows)

    def _strays(self, rows: Rows) -> dict[int, Stray]:
        strays = {}
        for row in self._sieve.suspects(rows):
            line = self._buffer.line_at(rows.offset(row))[1]
            if line.count('"') % 2:  # it runs over several lines
                line = self._layout.splitter.mark.join(
                    '"{}"'.format(cell.decode(errors="replace").replace('"', '""'))
                    for cell in [*rows.row(row), b"?"][: rows.counts[row]]
                )
            stray = self._sieve.stray(line)
            if stray is None and not self._fits(rows, row):
                stray = Stray.LONG
            if stray:
                strays[row] = stray
        if self._is_cut_short(rows):
            strays.setdefault(rows.n_rows - 1, Stray.SHORT)
        return strays

    def _fits(self, rows: Rows, row: int) -> bool:
        return bool(self._layout.least <= rows.counts[row] <= self._layout.width)

    def _is_cut_short(self, rows: Rows) -> bool:
        buffer, last = self._buffer, self._layout.width - 1
        if not (buffer.ended and rows.n_rows) or buffer.data.endswith((b"\n", b"\r", b'"')):
            return False
        earlier = [row[last] for row in self._layout.profile.rows[1:-1] if last < len(row)]
        cell = rows.cell(rows.n_rows - 1, last).decode(errors="replace")
        return rows.n_bytes == len(buffer.pending) and is_cut_within(cell, earlier)

    def _sorted_out(
        self, rows: Rows, strays: dict[int, Stray], stop: int, ending: bool, endless: bool
    ) -> tuple[list[int], int | None]:
        """The rows to drop, and the first that is neither a record nor to be dropped."""
        dropped, fault, closing, below = [], None, ending, stop
        for row in sorted((row for row in strays if row < stop), reverse=True):
            stray, closing, below = strays[row], closing and row == below - 1, row
            if stray is Stray.EMPTY:
                lone = Stray.EMPTY not in (strays.get(row - 1), strays.get(row + 1))
                padding = (closing and not lone) or endless
                drop = padding or self._request.schema is None
            elif stray in (Stray.COMMENT, Stray.REPEAT):
                drop, closing = True, closing or stray is Stray.REPEAT
            else:
                cut_twice = stray is Stray.SHORT and strays.get(row + 1) is Stray.SHORT
                drop = closing = closing and stray is not Stray.LONG and not cut_twice
            if drop:
                dropped.append(row)
            elif stray is not Stray.EMPTY and not self._fits(rows, row):
                fault = row
        for before, row in enumerate(reversed(dropped)):
            if row - before < self._left:
                self._skip(strays[row], int(rows.lines[row]), rows.offset(row))
        return dropped, fault

    def _skip(self, stray: Stray, line: int, offset: int) -> None:
        first = self._skipped.get(stray)
        first = first or (0, self._buffer.line + line, self._buffer.line_at(offset)[1])
        self._skipped[stray] = first[0] + 1, *first[1:]

    def _report(self) -> None:
        for stray, (count, line, text) in self._skipped.items():
            more = f" and {count - 1:,} more" if count > 1 else ""
            shown = "" if stray is Stray.EMPTY else f": {quoted(text)}"
            self._request.note(f"{self._origin}: skipped line {line}{more} ({stray.value}){shown}")

    def _ragged(self, rows: Rows, row: int) -> PyclassError:
        count, width = int(rows.counts[row]), self._layout.width
        short = "leave missing cells empty, or start the line with # if it is no record"
        remedy = short if count < width else "quote text that holds the delimiter"
        fields = "1 field" if count == 1 else f"{count} fields"
        others = "the header has" if self._layout.header.named else "other lines have"
        return PyclassError(
            f"{self._origin}, line {self._buffer.line + int(rows.lines[row])}: "
            f"{fields} where {others} {width}; {remedy}"
        )

    def _pass_fault(self, rows: Rows) -> None:
        """A quote may be misplaced in a comment, and left open in a last line."""
        buffer = self._buffer
        comment = is_comment(buffer.line_at(0)[1])
        if comment or (rows.fault == OPEN_QUOTE and len(bytes(buffer.pending).splitlines()) == 1):
            self._skip(Stray.COMMENT if comment else Stray.SHORT, 0, 0)
            buffer.skip_line()
            return
        field = f"{self._origin}, line {buffer.line}, field {rows.n_fields + 1}"
        if rows.fault == OPEN_QUOTE:
            raise PyclassError(f"{field}: a quote is never closed; close it or remove it")
        raise PyclassError(f"{field}: text follows a closing quote; double any inner quote")
