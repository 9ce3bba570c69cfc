"""A table's first lines, held until they show its layout."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate, islice, pairwise
from typing import NamedTuple

from pyclass.errors import PyclassError
from pyclass.formats.batches import listing
from pyclass.formats.matching import locate
from pyclass.formats.request import Consumer
from pyclass.formats.spellings import fold
from pyclass.formats.text.decoding import as_text
from pyclass.formats.text.headers import Line
from pyclass.formats.text.layout import TextLayout, find_layout
from pyclass.formats.text.lines import LINE_END
from pyclass.formats.text.policy import LONGEST_CELL, ReadPolicy
from pyclass.formats.text.profile import Cells, is_unit, is_value
from pyclass.formats.text.splitting import split
from pyclass.schema import Dialect, Schema
from pyclass.schema.dialect import ALIGNED

RawLine = tuple[int, bytes]  # a line's number, and its bytes with their line end

HEAD_LINES, _HEAD_BYTES = 2000, 1 << 18  # the most that a layout is judged by
_FEWEST_LINES = 8  # that a strict reader judges by, however long they are
_MOST_HELD, _MOST_HELD_BYTES = 500, 1 << 22  # while a stream has shown no record
_BANNER_BYTES = 1 << 13  # within which a new message's header must start
_TRIES_WITH_ALL = 3  # rejected lines, after which each is judged with no others below it
NEITHER = "neither a header nor a record; leave it out"
_DELIMITER = r"[,;\t|]"


class TableStart(NamedTuple):
    layout: TextLayout
    first_line: int  # the number of the first line that may be a record
    records: list[RawLine]  # the lines in hand from there on


class _UnusableLine(Exception):
    def __init__(self, number: int, reason: str) -> None:
        self.number, self.reason = number, reason


class HeadReader:
    """Holds a table's first lines until they show its header and its layout."""

    def __init__(self, origin: str, consumer: Consumer, policy: ReadPolicy) -> None:
        self.next_line = 1
        self._origin, self._consumer, self._policy = origin, consumer, policy
        self._held: list[RawLine] = []
        self.last_header = ""  # as written; it stands over later records that bring none
        self._unusable: list[Cells] = []  # the last header, if its records were rejected
        self._unconfirmed = False  # whether the last line is a record only if the next is like it

    def add(self, text: bytes, number: int | None, last: bool) -> TableStart | None:
        """Take lines, and return the table's start, or None while more lines are needed."""
        first = number or self.next_line
        lines = _first_lines(text) if self._policy.strict else text.splitlines(keepends=True)
        new = list(enumerate(lines, first))
        self.next_line = first + len(new)
        return self._read_ahead(new, last) if self._policy.strict else self._try_now(new, last)

    def _read_ahead(self, new: list[RawLine], last: bool) -> TableStart | None:
        """Wait for a full sample, but for no more lines than are wanted: a pipe may stay open."""
        self._held += new
        count = len(self._held)
        bulky = count >= _FEWEST_LINES and _size(self._held) >= _HEAD_BYTES
        if not (last or bulky or count > min(self._policy.limit, HEAD_LINES)):
            return None
        lines = _sample(self._held)
        if not any(line.text.strip() for line in lines):
            raise PyclassError(f"{self._origin}: no header and no records; the file is empty")
        return self._start(self._layout(lines), lines, [])

    def _try_now(self, new: list[RawLine], last: bool) -> TableStart | None:
        """Start as soon as a record has come, rejecting each line that stands in the way."""
        taken, failures = 0, 0
        while taken < len(new) or (last and self._held):
            count = HEAD_LINES if failures < _TRIES_WITH_ALL else 1
            self._held += new[taken : taken + count]
            taken = min(len(new), taken + count)
            lines = _sample(self._held, 0 if last else self._policy.quote_patience)
            try:
                layout = self._usable_layout(lines, last)
            except _UnusableLine as fault:
                at, failures = bisect_left(self._held, (fault.number,)), failures + 1
                self._reject(self._held.pop(at), fault.reason)
                new, taken, self._held = self._held[at:] + new[taken:], 0, self._held[:at]
                continue
            if layout:
                return self._start(layout, lines, new[taken:])
            self._reject_oldest()
            if last:
                self.reject_unless_header()
                self._held = []
        return None

    def reject_unless_header(self) -> None:
        """Reject the held lines at the end of a message or file, unless they may be a header."""
        texts = (as_text(text).strip() for _, text in self._held)
        if not (self._unconfirmed or any(_may_name(t, self._consumer.schema) for t in texts)):
            self.reject_held()

    def reject_held(self) -> None:
        held, self._held = self._held, []
        for line in held:
            self._reject(line, NEITHER)

    @property
    def _dialect(self) -> Dialect:
        """The consumer's dialect. A given line for the header applies only to the first one."""
        dialect = self._consumer.dialect
        if not (self.last_header and dialect.header and "header" in dialect.given):
            return dialect
        return replace(dialect, given=tuple(key for key in dialect.given if key != "header"))

    def _layout(self, lines: Sequence[Line]) -> TextLayout:
        return find_layout(self._origin, lines, self._dialect, self._consumer.schema)

    def _with_last_header(self, layout: TextLayout, lines: list[Line]) -> TextLayout:
        """Remember the layout's header; or, if it has none, give it the last one if that fits."""
        if layout.header.named:
            text = next((t for n, t in lines if n == layout.header.dialect.header), "")
            if layout.heading and (lines[layout.start :] or _may_name(text, self._consumer.schema)):
                self.last_header = text
        elif self.last_header and (records := lines[layout.start :]):
            with suppress(PyclassError):
                headed = self._layout([Line(records[0].number, self.last_header), *records])
                fits = headed.least <= layout.splitter.width <= headed.width
                if headed.header.named and headed.start == 1 and fits:
                    note = f"{self._origin}: no header, so the last one holds"
                    notes = [f"{note}: {listing(headed.header.names)}"]
                    return replace(headed, start=layout.start, notes=notes)
        return layout

    def _start(self, layout: TextLayout, lines: list[Line], later: list[RawLine]) -> TableStart:
        after = lines[-1].number + lines[-1].text.count("\n") + 1
        first = lines[layout.start].number if layout.start < len(lines) else after
        records, self._held = self._held[bisect_left(self._held, (first,)) :] + later, []
        for note in layout.notes:
            self._policy.note(note)
        above = [cells for cells in layout.above if cells not in self._unusable]
        layout = replace(layout, above=[*above, layout.heading]) if self._unusable else layout
        self._unusable = []
        return TableStart(layout, first, records)

    def _usable_layout(self, lines: list[Line], last: bool) -> TextLayout | None:
        if not any(line.text.strip() for line in lines):
            return None
        try:
            layout = self._with_last_header(self._layout(lines), lines)
        except PyclassError as error:
            if self._consumer.dialect.header > lines[-1].number and not last:
                return None
            raise _UnusableLine(lines[0].number, error.reason) from None
        records = lines[layout.start :]
        self._unconfirmed = not (last or self._consumer.schema) and _may_be_prose(records, layout)
        if self._unconfirmed:
            return None
        if not records or not (last or _are_records(records, layout, self._consumer.schema)):
            return None
        try:
            if not layout.payloads:
                self._consumer.check(layout.header)
        except PyclassError as error:
            self._unusable = [layout.heading] if layout.heading else self._unusable
            raise _UnusableLine(records[0].number, error.reason) from None
        return layout

    def _reject_oldest(self) -> None:
        size = _size(self._held)
        while len(self._held) > _MOST_HELD or size > _MOST_HELD_BYTES:
            size -= len(self._held[0][1])
            self._reject(self._held.pop(0), NEITHER)

    def _reject(self, line: RawLine, reason: str) -> None:
        number, text = line
        if text.strip():
            self._policy.refuse(f"{self._origin}, line {number}", reason, text.rstrip(b"\r\n"))

    def finds_header(self, text: bytes, current: TextLayout) -> bool:
        """Tell whether these lines open with a header that names the columns in use."""
        schema, start = self._consumer.schema, fold(as_text(text[:_BANNER_BYTES]))
        names = [column.name for column in schema.columns[:8]] if schema else current.heading[:8]
        if not names or not all(fold(name) in start for name in names):
            return False
        try:
            header = self._layout(_sample(list(enumerate(_first_lines(text), 1)))).header
        except PyclassError:
            return False
        return header.named and all(header.find(name) is not None for name in names)


