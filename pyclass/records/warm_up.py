"""A learner's first records, held until there are enough to type the columns as a fit would."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.errors import PyclassError
from pyclass.formats.arrays import MemoryBatch
from pyclass.formats.batches import Header, RawBatch, Values
from pyclass.records.categories import why_codes
from pyclass.records.drafts import check_domain
from pyclass.records.fitting import table_of
from pyclass.records.options import WARM_UP_RECORDS, ColumnPlan, ReadOptions
from pyclass.records.selection import Selection, with_header
from pyclass.records.sentinels import mask_sentinels
from pyclass.schema import Dialect, Schema


class TypedRecords(NamedTuple):
    schema: Schema
    values: Values
    notes: list[str]


class WarmUp:
    """Holds a learner's first cells: as floats if their batch had only numbers, else as text."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._header: Header | None = None
        self._cells: dict[str, list[float | str]] = {}
        self._categorical: set[str] = set()  # columns that some source itself typed so
        self.n_rows = 0

    @property
    def is_full(self) -> bool:
        return self.n_rows == WARM_UP_RECORDS

    def take(self, batch: RawBatch) -> int:
        """Keep as many of the batch's records as are still wanted, and say how many."""
        header, count = batch.header, min(batch.n_rows, WARM_UP_RECORDS - self.n_rows)
        if not count:
            return 0
        first = self._header or self._options.name_columns(header)
        plan, names = ColumnPlan(self._options, first), _first_names(header, first)
        batch = mask_sentinels(batch, {at: plan.missing.get(n, ()) for at, n in enumerate(names)})
        values, tallies = batch.numbers(range(len(names)))
        for at, name in enumerate(names):
            kind = plan.kinds.get(name, "")
            check_domain(values[:count, at], kind, name, partial(batch.cell, position=at))
        self._header = replace(first, dialect=batch.dialect, unused=header.unused)
        self._categorical |= header.categorical
        for at, (name, (n_numbers, n_words, _)) in enumerate(zip(names, tallies, strict=True)):
            textual = n_words or not n_numbers or name in header.unused
            textual = textual or name in header.categorical or plan.kinds.get(name) == "categorical"
            textual = textual or why_codes(batch, at, values[:, at])
            cells = (
                Selection(batch, np.arange(count)).text(at)
                if textual
                else values[:count, at].tolist()
            )
            self._cells.setdefault(name, [math.nan] * self.n_rows).extend(cells)
        self.n_rows += count
        for cells in self._cells.values():
            cells += [math.nan] * (self.n_rows - len(cells))
        return count

    def held(self) -> RawBatch:
        """Return the records so far as one batch."""
        assert self._header is not None
        columns = [np.array(cells, object) for cells in self._cells.values()]
        return _HeldBatch(replace(self._header, names=tuple(self._cells)), columns, self.n_rows)

    def infer_types(
        self, batch: RawBatch, unused: Mapping[str, str], notes: Iterable[str]
    ) -> TypedRecords:
        """Type the columns of the held batch, or of what the stages have made of it."""
        batch = with_header(batch, replace(batch.header, unused={**batch.header.unused, **unused}))
        types: dict[Any, str] = dict.fromkeys(self._categorical, "categorical")
        types |= ColumnPlan(self._options, batch.header).kinds
        with table_of([batch], replace(self._options, types=types, warm_up=True), notes) as table:
            values = table.read(0, self.n_rows)[:, : len(table.schema.columns)]
            return TypedRecords(table.schema, np.array(values), table.notes)

    def to_map(self) -> dict[str, Any]:
        """Return plain data, for a learner's pickle."""
        header = self._header and {
            "origin": self._header.origin,
            "names": list(self._header.names),
            "named": self._header.named,
            "dialect": asdict(self._header.dialect),
            "categorical": sorted(self._header.categorical),
            "unused": dict(self._header.unused),
            "n_added": self._header.n_added,
        }
        cells = {name: list(column) for name, column in self._cells.items()}
        return {"header": header, "cells": cells, "categorical": sorted(self._categorical)}

    @classmethod
    def from_map(cls, entries: dict[str, Any], options: ReadOptions) -> WarmUp:
        warm_up = cls(options)
        if header := entries["header"]:
            warm_up._header = Header(
                header["origin"],
                tuple(header["names"]),
                header["named"],
                Dialect(**header["dialect"]),
                frozenset(header["categorical"]),
                header["unused"],
                n_added=header.get("n_added", 0),
            )
        warm_up._cells = {name: list(column) for name, column in entries["cells"].items()}
        warm_up._categorical = set(entries["categorical"])
        warm_up.n_rows = max(map(len, warm_up._cells.values()), default=0)
        return warm_up


class _HeldBatch(MemoryBatch):
    """A batch whose columns mix floats and text. Only the text is in the source's dialect."""

    def _numbers(self, position: int) -> tuple[NDArray[Any], NDArray[np.intp]]:
        numbers = [_as_number(cell, self.dialect) for cell in self._columns[position]]
        return np.array(numbers, np.float64), np.flatnonzero([n is None for n in numbers])


def _as_number(cell: Any, dialect: Dialect) -> float | None:
    if isinstance(cell, str):
        return math.nan if cell in dialect.gaps else dialect.number(cell)
    return float(cell)


def _first_names(header: Header, first: Header) -> tuple[str, ...]:
    """Return what the first records call the columns of later ones."""
    if not header.named:
        if len(header.names) != len(first.names):
            raise PyclassError(
                f"{header.origin}: {len(header.names)} columns; give rows of {len(first.names)}"
            )
        return first.names
    places = [first.find(name) for name in header.names]
    names = [
        n if at is None else first.names[at] for n, at in zip(header.names, places, strict=True)
    ]
    return tuple(names) if len(set(names)) == len(names) else header.names
