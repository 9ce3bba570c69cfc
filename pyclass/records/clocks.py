"""Columns of numbers that say when or which a record is, and measure nothing.

Neither a name nor an order is enough alone: a reading may be called "time", or be sorted.
"""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from pyclass.formats.arrays import TIMES
from pyclass.records.table import Table

Floats = NDArray[np.float64]

_ROWS, _CELLS = 2048, 1 << 18
_FEWEST_NAMED, _FEWEST_UNNAMED = 5, 30  # rows
_STAMP = r"timestamp|datetime|date|datum|fecha|epoch|unix|utc|ts|jd|mjd|yyyymmdd"
_TIME = rf"{_STAMP}|time|zeit|temps|tiempo|t|elapsed|uptime|runtime|millis|micros|ticks?|clock"
_TIME_UNIT = r"[mun]?s|m?secs?|(?:milli|micro)?seconds?|mins?|minutes?|h|hrs?|hours?|days?|doy"
_QUALIFIER = r"in|of|since|start|stamp|local|gmt|rel|relative|abs|serial|decimal|\d+"
_IDENTIFIER = r"id|uid|idx|index|rowid|unnamed"
_COUNTER = r"no|nr|num|number|n|i|record|rec|rn|row|seq|sequence|sample|scan|counter|frame|line|obs"
_DATE_PARTS = {
    "yyyymmdd|yymmdd": 22_000_000,
    "year|yr|yy|yyyy|jahr": 2200,
    "month|mon|mo|mm|monat": 12,
    "day|dy|dd|doy|jday|tag": 366,
    "hour|hr|hh|hhmm|stunde": 2400,
    "minute|min|mn|mm": 59,
    "second|sec|ss": 60,
}


