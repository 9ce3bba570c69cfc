"""Columns of numbers that measure nothing: counters, identifiers, clocks and parts of dates."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from pyclass.formats.arrays import TIMES
from pyclass.records.steps import ColumnSteps
from pyclass.records.table import Table
from pyclass.records.time_numbers import (
    COUNTER,
    FEWEST_NAMED,
    FEWEST_UNNAMED,
    IDENTIFIER,
    ColumnName,
    clock_format,
)

_ROWS, _CELLS = 2048, 1 << 18
_DATE_PARTS = {
    "yyyymmdd|yymmdd": 22_000_000,
    "year|yr|yy|yyyy|jahr": 2200,
    "month|mon|mo|mm|monat": 12,
    "day|dy|dd|doy|jday|tag": 366,
    "hour|hr|hh|hhmm|stunde": 2400,
    "minute|min|mn|mm": 59,
    "second|sec|ss": 60,
}


def find_counters(table: Table, declared: Collection[str]) -> tuple[dict[str, str], list[str]]:
    """Return the columns to set aside, each with its reason, and those that are only suspect."""
    schema = table.schema
    if not schema.named and schema.dialect.header:  # a bare array holds what was chosen for it
        return {}, []
    head = table.read(0, max(FEWEST_UNNAMED, min(_ROWS, _CELLS // len(table.columns))))
    numeric = {
        column.name: head[:, at]
        for at, column in enumerate(schema.columns)
        if column.kind != "categorical" and column.name not in declared
    }
    found, suspects, leading = _date_parts(numeric), [], True
    positions = {name: at for at, name in enumerate(schema.source_names)}
    for name, column in numeric.items():
        words = ColumnName(name, positions.get(name, -1))
        if name not in found and (
            leading or words.hints_at_time or words.has(f"{IDENTIFIER}|{COUNTER}")
        ):
            steps = ColumnSteps(column)
            if reason := _by_name(steps, words, leading) or (leading and _by_steps(steps, words)):
                found[name] = reason
            elif steps.count >= FEWEST_UNNAMED and steps.share_even(1e-6) > 0.99:
                suspects.append(name)
        leading = leading and name in found
    return found if len(found) < len(schema.source_names) else {}, suspects


def _by_name(steps: ColumnSteps, name: ColumnName, leading: bool) -> str:
    if steps.count < FEWEST_NAMED:
        return ""
    if clock_format(name, steps, leading):
        return TIMES
    counts = steps.step == 1 and steps.share_even(0) > 0.9
    if steps.whole and name.has(f"{IDENTIFIER}|{COUNTER}") and counts:
        return "it counts the records"
    if name.words and steps.whole and steps.is_distinct and steps.count >= 10:
        keyed = name.words[-1] in ("id", "uid") or name.has_only(rf"{IDENTIFIER}|level|\d+")
        if keyed or (steps.is_ordered and name.has_only(COUNTER)):
            return "it identifies the records"
    return ""


def _by_steps(steps: ColumnSteps, name: ColumnName) -> str:
    """Say why the steps of a column before any reading show a counter or a clock, or give ""."""
    nameless = not name.words
    if steps.count < (FEWEST_NAMED * 2 if nameless else FEWEST_UNNAMED) or not steps.is_ordered:
        return ""
    counts = steps.whole and steps.step == 1 and steps.share_even(0) > 0.95
    if counts and (nameless or steps.values.min() in (0, 1)):
        return "it counts the records"
    even = steps.count >= FEWEST_UNNAMED and steps.share_even(0.02) > 0.95
    return "it rises in even steps, like a clock" if nameless and even else ""


def is_date_part(name: str) -> bool:
    return name.lower().strip("#_ ") in "|".join([*_DATE_PARTS, "week|weekday"]).split("|")


def _date_parts(numeric: dict[str, NDArray[np.floating]]) -> dict[str, str]:
    """Find the columns that make up a date. A year alone may be a fact about a record."""
    parts = {}
    for name, column in numeric.items():
        word = name.lower().strip("#_ ")
        tops = [top for names, top in _DATE_PARTS.items() if word in names.split("|")]
        if tops and (series := ColumnSteps(column)).whole and series.within(0, max(tops)):
            parts[name] = max(tops)
    dated = len(parts) > 1 and max(parts.values()) > 60
    return dict.fromkeys(parts, "it is part of a date or time") if dated else {}
