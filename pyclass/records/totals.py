"""Columns that only rise, such as a meter's total or an order's number."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import chain

import numpy as np

from pyclass.errors import quoted
from pyclass.formats.batches import Notify, RawBatch, Values
from pyclass.records.derived import DerivedBatch
from pyclass.records.times import find_time, read_times
from pyclass.schema import Schema

_FEWEST_ROWS = 30
_RISING_SHARE = 0.25  # of the steps. A reading that creeps up through a few values has fewer
_FEWEST_RISES = 15
_EVEN_SHARE = 0.9  # of the rises, in a clock or a counter, which counters.py judges
_IDENTIFIER = r"(.*[_ .-])?(id|no|nr|num|number)|.*[a-z](Id|ID|No)"


class Increments:
    """Replaces each total by its rise since the sender's record before. A fall is a gap."""

    def __init__(self, schema: Schema, last: Mapping[str, list[float]] | None = None) -> None:
        totals = schema.dialect.totals
        self.places = [at for at, column in enumerate(schema.columns) if column.name in totals]
        self.last = dict(last or {})

    def of(self, values: Values, sender: str = "", begins_file: bool = False) -> Values:
        if begins_file:
            self.forget(sender)
        if not self.places or not len(values):
            return values
        values, before = np.array(values, np.float64), self.last.get(sender)
        self.last[sender] = values[-1, self.places].tolist()
        values[:, self.places] = _rises(values[:, self.places], before)
        return values

    def forget(self, sender: str) -> None:
        self.last.pop(sender, None)


def _rises(totals: Values, before: list[float] | None) -> Values:
    """To 13 digits of the total, so that the subtraction leaves no round-off to model."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(totals, axis=0, prepend=[before or [np.nan] * totals.shape[1]])
        scales = 10.0 ** (12 - np.floor(np.log10(np.maximum(np.abs(totals), 1e-30))))
        return np.where(steps >= 0, np.round(steps * scales) / scales, np.nan)


def without_totals(
    batches: Iterator[RawBatch],
    first: RawBatch,
    free: Collection[str],
    in_order: bool,
    note: Notify,
) -> Iterator[RawBatch]:
    """For a fit. Such `free` columns are set aside, but records `in_order` give a total's rises."""
    totals, identifiers = _find_rising(first, free)
    unused = dict.fromkeys(identifiers, "it numbers the records or their groups, in rising order")
    if not in_order:
        why = "it is a total, which only rises with the clock; --sequence uses its increments"
        unused, totals = unused | dict.fromkeys(totals, why), []
    for name in totals:
        note(
            f"column {quoted(name)} only rises with the clock, so its increments are used; "
            "to use it as it is, declare its type"
        )
    before = None
    for batch in chain([first], batches):
        header, positions = batch.header, list(map(batch.header.find, totals))
        if not (totals or unused) or None in positions:
            yield batch
            continue
        places = [at for at in positions if at is not None]
        values, tallies = batch.numbers(places)
        if tallies[:, 1].any():  # a word is refused later, where it stands
            yield batch
            continue
        rises = _rises(values, None if batch.begins_file else before)
        before = values[-1].tolist() if batch.n_rows else before
        header = replace(
            header,
            unused={**header.unused, **unused},
            dialect=replace(batch.dialect, totals=tuple(totals)),
        )
        own = {header.names[at]: rise for at, rise in zip(places, rises.T, strict=True)}
        yield DerivedBatch(header, own, batch, header.positions)


def _find_rising(batch: RawBatch, free: Collection[str]) -> tuple[list[str], list[str]]:
    """Totals, and identifiers. Without a clock in the same order, a column is merely sorted."""
    header = batch.header
    if batch.n_rows < _FEWEST_ROWS or not header.named:
        return [], []
    values, tallies = batch.numbers([header.positions[name] for name in free])
    totals, identifiers = [], []
    for name, column, n_words in zip(free, values.T, tallies[:, 1], strict=True):
        known = column[np.abs(column) < 1e30]
        steps = np.diff(known)
        if n_words or len(known) < _FEWEST_ROWS or (steps < 0).any():
            continue
        rises = steps[steps > 0]
        even = (np.abs(steps - np.median(steps)) <= 0.02 * steps).mean() > _EVEN_SHARE
        if len(rises) < _FEWEST_RISES or even:
            continue
        named = re.fullmatch(_IDENTIFIER, name) or re.fullmatch(_IDENTIFIER, name.lower())
        if named and (known == np.floor(known)).all():
            identifiers.append(name)
        elif len(rises) >= _RISING_SHARE * len(steps):
            totals.append(name)
    if not totals or (clock := find_time(batch)) is None:
        return [], identifiers
    times = read_times(batch, clock)[0]
    in_step = (np.diff(times[~np.isnan(times)]) < 0).sum() < (1 - _EVEN_SHARE) * (len(times) - 1)
    return [name for name in totals if in_step and name not in clock.names], identifiers
