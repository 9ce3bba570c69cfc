"""The stage that gives each record its time, and finds the pauses in each stream."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.errors import PyclassError
from pyclass.formats.batches import Header, RawBatch
from pyclass.kernel.buffers import Reals
from pyclass.kernel.clock import FIRST_STATE, LAST, SOURCE, find_pauses
from pyclass.pipeline.chunks import Chunk
from pyclass.pipeline.stage import Stage, States, gather, scatter
from pyclass.records.options import TimeOptions
from pyclass.records.times import find_time, order_depends_on_format, read_all_times, read_times
from pyclass.schema import Schema
from pyclass.schema.time_column import TimeColumn

# A stream's usual intervals are those of its last few looks at every reading, and at least these.
_LOOKS, _FEWEST_INTERVALS = 8, 32


class Clock(Stage):
    """Reads the times and marks the pauses. A stream's state is a row of `pc_clock_field`."""

    name = "clock"
    restarts = False

    def __init__(
        self,
        column: TimeColumn | None = None,
        search: Callable[[RawBatch], TimeColumn | None] | None = None,
        needs: tuple[str, ...] = (),
    ) -> None:
        """Take the time column, or a `search` that will find it among the columns in `needs`."""
        self.column, self.search, self.candidates = column, search, needs
        self.repeats = False  # One stream's records often have the same time.
        self.source = 0  # If it is not 0, a stream from another source pauses unless time runs on.
        self.n_back = 0  # The time has run back this often.
        self.is_needed = True  # Times are read only for stages that remember.

    @classmethod
    def asked(cls, options: TimeOptions, skip: Callable[[Header], Collection[str]]) -> Clock:
        """Return the clock that a user asks for. It is never found among the columns to `skip`."""

        def search(batch: RawBatch) -> TimeColumn | None:
            return find_time(batch, options.names, options.format, skip(batch.header))

        return cls(None, None if options.names == () else search, options.names or ())

    @classmethod
    def of(cls, schema: Schema, options: TimeOptions | None = None) -> Clock:
        """Return a model's clock, or the one that the user asks for in its place."""
        stored, options = schema.stages.get(cls.name), options or TimeOptions()
        column = TimeColumn.from_map(stored["column"]) if stored and stored.get("column") else None
        if stored is not None and options == TimeOptions():
            clock = cls(column)
        else:  # A model that says nothing of the time may have set its column aside.
            fitted = {column.name for column in schema.columns}
            aside = tuple(name for name in schema.source_names if name not in fitted)
            if column and options.names is None:
                options = options._replace(names=column.names)
            clock = cls.asked(options, lambda header: set(header.names).difference(aside))
            clock.search = clock.search if aside or options != TimeOptions() else None
            clock.candidates = aside if options.names is None else options.names
        clock.repeats = bool(stored.get("repeats") if stored else schema.dialect.pivot)
        return clock

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns that it reads, or may read."""
        return self.column.names if self.column else self.candidates if self.search else ()

    @property
    def stands_alone(self) -> bool:
        """Whether a time means the same whatever was read before it."""
        if not (self.column and self.column.format) or self.column.other_format:
            return False
        return "%Y" in self.column.format or "%" not in self.column.format

    def stored_in(self, schema: Schema) -> Schema:
        """Return the schema with the clock's settings, for the model's file."""
        column = self.column and replace(self.column, last=(), turns=0).to_map()
        entries = {"column": column, "repeats": self.repeats}
        return replace(schema, stages={**schema.stages, self.name: entries})

    def to_map(self) -> dict[str, Any]:
        """Return what the records so far have shown of the column."""
        column = self.column and self.column.to_map()
        return {"column": column, "searches": bool(self.search)}

    def restore(self, entries: dict[str, Any]) -> None:
        if entries["column"]:
            self.column, self.search = TimeColumn.from_map(entries["column"]), None
        elif not entries["searches"]:
            self.search = None

    def is_in(self, batch: RawBatch) -> bool:
        """Tell whether a batch has times. The first with any rows settles which column that is."""
        if not self.is_needed:
            return False
        if self.search and batch.n_rows:
            self.column, self.search = self.search(batch), None
        return bool(self.column) and batch.header.find(self.columns[0]) is not None

    def read(self, batch: RawBatch, states: States) -> Reals | None:
        """Return the times of a batch that goes on from the last, if it has any."""
        if not (batch.n_rows and self.is_in(batch) and self.column):
            return None
        before = self.column
        if batch.header.find(before.names[-1]) is None:  # A tape has date and time in the first.
            with suppress(PyclassError):
                if own := find_time(batch, before.names[:1]):
                    return read_times(batch, own)[0]
            return None
        times, self.column = read_times(batch, before)
        if self.column.format == before.other_format and len(before.last) == 2:
            rows = gather(states, numbers := list(states), FIRST_STATE)
            rows[:, LAST] += before.last[1] - before.last[0]  # Day and month have changed places.
            scatter(states, numbers, rows)
        return times

    def preview(self, batches: Sequence[RawBatch], strict: bool) -> Reals | None:
        """Return the times of the batches to come, as the last of them show day and month.

        If `strict`, it is an error that their order depends on a guess.
        """
        assert self.column
        if batches[0].header.find(self.column.names[-1]) is None:
            parts = [copy(self).read(batch, {}) for batch in batches if batch.n_rows]
            return np.concatenate([np.empty(0), *(part for part in parts if part is not None)])
        if not strict and order_depends_on_format(batches, self.column):
            return None
        return read_all_times(batches, self.column)[0]

    def runs_on(self, time: float, stream: int, states: States) -> bool:
        """Tell whether a record at this time would go on from a stream's last."""
        trial = gather(states, [stream], FIRST_STATE)
        trial[0, SOURCE] = 1
        return not find_pauses(np.array([time]), None, trial, self.horizon, 0)[0][0]

    def step(self, chunk: Chunk, states: States) -> Chunk:
        if chunk.times is not None or self.source:
            streams = chunk.streams
            times = np.full(len(chunk.rows), np.nan) if chunk.times is None else chunk.times
            rows = gather(states, streams.numbers, FIRST_STATE)
            chunk.pauses, n_back = find_pauses(
                times, streams.codes, rows, self.horizon, self.source
            )
            scatter(states, streams.numbers, rows)
            self.n_back += n_back
        return chunk

    @property
    def horizon(self) -> int:
        """The number of intervals in each block by which a pause is judged."""
        return max(_LOOKS * self.span, _FEWEST_INTERVALS)


def mostly_repeat(times: Reals | None, streams: NDArray[Any]) -> bool:
    """Tell whether the records of one stream have the same time in over a third of their steps."""
    if times is None:
        return False
    order = np.argsort(streams, kind="stable")
    steps = np.diff(times[order])[np.diff(streams[order]) == 0]
    return bool(3 * (steps == 0).sum() > len(steps))


def runs_on(chunk: Chunk) -> bool:
    """Tell whether a chunk has times, which within its runs go forward nine times in ten."""
    if chunk.times is None:
        return False
    runs = chunk.runs.of_each(len(chunk.times))
    order = np.argsort(runs, kind="stable")
    steps = np.diff(chunk.times[order])[np.diff(runs[order]) == 0]
    return bool((steps > 0).sum() > 9 * (steps < 0).sum())
