"""Faults planted in healthy logs, and whether a detector catches them in time."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from tools.bench.common import test_helper
from tools.bench.scoreboard.board import Result
from tools.bench.scoreboard.detectors import Detector
from tools.bench.scoreboard.scores import caught

logs = test_helper("logs")

DEADLINES = {**logs.DEADLINES, "parting": 60, "held": 3}  # in records
STARTS = (500, 1000, 1500)  # the rows of the later log at which each fault is planted
HELD_FOR = 200  # records


def _partner(healthy: pd.DataFrame, column: str) -> str | None:
    """Return the column whose changes go most closely with this one's, if any does."""
    links = healthy.diff().corr()[column].drop(column).abs()
    return links.idxmax() if links.max() > 0.7 else None


def _rests(values: pd.Series) -> bool:
    """Say whether a healthy column ever keeps one value for 30 records."""
    return (values != values.shift()).cumsum().value_counts().max() >= 30


def _plant(kind: str, values: np.ndarray, healthy: pd.Series, seed: int) -> np.ndarray:
    if kind == "held":
        return np.full(len(values), healthy.max() + 10 * np.ptp(healthy))
    if kind == "parting":
        return 2 * values[0] - values
    return logs.plant(kind, values, healthy, np.random.default_rng(seed))


def _trials(healthy: pd.DataFrame) -> Iterator[tuple[str, list[str]]]:
    """Yield each fault that the manual promises to catch: its kind, its column and any partner."""
    for kind, column in product(DEADLINES, healthy):
        culprits = [column, _partner(healthy, column)] if kind == "parting" else [column]
        if None not in culprits and not (kind == "stuck" and _rests(healthy[column])):
            yield kind, culprits


def planted(
    method: str, detector: Detector, healthy: pd.DataFrame, later: pd.DataFrame
) -> Iterator[Result]:
    """Plant each fault at each of STARTS, one at a time."""
    numbers = healthy.select_dtypes("number")
    usual = detector.blame(later.iloc[: STARTS[-1] + max(DEADLINES.values())])
    for (kind, culprits), start in product(_trials(numbers), STARTS):
        column, deadline = culprits[0], DEADLINES[kind]
        faulty = later.iloc[: start + (HELD_FOR if kind == "held" else deadline)]
        values = faulty[column].to_numpy(float, copy=True)
        whole = faulty[column].ffill().to_numpy(float)[start:]
        values[start:] = _plant(kind, whole, numbers[column].dropna(), start)
        blamed = detector.blame(faulty.assign(**{column: values}))[start:]
        yield method, kind, caught(blamed[:deadline], usual[start:][:deadline], culprits), 1
        if kind == "held":
            yield method, "stays", np.mean(blamed != ""), 1


def busy_sundays(method: str, detector: Detector, later: pd.DataFrame) -> Iterator[Result]:
    """Paste on each idle Sunday of the steelworks the Wednesday before it, if that was busy."""
    days = later.groupby(pd.to_datetime(later.time).dt.normalize()).indices
    use = {day: later.kwh.iloc[rows].mean() for day, rows in days.items()}
    typical, readings = np.median(list(use.values())), later.columns.drop("time")
    usual = detector.blame(later) != ""
    for sunday, rows in days.items():
        wednesday = sunday - pd.Timedelta(days=4)
        if sunday.day_name() != "Sunday" or len(days.get(wednesday, ())) != len(rows):
            continue
        if use[sunday] < typical / 4 and use[wednesday] > typical:
            faulty = later.copy()
            faulty.loc[rows, readings] = later.loc[days[wednesday], readings].to_numpy()
            yield method, "sunday", ((detector.blame(faulty) != "") & ~usual)[rows].any(), 1
