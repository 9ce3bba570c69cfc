"""Columns that only rise, such as a meter's total or an order's number."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyclass.errors import quoted
from pyclass.formats.batches import Notify, RawBatch, Tallies, Values
from pyclass.formats.matching import locate
from pyclass.formats.views import BatchView
from pyclass.kernel.buffers import Flags
from pyclass.pipeline.chunks import Chunk
from pyclass.pipeline.clock import runs_on
from pyclass.pipeline.stage import DeviceStep, Preparation, States, Survey
from pyclass.records.counters import is_date_part
from pyclass.records.time_numbers import ColumnName
from pyclass.records.units import read_as
from pyclass.schema import Column, Schema

_FEWEST_ROWS = 30
_RISING_SHARE = 0.25  # of the steps. A reading that creeps up through a few values has fewer
_FEWEST_RISES = 15
_FEWEST_COUNTS, _FEWEST_NAMED = 8, 3  # rises of a slow total, which counts by ones or is so named
_RISES_A_FALL = 15  # at the least. A total that begins again each day has 23 in hourly records
_TOTAL = "total|tot|cumulative|count|counter|starts|cycles|hours|runtime|odometer|energy|[km]?wh"
_EVEN_SHARE = 0.9  # of the rises, in a clock or a counter, which counters.py judges
_TIME, _EARLIER = "", "\n"  # These make keys of a state that are no column's name.
_IDENTIFIER = r"(.*[_ .-])?(id|no|nr|num|number)|.*[a-z](Id|ID|No)"


class Rises(Preparation):
    """Replaces each total by its rise since the record before.

    A fall is a gap, and so is the way back up from a dip. A run's state is the last two values of
    each total, and the time.
    """

    name = "rises"

    def __init__(self, schema: Schema, totals: Sequence[str]) -> None:
        self._schema = schema
        self._totals = {at: c for at, c in enumerate(schema.columns) if c.name in totals}
        self._names = [column.name for column in self._totals.values()]

    @classmethod
    def of(cls, schema: Schema, in_order: bool, note: Notify) -> Rises | None:
        stage = cls(schema, schema.dialect.totals)
        return stage if stage._totals else None

    @classmethod
    def for_fit(cls, survey: Survey) -> Rises | None:
        """Use the rises of totals in ordered records. Set aside other columns that only rise."""
        totals, identifiers = _find_rising(survey)
        why = "it numbers the records or their groups, in rising order"
        survey.unused |= dict.fromkeys(identifiers, why)
        if not (totals and survey.in_order):
            why = "it is a total, which only rises with the clock, and the rows are judged alone"
            survey.unused |= dict.fromkeys(totals, why)
            survey.totals = tuple(totals)
            return None
        for name in totals:
            survey.note(
                f"column {quoted(name)} only rises with the clock, so its increments are used; "
                "to use it as it is, declare its type"
            )
        columns = tuple(Column(n, "real", missing=survey.missing.get(n, ())) for n in totals)
        return cls(Schema(columns, survey.head.batch.header.own_names), totals)

    def stored_in(self, schema: Schema) -> Schema:
        return replace(schema, dialect=replace(schema.dialect, totals=tuple(self._names)))

    def to_c(self) -> list[DeviceStep]:
        statements = (
            "const int recovers = past[0] > 1 && past[1] < past[2] && past[2] <= value;",
            "const double rise = past[0] > 0 && !recovers ? value - past[1] : (double)NAN;",
            "past[0] = past[0] > 0 ? 2 : 1, past[2] = past[1], past[1] = value;",
            "value = rise >= 0 && rise < (double)INFINITY ? rise : (double)NAN;",
        )
        return [DeviceStep(name, "a total becomes its rise", statements, 3) for name in self._names]

    def step(self, chunk: Chunk, states: States) -> Chunk:
        located = locate(self._schema, chunk.batch.header)
        columns = {located[at]: column for at, column in self._totals.items()}
        batch = read_as(chunk.batch, columns)
        totals = batch.numbers(list(columns))[0]
        times = np.full(len(totals), np.nan) if chunk.times is None else chunk.times
        now, names = np.column_stack([totals, times]), [*self._names, _TIME]
        before, earlier = np.empty((2, *now.shape))
        keys = [*(_EARLIER + name for name in names), *names]
        for number, rows in chunk.runs.parts() if batch.n_rows else ():
            last = [states.get(number, {}).get(key, math.nan) for key in keys]
            own = np.vstack([np.reshape(last, (2, -1)), now[rows]])
            earlier[rows], before[rows] = own[:-2], own[1:-1]
            states[number] = dict(zip(keys, own[-2:].ravel().tolist(), strict=True))
        # A total falls as the time runs back, in a stream that comes newest first.
        signs = np.where((now[:, -1:] < before[:, -1:]) & (now < before), -1, 1)
        steps = _rises(now * signs, before * signs, earlier * signs)[:, :-1]
        rises = dict(zip(columns, steps.T, strict=True))
        chunk.batch = _WithRises(batch, rises)
        return chunk


class _WithRises(BatchView):
    """A batch with rises for its totals. Their text stays as written, for `--keep` and messages."""

    def __init__(self, whole: RawBatch, rises: dict[int, Values]) -> None:
        super().__init__(whole)
        self._rises = rises

    def numbers(self, positions: Sequence[int]) -> tuple[Values, Tallies]:
        values, tallies = self._whole.numbers(positions)
        for position, column in zip(positions, values.T, strict=True):
            if position in self._rises:
                column[:] = self._rises[position]
        return values, tallies

    def words(self, position: int, values: Values) -> Flags:
        own = self._whole.numbers([position])[0][:, 0] if position in self._rises else values
        return self._whole.words(position, own)


def _rises(totals: Values, before: Values, earlier: Values) -> Values:
    """Return the rises, rounded to 13 digits of the total so that no round-off is modelled."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = totals - before
        scales = 10.0 ** (12 - np.floor(np.log10(np.maximum(np.abs(totals), 1e-30))))
        recovers = (before < earlier) & (earlier <= totals)
        return np.where((steps >= 0) & ~recovers, np.round(steps * scales) / scales, np.nan)


