"""One sender's CSV lines, as parcels."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

from pyclass.kernel.text import OPEN_QUOTE, Rows
from pyclass.records.live.framing import Frame
from pyclass.records.live.log import Log
from pyclass.records.live.opening import Opening
from pyclass.records.live.parcel import Parcel, place
from pyclass.records.live.screen import Screen
from pyclass.records.text.block import TextBlock
from pyclass.records.text.layout import Layout
from pyclass.records.text.marks import Marks, syntax_of
from pyclass.records.text.strays import Sieve, Stray


def _decodes(text: bytes) -> bool:
    try:
        return text.isascii() or bool(text.decode())
    except UnicodeDecodeError:
        return False


class LineParser:
    def __init__(self, sender: str, screen: Screen, log: Log) -> None:
        self._sender, self._screen, self._log = sender, screen, log
        self._opening = Opening(sender, screen, log)
        self._body: _Body | None = None
        self._encoding = "utf-8"

    def parcels(self, frames: Sequence[Frame], number: int) -> Iterator[Parcel]:
        """`number` is that of the first line. Frames are parsed together until a header comes."""
        waiting: list[bytes] = []
        for frame in frames:
            self._encoding = frame.encoding
            if (
                self._body
                and frame.opening
                and self._opening.has_new_names(frame.data, self._body.layout)
            ):
                yield from self._parse(joined := b"".join(waiting), number)
                waiting, number, self._body = [], number + joined.count(b"\n"), None
            waiting.append(frame.data)
        yield from self._parse(b"".join(waiting), number)

    def finish(self) -> Iterator[Parcel]:
        """No more lines will come to explain those that are held."""
        if not self._body:
            yield from self._parse(b"", 0, last=True)

    def _parse(self, text: bytes, number: int, last: bool = False) -> Iterator[Parcel]:
        if not self._body:
            if not (opened := self._opening.add(text, number, last)):
                return
            layout, text, number = opened
            found = replace(layout.header.dialect, encoding=self._encoding)
            marks = Marks(found, self._screen.dialect, self._log.remark, layout.profile.rows)
            self._body = _Body(layout, marks, self._screen.learns, self._log)
        if text:
            yield from self._body.parcels(text, number)


class _Body:
    """The lines from the first record on."""

    def __init__(self, layout: Layout, marks: Marks, learns: bool, log: Log) -> None:
        self.layout, self._marks, self._learns, self._log = layout, marks, learns, log
        self._sender, self._sieve = layout.header.origin, Sieve(layout)
        self._syntax = syntax_of(marks.dialect)
        self._noted: set[Stray] = set()

    def parcels(self, text: bytes, first: int) -> Iterator[Parcel]:
        text = self.layout.splitter.delimited(text)
        numbers: Sequence[int] = range(first, first + text.count(b"\n"))
        rows, lines = self._split(text, len(numbers)), cache(text.splitlines)
        regular = rows.n_rows == len(numbers) and _decodes(text)
        doubtful = self._sieve.suspects(rows) if regular else range(len(numbers))
        dropped = {at for at in doubtful if not self._is_record(lines(), at, first, regular)}
        if dropped:
            kept = [at for at in range(len(numbers)) if at not in dropped]
            numbers = [first + at for at in kept]
            text = b"".join(lines()[at] + b"\n" for at in kept)
            rows, lines = self._split(text, len(numbers)), cache(text.splitlines)
        if rows.n_rows:
            yield Parcel(
                TextBlock(self.layout.header, rows, first, self._marks),
                lambda row: place(self._sender, "csv", numbers[row]),
                lambda row: lines()[row],
            )

    def _split(self, text: bytes, count: int) -> Rows:
        return Rows(text, self._syntax, self.layout.width, count, True, ragged=True)

    def _is_record(self, lines: Sequence[bytes], at: int, first: int, regular: bool) -> bool:
        line, layout = lines[at], self.layout
        if (
            layout.width > 1
            and line.strip(b' \t"') == b""
            and layout.splitter.mark.encode() not in line
        ):
            return False
        stray, problem = self._sieve.stray(line.decode(errors="replace")), ""
        if stray is Stray.EMPTY and not (self._learns or self._is_padding(lines, at)):
            stray = None
        if stray in (Stray.COMMENT, Stray.REPEAT, Stray.EMPTY):
            self._note(stray, first + at)
            return False
        if (
            stray
            or not regular
            or line.count(layout.splitter.mark.encode()) + 1 != layout.width
            or b'"' in line
        ):
            problem = self._problem(line) or ("a footer, and no record" if stray else "")
        if problem:
            self._log.reject(place(self._sender, "csv", first + at), problem, line)
        return not problem

    def _is_padding(self, lines: Sequence[bytes], at: int) -> bool:
        """Whether an empty row is one of several with which the lines in hand end."""
        marks = self.layout.splitter.mark.encode() + b' \t"'
        ending = lines[min(at, len(lines) - 2) :][:1000] if len(lines) > 1 else [b"x"]
        return not b"".join(ending).strip(marks)

    def _problem(self, line: bytes) -> str:
        """Of one line alone, so that a quote left open cannot swallow the records after it."""
        if not _decodes(line):
            return "the text is not UTF-8; send that, or give --encoding"
        rows, width = self._split(line + b"\n", 1), self.layout.width
        if rows.fault == OPEN_QUOTE:
            return "a quote is never closed; in a stream, a record is one line"
        if rows.fault:
            return "text follows a closing quote; double any inner quote"
        if rows.n_rows and self.layout.least <= rows.n_fields <= width:
            return ""
        remedy = "leave missing cells empty, and quote text that holds the delimiter"
        return f"{width} fields expected, {rows.n_fields} found; {remedy}"

    def _note(self, stray: Stray, number: int) -> None:
        if stray not in self._noted:
            self._noted.add(stray)
            where = place(self._sender, "csv", number)
            self._log.remark(f"{where}: skipping this {stray.value}, and any more")
