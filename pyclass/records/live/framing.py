"""Cutting one sender's bytes into whole records."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import msgpack

from pyclass.records.formats import format_of
from pyclass.records.live.inbox import Event
from pyclass.records.text.decoding import Transcoder
from pyclass.schema.columns import MAX_RECORD_BYTES

_INDENTED = re.compile(rb"\s*[{\[] *[\r\n]")
_EXCERPT = 1000  # bytes kept of what could not be framed
_TOO_LONG = f"the record is longer than the limit of {MAX_RECORD_BYTES >> 20} MB; send less in each"
_CUT_SHORT = "the record was cut short; send each one whole, and end a line with a line feed"


class Frame(NamedTuple):
    """Lines that each end in LF, or one msgpack value, or the start of something unusable."""

    format: str
    data: bytes
    fault: str = ""
    opening: bool = False  # whether it may start with a header
    encoding: str = "utf-8"  # as it was sent


class _Lines:
    def __init__(self, form: str, transcoder: Transcoder) -> None:
        self._format, self._pending, self._transcoder = form, bytearray(), transcoder
        self._opening, self._after_return, self._skipping = True, False, False

    def feed(self, data: bytes, last: bool = False) -> Iterator[Frame]:
        data = self._with_line_feeds(self._transcoder.feed(data, last))
        for start in range(0, len(data), MAX_RECORD_BYTES):
            yield from self._cut(data[start : start + MAX_RECORD_BYTES])

    def _cut(self, data: bytes) -> Iterator[Frame]:
        """With `data` within the limit, only the line that it continues can be too long."""
        first_end = data.find(b"\n")
        length = len(self._pending) + (len(data) if first_end < 0 else first_end)
        if length > MAX_RECORD_BYTES and not self._skipping:
            yield from self.skip(_TOO_LONG)
        if self._skipping:
            _, ended, data = data.partition(b"\n")
            self._skipping = not ended
        if end := data.rfind(b"\n") + 1:
            text = bytes(self._pending) + data[:end]
            self._pending.clear()
            yield Frame(self._format, text, "", self._opening, self._transcoder.encoding)
            self._opening = False
        self._pending += data[end:]

    def _with_line_feeds(self, data: bytes) -> bytes:
        rest = data.removeprefix(b"\n") if self._after_return else data
        self._after_return = data.endswith(b"\r") if data else self._after_return
        return rest.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in rest else rest

    def skip(self, fault: str = _CUT_SHORT) -> Iterator[Frame]:
        """Give up the record in progress, and go on after the next line end."""
        yield Frame(self._format, bytes(self._pending[:_EXCERPT]), fault)
        self._pending.clear()
        self._skipping = True

    def finish(self, whole: bool) -> Iterator[Frame]:
        yield from self.feed(b"", last=True)
        if self._pending.strip():  # JSON shows for itself whether it is whole
            yield from self._cut(b"\n") if whole or self._format == "json" else self.skip()


class _Values:
    def __init__(self) -> None:
        self._restart()

    def _restart(self) -> None:
        self._unpacker, self._pending, self._done = msgpack.Unpacker(), bytearray(), 0

    def feed(self, data: bytes) -> Iterator[Frame]:
        self._pending += data
        try:
            self._unpacker.feed(data)
            while True:
                self._unpacker.skip()  # which builds nothing, whatever sizes are claimed
                yield self._next(self._unpacker.tell() - self._done)
        except msgpack.OutOfData:
            if len(self._pending) > MAX_RECORD_BYTES:
                yield from self.skip(_TOO_LONG)
        except (ValueError, msgpack.UnpackException):
            yield from self.skip("not valid msgpack; send a map or an array for each record")

    def _next(self, size: int) -> Frame:
        value = bytes(self._pending[:size])
        del self._pending[:size]
        self._done += size
        if size > MAX_RECORD_BYTES:
            return Frame("msgpack", value[:_EXCERPT], _TOO_LONG)
        return Frame("msgpack", value)

    def skip(self, fault: str = _CUT_SHORT) -> Iterator[Frame]:
        """Nothing marks where a value starts, so the next bytes to arrive are the best guess."""
        yield Frame("msgpack", bytes(self._pending[:_EXCERPT]), fault)
        self._restart()

    def finish(self, whole: bool) -> Iterator[Frame]:
        if self._pending:
            yield from self.skip()


class Framer:
    """The format is told afresh for each connection, file and message."""

    def __init__(self, forced: str | None, transcoder: Callable[[], Transcoder]) -> None:
        self._forced, self._transcoder = forced, transcoder
        self._cutter: _Lines | _Values | None = None
        self._start = b""  # what has come while the format is not known

    def frames(self, event: Event, data: bytes) -> Iterator[Frame]:
        if event is Event.MESSAGE and _INDENTED.match(data) and self._forced in (None, "json"):
            data = b" ".join(data.splitlines())
        if self._cutter is None:
            data = self._begin(self._start + data)
        if self._cutter is not None:
            yield from self._cutter.skip() if event is Event.GAP else self._cutter.feed(data)
        if event not in (Event.BYTES, Event.GAP):
            if self._cutter is not None:
                yield from self._cutter.finish(event in (Event.MESSAGE, Event.END))
            self._cutter, self._start = None, b""

    def _begin(self, data: bytes) -> bytes:
        form = self._forced or format_of(data)
        if form is None:
            self._start = data[-_EXCERPT:]
        else:
            self._cutter = _Values() if form == "msgpack" else _Lines(form, self._transcoder())
        return data
