"""What an event says of a flagged record: the test, and the values in its cause's own units."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.kernel.drift import EVERY_TEST
from pyclass.kernel.layout import FAMILIES
from pyclass.kernel.passes import score
from pyclass.kernel.tables import Tables
from pyclass.mixture.bounds import LEAST, MARGIN, MOST
from pyclass.mixture.generation import impute_gaps
from pyclass.pipeline.chunks import Chunk
from pyclass.pipeline.pipeline import Pipeline
from pyclass.pipeline.results import DIGITS
from pyclass.pipeline.scoring import Judge
from pyclass.records.encoding import Encoder
from pyclass.records.selection import Selection
from pyclass.records.times import IsoTimes
from pyclass.schema import Schema

Value = float | str | None  # It is a number, a category's name, or a gap.

_OF_SPREAD = ("noise", "jitter", "stuck")  # These tests say nothing of a column's level.
_OBSERVED_DIGITS = 12  # More would show the rounding in a total's rise.


class Finding(NamedTuple):
    """The test that flagged a record, and its cause's observed and expected values."""

    test: str | None = None
    observed: Value = None
    expected: Value = None


class Examiner:
    """Looks closely at single records of the chunk that a judge has just scored."""

    def __init__(self, judge: Judge, pipeline: Pipeline) -> None:
        self._judge, self._pipeline = judge, pipeline

    def times(self, chunk: Chunk) -> Callable[[int], str | None] | None:
        """Return a function that spells the time at a place, if the chunk has times."""
        column = self._pipeline.clock.column
        if chunk.times is None or not column:
            return None
        return IsoTimes(chunk.times, chunk.batch, column).spell

    def finding(self, chunk: Chunk, place: int) -> Finding:
        """Return the finding for the record at this place in the chunk."""
        model, scores = self._judge.scorer_of(place), chunk.scores
        assert model and scores and chunk.values is not None
        at, test = int(scores.cause[place]), EVERY_TEST[scores.test[place]]
        if at < 0:
            return Finding(test)
        forecast = scores.forecast[place]
        if test in ("habit", "limit"):  # These give the edge that was passed.
            value = float(forecast)
        elif math.isnan(forecast) or model.tables.has_context:
            value = _given_the_rest(model.tables, chunk.values[place].astype(float), at)
        else:
            value = _from_forecast(model.tables, forecast, at, test == "range")
        names = model.schema.columns[at].categories
        expected = names[int(value)] if 0 <= value < len(names) else _number(value, DIGITS)
        return Finding(test, _observed(model.schema, chunk, place, at), expected)

    def is_absorbed(self, chunk: Chunk, place: int, cause: str, finding: Finding) -> bool:
        """Tell whether a learner lets this record pass, though its `cause` has not come back."""
        model = self._judge.model
        if not (self._judge.learns and model and cause):
            return False
        at, (test, observed, expected) = model.causes.index(cause), finding
        now = _observed(model.schema, chunk, place, at)
        numbers = [value for value in (now, observed, expected) if isinstance(value, float)]
        if now == observed or len(numbers) < 3 or test in _OF_SPREAD:
            return now == observed
        period = FAMILIES[model.schema.columns[at].kind].period or math.inf
        to_fault, to_normal = (abs(math.remainder(numbers[0] - x, period)) for x in numbers[1:])
        return to_fault < to_normal


def _observed(schema: Schema, chunk: Chunk, place: int, at: int) -> Value:
    assert chunk.values is not None
    value, column = chunk.values[place, at], schema.columns[at]
    if column.kind != "categorical" or math.isnan(value):
        return _number(float(str(value)), _OBSERVED_DIGITS)  # A single has the digits of its text.
    if value < len(column.categories):
        return column.categories[int(value)]
    record = Selection(chunk.batch).rows(slice(place, place + 1))
    return record.text(Encoder(schema, {}).positions(record.header)[at])[0]


def _from_forecast(tables: Tables, forecast: float, at: int, of_range: bool) -> float:
    """Return a forecast in its column's unit. For the test of range, clip it to the range."""
    layout = tables.layout
    feature = [feature.column for feature in layout.features].index(at)
    value = float(layout.decode(feature, np.array([forecast]))[0])
    if of_range and tables.bounds.size:
        bounds = tables.bounds.reshape(layout.n_columns, -1)[at]
        return float(np.clip(value, bounds[LEAST], bounds[MOST])) if bounds[MARGIN] else value
    return value


def _given_the_rest(tables: Tables, record: Reals, at: int) -> float:
    """Return a column's expected value given the others, or given the context alone if any."""
    record[at] = np.nan
    if tables.has_context:
        record, tables = np.where(tables.is_context, record, np.nan), tables.judge
    chances = score(tables, record[None], "probabilities")[0]
    return float(impute_gaps(tables, record[None], chances)[0, at])


def _number(value: float, digits: int) -> float | None:
    return float(f"{value:.{digits}g}") if math.isfinite(value) else None
