"""Leaving stretches of a log out, before any stage sees them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from pyclass.errors import quoted
from pyclass.formats.times import period_of
from pyclass.kernel.buffers import Flags
from pyclass.pipeline.chunks import Chunk
from pyclass.records.periods import Period
from pyclass.records.selection import Selection
from pyclass.records.times import iso_time, read_wall_clock
from pyclass.schema.time_column import TimeColumn


class Exclusion:
    """Finds the rows of one source that lie in some periods, and counts them."""

    def __init__(self, periods: Sequence[Period] = ()) -> None:
        self.periods, self.n_rows = periods, 0
        self._unmet = dict.fromkeys(periods)
        self._last = np.full(2, np.nan)
        self._was_out: dict[int, bool] = {}  # This is of each stream's last row.

    def find(self, chunk: Chunk, column: TimeColumn | None, by: str | None) -> Flags:
        """Flag the rows that lie in some period. One with no time goes with the row before it."""
        count = len(chunk.rows)
        times = np.vstack([self._last, np.full((count, 2), np.nan)])
        if column and chunk.times is not None:
            wall = read_wall_clock(chunk.batch, column)
            times[1:] = np.c_[chunk.times, np.where(np.isnan(wall), chunk.times, wall)]
        times = times[np.maximum.accumulate(np.arange(count + 1) * ~np.isnan(times[:, 0]))]
        self._last, places, found = (
            times[-1],
            np.c_[times[1:], chunk.rows + 1],
            np.zeros(count, bool),
        )
        for period in self.periods:
            if period.device and not by:
                raise period.error("it names a device; give the column of names with --by (by)")
            inside = period.holds(places, column.format if column else None)
            inside &= np.array(list(map(period.names, chunk.names)))[chunk.streams.places(count)]
            if inside.any():
                self._unmet.pop(period, None)
            found |= inside
        self.n_rows += int(found.sum())
        chunk.resumes = np.zeros(count, bool)
        for number, rows in chunk.streams.parts():
            is_out = np.r_[self._was_out.get(number, False), found[rows]]
            chunk.resumes[rows], self._was_out[number] = is_out[:-1], is_out[-1]
        return found

    def notes(self) -> list[str]:
        unmet = [f"{period.purpose} {quoted(str(period))} matches no row" for period in self._unmet]
        return [f"exclude left out {self.n_rows:,} of the rows"] * bool(self.n_rows) + unmet


class Speller:
    """Spells a log's times as `exclude` reads them, in the zone of its first record."""

    def __init__(self, head: Chunk, column: TimeColumn | None) -> None:
        self._seconds, self._text = 0.0, ""
        if column and head.times is not None and not np.isnan(head.times).all():
            at = int(np.isnan(head.times).argmin())
            self._seconds, record = float(head.times[at]), Selection(head.batch, np.array([at]))
            if not ("%" in column.format and period_of(column.format)):
                self._text = iso_time(self._seconds, record, column) or ""

    def __call__(self, seconds: float) -> str | None:
        """Spell a time, or return None if it is unknown or has no year."""
        if not self._text or math.isnan(seconds):
            return None
        if self._text.startswith("PT"):
            return f"PT{np.format_float_positional(seconds, 6, trim='-')}S"
        try:
            since = timedelta(seconds=seconds - self._seconds)
            return (datetime.fromisoformat(self._text) + since).isoformat()
        except OverflowError:
            return None


def keep_rows(chunk: Chunk, is_kept: Flags) -> None:
    """Drop from a chunk, in place, the rows that are not kept."""
    rows = np.flatnonzero(is_kept)
    batch = Selection(chunk.batch, rows)
    batch.live_sender, chunk.batch, chunk.rows = chunk.batch.live_sender, batch, chunk.rows[rows]
    chunk.streams, chunk.runs = chunk.streams.rows(rows), chunk.runs.rows(rows)
    chunk.times = None if chunk.times is None else chunk.times[rows]
    chunk.pauses = None if chunk.pauses is None else chunk.pauses[rows]
    chunk.resumes = None if chunk.resumes is None else chunk.resumes[rows]
