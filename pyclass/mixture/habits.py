"""What is usual for each column at each time of the day or week, and for each device."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.buffers import Indices, Reals, Values
from pyclass.kernel.drift import EVERY_TEST
from pyclass.kernel.judging import check_times, judge_rows
from pyclass.kernel.tables import Tables
from pyclass.mixture.envelope import pack_array, unpack_array

HOUR, DAY = 3600, 86_400


class Bands(NamedTuple):
    """The usual values of some columns, in each slot of a cycle. A single slot is no cycle."""

    period: int  # This is in seconds. The first slot begins on 1 January 1970, a Thursday.
    columns: Indices
    table: Reals  # It has a least, a most and a margin for each slot and column.


def pack_habits(cycles: Iterable[Bands]) -> Reals:
    """Lay some cycles out as a model's `habits`."""
    parts = ([b.period, *b.table.shape[:2], *b.columns, *b.table.ravel()] for b in cycles)
    return np.array([number for part in parts for number in part], float)


def unpack_habits(habits: Reals) -> list[Bands]:
    """Return the cycles that `pack_habits` laid out."""
    cycles = []
    while habits.size:
        period, n_slots, count = habits[:3].astype(int).tolist()
        _, columns, table, habits = np.split(habits, np.cumsum([3, count, 3 * count * n_slots]))
        cycles.append(Bands(period, columns.astype(np.intp), table.reshape(n_slots, count, 3)))
    return cycles


@dataclass(frozen=True, eq=False)
class Fleet:
    """Devices that differ. Less its offsets and over its scales, each keeps to the same habits."""

    names: tuple[str, ...]
    offsets: Reals  # These two have a row for each device, and a number for each column.
    scales: Reals
    habits: Reals  # The first cycle has a single slot.

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.names)}

    def to_map(self) -> dict[str, Any]:
        arrays = {"offsets": self.offsets, "scales": self.scales, "habits": self.habits}
        return {"names": self.names, **{key: pack_array(a, "<f8") for key, a in arrays.items()}}

    @classmethod
    def from_map(cls, entries: Any, tables: Tables) -> Fleet:
        names, habits = tuple(map(str, entries["names"])), unpack_array(entries["habits"], "<f8")
        replace(tables, habits=habits).check()
        shape = len(names), tables.layout.n_columns
        offsets, scales = (unpack_array(entries[k], "<f8", *shape) for k in ("offsets", "scales"))
        return cls(names, offsets, scales, habits)


class Habits:
    """Judges records by their devices' own habits, or else by those of the whole fleet."""

    def __init__(self, tables: Tables, fleet: Fleet | None) -> None:
        self._tables, self._fleet = tables, fleet
        own = unpack_habits(fleet.habits) if fleet else []
        self._timeless, self._own = (
            replace(tables, habits=pack_habits(p)) for p in (own[:1], own[1:])
        )
        self.needs_times = bool(tables.habits.size or own[1:])

    def devices(self, names: Sequence[str]) -> Indices:
        """Return each name's place in the fleet, or -1."""
        places = self._fleet.places if self._fleet else {}
        return np.array([places.get(name, -1) for name in names], np.intp)

    def judge(self, values: Values, times: Reals, devices: Indices, *blame: NDArray[Any]) -> None:
        """Change each record's rarity, cause, test and forecast. `times` are NaN where unknown."""
        fleet, is_known = self._fleet, devices >= 0
        if self._tables.habits.size:
            judge_rows(self._tables, values, np.where(is_known, np.nan, times), *blame)
        if not (fleet and is_known.any()):
            return
        own = (values[:, : fleet.offsets.shape[1]] - fleet.offsets[devices]) / fleet.scales[devices]
        # A record with no time is still held to its device's first, timeless band.
        judge_rows(self._timeless, own, np.where(is_known, 0.0, np.nan), *blame)
        if self.needs_times:
            judge_rows(self._own, own, np.where(is_known, times, np.nan), *blame)
        _, cause, test, forecast = blame
        rows = np.flatnonzero(is_known & (test == EVERY_TEST.index("habit")))
        cells = devices[rows], cause[rows]
        forecast[rows] = forecast[rows] * fleet.scales[cells] + fleet.offsets[cells]

    def judge_one(
        self, record: list[float], time: float, device: str, rarity: float, cause: int
    ) -> tuple[float, int]:
        """Return the rarity and the cause, as `judge` would leave them."""
        tests = [(self._tables, time)]
        if self._fleet and (at := self._fleet.places.get(device)) is not None:
            record = ((record - self._fleet.offsets[at]) / self._fleet.scales[at]).tolist()
            tests = [(self._timeless, 0), (self._own, time)]
        return check_times(tests, record, rarity, cause)

    def taking_in(
        self, values: Values, times: Reals, devices: Indices
    ) -> tuple[Reals, Fleet | None, list[int]]:
        """Return cycles and a fleet that allow these records, and the columns that were widened.

        A device whose level was unusual gets a new offset and scale, so its peers are unaffected.
        """
        fleet, is_known, changed = self._fleet, devices >= 0, set[int]()
        habits = _widened(self._tables.habits, values[~is_known], times[~is_known], changed)
        if fleet and is_known.any():
            offsets, scales = fleet.offsets.copy(), fleet.scales.copy()
            _, columns, table = unpack_habits(fleet.habits)[0]
            low, high, margin = table[0].T
            for device in np.unique(devices[is_known]).tolist():
                cells, own = (device, columns), values[devices == device][:, columns]
                ends = np.array([low, high]) * scales[cells] + offsets[cells]
                least, most = np.fmin.reduce([ends[0], *own]), np.fmax.reduce([ends[1], *own])
                is_out = np.maximum(ends[0] - least, most - ends[1]) > margin * scales[cells] / 2
                scales[cells] = np.where(is_out, (most - least) / (high - low), scales[cells])
                offsets[cells] = np.where(is_out, least - low * scales[cells], offsets[cells])
                changed.update(columns[is_out].tolist())
            standard = ((values - offsets[devices]) / scales[devices])[is_known]
            cycles = _widened(self._own.habits, standard, times[is_known], changed)
            fleet = Fleet(fleet.names, offsets, scales, np.append(self._timeless.habits, cycles))
        return habits, fleet, sorted(changed)


def _widened(habits: Reals, values: Values, times: Reals, changed: set[int]) -> Reals:
    """Widen each band that some of these values are well outside, and note its column."""
    cycles, is_timed = unpack_habits(habits.copy()), ~np.isnan(times)
    for period, columns, table in cycles:
        slots = (times[is_timed] % period * len(table) // period).astype(np.intp)
        own, (low, high, margin) = values[is_timed][:, columns], np.moveaxis(table[slots], 2, 0)
        own = np.where((np.maximum(low - own, own - high) > margin / 2) & (margin > 0), own, np.nan)
        np.fmin.at(table[..., 0], slots, own)
        np.fmax.at(table[..., 1], slots, own)
        changed.update(columns[~np.isnan(own).all(axis=0)].tolist())
    return pack_habits(cycles)
