"""One sender's JSON lines or msgpack values, as batches. A bad one costs only itself."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any, NamedTuple, Protocol

import msgpack

from pyclass.errors import PyclassError
from pyclass.formats import json_values
from pyclass.formats.arrays import MemoryBatch
from pyclass.formats.batches import Header, RawBatch, made_up_names
from pyclass.formats.json_uniform import uniform_group
from pyclass.formats.keyed import KeyGroup, flat_groups, gather, nested_groups
from pyclass.formats.objects import TOO_DEEP, as_series, flatten
from pyclass.formats.request import Consumer
from pyclass.formats.text.policy import Reject


class KeyedConsumer(Consumer, Protocol):
    """A consumer of records that name their own values."""

    def names(self, first: Sequence[str] = ()) -> tuple[str, ...]:
        """Return the columns to take from a record with these keys. A learner may add them."""


class _SentRecord(NamedTuple):
    number: int
    sent: bytes
    cells: Any  # a flat dict or list


class NumberedBatch(MemoryBatch):
    """Decoded records, each with its number in the source and, from a stream, its bytes."""

    def __init__(
        self,
        header: Header,
        columns: Sequence[Any],
        form: str,
        numbers: Sequence[int],
        items: Sequence[bytes] = (),
    ) -> None:
        super().__init__(header, columns, len(numbers))
        self._format, self._record_numbers, self._items = form, numbers, items

    def place(self, row: int) -> str:
        return place_of(self.header.origin, self._format, self._record_numbers[row])

    def sent(self, row: int) -> bytes:
        return self._items[row] if self._items else b""


def place_of(sender: str, form: str, number: int) -> str:
    return f"{sender}, {'record' if form == 'msgpack' else 'line'} {number}"


def _unpack(data: bytes) -> Any:
    try:
        return msgpack.unpackb(data, timestamp=1, strict_map_key=False)
    except RecursionError:
        raise PyclassError(TOO_DEEP) from None
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise PyclassError(f"not valid msgpack ({error}); send one map or array a record") from None


def _decode(data: bytes, form: str) -> Any:
    return _unpack(data) if form == "msgpack" else json_values.decode(data)


def _decode_all(items: Sequence[bytes], form: str) -> list[Any]:
    """Decode each item, with None for one that is not valid."""
    quick = _unpack if form == "msgpack" else json_values.quick_decoder()
    values: list[Any] = []
    rest = iter(items)
    while len(values) < len(items):
        try:
            values.extend(map(quick, rest))  # which keeps those before a failure
        except Exception:  # each library has its own
            values.append(None)
            with suppress(PyclassError):
                values[-1] = _decode(items[len(values) - 1], form)
    return values


def _cut(groups: Sequence[KeyGroup], start: int, stop: int) -> list[KeyGroup]:
    """Return the rows from `start` to `stop`, numbered from 0."""
    parts = []
    for rows, columns in groups:
        part = slice(bisect_left(rows, start), bisect_left(rows, stop))
        if own := [row - start for row in rows[part]]:
            parts.append(KeyGroup(own, {key: cells[part] for key, cells in columns.items()}))
    return sorted(parts, key=lambda group: group.rows[0])


def _array_width(record: _SentRecord) -> int | None:
    return len(record.cells) if type(record.cells) is list else None


class ObjectParser:
    """Parses one sender's JSON or msgpack records, and rejects each bad one by itself."""

    def __init__(self, sender: str, form: str, consumer: KeyedConsumer, reject: Reject) -> None:
        self._sender, self._format, self._consumer, self._reject = sender, form, consumer, reject

    def batches(
        self, items: Sequence[bytes], first: int, sent: Sequence[bytes]
    ) -> Iterator[RawBatch]:
        """Parse items that are numbered from `first`. `sent` has each as its sender wrote it."""
        uniform = uniform_group(items) if self._format == "json" else None
        uniform = uniform if uniform and self._go_by_name([uniform]) else None
        values = [] if uniform else _decode_all(items, self._format)
        groups = [uniform] if uniform else nested_groups(values)
        if groups and self._go_by_name(groups):
            yield from self._group_batches(groups, range(first, first + len(items)), sent)
            return
        for width, run in groupby(self._records(items, values, first, sent), _array_width):
            numbers, written, rows = zip(*run, strict=True)
            if width is None:
                yield from self._group_batches(flat_groups(rows), numbers, written)
            else:
                header = Header(self._sender, made_up_names(width), False, self._consumer.dialect)
                columns = list(map(as_series, zip(*rows, strict=True)))
                yield NumberedBatch(header, columns, self._format, numbers, written)

    def _go_by_name(self, groups: Sequence[KeyGroup]) -> bool:
        """Tell whether to match keys by name. A model fitted without names still knows x0."""
        schema = self._consumer.schema
        if schema is None or schema.named:
            return True
        return not any(group.columns.keys().isdisjoint(schema.source_names) for group in groups)

    def _records(
        self, items: Sequence[bytes], values: Sequence[Any], first: int, sent: Sequence[bytes]
    ) -> Iterator[_SentRecord]:
        for number, (data, value, own) in enumerate(zip(items, values, sent, strict=True), first):
            try:
                if self._format == "msgpack" or data.strip():
                    cells = flatten(_decode(data, self._format) if value is None else value)
                    yield _SentRecord(number, own, self._drop_unknown_names(cells))
            except PyclassError as error:
                self._reject(place_of(self._sender, self._format, number), str(error), own)

    def _drop_unknown_names(self, cells: Any) -> Any:
        """Drop a record's keys if a model fitted without names must take it by position."""
        schema = self._consumer.schema
        if schema is None or schema.named or type(cells) is not dict:
            return cells
        adopted = len(cells) != len(schema.source_names) and cells.keys() <= set(self._names(cells))
        if adopted or not cells.keys().isdisjoint(schema.source_names):
            return cells
        return list(cells.values())

    def _names(self, keys: Iterable[str]) -> tuple[str, ...]:
        return self._consumer.names([key for key in keys if key])

    def _group_batches(
        self, groups: list[KeyGroup], numbers: Sequence[int], items: Sequence[bytes]
    ) -> Iterator[RawBatch]:
        """Yield batches, cut where a record brings a new column, so packet sizes do not matter."""
        while groups:
            names = self._names(groups[0].columns)
            changes = (g.rows[0] for g in groups[1:] if self._names(g.columns) != names)
            stop = next(changes, len(items))
            if not self._consumer.schema:  # the first record's columns are yet to be adopted
                stop = groups[1].rows[0] if groups[1:] else stop
            now = groups if stop == len(items) else _cut(groups, 0, stop)
            schema = self._consumer.schema
            columns, uses = gather(names, now, stop, set(schema.source_names if schema else ()))
            header = Header(self._sender, names, True, self._consumer.dialect, keyed=True)
            batch = NumberedBatch(header, columns, self._format, numbers[:stop], items[:stop])
            batch.key_uses = uses
            yield batch
            groups, numbers, items = _cut(groups, stop, len(items)), numbers[stop:], items[stop:]