def _first_lines(text: bytes) -> list[bytes]:
    """Split off the lines of a full sample, and leave all the rest as one."""
    ends = [end.end() for end in islice(LINE_END.finditer(text), HEAD_LINES)]
    return [text[start:stop] for start, stop in pairwise([0, *ends, len(text)]) if start < stop]


def _size(lines: Sequence[RawLine]) -> int:
    return sum(len(text) for _, text in lines)


def _sample(held: list[RawLine], patience: int = 0) -> list[Line]:
    """Return the lines to judge by, with those that one quoted cell runs over joined.

    They stop at a quote that may yet close: one with under `patience` delimited lines below it.
    """
    if len(held) > HEAD_LINES:
        ends = list(accumulate(len(text) for _, text in held[:HEAD_LINES]))
        held = held[: max(1, bisect_left(ends, _HEAD_BYTES))]
    texts = [as_text(text).rstrip("\r\n") for _, text in held]
    lines, at = [], 0
    while at < len(texts):
        end = at
        if _opens_quote(texts[at]):
            later = range(at + 1, min(at + LONGEST_CELL, len(texts)))
            end = next((n for n in later if texts[n].count('"') % 2), at)
            may_close = end == at and len(texts) - at < LONGEST_CELL
            if may_close and sum(bool(re.search(_DELIMITER, texts[n])) for n in later) < patience:
                break
        lines.append(Line(held[at][0], "\n".join(texts[at : end + 1])))
        at = end + 1
    return lines


