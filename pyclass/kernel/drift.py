"""Forecasts of drifting features, and tests of their errors: see csrc/core/series/drift.h."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel._native import ffi, lib
from pyclass.kernel.buffers import Flags, Ints, Reals, Values, pointer
from pyclass.kernel.chain import sequence_pointer
from pyclass.kernel.tables import Tables

TESTS = ("spike", "shift", "ramp", "noise", "jitter", "stuck")
EVERY_TEST = (*TESTS, "levels", "range", "habit", "limit", "label")  # These name `pc_test`.
# A row of `pc_drift_field`. View a model's table as this to read it by name.
FORECAST = np.dtype(
    [
        *((name, float) for name in ("rate", "pull", "level", "landing", "error")),
        *((name, float) for name in ("partner", "correlation", "least_surprise")),
        ("knees", float, len(TESTS)),
        ("tails", float, len(TESTS)),
    ]
)
Forecasts = NDArray[np.void]  # of that type, one for each normal feature
KNEE_NITS: int = lib.PC_KNEE_NITS
BASELINE_STATE: int = lib.PC_DRIFT_STATE  # numbers for each feature of each stream
LEVELS: list[int] = [lib.PC_BASELINE, lib.PC_LAST_VALUE]  # These are in the feature's own units.
CONFIDENCE: int = lib.PC_CONFIDENCE
OFFSET: int = lib.PC_OFFSET
REPEATS: int = lib.PC_REPEATS


class ForecastErrors(NamedTuple):
    """A row for each record and a column for each feature."""

    errors: Reals  # in deviations; NaN where there is no value or no forecast
    jumps: Flags  # did the level jump to that of the record's class?
    statistics: Reals  # a last axis for TESTS, if they were asked for; NaN with the errors


def forecast(
    forecasts: Forecasts,
    values: Reals,
    sequences: Ints,
    means: Reals,
    classes: Ints,
    tests: bool = False,
    states: Reals | None = None,
) -> ForecastErrors:
    """For the encoded normal `values` of records in classes with these `means`.

    Any `states`, one for each sequence, are gone on from and changed.
    """
    count, width = values.shape
    if count and not 0 <= classes.min() <= classes.max() < len(means):
        raise ValueError("a record is in a class that has no mean")
    if states is None:
        states = np.zeros((int(sequences.max(initial=0)) + 1, width, BASELINE_STATE))
    arrays = (
        pointer(forecasts.view(float), width * lib.PC_DRIFT_FIELDS),
        pointer(np.ascontiguousarray(values)),
        sequence_pointer(sequences, count, len(states)),
        pointer(np.ascontiguousarray(means), len(means), width),
        pointer(classes, count),
        pointer(states, len(states), width, BASELINE_STATE),
    )
    statistics = np.full((count if tests else 0, width, len(TESTS)), np.nan)
    found = ForecastErrors(np.empty(values.shape), np.empty(values.shape, bool), statistics)
    outputs = pointer(found.errors), pointer(found.jumps), pointer(statistics if tests else None)
    lib.pc_forecast_rows(ffi.new("pc_forecasting *", (count, width, *arrays)), *outputs)
    return found


def sum_errors(found: ForecastErrors, others: Reals) -> Reals:
    """See `pc_sum_errors`."""
    count, width = others.shape
    totals = np.zeros((4, 2, width))
    arrays = (
        pointer(found.errors, count, width),
        pointer(others),
        pointer(found.jumps, count, width),
    )
    lib.pc_sum_errors(pointer(totals), *arrays, count, width)
    return totals


def watch(
    tables: Tables, values: Values, classes: Ints, sequences: Ints | None, states: Reals
) -> list[NDArray[Any]]:
    """Surprise, rarity, cause, test and forecast, for records in these classes.

    `states` has a row of `tables.watch_state` numbers for each sequence. It starts as zeros.
    """
    count, width = len(values), tables.layout.n_columns
    if count and not 0 <= classes.min() <= classes.max() < tables.n_components:
        raise ValueError("a record is in a class that the model lacks")
    arrays = {"surprise": np.empty(count), "rarity": np.empty(count)}
    found: dict[str, NDArray[Any]] = {**arrays, "cause": np.empty(count, np.int32)}
    found |= {"test": np.empty(count, np.int32), "forecast": np.empty(count)}
    fields = {name: pointer(array, count) for name, array in (found | {"index": classes}).items()}
    lib.pc_watch_rows(
        tables.native,
        ffi.new("pc_outputs *", fields),
        pointer(states, len(states), tables.watch_state),
        pointer(np.ascontiguousarray(values[:, :width], np.float64), count, width),
        sequence_pointer(sequences, count, len(states)),
        count,
        pointer(np.empty(tables.score_work)),
    )
    return list(found.values())
