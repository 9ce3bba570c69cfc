"""A table's lines from its first record on, parsed in bulk."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pyclass.formats.batches import batch_rows
from pyclass.formats.request import Consumer
from pyclass.formats.text.batch import TextBatch
from pyclass.formats.text.buffer import PendingLines
from pyclass.formats.text.layout import TextLayout
from pyclass.formats.text.lines import CUT_SHORT, TOO_LONG, count_lines
from pyclass.formats.text.marks import NumberMarks, syntax_of
from pyclass.formats.text.non_data import LineFilter, NonDataLine, SkippedLines, is_cut_within
from pyclass.formats.text.policy import ReadPolicy
from pyclass.formats.text.splitting import is_comment, split
from pyclass.kernel.text import OPEN_QUOTE, Rows
from pyclass.schema import MAX_RECORD_BYTES

_LONGEST_FOOTER = 200  # lines that are held back to see whether they end the table
_LONGEST_WAIT = 10_000  # lines, for a closing quote; each new one means another look at them all
_NOT_UTF8 = "the text is not UTF-8; send that, or give --encoding"
_NEVER_CLOSED = "a quote is never closed; close it or remove it"
_AFTER_QUOTE = "text follows a closing quote; double any inner quote"
_LAST_LINE_FAULTS = {NonDataLine.FOOTER: "a footer, and no record", NonDataLine.SHORT: CUT_SHORT}

NonDataRows = dict[int, NonDataLine]


class BodyParser:
    """Parses a table's records, and skips or refuses the other lines among them."""

    def __init__(
        self, layout: TextLayout, first_line: int, consumer: Consumer, policy: ReadPolicy
    ) -> None:
        self.layout, self._policy, self._origin = layout, policy, layout.header.origin
        self.skipped = SkippedLines(self._origin, policy.note, at_once=not policy.strict)
        schema, dialect = consumer.schema, consumer.dialect
        columns = [column.name for column in schema.columns] if schema and schema.named else []
        self._filter = LineFilter(layout, columns)
        self._pending = PendingLines(b"", 0, first_line)
        headless = "header" in dialect.given and not dialect.header
        self._follows_headers = not (policy.strict or headless)
        self.next_table: tuple[bytes, int] | None = None  # lines from a new header on; its number
        found, sample = layout.header.dialect, layout.profile.rows
        self._marks = NumberMarks(found, consumer.dialect, policy.note, sample)
        self._syntax, self._capacity = syntax_of(self._marks.dialect), batch_rows(layout.width)
        self._keeps_blanks = not consumer.learns  # scoring gives a blank record its row
        self._left = policy.limit

    @property
    def is_done(self) -> bool:
        return not self._left

    @property
    def next_line(self) -> int:
        return self._pending.number + count_lines(bytes(self._pending.view))

    def empty_batch(self, encoding: str) -> TextBatch:
        self._set_encoding(encoding)
        return self._batch(self._split(memoryview(b""), True))

    def feed(
        self, text: bytes, number: int | None, last: bool, encoding: str
    ) -> Iterator[TextBatch]:
        """Yield the records that these lines complete. Unless `last`, doubtful ones wait."""
        self._set_encoding(encoding)
        self._pending = self._pending.extend(self.layout.splitter.delimit(text), number)
        while self._left and self._pending.size:
            rows = self._split(self._pending.view, last)
            rows = rows if self._policy.strict else self._stop_at_slipped_quote(rows)
            if (row := self._new_header(rows)) is not None:
                yield from self._stop_at(rows, row, text)
                return
            full = rows.n_rows == self._capacity
            unfinished = self._pending.size - rows.n_bytes  # within a quote, unless full
            if unfinished > MAX_RECORD_BYTES and not (full or rows.fault):
                rows.fault = OPEN_QUOTE
            yield from self._take(rows, full, last)
            if self._left and rows.fault:
                self._pass_bad_quote(rows, last)
            elif not (full or last):
                break

    def _new_header(self, rows: Rows) -> int | None:
        for row in self._filter.suspects(rows) if self._follows_headers else ():
            if self._filter.is_new_header(self._record(rows, row).decode(errors="replace")):
                return row
        return None

    def _stop_at(self, rows: Rows, row: int, text: bytes) -> Iterator[TextBatch]:
        """End the table above a row, and keep the lines from there on for the next table."""
        pending, start = self._pending, self._pending.row_start(rows, row)
        rest = bytes(pending.view[start:])
        n_lines, lines = len(rest.splitlines()), text.splitlines(keepends=True)
        rest = b"".join(lines[-n_lines:]) if n_lines <= len(lines) else rest
        number = self._number(rows, row)
        self._pending = PendingLines(bytes(pending.view[:start]), 0, pending.number)
        yield from self._take(self._split(self._pending.view, True), False, True)
        self.next_table = rest, number

    def _set_encoding(self, encoding: str) -> None:
        if self._marks.dialect.encoding != encoding:
            self._marks.dialect = replace(self._marks.dialect, encoding=encoding)

    def _split(self, text: memoryview, last: bool) -> Rows:
        return Rows(text, self._syntax, self.layout.width, self._capacity, last, ragged=True)

    def _batch(self, rows: Rows) -> TextBatch:
        sent = partial(self._pending.record, rows, syntax=self._syntax)
        return TextBatch(self.layout.header, rows, self._pending.number, self._marks, sent)

    def _record(self, rows: Rows, row: int) -> bytes:
        return self._pending.record(rows, row, self._syntax)

    def _number(self, rows: Rows, row: int) -> int:
        return self._pending.number + int(rows.lines[row])

    def _fits(self, rows: Rows, row: int) -> bool:
        return bool(self.layout.least <= rows.counts[row] <= self.layout.width)

    def _take(self, rows: Rows, full: bool, last: bool) -> Iterator[TextBatch]:
        """Hand on the records among the rows, and leave pending what later lines must decide."""
        pending, kinds = self._pending, self._non_data(rows, last)
        rest = pending.advance(rows.n_bytes, 0)
        at_end = not (rest.skip_line() if rows.fault == OPEN_QUOTE else rest).size
        ending = at_end and (last or self._policy.live)
        tail = rows.n_rows
        while tail - 1 in kinds:
            tail -= 1
        endless = (full and not tail) or rows.n_rows - tail > _LONGEST_FOOTER
        decided = ending or endless or rows.fault
        stop = rows.n_rows if decided else self._first_undecided(rows, kinds, tail)
        used = rows.n_bytes, rows.n_lines
        if stop < rows.n_rows:
            used = pending.row_start(rows, stop), int(rows.lines[stop])

        skipped, faults = self._sort_rows(rows, kinds, stop, ending, endless)
        if self._policy.strict and faults:
            stop = min(faults)
            faults = {stop: faults[stop]}
        refusals = [
            (f"{self._origin}, line {self._number(rows, row)}", reason, self._record(rows, row))
            for row, reason in sorted(faults.items())
        ]
        for before, row in enumerate(skipped):
            if row - before < self._left:
                self.skipped.add(kinds[row], self._number(rows, row))
        if skipped or faults or min(stop, self._left) < rows.n_rows:
            kept = np.delete(np.arange(rows.n_rows), [*skipped, *faults])
            rows.keep(kept[kept < stop][: self._left])

        self._left -= rows.n_rows
        batch, self._pending = self._batch(rows), pending.advance(*used)
        # A reject is logged before the records beside it are answered; an error follows them.
        for refusal in () if self._policy.strict else refusals:
            self._policy.refuse(*refusal)
        if rows.n_rows:
            yield batch
        if self._policy.strict and refusals and self._left:
            self._policy.refuse(*refusals[0])

    def _non_data(self, rows: Rows, last: bool) -> NonDataRows:
        kinds = {}
        for row in self._filter.suspects(rows):
            line, width = self._record(rows, row).decode(errors="replace"), self.layout.width
            if rows.counts[row] > width and not any(split(line, self.layout.splitter.mark)[width:]):
                rows.counts[row] = width  # a stray delimiter at the end adds no field
            kind = self._filter.classify(line)
            if kind or not self._fits(rows, row):
                kinds[row] = kind or NonDataLine.LONG
        if last and self._ends_within_cell(rows):
            kinds.setdefault(rows.n_rows - 1, NonDataLine.SHORT)
        return kinds

    def _ends_within_cell(self, rows: Rows) -> bool:
        pending, column = self._pending, self.layout.width - 1
        if not rows.n_rows or pending.data.endswith((b"\n", b"\r", b'"')):
            return False
        earlier = [row[column] for row in self.layout.profile.rows[1:-1] if column < len(row)]
        cell = rows.cell(rows.n_rows - 1, column).decode(errors="replace")
        return rows.n_bytes == pending.size and is_cut_within(cell, earlier)

    def _first_undecided(self, rows: Rows, kinds: NonDataRows, tail: int) -> int:
        """Return the first non-data row from `tail` on that only later lines can decide."""
        if self._policy.strict:
            return tail
        if self._policy.live:
            return rows.n_rows
        run = range(tail, rows.n_rows)
        footers = [row for row in run if kinds[row] is NonDataLine.FOOTER and self._fits(rows, row)]
        blanks = [row for row in run if kinds[row] is NonDataLine.EMPTY and self._keeps_blanks]
        return min(footers + (blanks if len(blanks) > 1 else []), default=rows.n_rows)

    def _sort_rows(
        self, rows: Rows, kinds: NonDataRows, stop: int, ending: bool, endless: bool
    ) -> tuple[list[int], dict[int, str]]:
        """Return which rows before `stop` to skip, in order, and the bad ones with their faults.

        It works upwards. `closing` says that only non-data lines lie between a row and the end of
        its table: footers and padding are skipped there, and are records or faults elsewhere.
        """
        skipped, faults, closing, below = [], {}, ending, stop
        for row in sorted((row for row in kinds if row < stop), reverse=True):
            kind, closing, below = kinds[row], closing and row == below - 1, row
            if kind is NonDataLine.EMPTY:
                lone = NonDataLine.EMPTY not in (kinds.get(row - 1), kinds.get(row + 1))
                lone = lone and kinds.get(row + 1) is not NonDataLine.FOOTER
                skip = (closing and not lone) or endless or not self._keeps_blanks
            elif kind in (NonDataLine.COMMENT, NonDataLine.REPEAT):
                skip, closing = True, closing or kind is NonDataLine.REPEAT
            else:
                cut_twice = kind is NonDataLine.SHORT and kinds.get(row + 1) is NonDataLine.SHORT
                skip = closing = closing and kind is not NonDataLine.LONG and not cut_twice
            # Where rejects are kept, they get whatever might have been meant as a record.
            if skip and (self._policy.strict or kind not in _LAST_LINE_FAULTS):
                skipped.append(row)
            elif kind is not NonDataLine.EMPTY and not self._fits(rows, row):
                faults[row] = self._wrong_width(int(rows.counts[row]))
            elif skip:
                faults[row] = _LAST_LINE_FAULTS[kind]
        if not (self._policy.strict or _is_utf8(bytes(self._pending.view[: rows.n_bytes]))):
            others = set(range(stop)).difference(skipped)
            faults |= {row: _NOT_UTF8 for row in others if not _is_utf8(self._record(rows, row))}
        return skipped[::-1], faults

    def _wrong_width(self, count: int) -> str:
        width = self.layout.width
        short = "leave missing cells empty, or start the line with # if it is no record"
        remedy = short if count < width else "quote text that holds the delimiter"
        if count == self.layout.splitter.width < width:
            remedy = f"give --header {self.layout.header.dialect.header} if rows may stop short"
        if not self._policy.strict:
            return f"{width} fields expected, {count} found; {remedy}"
        fields = "1 field" if count == 1 else f"{count} fields"
        others = "the header has" if self.layout.header.named else "other lines have"
        return f"{fields} where {others} {width}; {remedy}"

    def _stop_at_slipped_quote(self, rows: Rows) -> Rows:
        """Cut the rows at a quote that has swallowed records, and mark that as their fault."""
        pending, start = self._pending, None
        if rows.n_lines > rows.n_rows and self._syntax.quote in pending.data:
            heights = np.diff(rows.lines[: rows.n_rows], append=rows.n_lines)
            tall = np.flatnonzero(heights > 1).tolist()
            slips = (row for row in tall if self._swallows_records(self._record(rows, row)))
            start = next((pending.row_start(rows, row) for row in slips), None)
        if start is not None:
            rows = self._split(pending.view[:start], True)
            rows.fault = OPEN_QUOTE
        elif not rows.fault and rows.n_rows < self._capacity:
            waiting = bytes(pending.view[rows.n_bytes :])
            if count_lines(waiting) > _LONGEST_WAIT or self._swallows_records(waiting):
                rows.fault = OPEN_QUOTE
        return rows

    def _swallows_records(self, text: bytes) -> bool:
        later = (line.decode(errors="replace") for line in text.splitlines()[1:])
        return sum(map(self._filter.is_whole_record, later)) >= self._policy.quote_patience

    def _pass_bad_quote(self, rows: Rows, last: bool) -> None:
        """Deal with the first pending line. A comment, or a last line cut short, may hold one."""
        pending, strict = self._pending, self._policy.strict
        line, place = pending.first_line, f"{self._origin}, line {pending.number}"
        self._pending = pending.skip_line()
        unclosed = rows.fault == OPEN_QUOTE
        if is_comment(line.decode(errors="replace")):
            self.skipped.add(NonDataLine.COMMENT, pending.number)
        elif not strict:  # only this line is rejected, so it is judged alone
            unclosed = self._split(memoryview(line), True).fault == OPEN_QUOTE
            self._policy.refuse(place, _NEVER_CLOSED if unclosed else _AFTER_QUOTE, line)
        elif unclosed and not last:
            self._policy.refuse(place, TOO_LONG, line)
        elif unclosed and not self._pending.size:
            self.skipped.add(NonDataLine.SHORT, pending.number)
        else:
            field = f"{place}, field {rows.n_fields + 1}"
            self._policy.refuse(field, _NEVER_CLOSED if unclosed else _AFTER_QUOTE, line)


def _is_utf8(text: bytes) -> bool:
    try:
        return text.isascii() or bool(text.decode())
    except UnicodeDecodeError:
        return False
