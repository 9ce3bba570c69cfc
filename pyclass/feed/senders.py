"""One sender's arrivals, decoded and validated."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from weakref import WeakKeyDictionary

from pyclass.feed.validation import Validator
from pyclass.formats.batches import FileName, Header, RawBatch
from pyclass.formats.file_columns import add_to_batch, add_to_header
from pyclass.formats.framing import ArrivalKind
from pyclass.formats.samples import SampleCutter, SampleDecoder
from pyclass.formats.streams import StreamDecoder
from pyclass.formats.text.policy import ReadPolicy
from pyclass.records.selection import Selection
from pyclass.schema import Dialect, Schema
from pyclass.schema.dialect import SampleDialect
from pyclass.transports.bookmarks import Place
from pyclass.transports.inbox import Arrival
from pyclass.transports.log import StreamLog
from pyclass.transports.urls import is_url

_MOST_HEADERS = 4096
# For each run, by its log: the header that each sender had sent when its connection closed. A
# device that connects from a new port is a new sender, as several may share one host.
_HEADERS: WeakKeyDictionary[StreamLog, dict[str, str]] = WeakKeyDictionary()


class _FileConsumer:
    """Wraps the validator for a file, whose path can supply the columns `file` and `folder`."""

    def __init__(self, validator: Validator) -> None:
        self._validator = validator
        self._absent = set(FileName._fields).intersection(validator.further)

    @property
    def dialect(self) -> Dialect:
        return self._validator.dialect

    @property
    def schema(self) -> Schema | None:
        return self._validator.schema

    @property
    def learns(self) -> bool:
        return self._validator.learns

    def check(self, header: Header) -> None:
        self._validator.check(add_to_header(header, self._validator.further))

    def names(self, first: Sequence[str] = ()) -> tuple[str, ...]:
        self._absent -= {key.lower() for key in first}
        self._absent -= set(self.schema.source_names if self.schema else ())
        return tuple(name for name in self._validator.names(first) if name not in self._absent)


class SenderReader:
    """Decodes one sender's arrivals into valid records, and counts its rows."""

    def __init__(
        self,
        sender: str,
        form: str | None,
        validator: Validator,
        log: StreamLog,
        followed: bool = False,
    ) -> None:
        self._validator, self._log = validator, log
        self.answered = Place()  # What this place covers is passed over.
        self.n_rows = self.n_refused = self.batch_start = 0
        policy = ReadPolicy(log.remark, self._refuse, live=followed or is_url(sender))
        self._name = FileName.of(sender) if not is_url(sender) and Path(sender).is_file() else None
        self._decoder: SampleDecoder | StreamDecoder
        if isinstance(dialect := validator.dialect, SampleDialect):
            self._decoder = SampleDecoder(SampleCutter.of(sender, dialect, validator), self._refuse)
        else:
            consumer = _FileConsumer(validator) if self._name else validator
            self._decoder = StreamDecoder(sender, form, consumer, policy, not is_url(sender))
        self._sender, self._headers = sender, _HEADERS.setdefault(log, {})
        if isinstance(self._decoder, StreamDecoder):
            self._decoder.header = self._headers.get(sender, "")

    def batches(self, arrivals: Iterable[Arrival]) -> Iterator[Selection]:
        """Yield the valid records that the arrivals complete, in as few batches as can be."""
        for batch in self._decode(arrivals):
            self.batch_start, self.n_rows = self.n_rows, self.n_rows + batch.n_rows
            if (known := max(self.answered.n_rows - self.batch_start, 0)) < batch.n_rows:
                self._name = batch.file_name or self._name  # a tape knows its own files
                named = Selection(add_to_batch(batch, self._name, self._validator.further))
                fresh = named.rows(slice(known, None)) if known else named
                yield from self._validator.valid_parts(fresh, self._log)

    def place_after(self, n_rows: int) -> Place:
        """Return the place in the sender's file, once this many of its rows are answered."""
        place = self.answered
        n_refused = max(place.n_refused, self.n_refused)
        return place._replace(n_rows=max(place.n_rows, n_rows), n_refused=n_refused)

    def _refuse(self, place: str, reason: str, record: bytes) -> None:
        self.n_refused += 1
        if self.n_refused > self.answered.n_refused:
            self._log.reject(place, reason, record)

    def _remember_header(self) -> None:
        if isinstance(self._decoder, StreamDecoder):
            self._headers.pop(self._sender, None)
            self._headers[self._sender] = self._decoder.header
            while len(self._headers) > _MOST_HEADERS:
                del self._headers[next(iter(self._headers))]

    def _decode(self, arrivals: Iterable[Arrival]) -> Iterator[RawBatch]:
        for arrival in arrivals:
            if arrival.n_lost and isinstance(self._decoder, SampleDecoder):
                yield from self._decoder.lose(arrival.n_lost)
            elif arrival.batch is None:
                yield from self._decoder.add(arrival.kind, arrival.data)
                if arrival.kind is ArrivalKind.CLOSE:
                    self._remember_header()
            else:
                yield arrival.batch
        yield from self._decoder.drain()
