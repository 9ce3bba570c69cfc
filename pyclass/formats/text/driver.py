"""The one reader of delimited text: lines in, batches out, for files and streams alike."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import groupby

from pyclass.formats.batches import RawBatch, listing
from pyclass.formats.request import Consumer, Request
from pyclass.formats.text.body import BodyParser
from pyclass.formats.text.console import ClockRemover
from pyclass.formats.text.decoding import TextStream
from pyclass.formats.text.head import HeadReader, RawLine
from pyclass.formats.text.layout import TextLayout
from pyclass.formats.text.lines import LINE_END, LineCutter, Piece
from pyclass.formats.text.payloads import Unfolder
from pyclass.formats.text.policy import ReadPolicy

Batches = Iterator[RawBatch]


class TextDriver:
    """Reads a table's head until its layout is known, and then its body."""

    def __init__(self, origin: str, consumer: Consumer, policy: ReadPolicy) -> None:
        self.encoding = "utf-8"  # of the text before it was decoded, which a model remembers
        self._origin, self._consumer, self._policy = origin, consumer, policy
        self.head = HeadReader(origin, consumer, policy)
        self._body: BodyParser | None = None
        self._unfolder: Unfolder | None = None
        self._names: tuple[str, ...] = ()  # of the last table

    @property
    def has_layout(self) -> bool:
        return self._body is not None

    @property
    def is_done(self) -> bool:
        """Whether it has given as many records as the policy's limit."""
        return self._body is not None and self._body.is_done

    def feed(
        self, text: bytes, number: int | None = None, last: bool = False
    ) -> Iterator[RawBatch]:
        """Take whole lines of UTF-8. The first has this `number`, or else follows the last one fed.

        If `last`, nothing is held back for later lines to explain.
        """
        runs: deque[tuple[int | None, bytes]] = deque([(number, text)])
        while runs:
            number, text = runs.popleft()
            if self._names and not self._body and (end := LINE_END.search(text)):
                # A later table is judged a line at a time, as yet another may follow it.
                if rest := text[end.end() :]:
                    runs.appendleft((number and number + 1, rest))
                text = text[: end.end()]
            if self._body:
                yield from self._records(self._body, text, number, last or bool(runs))
                if self._body.next_table:
                    text, number = self._body.next_table
                    runs.appendleft((number, text))
                    self._body = None
            elif found := self.head.add(text, number, last and not runs):
                layout, consumer, note = found.layout, self._consumer, self._policy.note
                self._note_change(layout, found.first_line)
                self._body = BodyParser(layout, found.first_line, consumer, self._policy)
                self._unfolder = Unfolder(layout, consumer, note) if layout.payloads else None
                if not self._unfolder:  # A lone header must still be seen.
                    yield self._body.empty_batch(self.encoding)
                runs.extendleft(reversed(_consecutive_runs(found.records)))

    def _records(self, body: BodyParser, text: bytes, at: int | None, last: bool) -> Batches:
        batches = body.feed(text, at, last, self.encoding)
        return map(self._unfolder.unfold, batches) if self._unfolder else batches

    def _note_change(self, layout: TextLayout, number: int) -> None:
        before, self._names = self._names, layout.header.names
        if before and before != self._names:
            self._policy.note(
                f"{self._origin}, line {number}: the columns are now {listing(self._names)}"
            )

    def flush(self) -> Iterator[RawBatch]:
        """Yield the records that are held, as no record goes on past the lines so far."""
        if self._body:
            yield from self._records(self._body, b"", None, True)

    def refuse(self, piece: Piece) -> Iterator[RawBatch]:
        """Take a line that could not be cut whole."""
        yield from self.flush()
        number = (self._body or self.head).next_line
        self._policy.refuse(f"{self._origin}, line {number}", piece.fault, piece.text)

    def is_new_table(self, text: bytes) -> bool:
        """Tell whether these lines, which open a message or a file, bring a header of their own."""
        return self._body is not None and self.head.finds_header(text, self._body.layout)

    def end_table(self) -> Iterator[RawBatch]:
        """End this table, so that the next lines are the head of another."""
        yield from self.flush()
        self.report_skipped()
        self._body = None

    def report_skipped(self) -> None:
        if self._body:
            self._body.skipped.report()


def _consecutive_runs(lines: list[RawLine]) -> list[tuple[int, bytes]]:
    """Join consecutive lines again, each run with the number of its first line."""
    groups = groupby(enumerate(lines), lambda pair: pair[1][0] - pair[0])
    runs = ([line for _, line in group] for _, group in groups)
    return [(run[0][0], b"".join(text for _, text in run)) for run in runs]


def read_table(
    origin: str, pieces: Iterable[tuple[Piece, str, bool]], request: Request
) -> Iterator[RawBatch]:
    """Drive a whole file, strictly. Each piece comes with its encoding, and whether it is last.

    A file with only a header gives one empty batch.
    """
    driver = TextDriver(origin, request, ReadPolicy(request.note, limit=request.limit))
    try:
        for piece, driver.encoding, last in pieces:
            yield from driver.refuse(piece) if piece.fault else driver.feed(piece.text, None, last)
            if driver.is_done:
                return
    finally:
        driver.report_skipped()


def cut_text(text: TextStream, request: Request) -> Iterator[tuple[Piece, str, bool]]:
    """Yield pieces of whole lines, each with its encoding and whether it is the last."""
    cutter, clock, ended = LineCutter(), ClockRemover(text.origin, request.note), False
    while not ended:
        data = text.read()
        ended = not data
        for lines, fault in cutter.cut(data, ended):
            yield Piece(clock.remove(lines), fault), text.encoding, ended


def read_text(text: TextStream, request: Request) -> Iterator[RawBatch]:
    """Yield the batches of a whole table of text, and stop at any bad record."""
    return read_table(text.origin, cut_text(text, request), request)
