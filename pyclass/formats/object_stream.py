"""One sender's JSON lines or msgpack values, as batches. A bad one costs only itself."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple, Protocol

import msgpack

from pyclass.errors import PyclassError
from pyclass.formats.arrays import MemoryBatch
from pyclass.formats.batches import Header, RawBatch, listing, made_up_names
from pyclass.formats.objects import TOO_DEEP, as_series, check_characters, flatten, match_keys
from pyclass.formats.request import Consumer
from pyclass.formats.text.policy import Reject


class KeyedConsumer(Consumer, Protocol):
    def names(self, first: Sequence[str] = ()) -> tuple[str, ...]:
        """The keys to take from each record. Those of the `first` serve until they are known."""


class _SentRecord(NamedTuple):
    number: int
    sent: bytes
    cells: Any  # a flat dict or list


class _SentBatch(MemoryBatch):
    def __init__(
        self, header: Header, columns: Sequence[Any], records: list[_SentRecord], form: str
    ) -> None:
        super().__init__(header, [as_series(cells) for cells in columns], len(records))
        self._records, self._format = records, form

    def place(self, row: int) -> str:
        return place_of(self.header.origin, self._format, self._records[row].number)

    def sent(self, row: int) -> bytes:
        return self._records[row].sent


def place_of(sender: str, form: str, number: int) -> str:
    return f"{sender}, {'record' if form == 'msgpack' else 'line'} {number}"


def _decode(data: bytes, form: str) -> Any:
    try:
        if form == "msgpack":
            return msgpack.unpackb(data, timestamp=1)
        value = json.loads(text := data.decode())
        check_characters(text, value)
    except RecursionError:
        raise PyclassError(TOO_DEEP) from None
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        name = "JSON" if form == "json" else form
        raise PyclassError(f"not valid {name} ({error}); send one map or array a record") from None
    return value


def _column(records: list[_SentRecord], name: str, spelling: str) -> list[Any]:
    if name == spelling:
        return [record.cells.get(name) for record in records]
    return [record.cells.get(spelling, record.cells.get(name)) for record in records]


def _array_width(record: _SentRecord) -> int | None:
    return len(record.cells) if type(record.cells) is list else None


class ObjectParser:
    def __init__(self, sender: str, form: str, consumer: KeyedConsumer, reject: Reject) -> None:
        self._sender, self._format, self._consumer, self._on_reject = sender, form, consumer, reject

    def batches(self, items: Sequence[bytes], first: int) -> Iterator[RawBatch]:
        """`first` is the number of the first item."""
        for width, run in groupby(self._records(items, first), _array_width):
            records = list(run)
            if width is None:
                yield from self._keyed_batches(records)
            else:
                columns = list(zip(*(record.cells for record in records), strict=True))
                yield self._batch(records, made_up_names(width), columns, False)

    def _records(self, items: Sequence[bytes], first: int) -> Iterator[_SentRecord]:
        for number, data in enumerate(items, first):
            try:
                if self._format == "msgpack" or data.strip():
                    cells = self._drop_unknown_names(flatten(_decode(data, self._format)))
                    yield _SentRecord(number, data, cells)
            except PyclassError as error:
                self._reject(number, str(error), data)

    def _drop_unknown_names(self, cells: Any) -> Any:
        """A model fitted without names takes named values by position."""
        schema = self._consumer.schema
        if schema is None or schema.named or type(cells) is not dict:
            return cells
        return list(cells.values()) if cells.keys().isdisjoint(schema.source_names) else cells

    def _keyed_batches(self, records: list[_SentRecord]) -> Iterator[RawBatch]:
        """An absent key is a gap."""
        schema = self._consumer.schema
        names = self._consumer.names([k for k in records[0].cells if k and type(k) is str])
        needed = names[: len(schema.columns)] if schema else names
        keys = match_keys(names, records[0].cells)
        needed = (*needed, *(keys[name] for name in needed if keys.get(name, name) != name))
        usable = []
        for record in records:
            if record.cells.keys().isdisjoint(needed):
                reason = f"none of the columns {listing(needed)}; name its values after them"
                self._reject(record.number, reason, record.sent)
            else:
                usable.append(record)
        if usable:
            columns = [_column(usable, name, keys.get(name, name)) for name in names]
            yield self._batch(usable, names, columns, True)

    def _batch(
        self,
        records: list[_SentRecord],
        names: tuple[str, ...],
        columns: Sequence[Any],
        named: bool,
    ) -> RawBatch:
        header = Header(self._sender, names, named, self._consumer.dialect)
        return _SentBatch(header, columns, records, self._format)

    def _reject(self, number: int, reason: str, data: bytes) -> None:
        self._on_reject(place_of(self._sender, self._format, number), reason, data)
