"""Stretches of a log as a user names them, and the rows that lie in them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from datetime import date, time
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pyclass.errors import PyclassError, quoted
from pyclass.formats.arrays import from_columns
from pyclass.formats.times import DAY, date_part, period_of
from pyclass.kernel.buffers import Flags, Reals
from pyclass.records.time_cells import TimeCells
from pyclass.schema import Dialect

_SLACK = 1e-6  # Times are spelled to the microsecond.
_TIME, _WALL_CLOCK, _ROW = range(3)  # A row has these three places.


class _End(NamedTuple):
    scale: int
    first: float
    last: float  # A date lasts all day.


class Period(NamedTuple):
    """A stretch from one time or row to another, with both included. An empty end is open.

    `purpose` names the argument that gave it, for errors.
    """

    start: str
    end: str
    device: str = ""
    purpose: str = "exclude"

    @classmethod
    def of(cls, given: Any, purpose: str = "exclude") -> Period:
        """Take `(start, end)`, `(start, end, device)` or the text `[DEVICE@]START..END`."""
        parts = given
        if isinstance(given, str):
            device, _, span = given.rpartition("@")
            ends = re.split(r"\.\.(?!\.)", span)
            parts = [*ends, device] if len(ends) == 2 else []
        kinds = str | Real | date | time | np.datetime64 | None
        is_sound = isinstance(parts, list | tuple) and len(parts) in (2, 3)
        if is_sound and all(isinstance(part, kinds) for part in parts):
            start, end, device, *_ = (*("" if p is None else str(p) for p in parts), "")
            if start.strip() or end.strip() or device:
                return cls(start.strip(), end.strip(), device, purpose)
        raise PyclassError(
            f"{purpose}: {given!r} is no stretch; give both ends, as in 2026-03-02..2026-03-05, "
            "or in Python [('2026-03-02', '2026-03-05')]"
        )

    def __str__(self) -> str:
        return f"{_spelled(self.device)}{'@' * bool(self.device)}{self.start}..{self.end}"

    def names(self, device: str) -> bool:
        return not self.device or _spelled(self.device) == _spelled(device)

    def holds(self, places: Reals, format: str | None) -> Flags:
        """Tell which rows lie in it, given each one's time, wall clock and number from 1.

        `format` is that of the log's time column, if it has one.
        """
        start, end = self._read(self.start, format), self._read(self.end, format)
        inside = np.ones(len(places), bool)
        if start and end and start.scale == end.scale and start.first > end.last:
            raise self.error("it runs backwards; give the earlier end first")
        if start:
            inside &= places[:, start.scale] >= start.first - _SLACK
        if end:
            inside &= places[:, end.scale] <= end.last + _SLACK
        return inside

    def error(self, why: str) -> PyclassError:
        return PyclassError(f"{self.purpose} {quoted(str(self))}: {why}")

    def _read(self, text: str, format: str | None) -> _End | None:
        if not text:
            return None
        period = period_of(format) if format and "%" in format else 0
        if re.fullmatch("[0-9]+", text) and (format is None or period):
            return _End(_ROW, float(text), float(text))
        if format is None:
            raise self.error(
                f"{quoted(text)} is no row's number, and the log has no column of times; give "
                "numbers from 1, or name the column with --time (time)"
            )
        if count := re.fullmatch(r"PT(-?[0-9]+(\.[0-9]+)?)S", text):  # Events spell an uptime so.
            return _End(_TIME, float(count[1]), float(count[1]))
        cells = TimeCells(from_columns("", ["time"], [np.array([text], object)], Dialect(), 0), 0)
        own, reading = (*cells.formats(), format)[0], cells.read(format)
        seconds = float(reading.seconds[0])
        is_guess = reading.rivals and date_part(format) not in map(date_part, reading.rivals)
        is_count = "%" in format and "%" not in own and math.isnan(cells.read(format, True)[0][0])
        if math.isnan(seconds) or reading.period != period or is_guess or is_count:
            iso = "" if period else ", or as in 2026-03-02T14:30"
            raise self.error(f"cannot read {quoted(text)}; spell a time as the log does{iso}")
        last = seconds
        if "%" in own and not re.search("%[HIMT]", own):
            day = np.datetime64(int(seconds), "s").astype("M8[D]" if "%d" in own else "M8[M]")
            last += (day + 1 - day.astype("M8[D]")).astype(int) * DAY - 3 * _SLACK
        return _End(_TIME if re.search("%[zZ]", own) else _WALL_CLOCK, seconds, last)


def periods_of(given: Any) -> tuple[Period, ...]:
    """Check the argument `exclude`, and return its stretches."""
    items = [] if given is None else [given] if isinstance(given, str) else given
    if not isinstance(items, Iterable) or isinstance(items, Mapping):
        raise PyclassError(f"exclude must be a list of stretches, not {given!r}")
    return tuple(map(Period.of, items))


def _spelled(device: str) -> str:
    """Spell a device's name as a terminal shows it, since a user pastes it from there."""
    return device if device.isprintable() else repr(device)[1:-1]
