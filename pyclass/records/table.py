"""Records as rows of numbers that can be read again, in any order."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.formats.arrays import pick
from pyclass.formats.batches import FileName, Values, batch_rows
from pyclass.records.periods import Period
from pyclass.schema import Column, Schema

RUN = "(run)"  # This side column numbers the stretches of streams that have no pause.
LABEL = "(label)"  # This one has each record's known class.


@dataclass(eq=False)
class Table:
    """Rows of the schema's columns and then side columns. A gap is NaN, a category its code."""

    schema: Schema
    side: tuple[Column, ...]
    n_rows: int
    _read: Callable[[int, int], Values]
    close: Callable[[], None] = field(default=lambda: None)
    notes: list[str] = field(default_factory=list)
    file_starts: Sequence[int] = ()  # the row at which each file begins
    rate: float | None = None  # samples a second, where the source states it
    file_names: Sequence[FileName | None] = ()  # for each of `file_starts`
    is_in_time_order: bool = False  # its rows have times, which run on
    by: str | None = None  # the side column that was found to name each stream
    run_ends: Sequence[int] = ()  # the row after the last of each RUN
    source_rows: NDArray[np.intp] | None = None  # of each row, if some were moved or left out
    # For a log: each row's time as it is written, and its device. It closes with this table.
    origins: Table | None = None
    n_excluded: int = 0  # rows of the source that `exclude` left out
    stamp: Callable[[int], tuple[str | None, str]] = lambda row: (None, "")  # its time and device

    def __enter__(self) -> Table:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.schema.columns + self.side

    def read(self, start: int, stop: int) -> Values:
        """Return a run of rows, which must not be written to. Many threads may call this."""
        start, stop, _ = slice(start, stop).indices(self.n_rows)
        return self._read(start, max(start, stop))

    def take(self, sorted_indices: Sequence[int] | NDArray[np.integer[Any]]) -> Values:
        """Return the rows at these rising indices."""
        indices = np.asarray(sorted_indices, np.intp)
        if (np.diff(indices, prepend=0, append=self.n_rows - 1) < 0).any() and len(indices):
            raise IndexError("rows must be in order and inside the table")
        width = len(self.columns)
        out, done = np.empty((len(indices), width), self.read(0, 0).dtype), 0
        while done < len(indices):
            start = int(indices[done])
            end = int(indices.searchsorted(start + 4 * batch_rows(width)))
            run, wanted = self.read(start, int(indices[end - 1]) + 1), indices[done:end] - start
            out[done:end] = run.take(wanted, axis=0) if run.flags.c_contiguous else run[wanted]
            done = end
        return out

    def chunks(self) -> Iterator[tuple[int, Values]]:
        """Yield all the rows in runs of bounded size, each with the number of its first row."""
        size = batch_rows(len(self.columns))
        for start in range(0, self.n_rows, size):
            yield start, self.read(start, start + size)

    def period_of(self, first: int, last: int) -> Period:
        """Name these rows of one run and those between, by their times or else their numbers."""
        (start, device), (end, _) = self.stamp(first), self.stamp(last)
        if start is None or end is None:
            rows = (first, last) if self.source_rows is None else self.source_rows[[first, last]]
            start, end = (str(row + 1) for row in sorted(rows))
        return Period(start, end, device)

    def select(self, schema: Schema, side: tuple[Column, ...]) -> Table:
        """Return the same rows with some of the columns. Closing either table closes both."""
        known = {column.name: at for at, column in enumerate(self.columns)}
        positions = [known[column.name] for column in schema.columns + side]

        def read(start: int, stop: int) -> Values:
            return pick(self._read(start, stop), positions)

        return replace(self, schema=schema, side=side, _read=read, notes=list(self.notes))
