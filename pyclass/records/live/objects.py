"""One sender's JSON lines or msgpack values, as parcels."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import msgpack

from pyclass.errors import PyclassError
from pyclass.records.arrays import MemoryBlock
from pyclass.records.blocks import Header, listing, made_up_names
from pyclass.records.live.log import Log
from pyclass.records.live.parcel import Parcel, place
from pyclass.records.live.screen import Screen
from pyclass.records.objects import TOO_DEEP, as_series, check_characters, flat, spelt_as


class _Record(NamedTuple):
    number: int
    sent: bytes
    cells: Any  # a flat dict or list


def _decoded(data: bytes, form: str) -> Any:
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


def _column(records: list[_Record], name: str, spelling: str) -> list[Any]:
    if name == spelling:
        return [record.cells.get(name) for record in records]
    return [record.cells.get(spelling, record.cells.get(name)) for record in records]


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
                    yield _Record(number, data, self._arranged(flat(_decoded(data, self._format))))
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
        keys = spelt_as(names, records[0].cells)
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
            yield self._parcel(usable, names, columns, True)

    def _parcel(
        self, records: list[_Record], names: tuple[str, ...], columns: Sequence[Any], named: bool
    ) -> Parcel:
        header = Header(self._sender, names, named, self._screen.dialect)
        return Parcel(
            MemoryBlock(header, [as_series(cells) for cells in columns], len(records)),
            lambda row: place(self._sender, self._format, records[row].number),
            lambda row: records[row].sent,
        )

    def _reject(self, number: int, reason: str, data: bytes) -> None:
        self._log.reject(place(self._sender, self._format, number), reason, data)