def _opens_quote(text: str) -> bool:
    if text.count('"') % 2 == 0:
        return False
    return re.search(rf'(^|{_DELIMITER}) *"[^"]*$', text.replace('""', "")) is not None


def _may_name(text: str, schema: Schema | None) -> bool:
    """Tell whether a line, taken alone, could be a header."""
    mark = re.search(_DELIMITER, text)
    cells = [cell for cell in (split(text, mark[0]) if mark else text.split()) if cell]
    if not cells or "\ufffd" in text or not text.replace("\t", " ").isprintable():
        return False
    if schema and not {fold(column.name) for column in schema.columns}.isdisjoint(map(fold, cells)):
        return True
    if not all(re.search(r"[^\W\d]", cell) and not is_value(cell) for cell in cells):
        return False
    return not schema or (bool(mark) and len(cells) >= len(schema.columns))


def _may_be_prose(lines: Sequence[Line], layout: TextLayout) -> bool:
    """Tell whether lines parted by blanks may be prose, as no pattern in them has recurred."""
    if layout.splitter.delimiter != ALIGNED:
        return False
    rows = [layout.splitter.cells(line.text) for line in lines if line.text.strip()]
    shapes = [tuple(map(is_value, row)) for row in rows[:_FEWEST_LINES]]
    return 0 < len(shapes) == len(set(shapes)) < _FEWEST_LINES and not all(shapes[-1])


def _are_records(lines: Sequence[Line], layout: TextLayout, schema: Schema | None) -> bool:
    """Tell whether lines are records. Words alone may yet prove a banner, names or units."""
    texts = [line.text for line in lines if line.text.strip()]
    rows = [layout.splitter.cells(text) for text in texts[:4]]
    cells = [cell for row in rows for cell in row if cell not in layout.header.dialect.gaps]
    n_values = sum(map(is_value, cells))
    if not cells or len(rows) > 3:
        return True
    if schema and all(column.kind == "categorical" for column in schema.columns):
        return True
    if not n_values:
        annotates = any(map(is_unit, cells)) or not rows[0][0]
        return layout.header.named and not annotates and layout.width > 1
    if layout.header.named:
        return True
    if schema is None:
        return len(cells) <= 2 * n_values + 2
    return n_values == len(cells) or any(_fits(schema, layout, row) for row in rows)


def _fits(schema: Schema, layout: TextLayout, cells: list[str]) -> bool:
    """Tell whether a line with no header over it has numbers where the model needs them."""
    try:
        placed = zip(schema.columns, locate(schema, layout.header), strict=True)
    except PyclassError:
        return False
    numeric = [
        (c, cells[at]) for c, at in placed if c.kind not in ("", "categorical") and cells[at:]
    ]
    return all(is_value(cell) or cell in (*schema.dialect.gaps, *c.missing) for c, cell in numeric)
