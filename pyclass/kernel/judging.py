"""A model's answers for records alone: its classes', its context's, and its tests of ranges."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel._native import ffi, lib
from pyclass.kernel.buffers import Ints, Reals, Values, pointer
from pyclass.kernel.passes import score
from pyclass.kernel.tables import Tables

_BLAME = "rarity", "cause", "test", "forecast"


def score_classes(tables: Tables, values: Values, *wanted: str) -> list[NDArray[Any]]:
    """Return the named outputs as `score` does, but for the classes and not their components.

    Index and probabilities are the classes', or the ensemble's. Any detector judges rarity.
    """
    found: dict[str, NDArray[Any]] = {}
    asked, is_tested = wanted, not set(_BLAME).isdisjoint(wanted)
    wanted = (*{*wanted, *(_BLAME[:2] * is_tested)}.difference(_BLAME[2:]),)
    judged = [name for name in wanted if name in ("surprise", "rarity")]
    if tables.has_context and judged:
        found = explain_in_context(tables.judge, values)
    elif tables.detector and judged:
        found |= zip(judged, score(tables.detector, values, *judged), strict=True)
    of_class = {"index", "probability", "probabilities"}.intersection(wanted)
    is_summed = of_class and (tables.owners.size or tables.ensemble_ints.size)
    names = [name for name in wanted if name not in found and not (is_summed and name in of_class)]
    if names := names + ["probabilities"] * bool(is_summed):
        found = dict(zip(names, score(tables, values, *names), strict=True)) | found
    if is_summed:
        sums = tables.by_class(found["probabilities"])
        if tables.ensemble:
            sums = np.sum([member.share(values, sums) for member in tables.ensemble], axis=0)
        sums = found["probabilities"] = np.minimum(sums, 1)
        found |= {"index": sums.argmax(axis=1).astype(np.int32), "probability": sums.max(axis=1)}
    if is_tested:
        tested = judge_ranges(tables, values, found["rarity"], found["cause"])
        found |= zip(_BLAME[2:], tested, strict=True)
    return [found[name] for name in asked]


def explain_in_context(tables: Tables, values: Values) -> dict[str, NDArray[Any]]:
    """Return the surprise, rarity and cause of each record's readings, given its context."""
    count = len(values)
    found = {"surprise": np.empty(count), "rarity": np.empty(count), "cause": np.empty(count, "i4")}
    outputs = ffi.new("pc_outputs *", {name: pointer(array) for name, array in found.items()})
    work = pointer(np.empty(tables.score_work))
    lib.pc_context_rows(tables.native, outputs, _records(tables, values), count, work)
    return found


def judge_ranges(tables: Tables, values: Values, rarity: Reals, cause: Ints) -> list[NDArray[Any]]:
    """Change the rarity and the cause of records past a bound or a limit.

    Return each record's test and forecast.
    """
    tested = [np.full(len(values), lib.PC_LEVELS_TOGETHER, np.int32), np.full(len(values), np.nan)]
    if tables.bounds.size or tables.rules.size or tables.accepted.size:
        judge_rows(tables, values, None, rarity, cause, *tested)
    return tested


def judge_rows(tables: Tables, values: Values, times: Reals | None, *blame: NDArray[Any]) -> None:
    """Change rarity, cause, test and forecast by bounds and limits, or with `times` by habits."""
    count = len(values)
    fields = {name: pointer(array, count) for name, array in zip(_BLAME, blame, strict=True)}
    outputs, records = ffi.new("pc_outputs *", fields), _records(tables, values)
    lib.pc_test_rows(tables.native, outputs, records, pointer(times, count), count)


def check_times(
    tests: list[tuple[Tables, float]], record: list[float], rarity: float, cause: int
) -> tuple[float, int]:
    """Return one record's rarity and cause, after the habits of some tables at their times."""
    result = ffi.new("pc_result *")
    result.rarity, result.cause = rarity, cause
    for tables, time in tests:
        if 0 <= time < 1 << 32:
            lib.pc_check_time(tables.native, result, record, int(time))
    return result.rarity, result.cause


def nearest_squares(tables: Tables, values: Values) -> Reals:
    """Return each record's squared distance from the nearest component, given any context."""
    squares, work = np.empty(len(values)), pointer(np.empty(tables.score_work))
    records = _records(tables, values)
    lib.pc_nearest_squares(tables.native, pointer(squares), records, len(values), work)
    return squares


def _records(tables: Tables, values: Values) -> Any:
    width = tables.layout.n_columns
    return pointer(np.ascontiguousarray(values[:, :width], np.float64), len(values), width)
