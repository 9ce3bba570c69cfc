"""A sender's lines up to its first record, which must be answered without waiting for more."""

from __future__ import annotations

from pyclass.errors import PyclassError
from pyclass.records.encoding import locate
from pyclass.records.live.log import Log
from pyclass.records.live.parcel import place
from pyclass.records.live.screen import Screen
from pyclass.records.spellings import folded
from pyclass.records.text.decoding import as_text
from pyclass.records.text.headers import Line
from pyclass.records.text.layout import HEAD_LINES, Layout, find_layout
from pyclass.records.text.profile import is_unit, is_value
from pyclass.schema.columns import Schema

_MOST_HELD, _MOST_HELD_BYTES = 500, 1 << 22
_BANNER_BYTES = 1 << 13
_TRIES_WITH_ALL = 3  # after which each line is judged with no others below it


class Opening:
    def __init__(self, sender: str, screen: Screen, log: Log) -> None:
        self._sender, self._screen, self._log = sender, screen, log
        self._held: list[tuple[int, bytes]] = []

    def add(self, text: bytes, number: int, last: bool) -> tuple[Layout, bytes, int] | None:
        """Once a record has come: the layout, the lines from that record on, and its number."""
        new = list(enumerate(text.splitlines(), number))
        taken, failures = 0, 0
        while taken < len(new) or (last and self._held):
            step = HEAD_LINES if failures < _TRIES_WITH_ALL else 1
            self._held += new[taken : taken + step]
            taken = min(len(new), taken + step)
            try:
                layout = self._layout(last)
            except _Unusable as fault:
                at, failures = fault.at, failures + 1
                self._reject(self._held.pop(at), fault.reason)
                new, taken, self._held = self._held[at:] + new[taken:], 0, self._held[:at]
                continue
            if layout:
                return self._opened(layout, new[taken:])
            self._shed()
            if last:
                self._held = []
        return None

    def _opened(self, layout: Layout, later: list[tuple[int, bytes]]) -> tuple[Layout, bytes, int]:
        records, self._held = self._held[layout.start :] + later, []
        for note in layout.notes:
            self._log.remark(note)
        return layout, b"".join(line + b"\n" for _, line in records), records[0][0]

    def _layout(self, last: bool) -> Layout | None:
        held, screen = self._held, self._screen
        lines = [Line(number, as_text(line)) for number, line in held]
        if not any(line.text.strip() for line in lines):
            return None
        try:
            layout = find_layout(self._sender, lines, screen.dialect, screen.schema)
        except PyclassError as error:
            if screen.dialect.header > lines[-1].number and not last:
                return None
            raise _Unusable(0, str(error).partition(": ")[2]) from None
        if layout.start == len(lines) or not (last or self._is_sure(layout, lines[layout.start :])):
            return None
        try:
            screen.check(layout.header)
        except PyclassError as error:
            raise _Unusable(layout.start, str(error).removeprefix(f"{self._sender}: ")) from None
        return layout

    def _is_sure(self, layout: Layout, records: list[Line]) -> bool:
        """A line of words alone may yet prove to be a banner, or names or units below one."""
        schema, texts = self._screen.schema, [line.text for line in records if line.text.strip()]
        rows = [layout.splitter.cells(text) for text in texts[:4]]
        cells = [cell for row in rows for cell in row if cell not in layout.header.dialect.gaps]
        n_values = sum(map(is_value, cells))
        if not cells or len(rows) > 3:
            return True
        if schema and all(column.kind == "categorical" for column in schema.columns):
            return True
        if not n_values:
            return layout.header.named and not any(map(is_unit, cells)) and layout.width > 1
        if layout.header.named:
            return True
        if schema is None:
            return len(cells) <= 2 * n_values + 2
        return n_values == len(cells) or any(_fits(schema, layout, row) for row in rows)

    def _shed(self) -> None:
        size = sum(len(line) for _, line in self._held)
        while len(self._held) > _MOST_HELD or size > _MOST_HELD_BYTES:
            size -= len(self._held[0][1])
            self._reject(self._held.pop(0), "neither a header nor a record; leave it out")

    def _reject(self, line: tuple[int, bytes], reason: str) -> None:
        if line[1].strip():
            self._log.reject(place(self._sender, "csv", line[0]), reason, line[1])

    def has_new_names(self, text: bytes, layout: Layout) -> bool:
        """Whether a new message or file opens with a header."""
        schema, start = self._screen.schema, folded(as_text(text[:_BANNER_BYTES]))
        names = [column.name for column in schema.columns[:8]] if schema else layout.heading[:8]
        if not names or not all(folded(name) in start for name in names):
            return False
        lines = [Line(*pair) for pair in enumerate(as_text(text).split("\n", HEAD_LINES)[:-1], 1)]
        try:
            header = find_layout(self._sender, lines, self._screen.dialect, schema).header
        except PyclassError:
            return False
        return header.named and all(header.find(name) is not None for name in names)


def _fits(schema: Schema, layout: Layout, cells: list[str]) -> bool:
    """Whether a line with no header over it has numbers where the model needs them."""
    try:
        placed = zip(schema.columns, locate(schema, layout.header), strict=True)
    except PyclassError:
        return False
    numeric = [
        (c, cells[at]) for c, at in placed if c.kind not in ("", "categorical") and cells[at:]
    ]
    return all(is_value(cell) or cell in (*schema.dialect.gaps, *c.missing) for c, cell in numeric)


class _Unusable(Exception):
    """Names the held line to give up."""

    def __init__(self, at: int, reason: str) -> None:
        self.at, self.reason = at, reason
