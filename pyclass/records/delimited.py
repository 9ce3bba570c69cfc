"""CSV and its relatives, as blocks."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator, Sequence
from typing import Any

from pyclass.errors import PyclassError
from pyclass.kernel.text import AFTER_QUOTE, OPEN_QUOTE, Rows, Syntax
from pyclass.records.blocks import Block, Header, Levels, Tallies, Values, block_rows, check_width
from pyclass.records.dialect import Dialect, with_delimiter_of
from pyclass.records.tape import MAGIC

MAX_RECORD_BYTES = 1 << 21
_READ_BYTES = 1 << 19
_NOT_TEXT = {
    MAGIC: "a tape cannot be read from a stream; give its path",
    codecs.BOM_UTF16_LE: "the text is UTF-16; save it as UTF-8",
    codecs.BOM_UTF16_BE: "the text is UTF-16; save it as UTF-8",
    b"\x1f\x8b": "the file is compressed; unpack it first",
}


class TextBlock(Block):
    def __init__(self, header: Header, rows: Rows, first_line: int) -> None:
        self.header, self.n_rows = header, rows.n_rows
        self._rows, self._first_line = rows, first_line

    def numbers(self, positions: Sequence[int]) -> tuple[Values, Tallies]:
        return self._rows.numbers(positions)

    def levels(self, position: int) -> Levels:
        codes, cells = self._rows.intern(position)
        encoding = self.header.dialect.encoding
        try:
            return Levels(codes, [cell.decode(encoding) for cell in cells])
        except UnicodeDecodeError as error:
            row = int((codes == cells.index(error.object)).argmax())
            raise _undecodable(self.cell(row, position), encoding) from None

    def place(self, row: int) -> str:
        return f"{self.header.origin}, line {self._first_line + int(self._rows.lines[row])}"


def _undecodable(place: str, encoding: str) -> PyclassError:
    return PyclassError(f"{place}: the text is not {encoding.upper()}; save the file as UTF-8")


def _syntax(dialect: Dialect) -> Syntax:
    return Syntax(dialect.delimiter, dialect.quote, dialect.decimal, dialect.missing)


class TextReader:
    """Reads an open file, text or binary, that starts with a header."""

    def __init__(self, stream: Any, origin: str, dialect: Dialect) -> None:
        self._read = getattr(stream, "read1", stream.read)  # read1 does not wait on a slow pipe
        self._origin, self._dialect = origin, dialect
        self._pending = memoryview(b"")
        self._line = 1
        self._ended = False

    def blocks(self, limit: int) -> Iterator[Block]:
        """At most `limit` records. A file with only a header gives one empty block."""
        header = self._header()
        syntax, width = _syntax(header.dialect), len(header.names)
        yield TextBlock(header, Rows(b"", syntax, width, 0, True), self._line)
        while limit and (self._pending or not self._ended):
            capacity = min(limit, block_rows(width))
            rows = Rows(self._pending, syntax, width, capacity, self._ended)
            if rows.n_rows:
                yield TextBlock(header, rows, self._line)
            limit -= rows.n_rows
            self._consume(rows)
            self._check(rows, width)
            if rows.n_rows < capacity:
                self._fill()

    def _header(self) -> Header:
        while True:
            text = self._first_line()
            dialect = with_delimiter_of(text, self._dialect)
            syntax = _syntax(dialect)
            rows = Rows(text, syntax, 1, 1, self._ended)
            width = max(1, rows.n_fields)
            check_width(self._origin, width)
            rows = Rows(text, syntax, width, 1, self._ended)
            self._check(rows, width)
            if rows.n_rows:
                header = Header(self._origin, self._names(rows), True, dialect)
                self._consume(rows)
                return header
            if self._ended:
                raise PyclassError(f"{self._origin}: no header and no records; the file is empty")
            self._fill()

    def _first_line(self) -> bytes:
        """The pending text, from the first line that is not empty."""
        text = bytes(self._pending).removeprefix(codecs.BOM_UTF8)
        for start, problem in _NOT_TEXT.items():
            if text.startswith(start):
                raise PyclassError(f"{self._origin}: {problem}")
        if empty := re.match(rb"[ \r\n]*\n", text):
            self._line += empty[0].count(b"\n")
            text = text[empty.end() :]
        self._pending = memoryview(text)
        return text

    def _names(self, rows: Rows) -> tuple[str, ...]:
        encoding, cells = self._dialect.encoding, rows.row(0)
        if any(b"\0" in cell for cell in cells):
            raise PyclassError(f"{self._origin}: the file is not text; give a CSV file or a tape")
        try:
            return tuple(cell.decode(encoding) or f"x{at}" for at, cell in enumerate(cells))
        except UnicodeDecodeError:
            raise _undecodable(f"{self._origin}, line {self._line}", encoding) from None

    def _consume(self, rows: Rows) -> None:
        self._pending = self._pending[rows.n_bytes :]
        self._line += rows.n_lines

    def _fill(self) -> None:
        if self._ended:
            return
        if len(self._pending) > MAX_RECORD_BYTES:
            raise PyclassError(
                f"{self._origin}, line {self._line}: the record is longer than the limit of "
                f"{MAX_RECORD_BYTES >> 20} MB; look for a quote that is never closed"
            )
        try:
            more = self._read(_READ_BYTES)
            more = more.encode(self._dialect.encoding) if isinstance(more, str) else more
        except (OSError, ValueError, EOFError) as error:
            raise PyclassError(f"{self._origin}: cannot read: {error}") from error
        self._ended = not more
        self._pending = memoryview(b"".join((self._pending, more)))

    def _check(self, rows: Rows, width: int) -> None:
        if not rows.fault:
            return
        place = f"{self._origin}, line {self._line}"
        field = f"{place}, field {rows.n_fields + 1}"
        if rows.fault == OPEN_QUOTE:
            raise PyclassError(f"{field}: a quote is never closed; close it or remove it")
        if rows.fault == AFTER_QUOTE:
            raise PyclassError(f"{field}: text follows a closing quote; double any inner quote")
        short = rows.n_fields < width
        remedy = "leave missing cells empty" if short else "quote text that holds the delimiter"
        fields = "1 field" if rows.n_fields == 1 else f"{rows.n_fields} fields"
        raise PyclassError(f"{place}: {fields} where the header has {width}; {remedy}")
