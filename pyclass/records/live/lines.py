"""One sender's CSV lines, as parcels."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, lru_cache

from pyclass.errors import PyclassError
from pyclass.kernel.text import OPEN_QUOTE, Rows, Syntax
from pyclass.records.blocks import Header, check_width, made_up_names
from pyclass.records.delimited import TextBlock
from pyclass.records.dialect import Dialect, with_delimiter_of
from pyclass.records.live.framing import Frame
from pyclass.records.live.log import Log
from pyclass.records.live.parcel import Parcel, place
from pyclass.records.live.screen import Screen


@lru_cache(16)
def _syntax(dialect: Dialect) -> Syntax:
    return Syntax(dialect.delimiter, dialect.quote, dialect.decimal, dialect.missing)


def _cells(line: bytes, dialect: Dialect) -> list[str]:
    """One line alone, so that a quote left open cannot swallow the records after it."""
    try:
        if dialect.quote.encode() not in line:
            return [c.strip(" \t") for c in line.decode(dialect.encoding).split(dialect.delimiter)]
        rows = Rows(line, _syntax(dialect), 1, 1, True)
        rows = Rows(line, _syntax(dialect), max(1, rows.n_fields), 1, True)
        if not rows.fault:
            return [cell.decode(dialect.encoding) for cell in rows.row(0)]
    except UnicodeDecodeError:
        raise PyclassError(f"the text is not {dialect.encoding.upper()}; send UTF-8") from None
    if rows.fault == OPEN_QUOTE:
        raise PyclassError("a quote is never closed; in a stream, a record is one line")
    raise PyclassError("text follows a closing quote; double any inner quote")


def _decodes(text: bytes, encoding: str) -> bool:
    try:
        return text.isascii() or bool(text.decode(encoding))
    except UnicodeDecodeError:
        return False


class LineParser:
    def __init__(self, sender: str, screen: Screen, log: Log) -> None:
        self._sender, self._screen, self._log = sender, screen, log
        self._header: Header | None = None
        self._header_line: tuple[int, bytes] | None = None  # its number and text, if it was sent
        self._has_records = False

    def parcels(self, frames: Sequence[Frame], number: int) -> Iterator[Parcel]:
        """`number` is that of the first line. Frames are parsed together until a header comes."""
        waiting: list[bytes] = []
        for frame in frames:
            text, start = frame.data, 0
            if self._has_records and frame.opening and self._opens_with_names(text):
                yield from self._parse(joined := b"".join(waiting), number)
                waiting, number, self._has_records = [], number + joined.count(b"\n"), False
            while start < len(text) and not self._has_records:
                end = text.index(b"\n", start)
                self._has_records = self._introduce(text[start:end], number)
                if not self._has_records:
                    start, number = end + 1, number + 1
            waiting.append(text[start:])
        yield from self._parse(b"".join(waiting), number)

    def _opens_with_names(self, text: bytes) -> bool:
        line = text[: text.index(b"\n")]
        schema = self._screen.schema
        if schema is None or schema.columns[0].name.encode() not in line:
            return False
        try:
            return self._names_all(_cells(line, with_delimiter_of(line, schema.dialect)))
        except PyclassError:
            return False

    def _names_all(self, cells: Sequence[str]) -> bool:
        schema = self._screen.schema
        return schema is not None and {c.name for c in schema.columns}.issubset(_names(cells))

    def _introduce(self, line: bytes, number: int) -> bool:
        """Take a line from before the first record. Returns whether it is that record."""
        if not line.strip():
            return self._header is not None and len(self._header.names) == 1
        try:
            dialect = with_delimiter_of(line, self._screen.dialect)
            cells = _cells(line, dialect)
            check_width(self._sender, len(cells))
            self._forget_banner(len(cells))
            if self._is_header(cells, dialect):
                self._header = Header(self._sender, _names(cells), True, dialect)
                self._header_line = number, line
                return False
            if self._header is None:
                header = Header(self._sender, made_up_names(len(cells)), False, dialect)
                self._screen.check(header)
                self._header = header
        except PyclassError as error:
            self._reject(number, str(error).removeprefix(f"{self._sender}: "), line)
            return False
        return True

    def _forget_banner(self, width: int) -> None:
        """A line such as "Starting up" passes for a header, until one of another width follows."""
        if not (self._header and self._header_line) or len(self._header.names) == width:
            return
        if len(self._header.names) == 1 or not self._is_usable(self._header):
            number, line = self._header_line
            self._reject(number, "neither a header nor a record; leave it out", line)
            self._header = self._header_line = None

    def _is_usable(self, header: Header) -> bool:
        try:
            self._screen.check(header)
        except PyclassError:
            return False
        return True

    def _is_header(self, cells: Sequence[str], dialect: Dialect) -> bool:
        if self._names_all(cells):
            return True
        if self._header is not None or any(dialect.number(cell) is not None for cell in cells):
            return False
        schema, words = self._screen.schema, [c for c in cells if c not in dialect.missing]
        if schema is None:
            return bool(words)
        # Words alone are a header with other names, if a record could not be all words.
        return (
            self._screen.expects_numbers
            and len(words) >= min(len(schema.columns), 2)
            and (len(words) == len(cells) or not set(words).isdisjoint(schema.source_names))
        )

    def _parse(self, text: bytes, first: int) -> Iterator[Parcel]:
        if not text or (header := self._header) is None:
            return
        numbers: Sequence[int] = range(first, first + text.count(b"\n"))
        rows = self._split(text, header, len(numbers))
        repeated = self._header_line is not None and self._header_line[1] + b"\n" in text
        if rows.n_rows < len(numbers) or repeated or not _decodes(text, header.dialect.encoding):
            pairs = zip(numbers, text.split(b"\n"), strict=False)
            sound = {n: line for n, line in pairs if self._is_sound(line, n, header)}
            numbers, text = list(sound), b"\n".join([*sound.values(), b""])
            rows = self._split(text, header, len(numbers))
        lines = cache(lambda: text.split(b"\n"))
        if rows.n_rows:
            yield Parcel(
                TextBlock(header, rows, first),
                lambda row: place(self._sender, "csv", numbers[row]),
                lambda row: lines()[row],
            )

    def _split(self, text: bytes, header: Header, count: int) -> Rows:
        return Rows(text, _syntax(header.dialect), len(header.names), count, True)

    def _is_sound(self, line: bytes, number: int, header: Header) -> bool:
        width = len(header.names)
        if self._header_line is not None and line == self._header_line[1]:
            return False
        try:
            cells = _cells(line, header.dialect)
        except PyclassError as error:
            self._reject(number, str(error), line)
            return False
        if len(cells) != width and cells != [""]:
            remedy = "leave missing cells empty, and quote text that holds the delimiter"
            self._reject(number, f"{width} fields expected, {len(cells)} found; {remedy}", line)
        return len(cells) == width

    def _reject(self, number: int, reason: str, line: bytes) -> None:
        self._log.reject(place(self._sender, "csv", number), reason, line)


def _names(cells: Sequence[str]) -> tuple[str, ...]:
    return tuple(cell or f"x{at}" for at, cell in enumerate(cells))
