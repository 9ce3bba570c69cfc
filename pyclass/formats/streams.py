"""One sender's bytes as batches, in whatever format each connection or message has."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from itertools import groupby

from pyclass.formats.batches import RawBatch
from pyclass.formats.framing import ArrivalKind, Frame, Framer
from pyclass.formats.named_values import NamedValueParser
from pyclass.formats.object_stream import KeyedConsumer, ObjectParser, place_of
from pyclass.formats.opening import NOISE, Guess, LineSorter
from pyclass.formats.text.console import ClockRemover
from pyclass.formats.text.decoding import Transcoder
from pyclass.formats.text.driver import TextDriver
from pyclass.formats.text.head import NEITHER
from pyclass.formats.text.lines import count_lines
from pyclass.formats.text.policy import ReadPolicy

_OPENING_LINES = 200  # that are sorted before any is tried
_TABLE_LINES = 8  # in a row, which show that a table has begun


class StreamDecoder:
    """Decodes one sender's bytes, and remembers its unfinished record, header and line count.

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
        self._named = NamedValueParser(sender, consumer, policy)
        self._clock = ClockRemover(sender, policy.note)
        self._sorter, self._forced = LineSorter(consumer), form
        self._format = form  # of this connection's lines, once one has given a record

    @property
    def header(self) -> str:
        """The last header that was sent, which a later connection may take over."""
        return self._driver.head.last_header

    @header.setter
    def header(self, line: str) -> None:
        self._driver.head.last_header = line

    def add(self, kind: ArrivalKind, data: bytes) -> Iterator[RawBatch]:
        """Take some bytes. Unless they end the source, their records wait for `drain`."""
        self._frames += self._framer.frames(kind, data)
        if kind in (ArrivalKind.RESTART, ArrivalKind.CLOSE, ArrivalKind.END):
            yield from self.drain()
            yield from self._try(self._sorter.release("named"))
            yield from self._driver.feed(b"", last=True)
            self._number, self._format = 1, self._forced

    def drain(self) -> Iterator[RawBatch]:
        """Yield the records of all the bytes so far, in as few batches as possible."""
        frames, self._frames = self._frames, []
        for (form, fault), group in groupby(frames, self._kind_of):
            run = list(group)
            if fault:
                yield from self._driver.flush()
                for number, frame in enumerate(run, self._count(len(run))):
                    self._policy.refuse(place_of(self._sender, form, number), fault, frame.data)
            elif form == "msgpack":
                yield from self._objects(form, [frame.data for frame in run], self._count(len(run)))
            elif form:
                yield from self._lines(form, run)
            else:
                for frame in run:
                    yield from self._open(frame)

    def _kind_of(self, frame: Frame) -> tuple[str, str]:
        """Return a frame's format, which is empty while it is in doubt, and its fault."""
        if frame.fault or frame.format == "msgpack" or self._forced:
            return frame.format, frame.fault
        if not frame.closing:
            return self._format or "", ""
        is_named = frame.format == "csv" and self._sorter.is_named(frame.data)
        return "named" if is_named else frame.format, ""

    def _lines(self, form: str, frames: Sequence[Frame]) -> Iterator[RawBatch]:
        if form == "csv":
            yield from self._text(frames)
        else:
            lines = self._clock.remove(b"".join(frame.data for frame in frames)).splitlines()
            yield from self._objects(form, lines, self._count(len(lines)))

    def _objects(self, form: str, items: Sequence[bytes], first: int) -> Iterator[RawBatch]:
        if form == "named":
            return self._named.batches(items, first)
        parser = ObjectParser(self._sender, form, self._consumer, self._policy.refuse)
        return parser.batches(items, first, items)

    def _open(self, frame: Frame) -> Iterator[RawBatch]:
        """Try each line as the format that it looks like, until one gives a record."""
        while frame.data and not self._format:
            rest = yield from self._try_first_lines(frame)
            frame = frame._replace(data=rest, opening=False)
        if frame.data and self._format:
            yield from self._lines(self._format, [frame])

    def _try_first_lines(self, frame: Frame) -> Generator[RawBatch, None, bytes]:
        """Try a frame's opening lines, and return the lines that are left."""
        self._driver.encoding, text = frame.encoding, self._clock.remove(frame.data)
        if frame.opening and self._driver.is_new_table(text):
            yield from self._driver.end_table()
        lines = text.splitlines(keepends=True)
        first, guesses = self._number, list[Guess]()
        for number, line in enumerate(lines[:_OPENING_LINES], first):
            guesses += self._sorter.sort(number, line, frame.encoding)
        rest = b"".join(lines[_OPENING_LINES:])
        self._count(count_lines(text) - count_lines(rest))
        if rest and guesses and all(guess.format == "csv" for guess in guesses[-_TABLE_LINES:]):
            # A table's layout is best judged with all the lines in hand.
            guesses[-1] = guesses[-1]._replace(line=guesses[-1].line + rest)
            self._count(count_lines(rest))
            rest = b""
        yield from self._try(guesses)
        return rest

    def _try(self, guesses: Iterable[Guess]) -> Iterator[RawBatch]:
        for form, first, lines in _runs(guesses):
            form = self._format or form
            if form == NOISE:
                for number, line in enumerate(lines, first):
                    self._policy.refuse(place_of(self._sender, form, number), NEITHER, line.strip())
                continue
            text = b"".join(lines)
            tried = (
                self._driver.feed(text, first)
                if form == "csv"
                else self._objects(form, text.splitlines(), first)
            )
            for batch in tried:
                if batch.n_rows and not self._format:
                    self._format = form
                    self._driver.head.reject_held()
                yield batch
        if self._format:
            for _, number, line in self._sorter.release(NOISE):
                self._policy.refuse(place_of(self._sender, NOISE, number), NEITHER, line.strip())

    def _count(self, n_items: int) -> int:
        """Number this many lines or values, and return the number of the first."""
        self._number += n_items
        return self._number - n_items

    def _text(self, frames: Sequence[Frame]) -> Iterator[RawBatch]:
        """Parse frames together, up to a new header or a message that leaves a quote open."""
        driver, waiting = self._driver, list[bytes]()
        for frame in frames:
            driver.encoding = frame.encoding
            if frame.opening and driver.is_new_table(frame.data):
                yield from self._feed(waiting)
                yield from driver.end_table()
            waiting.append(frame.data)
            if frame.closing and not driver.has_layout:
                yield from self._feed(waiting)
                driver.head.reject_unless_header()
            if frame.closing and (frame is frames[-1] or frame.data.count(b'"') % 2):
                yield from self._feed(waiting)
                yield from driver.flush()
        yield from self._feed(waiting)

    def _feed(self, waiting: list[bytes]) -> Iterator[RawBatch]:
        text = self._clock.remove(b"".join(waiting))
        waiting.clear()
        if text:
            yield from self._driver.feed(text, self._count(count_lines(text)))


def _runs(guesses: Iterable[Guess]) -> list[tuple[str, int, list[bytes]]]:
    """Group consecutive lines of one format, with that format and the first line's number."""
    runs: list[tuple[str, int, list[bytes]]] = []
    for form, number, line in guesses:
        if runs and runs[-1][0] == form and runs[-1][1] + len(runs[-1][2]) == number:
            runs[-1][2].append(line)
        else:
            runs.append((form, number, [line]))
    return runs
