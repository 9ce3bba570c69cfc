"""Cutting one sender's bytes into frames: runs of whole lines, or single msgpack values."""

import re
from collections.abc import Callable, Iterable, Iterator
from enum import Enum, auto
from typing import NamedTuple

import msgpack

from pyclass.formats.detection import format_of, starts_msgpack
from pyclass.formats.text.decoding import Transcoder
from pyclass.formats.text.lines import CUT_SHORT, EXCERPT_BYTES, TOO_LONG, LineCutter, Piece
from pyclass.schema import MAX_RECORD_BYTES

_BRACKETED = re.compile(rb"\{.*\}|\[.*\]")
_INDENTED = re.compile(rb"\s*[{\[] *[\r\n]")


class ArrivalKind(Enum):
    """What a transport can say of the bytes that it hands on."""

    BYTES = auto()  # which may stop anywhere in a record
    MESSAGE = auto()  # whole records
    GAP = auto()  # bytes were lost, so what follows starts anywhere in a record
    RESTART = auto()  # the sender begins again, perhaps with a header
    CLOSE = auto()  # the sender has gone, perhaps in the middle of a record
    END = auto()  # of a file, whose last line needs no line end


class Frame(NamedTuple):
    """Whole lines or one msgpack value, or the start of a record that is unusable."""

    format: str
    data: bytes
    fault: str = ""  # if there is one, `data` is only the start of something unusable
    opening: bool = False  # it is the first of a connection, file or message, so may have a header
    closing: bool = False  # it is the last of a message, so no record goes on past it
    encoding: str = "utf-8"  # as it was sent


class _LineFramer:
    def __init__(self, form: str, transcoder: Transcoder) -> None:
        self._format, self._transcoder = form, transcoder
        self._cutter, self._opening = LineCutter(), True

    def frames(self, kind: ArrivalKind, data: bytes) -> Iterator[Frame]:
        cutter, more = self._cutter, kind in (ArrivalKind.BYTES, ArrivalKind.GAP)
        if kind is ArrivalKind.GAP:
            yield from self._frames([cutter.abandon_line()])
        # JSON shows for itself whether its last line is whole.
        closed = not more and _BRACKETED.fullmatch(cutter.partial_line.strip()) is not None
        whole = kind in (ArrivalKind.MESSAGE, ArrivalKind.END) or closed
        pieces = cutter.cut(self._transcoder.feed(data, not more), whole and not more)
        yield from self._frames(pieces, kind is not ArrivalKind.END, kind is ArrivalKind.MESSAGE)
        if not more and cutter.is_within_line:
            yield from self._frames([cutter.abandon_line()])

    def _frames(
        self, pieces: Iterable[Piece], end_lines: bool = True, closing: bool = False
    ) -> Iterator[Frame]:
        for text, fault in pieces:
            if fault:
                yield Frame(self._format, text, fault)
            elif text:
                text += b"\n" * (end_lines and not text.endswith(b"\n"))
                opening, self._opening = self._opening, False
                yield Frame(self._format, text, "", opening, closing, self._transcoder.encoding)


class _MsgpackFramer:
    def __init__(self) -> None:
        self._restart()

    def _restart(self) -> None:
        self._unpacker, self._pending, self._done = msgpack.Unpacker(), bytearray(), 0

    def frames(self, kind: ArrivalKind, data: bytes) -> Iterator[Frame]:
        yield from self._values(data)
        if kind is ArrivalKind.GAP or (self._pending and kind is not ArrivalKind.BYTES):
            yield self._abandon(CUT_SHORT)

    def _values(self, data: bytes) -> Iterator[Frame]:
        self._pending += data
        try:
            self._unpacker.feed(data)
            while True:
                self._unpacker.skip()  # which builds nothing, whatever sizes are claimed
                yield self._next(self._unpacker.tell() - self._done)
        except msgpack.OutOfData:
            if len(self._pending) > MAX_RECORD_BYTES:
                yield self._abandon(TOO_LONG)
        except (ValueError, msgpack.UnpackException):
            yield self._abandon("not valid msgpack; send a map or an array for each record")

    def _next(self, size: int) -> Frame:
        value = bytes(self._pending[:size])
        del self._pending[:size]
        self._done += size
        if size > MAX_RECORD_BYTES:
            return Frame("msgpack", value[:EXCERPT_BYTES], TOO_LONG)
        return Frame("msgpack", value)

    def _abandon(self, fault: str) -> Frame:
        """Drop the pending bytes. Nothing marks a value's start, so the next bytes are tried."""
        frame = Frame("msgpack", bytes(self._pending[:EXCERPT_BYTES]), fault)
        self._restart()
        return frame


class Framer:
    """Cuts a sender's bytes into frames, and tells text from msgpack afresh at each opening.

    The format that a frame of text is given is a first guess, which its lines may overrule.
    """

    def __init__(self, forced: str | None, transcoder: Callable[[], Transcoder]) -> None:
        self._forced, self._transcoder = forced, transcoder
        self._current: _LineFramer | _MsgpackFramer | None = None
        self._start = b""  # what has come while the format is not known

    def frames(self, kind: ArrivalKind, data: bytes) -> Iterator[Frame]:
        if kind is ArrivalKind.MESSAGE and _INDENTED.match(data) and self._forced in (None, "json"):
            data = b" ".join(data.splitlines())
        if self._current is None:
            data = self._begin(self._start + data, kind)
        if self._current is not None:
            yield from self._current.frames(kind, data)
        if kind not in (ArrivalKind.BYTES, ArrivalKind.GAP):
            self._current, self._start = None, b""

    def _begin(self, data: bytes, kind: ArrivalKind) -> bytes:
        form = self._forced or format_of(data)
        if form == "msgpack" and not self._forced and self._transcoder().is_given:
            form = "csv"
        if form == "msgpack" and not self._forced and kind is not ArrivalKind.MESSAGE:
            verdict = starts_msgpack(data)
            if verdict is None and kind is ArrivalKind.BYTES:
                self._start = data
                return data
            form = "csv" if verdict is False else form
        if form is None:
            self._start = data[-EXCERPT_BYTES:]
        elif form == "msgpack":
            self._current = _MsgpackFramer()
        else:
            self._current = _LineFramer(form, self._transcoder())
        return data
