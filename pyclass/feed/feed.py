"""Several sources as one stream of valid records."""

from __future__ import annotations

import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from pathlib import Path

from pyclass.errors import PyclassError
from pyclass.feed.deliveries import Delivery
from pyclass.feed.senders import SenderReader
from pyclass.feed.validation import Validator
from pyclass.formats.files import line_format, read_path
from pyclass.formats.framing import ArrivalKind
from pyclass.formats.paths import expand_glob, is_tape, open_file
from pyclass.formats.request import Request
from pyclass.records.selection import Selection
from pyclass.records.tape import read_tape
from pyclass.schema.dialect import SampleDialect
from pyclass.transports.address import check_names_differ
from pyclass.transports.bookmarks import Bookmarks, Message
from pyclass.transports.files import put_batches, read_to_end
from pyclass.transports.following import follow
from pyclass.transports.inbox import Arrival, Inbox, Receiver
from pyclass.transports.log import StreamLog
from pyclass.transports.schemes import parse_url, receiver_for
from pyclass.transports.urls import is_url

MAX_SENDERS = 4096
_BACKLOG = 1024  # arrivals, beyond which each sender's are gathered though others came between
_PARTING_SECONDS = 3.0  # for each receiving thread to end
_LAST_KINDS = (ArrivalKind.CLOSE, ArrivalKind.END)


@dataclass(frozen=True)
class StreamSources:
    """The sources of a stream, and how to read them."""

    names: Sequence[str]
    follow: bool = False
    listen: bool = False
    format: str | None = None
    reconnect: bool = True
    max_records: int | None = None
    bookmarks: Bookmarks | None = None  # With these, it goes on from an earlier run.

    @property
    def endless(self) -> bool:
        return self.follow or any(map(is_url, self.names))

    def receivers(self, request: Request) -> list[Receiver]:
        """Return a receiver for each endless source, and one that reads the others in turn."""
        addresses = [parse_url(name, self.listen) for name in self.names if is_url(name)]
        paths = [name for name in self.names if not is_url(name)]
        followed = [path for path in paths if self.follow and path != "-"]
        if self.listen and not any(a.scheme in ("tcp", "udp", "unix") for a in addresses):
            raise PyclassError("--listen needs a source such as tcp://:9000 or unix:///PATH")
        if self.follow and not followed:
            raise PyclassError("--follow needs a file as the source")
        for pair in combinations([a for a in addresses if "client" in a.options], 2):
            check_names_differ(*pair)
        ending = [path for path in paths if path not in followed]
        return [
            *(partial(follow, path, self.bookmarks or Bookmarks()) for path in followed),
            *(receiver_for(address, self.reconnect) for address in addresses),
            partial(_read_in_turn, ending, request, self.bookmarks),
        ]


def _read_in_turn(
    paths: Sequence[str], request: Request, bookmarks: Bookmarks | None, inbox: Inbox
) -> None:
    for path in (match for pattern in paths for match in expand_glob(pattern)):
        if path == "-":
            read_to_end(sys.stdin.fileno(), "standard input", request, inbox)
        elif bookmarks and Path(path).is_file() and _is_answered(path, bookmarks, inbox.log):
            put_batches([], path, inbox)
        elif is_tape(path):
            put_batches(read_tape(path, request.limit), path, inbox)
        elif Path(path).is_file() and not inbox.raw and not line_format(path):
            put_batches(read_path(path, request), path, inbox)
        else:
            with open_file(path) as file:
                read_to_end(file.fileno(), path, request, inbox)


def _is_answered(path: str, bookmarks: Bookmarks, log: StreamLog) -> bool:
    """Tell whether earlier runs answered all of a file, and say how much of it they did."""
    place = bookmarks.recall(path)
    if place.n_rows:
        log.remark(f"{path}: passing over the {place.n_rows:,} rows that an earlier run read")
    return place.ended


