"""One sender's bytes as batches, in whatever format each connection or message has."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby

from pyclass.formats.batches import RawBatch
from pyclass.formats.framing import ArrivalKind, Frame, Framer
from pyclass.formats.object_stream import KeyedConsumer, ObjectParser, place_of
from pyclass.formats.text.decoding import Transcoder
from pyclass.formats.text.driver import TextDriver
from pyclass.formats.text.lines import count_lines
from pyclass.formats.text.policy import ReadPolicy


class StreamDecoder:
    """All that is remembered of a sender: its unfinished record, its header and its line count.

    `guess_encoding` is for files and pipes. On a wire, a byte that is not UTF-8 is more likely
    noise than a code page.
    """

    def __init__(
        self,
        sender: str,
        form: str | None,
        consumer: KeyedConsumer,
        policy: ReadPolicy,
        guess_encoding: bool,
    ) -> None:
        self._sender, self._consumer, self._policy = sender, consumer, policy
        self._framer = Framer(
            form, lambda: Transcoder(sender, consumer.dialect, policy.note, guess_encoding)
        )
        self._driver = TextDriver(sender, consumer, policy)
        self._frames: list[Frame] = []
        self._number = 1  # of the next line or value

    def add(self, kind: ArrivalKind, data: bytes) -> Iterator[RawBatch]:
        """Frames wait for `drain`, so that many messages make one batch; but not past an end."""
        self._frames += self._framer.frames(kind, data)
        if kind in (ArrivalKind.RESTART, ArrivalKind.CLOSE, ArrivalKind.END):
            yield from self.drain()
            yield from self._driver.feed(b"", last=True)
            self._number = 1

    def drain(self) -> Iterator[RawBatch]:
        frames, self._frames = self._frames, []
        for (form, fault), group in groupby(frames, lambda frame: (frame.format, frame.fault)):
            run = list(group)
            if fault:
                yield from self._driver.flush()
                for number, frame in enumerate(run, self._count(len(run))):
                    self._policy.refuse(place_of(self._sender, form, number), fault, frame.data)
            elif form == "csv":
                yield from self._text(run)
            else:
                items = [frame.data for frame in run]
                items = items if form == "msgpack" else b"".join(items).splitlines()
                parser = ObjectParser(self._sender, form, self._consumer, self._policy.refuse)
                yield from parser.batches(items, self._count(len(items)))

    def _count(self, n_items: int) -> int:
        """Number this many lines or values, and return the number of the first."""
        self._number += n_items
        return self._number - n_items

    def _text(self, frames: Sequence[Frame]) -> Iterator[RawBatch]:
        """Frames are parsed together, up to a new header or a message that leaves a quote open."""
        driver, waiting = self._driver, list[bytes]()
        for frame in frames:
            driver.encoding = frame.encoding
            if frame.opening and driver.is_new_table(frame.data):
                yield from self._feed(waiting)
                yield from driver.end_table()
            waiting.append(frame.data)
            if frame.closing and (frame is frames[-1] or frame.data.count(b'"') % 2):
                yield from self._feed(waiting)
                yield from driver.flush()
        yield from self._feed(waiting)

    def _feed(self, waiting: list[bytes]) -> Iterator[RawBatch]:
        text = b"".join(waiting)
        waiting.clear()
        if text:
            yield from self._driver.feed(text, self._count(count_lines(text)))
