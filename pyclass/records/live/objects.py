"""One sender's JSON lines or msgpack values, as parcels."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any, NamedTuple

import msgpack
import numpy as np

from pyclass.errors import PyclassError
from pyclass.records.arrays import MemoryBlock
from pyclass.records.blocks import Header, listing, made_up_names
from pyclass.records.live.log import Log
from pyclass.records.live.parcel import Parcel, place
from pyclass.records.live.screen import Screen
from pyclass.records.schema import MAX_COLUMNS

MAX_NESTING = 8
_CONTAINERS = frozenset((dict, list))
_SURROGATE = re.compile(rb"\\u[dD][89a-fA-F]")
_TOO_DEEP = f"nested deeper than the limit of {MAX_NESTING}; send flatter records"


class _Record(NamedTuple):
    number: int
    sent: bytes
    cells: Any  # a flat dict or list


def _decoded(data: bytes, form: str) -> Any:
    try:
        if form == "msgpack":
            return msgpack.unpackb(data, timestamp=1)
        value = json.loads(data.decode())
        if _SURROGATE.search(data):
            json.dumps(value, ensure_ascii=False).encode()  # half a character cannot be saved
    except RecursionError:
        raise PyclassError(_TOO_DEEP) from None
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        name = "JSON" if form == "json" else form
        raise PyclassError(f"not valid {name} ({error}); send one map or array a record") from None
    return value


def _leaves(value: Any, path: str, depth: int) -> Iterator[tuple[str, Any]]:
    if depth > MAX_NESTING:
        raise PyclassError(_TOO_DEEP)
    for key, item in value.items() if type(value) is dict else enumerate(value):
        if type(item) in _CONTAINERS:
            yield from _leaves(item, f"{path}{key}.", depth + 1)
        else:
            yield f"{path}{key}", item


def _flat(value: Any) -> Any:
    """A nested value is named by its path, as in "motor.current" or "axes.0"."""
    if type(value) not in _CONTAINERS or not value:
        raise PyclassError("not a record; send a map or an array of values")
    keyed = type(value) is dict
    if not _CONTAINERS.isdisjoint(map(type, value.values() if keyed else value)):
        if not keyed:
            raise PyclassError("an array holds more than plain values; send each record by itself")
        value = dict(_leaves(value, "", 1))
    if not 0 < len(value) <= MAX_COLUMNS:
        raise PyclassError(f"{len(value):,} values; send from 1 to {MAX_COLUMNS:,} in a record")
    return value


def _series(cells: Sequence[Any]) -> Any:
    if set(map(type, cells)) <= {float, int, type(None)}:
        with suppress(OverflowError):
            numbers = np.array(cells, np.float64)
            if not (np.abs(numbers) >= 2**53).any():  # a long identifier keeps its digits
                return numbers
    return np.fromiter(cells, object, len(cells))


class ObjectParser:
    def __init__(self, sender: str, form: str, screen: Screen, log: Log) -> None:
        self._sender, self._format, self._screen, self._log = sender, form, screen, log

    def parcels(self, items: Sequence[bytes], first: int) -> Iterator[Parcel]:
        for keys, run in groupby(self._records(items, first), self._shape):
            records = list(run)
            if isinstance(keys, int):
                columns = list(zip(*(record.cells for record in records), strict=True))
                yield self._parcel(records, made_up_names(keys), columns, False)
            else:
                yield from self._keyed(records)

    @staticmethod
    def _shape(record: _Record) -> int | None:
        return len(record.cells) if type(record.cells) is list else None

    def _records(self, items: Sequence[bytes], first: int) -> Iterator[_Record]:
        for number, data in enumerate(items, first):
            try:
                if self._format == "msgpack" or data.strip():
                    yield _Record(number, data, self._arranged(_flat(_decoded(data, self._format))))
            except PyclassError as error:
                self._reject(number, str(error), data)

    def _arranged(self, cells: Any) -> Any:
        """A model fitted without names takes named values by position."""
        schema = self._screen.schema
        unnamed = schema is not None and not schema.named and type(cells) is dict
        if unnamed and schema is not None and cells.keys().isdisjoint(schema.source_names):
            return list(cells.values())
        return cells

    def _keyed(self, records: list[_Record]) -> Iterator[Parcel]:
        """An absent key is a gap."""
        schema = self._screen.schema
        names = self._screen.names([k for k in records[0].cells if k and type(k) is str])
        needed = names[: len(schema.columns)] if schema else names
        usable = []
        for record in records:
            if record.cells.keys().isdisjoint(needed):
                reason = f"none of the columns {listing(needed)}; name its values after them"
                self._reject(record.number, reason, record.sent)
            else:
                usable.append(record)
        if usable:
            columns = [[record.cells.get(name) for record in usable] for name in names]
            yield self._parcel(usable, names, columns, True)

    def _parcel(
        self, records: list[_Record], names: tuple[str, ...], columns: Sequence[Any], named: bool
    ) -> Parcel:
        header = Header(self._sender, names, named, self._screen.dialect)
        return Parcel(
            MemoryBlock(header, [_series(cells) for cells in columns], len(records)),
            lambda row: place(self._sender, self._format, records[row].number),
            lambda row: records[row].sent,
        )

    def _reject(self, number: int, reason: str, data: bytes) -> None:
        self._log.reject(place(self._sender, self._format, number), reason, data)
