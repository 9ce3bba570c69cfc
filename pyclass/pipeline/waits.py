"""The rhythms that a training log showed, from which a watch for dead sensors starts."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pyclass.errors import PyclassError
from pyclass.formats.batches import batch_rows
from pyclass.kernel.buffers import Flags, Indices, Reals, Values
from pyclass.kernel.rhythms import (
    BY_TIME,
    COUNT,
    LAST,
    LONGEST,
    OUT,
    SECOND,
    TIMED,
    TURNS,
    Rhythms,
    limit_of,
)
from pyclass.pipeline.chunks import Chunk
from pyclass.records.table import Table
from pyclass.schema import Schema

RHYTHMS = "rhythms"  # A schema has them under this name, among its stages.
_MOST_ROWS = 1 << 20  # They are taken from so many of a log's last rows.
_FIRST_DATE = 1e8  # Lesser times are not dates.


class UsualWaits(NamedTuple):
    """The usual waits of a source, its devices and its columns: a count and the two longest."""

    is_timed: bool
    source: Reals
    devices: dict[str, Reals]  # These were still reporting when the log ended.
    columns: dict[str, Reals]  # The laxest of any device: a rhythm in records, and one in time.
    lacking: dict[str, set[str]]  # For a column, these are the devices that had no values in it.

    @classmethod
    def of(cls, schema: Schema | None) -> UsualWaits:
        entries = schema.stages.get(RHYTHMS, {}) if schema else {}

        def each(key: str, *shape: int) -> dict[str, Reals]:
            named = entries.get(key, {})
            rhythms = np.array([*named.values()], float).reshape(len(named), *shape)
            return dict(zip(named, rhythms, strict=True))

        try:
            source = np.array(entries.get("source", [0] * LAST), float).reshape(LAST)
            lacking = {name: set(own) for name, own in entries.get("lacking", {}).items()}
            named = each("devices", LAST), each("columns", 2, LAST)
        except (AttributeError, TypeError, ValueError):
            raise PyclassError("the schema is damaged: invalid rhythms") from None
        return cls(bool(entries.get("timed")), source, *named, lacking)


def has_values(values: Values, sensors: Indices | None) -> Flags:
    """Flag the cells that have values. In a long table only the row's own sensor counts."""
    present = ~np.isnan(values)
    return present if sensors is None else present & (sensors[:, None] == range(values.shape[1]))


def places_among(names: Sequence[str], columns: Sequence[str]) -> Indices:
    """Return the place of each name among the columns or else -1, and one more -1 at the end."""
    places = {name: at for at, name in enumerate(columns)}
    return np.array([*(places.get(name, -1) for name in names), -1], np.intp)


class WaitLog:
    """Keeps each row's device, time and sensor until a fit knows which cells are gaps."""

    def __init__(self) -> None:
        self._slots: dict[str, int] = {}
        self._sensors: Sequence[str] | None = None
        self._parts: deque[Reals] = deque()
        self._n_rows = 0

    def add(self, chunk: Chunk) -> None:
        if not (count := len(chunk.rows)):
            return
        slots = [self._slots.setdefault(name, len(self._slots)) for name in chunk.names]
        part = np.full((count, 4), np.nan)
        part[:, 0] = np.take(slots, chunk.streams.places(count))
        if chunk.times is not None:
            part[:, 1] = chunk.times
        if chunk.sensors is not None:
            part[:, 2], self._sensors = chunk.sensors.codes, chunk.sensors.texts
        part[:, 3] = False if chunk.resumes is None else chunk.resumes
        self._parts.append(part)
        self._n_rows += count
        while self._n_rows - len(self._parts[0]) >= _MOST_ROWS:
            self._n_rows -= len(self._parts.popleft())

    def stored_in(self, table: Table) -> Schema:
        """Return the table's schema with the usual waits."""
        if not self._parts:
            return table.schema
        names, rhythms = [column.name for column in table.schema.columns], Rhythms()
        rhythms.reserve(len(self._slots), len(names))
        rows = np.concatenate(self._parts)[-_MOST_ROWS:]
        first, places = table.n_rows - len(rows), places_among(self._sensors or (), names)
        starts = np.arange(0, len(rows), batch_rows(len(table.columns)))
        for start, stop in pairwise([*np.union1d(starts, np.flatnonzero(rows[:, 3])), len(rows)]):
            slots, times, codes, resumes = rows[start:stop].T
            if resumes[0]:
                rhythms.rejoin(int(slots[0]))
            values = table.read(first + start, first + stop)[:, : len(names)]
            sensors = None if self._sensors is None else places[codes.astype(np.intp)]
            rhythms.follow(slots.astype(np.int32), times, has_values(values, sensors))
        entries = {
            "timed": bool(rhythms.source[TIMED]),
            "source": rhythms.source[:LAST].tolist(),
            "devices": self._devices(rhythms, rows),
            **self._columns(rhythms, names),
        }
        return replace(table.schema, stages={**table.schema.stages, RHYTHMS: entries})

    def _devices(self, rhythms: Rhythms, rows: Reals) -> dict[str, list[float]]:
        """Streams that came one after another are devices only if they end at the same date."""
        ends = np.full(len(self._slots), np.nan)
        np.fmax.at(ends, rows[:, 0].astype(np.intp), rows[:, 1])
        end, found = np.fmax.reduce(ends), {}
        for name, slot in self._slots.items():
            own = rhythms.streams[slot]
            lasts = end > _FIRST_DATE and end - ends[slot] <= limit_of(own)
            if name and own[COUNT] and (not own[OUT] if rhythms.source[TURNS] else lasts):
                found[name] = own[:LAST].tolist()
        return found

    def _columns(self, rhythms: Rhythms, names: Sequence[str]) -> dict[str, Any]:
        own = rhythms.columns[: len(self._slots)]
        both = np.stack([own[..., :LAST], own[..., BY_TIME : BY_TIME + LAST]], axis=2)
        counts, devices = both[..., COUNT], np.array(list(self._slots), object)
        usual = np.where(counts > 1, both[..., SECOND], both[..., LONGEST]).max(axis=0)
        pooled = np.stack([counts.sum(axis=0), usual, usual], axis=2).tolist()
        is_blank = (own[..., LAST] == 0) & own[..., LAST].any(axis=1, keepdims=True)
        lacking = {names[at]: devices[is_blank[:, at]].tolist() for at in range(len(names))}
        return {
            "columns": dict(zip(names, pooled, strict=True)),
            "lacking": {name: which for name, which in lacking.items() if which},
        }