def _find_rising(survey: Survey) -> tuple[list[str], list[str]]:
    """Return the totals and the identifiers. Without a clock, a column may be merely sorted."""
    head, header = survey.head, survey.head.batch.header
    if head.batch.n_rows < _FEWEST_ROWS or not header.named:
        return [], []
    runs = head.runs.of_each(head.batch.n_rows)
    order = np.argsort(runs, kind="stable")

    is_timed = runs_on(head)
    if head.times is not None and runs_on(replace(head, times=-head.times)):
        order, is_timed = order[::-1], True

    def steps_of(column: Values) -> Values:
        """Return each value that has another after it in its run, and that other."""
        known = order[np.abs(column[order]) < 1e30]
        return np.compress(np.diff(runs[known]) == 0, [column[known[:-1]], column[known[1:]]], 1)

    columns = {
        header.positions[name]: Column(name, "real", missing=survey.missing.get(name, ()))
        for name in survey.free
    }
    values, tallies = read_as(head.batch, columns).numbers(list(columns))
    totals, identifiers = [], []
    for name, column, n_words in zip(survey.free, values.T, tallies[:, 1], strict=True):
        before, after = steps_of(column)
        steps, whole = after - before, not (after % 1).any()
        if n_words or len(steps) < _FEWEST_ROWS - 1 or not only_rises(before, after):
            continue
        rises, usual = steps[steps > 0], np.median(steps)
        if usual and (np.abs(steps - usual) <= 0.02 * steps).mean() > _EVEN_SHARE:
            continue
        named = re.fullmatch(_IDENTIFIER, name) or re.fullmatch(_IDENTIFIER, name.lower())
        if named and whole:
            identifiers += [name] * bool(len(rises) >= _FEWEST_RISES and steps.min() >= 0)
            continue
        fewest = max(_FEWEST_RISES, _RISING_SHARE * len(steps))
        if ColumnName(name, -1).has(_TOTAL):
            fewest = _FEWEST_NAMED
        elif whole and np.median(rises) == 1 and steps.min() >= 0:
            fewest = _FEWEST_COUNTS
        totals += [name] * bool(len(rises) >= fewest and not is_date_part(name))
    return totals if is_timed else [], identifiers


def only_rises(before: Values, after: Values) -> bool:
    """Tell whether these steps rise, but for a few dips, and resets or wraps to near zero."""
    steps = after - before
    rises, falls = steps[steps > 0], steps < 0
    if not len(rises) or falls.sum() > max(1, len(rises) // _RISES_A_FALL):
        return False
    near = 3 * np.median(rises)
    resets = (after >= 0) & (after <= np.maximum(near, 0.1 * before))
    recovers = np.append(after[1:] >= before[:-1], False)
    return bool((resets | recovers | (steps >= -near))[falls].all())
