"""A long table, with one reading a row, as a column for each sensor that holds its latest value."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.errors import PyclassError, quoted
from pyclass.formats.batches import Header, Levels, RawBatch, listing
from pyclass.records.derived import DerivedBatch
from pyclass.records.times import find_time, read_all_times
from pyclass.schema import Schema

MOST_READINGS, MOST_SENSORS = 2_000_000, 1000  # a source is held whole, to be put in time order
_VALUE_NAME = r"_?(state|value|val|reading|payload|measurement)"
_BROKER = re.compile(r"^mqtts?://[^/]*/")
_OF_ONE_READING = "it belongs to one reading"


class Pivot:
    """`latest` is each sensor's last value, as text. It carries on from one source to the next."""

    def __init__(self, columns: tuple[str, ...], latest: dict[str, str] | None = None) -> None:
        self.columns, self.latest = columns, {} if latest is None else latest

    def applies_to(self, header: Header) -> bool:
        return all(header.find(name) is not None for name in self.columns)

    def in_time_order(
        self, batches: Iterable[RawBatch], known: Schema | None
    ) -> Iterator[RawBatch]:
        """Each row with the values as of its own time, for an export may go sensor by sensor. A
        model's `known` columns may also come as they are."""
        held, count = [], 0
        for batch in batches:
            if known and not self.applies_to(batch.header):
                yield batch
                continue
            held.append(batch)
            if (count := count + batch.n_rows) > MOST_READINGS:
                raise PyclassError(
                    f"{batch.header.origin}: pivot holds at most {MOST_READINGS:,} readings; "
                    "give fewer, or send them in time order through a pipe to score or learn"
                )
        order = np.arange(count)
        first = next((batch for batch in held if batch.n_rows), None)
        if first and (clock := find_time(first, skip=self.columns)):
            times = read_all_times(held, clock)[0]
            # A row without a time stays behind the row before it.
            times = times[np.maximum.accumulate(order * ~np.isnan(times))]
            order = np.argsort(times, kind="stable")
        yield from self._spread(held, order, known)

    def as_they_come(self, batch: RawBatch, known: Schema | None) -> RawBatch:
        return next(self._spread([batch], np.arange(batch.n_rows), known))

    def _spread(
        self, batches: list[RawBatch], order: NDArray[Any], known: Schema | None
    ) -> Iterator[RawBatch]:
        names, values = (
            np.array([text for batch in batches for text in self._cells(batch, name)], object)
            for name in self.columns
        )
        by_sensor: dict[str, list[int]] = {name: [] for name in self.latest}
        for rank, name in enumerate(names[order].tolist()):
            by_sensor.setdefault(name, []).append(rank)
        by_sensor.pop("", None)
        sensors = [column.name for column in known.columns] if known else list(by_sensor)
        if len(sensors) > MOST_SENSORS:
            raise PyclassError(
                f"pivot: column {quoted(self.columns[0])} names {len(sensors):,} sensors, and the "
                f"limit is {MOST_SENSORS:,}; give the column of names first, and then the values'"
            )
        ranks = {name: np.array(by_sensor.get(name, []), np.intp) for name in sensors}
        texts = {n: [self.latest.get(n, ""), *values[order[ranks[n]]]] for n in sensors}
        self.latest.update({name: texts[name][-1] for name in sensors})
        rank_of, start = np.argsort(order), 0
        for batch in batches:
            rows, start = rank_of[start : start + batch.n_rows], start + batch.n_rows
            own = {n: _levels(ranks[n].searchsorted(rows, "right"), texts[n]) for n in sensors}
            yield self._batch(batch, own)

    def _cells(self, batch: RawBatch, name: str) -> list[str]:
        if (at := batch.header.find(name)) is None:
            raise PyclassError(
                f"{batch.header.origin}: no column {name!r} to pivot; choose from "
                f"{listing(batch.header.names)}"
            )
        texts = batch.text(at)
        # A sensor is its topic, wherever the broker may be.
        return [_BROKER.sub("", text) for text in texts] if name == "sender" else texts

    def _batch(self, batch: RawBatch, own: dict[str, Levels]) -> RawBatch:
        passed = {name: at for name, at in batch.header.positions.items() if name not in own}
        header = Header(
            batch.header.origin,
            (*own, *passed),
            dialect=replace(batch.dialect, pivot=self.columns),
            unused=dict.fromkeys(passed, _OF_ONE_READING),
        )
        return DerivedBatch(header, own, batch, passed)


def _levels(places: NDArray[Any], texts: list[str]) -> Levels:
    used, codes = np.unique(places, return_inverse=True)
    distinct: dict[str, int] = {}
    merged = [distinct.setdefault(texts[at], len(distinct)) for at in used.tolist()]
    return Levels(np.array(merged, np.intp)[codes], list(distinct))


def pivot_advice(batch: RawBatch) -> tuple[str, str, bool] | None:
    """If the table looks long: its column of values, what to do, and whether some sensors give
    words and others numbers, so that nothing else can be done."""
    names = batch.header.names
    value = next((n for n in names if re.fullmatch(_VALUE_NAME, n.lower())), None)
    if value is None or batch.n_rows < 4 or (clock := find_time(batch, skip=[value])) is None:
        return None
    clocks = [batch.header.positions[name] for name in clock.names]
    values, tallies = batch.numbers(range(len(names)))
    at = names.index(value)
    if not tallies[at, 0] or (tallies[:, 0] > 0).sum() > 1 + (tallies[clocks, 0] > 0).sum():
        return None  # a long table has no other readings
    for key, name in enumerate(names):
        codes = batch.levels(key).codes if key not in (at, *clocks) else np.zeros(0, int)
        if 1 < len(sensors := np.unique(codes)) <= min(batch.n_rows // 2, MOST_SENSORS):
            worded = np.unique(codes[batch.words(at, values[:, at])])
            numeric = np.unique(codes[~np.isnan(values[:, at])])
            advice = (
                f"each row seems to hold one reading of one of {len(sensors):,} sensors; for a "
                f"column for each, give --pivot {name}={value} (pivot)"
            )
            return value, advice, bool(np.setdiff1d(worded, numeric).size)
    return None
