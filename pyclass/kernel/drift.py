"""Forecasts of drifting features, and tests of their errors: see csrc/core/series/drift.h."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel._native import ffi, lib
from pyclass.kernel.buffers import Ints, Reals, Values, pointer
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


def forecast(
    forecasts: Forecasts,
    values: Reals,
    sequences: Ints,
    means: Reals,
    classes: Ints,
    states: Reals | None = None,
    statistics: NDArray[np.float32] | None = None,
) -> Reals:
    """Return the errors of encoded normal `values`, in deviations, or NaN where there is none.

    The records are in classes with these `means`. Any `states`, one for each sequence, are gone on
    from and changed. Any `statistics`, features by tests by records, are set for each error.
    """
    count, width = values.shape
    if states is None:
        states = np.zeros((int(sequences.max(initial=0)) + 1, width, BASELINE_STATE))
    own = (
        pointer(forecasts.view(float), width * lib.PC_DRIFT_FIELDS),
        sequence_pointer(sequences, count, len(states)),
        pointer(states, len(states), width, BASELINE_STATE),
        *_records(values, means, classes),
    )
    errors, tested = np.empty(values.shape), pointer(statistics, width, len(TESTS), count)
    lib.pc_forecast_rows(ffi.new("pc_forecasting *", own), pointer(errors), tested)
    return errors


def sum_errors(
    trials: Forecasts, values: Reals, stretches: Ints, means: Reals, classes: Ints
) -> Reals:
    """Return each field of `pc_error_sums`, for each row of `trials` and each feature."""
    (count, width), sums = values.shape, np.zeros((*trials.shape, 6))
    own = (
        pointer(trials.view(float), len(trials), width * lib.PC_DRIFT_FIELDS),
        pointer(stretches, count),
        pointer(np.empty((len(trials), BASELINE_STATE))),
        *_records(values, means, classes),
    )
    totals = ffi.from_buffer("pc_error_sums[]", sums)
    lib.pc_sum_errors(ffi.new("pc_forecasting *", own), totals, len(trials))
    return sums.transpose(2, 0, 1)


def _records(values: Reals, means: Reals, classes: Ints) -> tuple[Any, ...]:
    count, width = values.shape
    if count and not 0 <= classes.min() <= classes.max() < len(means):
        raise ValueError("a record is in a class that has no mean")
    arrays = np.ascontiguousarray(values), np.ascontiguousarray(means)
    return (
        count,
        width,
        pointer(arrays[0]),
        pointer(arrays[1], len(means), width),
        pointer(classes, count),
    )


def watch(
    tables: Tables, values: Values, classes: Ints, sequences: Ints | None, states: Reals
) -> list[NDArray[Any]]:
    """Return the surprise, rarity, cause, test and forecast of records in these classes.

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