def find_clocks(table: Table, declared: Collection[str]) -> tuple[dict[str, str], list[str]]:
    """The columns to set aside, each with the reason, and those that are only suspect."""
    schema = table.schema
    if not schema.named and schema.dialect.header:  # a bare array holds what was chosen for it
        return {}, []
    head = table.read(0, max(_FEWEST_UNNAMED, min(_ROWS, _CELLS // len(table.columns))))
    numeric = {
        column.name: head[:, at]
        for at, column in enumerate(schema.columns)
        if column.kind != "categorical" and column.name not in declared
    }
    found, suspects, leading = _date_parts(numeric), [], True
    for at, (name, column) in enumerate(numeric.items()):
        nameless = name == f"x{schema.source_names.index(name)}" if at < 8 else False
        words = [] if nameless else _words(name)
        if name not in found and (leading or any(map(_suggests_clock, words))):
            series = _ColumnSteps(column)
            if reason := _by_name(series, words) or (leading and _by_steps(series, nameless)):
                found[name] = reason
            elif series.count >= _FEWEST_UNNAMED and series.share_even(1e-6) > 0.99:
                suspects.append(name)
        leading = leading and name in found
    return found if len(found) < len(schema.source_names) else {}, suspects


def _words(name: str) -> list[str]:
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).replace("#", " no ")
    return re.findall(r"[^\W\d_]+|\d+", parted.lower())


def _suggests_clock(word: str) -> bool:
    return re.fullmatch(f"{_TIME}|{_TIME_UNIT}|{_IDENTIFIER}|{_COUNTER}", word) is not None


class _ColumnSteps:
    """A column's first values, and the steps from each to the next. `step` is the usual one."""

    def __init__(self, column: NDArray[np.floating]) -> None:
        self.values: Floats = column[np.abs(column) < 1e30].astype(np.float64)
        self.count = len(self.values)
        self.whole = bool((self.values == np.floor(self.values)).all())
        steps = np.diff(self.values)
        self._steps = -steps if (steps < 0).sum() > (steps > 0).sum() else steps
        self._moves = self._steps[self._steps != 0]
        self.step = float(np.sort(self._moves)[len(self._moves) // 2]) if len(self._moves) else 0.0

    @property
    def is_ordered(self) -> bool:
        """Either way round, and but for a rare restart."""
        return self.step > 0 and bool((self._moves < 0).mean() <= 0.05)

    @property
    def is_distinct(self) -> bool:
        return len(set(self.values.tolist())) >= 0.98 * self.count

    def share_even(self, tolerance: float, of_moves: bool = False) -> float:
        steps = self._moves if of_moves else self._steps
        return (
            float((abs(steps - self.step) <= tolerance * self.step).mean())
            if self.step > 0
            else 0.0
        )

    def within(self, low: float, high: float) -> bool:
        return self.count > 0 and bool(low <= self.values.min() and self.values.max() <= high)

    @property
    def is_calendar(self) -> bool:
        """Whether these could be Unix times, or dates such as 20240131 with or without the hour."""
        unix = any(self.within(1.1e9 * unit, 2.5e9 * unit) for unit in (1, 1e3, 1e6, 1e9))
        dates = (self.within(19e6 * unit, 21e6 * unit) for unit in (1, 1e2, 1e4, 1e6))
        return unix or (self.whole and any(dates))


def _by_name(series: _ColumnSteps, words: list[str]) -> str:
    def some(pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in words)

    def only(pattern: str) -> bool:
        return all(re.fullmatch(pattern, word) for word in words)

    if series.count < _FEWEST_NAMED or not words:
        return ""
    # A lone T is as often a temperature.
    plainly = some(_TIME) and only(f"{_TIME}|{_TIME_UNIT}|{_QUALIFIER}") and words[0] != "t"
    spreadsheet_days = plainly and series.within(25_000, 60_000)  # since 1900
    dated = series.is_calendar or spreadsheet_days
    if some(_TIME) and words != ["t"] and dated and (some(_STAMP) or plainly or series.is_ordered):
        return TIMES
    steady = series.share_even(0.25) > 0.8 and (words != ["t"] or series.within(0, np.inf))
    if series.is_ordered and (
        plainly or (some(f"{_TIME}|{_TIME_UNIT}") and steady and _is_clock(series, words))
    ):
        return TIMES
    counts = series.step == 1 and series.share_even(0) > 0.9
    if series.whole and some(f"{_IDENTIFIER}|{_COUNTER}") and counts:
        return "it counts the records"
    if series.whole and series.is_distinct and series.count >= 10:
        keyed = words[-1] in ("id", "uid") or only(rf"{_IDENTIFIER}|level|\d+")
        if keyed or (series.is_ordered and only(_COUNTER)):
            return "it identifies the records"
    return ""


def _is_clock(series: _ColumnSteps, words: list[str]) -> bool:
    """A steady rise under a name such as "T (C)" or "flow (l/s)" is a ramp in a reading."""
    if words == ["t"]:
        return bool(series.values.min() <= series.step)
    spoken = [
        word for word in words if len(word) > 3 and re.fullmatch(f"{_TIME}|{_TIME_UNIT}", word)
    ]
    return bool(spoken) or all(re.fullmatch(f"t|{_TIME_UNIT}", word) for word in words)


def _by_steps(series: _ColumnSteps, nameless: bool) -> str:
    """For a column that no reading comes before."""
    if series.count < (_FEWEST_NAMED * 2 if nameless else _FEWEST_UNNAMED) or not series.is_ordered:
        return ""
    if series.is_calendar and series.share_even(0.25, of_moves=True) > 0.8:
        return TIMES
    counts = series.whole and series.step == 1 and series.share_even(0) > 0.95
    if counts and (nameless or series.values.min() in (0, 1)):
        return "it counts the records"
    even = series.count >= _FEWEST_UNNAMED and series.share_even(0.02) > 0.95
    return "it rises in even steps, like a clock" if nameless and even else ""


def _date_parts(numeric: dict[str, NDArray[np.floating]]) -> dict[str, str]:
    """A year alone may be a fact about a record; with a month beside it, it is a date."""
    parts = {}
    for name, column in numeric.items():
        word = name.lower().strip("#_ ")
        tops = [top for names, top in _DATE_PARTS.items() if word in names.split("|")]
        if tops and (series := _ColumnSteps(column)).whole and series.within(0, max(tops)):
            parts[name] = max(tops)
    dated = len(parts) > 1 and max(parts.values()) > 60
    return dict.fromkeys(parts, "it is part of a date or time") if dated else {}