class Feed:
    """Receives from the sources in threads, and delivers each sender's valid records."""

    def __init__(
        self,
        sources: StreamSources,
        validator: Validator,
        log: StreamLog,
        stopping: Callable[[], bool] = bool,
    ) -> None:
        self.n_records = 0
        request = Request(validator.dialect, validator.schema, log.remark)
        self._receivers, self._format = sources.receivers(request), sources.format
        self._bookmarks = sources.bookmarks or Bookmarks()
        self._limit = sources.max_records or sys.maxsize
        self._validator, self._log, self._stopping = validator, log, stopping
        self._readers: dict[str, SenderReader] = {}  # the longest silent first
        self._message_senders: set[str] = set()
        self._followed: set[str] = set()
        self._endless = sources.endless
        self._in_turn: str | None = None  # This is the latest of the sources that are read in turn.
        self._is_file = False  # That source is a file.

    def deliveries(self) -> Generator[Delivery, None, None]:
        """Yield records as they come. Asking for more lets the last ones be acknowledged.

        Once `stopping` is true, what is already queued is delivered, and no more.
        """
        inbox = Inbox(self._log, isinstance(self._validator.dialect, SampleDialect))
        threads = [inbox.start(receive) for receive in self._receivers]
        try:
            if left := self._bookmarks.in_hand:  # A kill came before their answers were saved.
                kind = ArrivalKind.MESSAGE
                yield from self._deliver([Arrival(s, kind, d, receipt=r) for s, d, r in left], True)
            while self.n_records < self._limit and (arrivals := inbox.take()) is not None:
                yield from self._deliver(arrivals) if arrivals else [Delivery()]
                if self._stopping() or inbox.failure:
                    inbox.close()
            for sender in list(filter(is_url, self._readers)):
                yield from self._close(sender)
            if inbox.failure and self.n_records < self._limit:
                raise inbox.failure
        finally:
            inbox.close()
            inbox.released.set()
            for thread in threads:
                thread.join(_PARTING_SECONDS)

    def _deliver(self, arrivals: list[Arrival], again: bool = False) -> Iterator[Delivery]:
        """Journal the messages, deliver their records, and only then acknowledge them."""
        bookmarks = self._bookmarks
        resent = [arrival for arrival in arrivals if arrival.resent and bookmarks.journal]
        answered = {id(arrival) for arrival in resent if arrival.receipt in bookmarks.receipts}
        fresh = [arrival for arrival in arrivals if id(arrival) not in answered]
        bookmarks.in_hand = messages = _messages(fresh)
        if messages and bookmarks.journal and not again:
            bookmarks.journal(messages)
        for run in _runs(fresh):
            if (yield from self._deliver_run(run)):
                answered.update(map(id, run))
            if self.n_records == self._limit:
                break
        bookmarks.receipts += [a.receipt for a in fresh if a.receipt and id(a) in answered]
        bookmarks.in_hand = _messages([a for a in fresh if id(a) not in answered])
        if messages:
            yield Delivery("")  # The state may now be saved.
        for arrival in arrivals:  # a broker expects them in the order that it sent
            if arrival.acknowledge and id(arrival) in answered:
                arrival.acknowledge()

    def _deliver_run(self, run: list[Arrival]) -> Generator[Delivery, None, bool]:
        """Deliver one sender's arrivals, and return whether all were within the limit."""
        sender = run[0].sender
        if run[0].place is not None:
            self._followed.add(sender)
        reader = self._readers.pop(sender, None)
        reader = reader or SenderReader(
            sender, self._format, self._validator, self._log, run[0].place is not None
        )
        for batch in self._unanswered(reader, run):
            wanted = min(batch.n_rows, self._limit - self.n_records)
            self.n_records += wanted
            if wanted:
                yield self._delivery(sender, batch.rows(slice(wanted)))
            if wanted < batch.n_rows:
                return False
        if run[-1].kind in _LAST_KINDS:
            yield self._gone(sender)
        else:
            self._readers[sender] = reader
            yield from self._forget_one(sender, run[-1].kind)
        return True

    def _unanswered(self, reader: SenderReader, run: list[Arrival]) -> Iterator[Selection]:
        """Yield what no earlier run answered, and move a file's bookmark along."""
        sender, followed = run[0].sender, run[0].place
        place = followed or self._bookmarks.starts.get(sender)
        if place is None:
            yield from reader.batches(run)
        elif run[0].kind is ArrivalKind.RESTART:
            yield from reader.batches(run)  # These end the last file, and the place is in the next.
            reader.n_rows = reader.n_refused = 0
            self._bookmarks.put(sender, place)
        elif run[0].repeat:
            reader.answered = place._replace(n_rows=sys.maxsize)
            with self._log.muted():
                list(reader.batches(run))
        else:
            n_rows = max(place.n_rows, reader.n_rows + place.n_more)
            reader.answered = place._replace(n_rows=n_rows, n_more=0, ended=False)
            for batch in reader.batches(run):
                if (wanted := batch.rows(slice(self._limit - self.n_records))).n_rows:
                    self._bookmarks.put(sender, reader.place_after(reader.batch_start + wanted.end))
                yield batch
            done, ended = place.seen if followed else 0, run[-1].kind is ArrivalKind.END
            place = reader.place_after(reader.n_rows)._replace(done=done, ended=ended)
            self._bookmarks.put(sender, place)

    def _forget_one(self, latest: str, kind: ArrivalKind) -> Iterator[Delivery]:
        """Drop the longest silent sender of messages if there are too many, as none leaves."""
        if kind is not ArrivalKind.MESSAGE:
            return
        self._message_senders.add(latest)
        if len(self._readers) > MAX_SENDERS:
            sender = next(s for s in self._readers if s in self._message_senders)
            self._message_senders.remove(sender)
            yield from self._close(sender)
            yield self._gone(sender)

    def _close(self, sender: str) -> Iterator[Delivery]:
        """Answer or reject what a reader still holds, such as half a record."""
        reader = self._readers.pop(sender)
        if self.n_records < self._limit:
            for batch in reader.batches([Arrival(sender, ArrivalKind.CLOSE)]):
                if wanted := min(batch.n_rows, self._limit - self.n_records):
                    self.n_records += wanted
                    yield self._delivery(sender, batch.rows(slice(wanted)))

    def _delivery(self, sender: str, batch: Selection) -> Delivery:
        if sender in self._followed or is_url(sender):
            batch.live_sender = sender
            return Delivery(sender, batch)
        if sender != self._in_turn:
            self._is_file = Path(sender).is_file()
            # A pipe goes on from an earlier run, as does a file that it left half read.
            start = self._bookmarks.starts.get(sender)
            resumes = self._in_turn is None and not self._is_file
            batch.begins_file = not (resumes or (start and start.n_rows))
            self._in_turn = sender
        return Delivery(sender, batch, waits=self._is_file)

    def _gone(self, sender: str) -> Delivery:
        self._followed.discard(sender)
        self._in_turn = "" if sender == self._in_turn else self._in_turn
        self._validator.forget(sender)
        self._log.forget(sender)
        return Delivery(sender, gone=True, waits=not self._endless)


def _messages(arrivals: list[Arrival]) -> list[Message]:
    return [(a.sender, a.data, a.receipt) for a in arrivals if a.kind is ArrivalKind.MESSAGE]


def _runs(arrivals: list[Arrival]) -> list[list[Arrival]]:
    """Group the arrivals into runs that can be parsed together, each from one sender."""
    runs: list[list[Arrival]] = []
    growing: dict[str, list[Arrival]] = {}
    for arrival in arrivals:
        run = growing.get(arrival.sender)
        if run is None or (run is not runs[-1] and len(arrivals) <= _BACKLOG):
            run = growing[arrival.sender] = []
            runs.append(run)
        run.append(arrival)
        if arrival.kind in _LAST_KINDS or arrival.place:  # a bookmark lies between two runs
            del growing[arrival.sender]
    return runs
