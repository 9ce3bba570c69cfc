"""The text that has been read and not yet used."""

from __future__ import annotations

import re

from pyclass.errors import PyclassError
from pyclass.records.text.decoding import Text
from pyclass.records.text.headers import Line
from pyclass.records.text.layout import HEAD_LINES, Layout
from pyclass.schema.columns import MAX_RECORD_BYTES
from pyclass.schema.dialect import ALIGNED

_HEAD_BYTES = 1 << 18
_FEWEST_LINES = 8
_LONGEST_CELL = 50  # lines, in a header or the records sampled with it
_LINE_END = re.compile(rb"[\r\n]|$")


class Buffer:
    """Until the end of the source, it holds whole lines."""

    def __init__(self, text: Text) -> None:
        self.text, self.line, self.ended = text, 1, False
        self.data, self.used = b"", 0
        self._partial = b""
        self._layout: Layout | None = None

    @property
    def pending(self) -> memoryview:
        return memoryview(self.data)[self.used :]

    def fill(self) -> None:
        if len(self.pending) + len(self._partial) > MAX_RECORD_BYTES and self._layout:
            raise self._too_long()
        if len(self._partial) > MAX_RECORD_BYTES:
            raise self._too_long()
        more = self.text.read()
        self.ended, more = not more, self._partial + more
        end = len(more) if self.ended else max(more.rfind(b"\n"), more.rfind(b"\r", 0, -1)) + 1
        whole, self._partial = memoryview(more)[:end], more[end:]
        if self._layout and self._layout.splitter.delimiter == ALIGNED:
            whole = memoryview(self._layout.splitter.delimited(more[:end]))
        self.data, self.used = b"".join((self.pending, whole)), 0

    def _too_long(self) -> PyclassError:
        line = self.line + (0 if self._layout else len(self.data.splitlines()))
        return PyclassError(
            f"{self.text.origin}, line {line}: the record is longer than the limit of "
            f"{MAX_RECORD_BYTES >> 20} MB; look for a quote that is never closed"
        )

    def first_lines(self, n_records: int) -> list[Line]:
        """Enough to judge by, but no more than is wanted of a pipe that may stay open."""
        count = 0
        while not self.ended and count <= min(n_records, HEAD_LINES):
            if count >= _FEWEST_LINES and len(self.data) >= _HEAD_BYTES:
                break
            self.fill()
            count = self.data.count(b"\n") or self.data.count(b"\r")
        size = _HEAD_BYTES if count > HEAD_LINES else len(self.data)
        parts = self.data[:size].splitlines()
        parts = parts[: min(HEAD_LINES, len(parts) - (size < len(self.data)))] or parts
        return _joined([part.decode(errors="replace") for part in parts])

    def begin(self, layout: Layout, line: int) -> None:
        """Go to the first record."""
        while self.line < line:
            self.skip_line()
        self.data, self.used = layout.splitter.delimited(bytes(self.pending)), 0
        self._layout = layout

    def line_at(self, offset: int) -> tuple[int, str]:
        """Where the line that holds a pending byte starts among them, and its text."""
        data, at = self.data, self.used + offset
        start = max(data.rfind(b"\n", self.used, at) + 1, self.used)
        start = max(data.rfind(b"\r", start, at) + 1, start)
        return start - self.used, data[start : self._line_end(at)].decode(errors="replace")

    def skip_line(self) -> None:
        end = self._line_end(self.used)
        self.used = min(len(self.data), end + 1 + self.data.startswith(b"\r\n", end))
        self.line += 1

    def _line_end(self, at: int) -> int:
        found = _LINE_END.search(self.data, at)
        return found.start() if found else at


def _joined(texts: list[str]) -> list[Line]:
    """A quoted cell may run over several lines."""
    lines, at = [], 0
    while at < len(texts):
        end = at
        if texts[at].count('"') % 2 and re.search(
            r'(^|[,;\t|]) *"[^"]*$', texts[at].replace('""', "")
        ):
            later = range(at + 1, min(at + _LONGEST_CELL, len(texts)))
            end = next((n for n in later if texts[n].count('"') % 2), at)
        lines.append(Line(at + 1, "\n".join(texts[at : end + 1])))
        at = end + 1
    return lines
