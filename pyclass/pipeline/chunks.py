"""What passes from stage to stage: some rows, with the stream and the time of each."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.formats.batches import Levels, RawBatch
from pyclass.kernel.buffers import Flags, Indices, Ints, Reals, Values
from pyclass.records.times import read_wall_clock
from pyclass.schema.time_column import TimeColumn


class Groups(NamedTuple):
    """The stream, or the run, of each row. A group may have no rows."""

    numbers: list[int]
    codes: Ints | None = None  # Each row's place among the numbers, unless there is only one.

    def rows(self, chosen: slice | Indices) -> Groups:
        return self if self.codes is None else Groups(self.numbers, self.codes[chosen])

    def parts(self) -> Iterator[tuple[int, slice | Indices]]:
        """Yield each number that has rows with those rows, in the order of their first."""
        if self.codes is None:
            yield self.numbers[0], slice(None)
        elif len(self.codes):
            order = np.argsort(self.codes, kind="stable")
            groups = np.split(order, np.flatnonzero(np.diff(self.codes[order])) + 1)
            for rows in sorted(groups, key=lambda rows: rows[0]):
                yield self.numbers[self.codes[rows[0]]], rows

    def of_each(self, count: int) -> NDArray[np.intp]:
        """Return the number of each of `count` rows."""
        if self.codes is None:
            return np.full(count, self.numbers[0], np.intp)
        return np.array(self.numbers, np.intp)[self.codes]

    @classmethod
    def of(cls, each: NDArray[Any]) -> Groups:
        """Group rows by their numbers, which keep the order in which they first appear."""
        if len(each) and (each == each[0]).all():
            return cls([int(each[0])])
        numbers, firsts, codes = np.unique(each, return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        return cls(numbers[order].tolist(), np.argsort(order).astype(np.int32)[codes])

    def places(self, count: int) -> Ints:
        """Return the place among the numbers of each of `count` rows."""
        return np.zeros(count, np.int32) if self.codes is None else self.codes


class Scores(NamedTuple):
    """The verdicts on a chunk's records, as an array for each field."""

    label: NDArray[np.int64]  # It is -1 while a learner warms up.
    probability: Reals
    surprise: Reals
    rarity: Reals
    anomaly: Flags
    cause: NDArray[Any]  # This is the place of a column, or -1.
    test: Ints  # This is the place in `kernel.drift.EVERY_TEST` of the one that gave the rarity.
    forecast: Reals  # This is the cause's, as `pc_result` has it, or NaN if it had none.


class Block(NamedTuple):
    """Rows that were put in time order together."""

    start: int  # Its first row had this place in the source.
    senders: list[str]
    starts: Indices  # Each sender's rows began here within the block. The last is its size.


class Absence(NamedTuple):
    """The start or the end of a stop in a column, a stream or the whole source."""

    place: int  # It was noticed at this place in the chunk, or if -1, after the last record.
    name: str  # This is the stream's value of `by`, if it has one.
    sender: str | None  # In a live source this is the stream's own, or None. It is otherwise "".
    cause: str | None  # This is the column that is missing. Without one, it is a silence.
    reason: str | None  # It is None at first, and "returned" or "ended" when cleared.
    length: int | None  # So many of the stream's records have lacked the column.
    seconds: float | None

    @property
    def kind(self) -> str:
        return "missing" if self.cause else "silent"


@dataclass(eq=False)
class Chunk:
    """Some rows on their way through the stages, with all that the stages have added.

    A stream is one device's records, and a run is a stretch of a stream with no pause.
    """

    batch: RawBatch
    sender: str
    rows: Indices  # Each row's place in the source, or for a window that of its last sample.
    streams: Groups
    runs: Groups
    names: list[str] = field(default_factory=lambda: [""])  # The value of `by` for each stream.
    times: Reals | None = None  # They are in seconds, with NaN where one is unknown.
    time_column: TimeColumn | None = None
    pauses: Flags | None = None  # Each of these rows begins a run.
    ended: list[int] = field(default_factory=list)  # These runs have no rows after this chunk.
    marks: Indices | None = None  # This is the code of what is known of each row, if any is.
    resumes: Flags | None = None  # `exclude` left out the row before each of these in its stream.
    block: Block | None = None  # The rows have left their places if there is one.
    sensors: Levels | None = None  # Each row of a long table gave a reading of only this column.
    values: Values | None = None
    scores: Scores | None = None
    from_past: Reals | None = None  # This is what the past adds to each log density.
    kept: list[list[str]] = field(default_factory=list)
    absences: list[Absence] = field(default_factory=list)

    def wall_times(self) -> Reals:
        """Return the times as they are written, without their zones. An uptime gives NaN."""
        if self.times is None or not self.time_column:
            return np.full(len(self.rows), np.nan)
        return read_wall_clock(self.batch, self.time_column)

    def summarised(self, batch: RawBatch, last_rows: Indices) -> Chunk:
        """Return a chunk of other records, each of which ends at one of these rows."""
        streams, runs = self.streams.rows(last_rows), self.runs.rows(last_rows)
        times = None if self.times is None else self.times[last_rows]
        return Chunk(batch, self.sender, self.rows[last_rows], streams, runs, self.names, times)
