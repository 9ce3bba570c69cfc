"""Cutting text, as it comes, into whole lines of bounded length."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from pyclass.schema import MAX_RECORD_BYTES

EXCERPT_BYTES = 1000  # kept of a record that is given up
TOO_LONG = (
    f"the record is longer than the limit of {MAX_RECORD_BYTES >> 20} MB; "
    "put less in each, or look for a quote that is never closed"
)
CUT_SHORT = "the record was cut short; send each one whole, and end a line with a line feed"
LINE_END = re.compile(rb"\r\n?|\n")


class Piece(NamedTuple):
    """Whole lines; or, with a `fault`, the start of one line that is unusable."""

    text: bytes
    fault: str = ""


def count_lines(text: bytes) -> int:
    lone_returns = text.count(b"\r") - text.count(b"\r\n") if b"\r" in text else 0
    return text.count(b"\n") + lone_returns


def line_start(text: bytes, at: int) -> int:
    """Return where the line that holds the byte `at` starts."""
    start = text.rfind(b"\n", 0, at) + 1
    return max(text.rfind(b"\r", start, at) + 1, start)


class LineCutter:
    """Cuts text into lines at LF, CRLF or CR, without waiting for the byte after a CR."""

    def __init__(self) -> None:
        self._partial = bytearray()
        self._after_return = False  # the last byte was a CR, so an LF now ends no further line
        self._skipping = False  # to the end of a line that was given up

    @property
    def is_within_line(self) -> bool:
        return bool(self._partial.strip())

    @property
    def partial_line(self) -> bytes:
        return bytes(self._partial)

    def cut(self, text: bytes, last: bool = False) -> Iterator[Piece]:
        """Yield the whole lines so far. If `last`, a final piece has any line with no line end."""
        for start in range(0, max(len(text), 1), MAX_RECORD_BYTES):
            stop = start + MAX_RECORD_BYTES
            yield from self._cut(text[start:stop], last and stop >= len(text))

    def abandon_line(self, fault: str = CUT_SHORT) -> Piece:
        """Give up the line in progress, and go on after the next line end."""
        piece = Piece(bytes(self._partial[:EXCERPT_BYTES]), fault)
        self._partial.clear()
        self._skipping = True
        return piece

    def _cut(self, text: bytes, last: bool) -> Iterator[Piece]:
        """Cut text that is within the limit, so only a line that it continues can be too long."""
        if text:
            after_return, self._after_return = self._after_return, text.endswith(b"\r")
            text = text.removeprefix(b"\n") if after_return else text
        if self._skipping or len(self._partial) + len(text) > MAX_RECORD_BYTES:
            found = LINE_END.search(text)
            length = len(self._partial) + (found.start() if found else len(text))
            if length > MAX_RECORD_BYTES and not self._skipping:
                yield self.abandon_line(TOO_LONG)
            if self._skipping:
                text, self._skipping = text[found.end() :] if found else b"", not found
        end, lines = line_start(text, len(text)), b""
        if end:
            lines = b"".join((self._partial, memoryview(text)[:end]))
            lines += b"\n" * lines.endswith(b"\r")
            self._partial.clear()
        self._partial += text[end:]
        if last:
            yield Piece(lines + self._partial if self.is_within_line else lines)
            self._partial.clear()
        elif lines:
            yield Piece(lines)
