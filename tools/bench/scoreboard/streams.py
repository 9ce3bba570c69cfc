"""NAB's streams, which a learner scores as they come, with no healthy past to fit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tools.bench.common import DATA
from tools.bench.scoreboard import scores
from tools.bench.scoreboard.board import LOW, POOLED, Figure, Result, Section, folder
from tools.bench.scoreboard.detectors import ALARM_RATE, raised


def _extremes(values: pd.Series) -> np.ndarray:
    return scores.onsets((values > values.cummax().shift()) | (values < values.cummin().shift()))


def _trees(values: pd.Series) -> np.ndarray:
    """Flag a score of river's HalfSpaceTrees that only ALARM_RATE of the earlier ones exceed."""
    from river import anomaly, preprocessing

    trees, found = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0), []
    for value in values:
        found.append(trees.score_one({"value": value}))
        trees.learn_one({"value": value})
    found = pd.Series(found)
    return scores.onsets(found > found.expanding().quantile(1 - ALARM_RATE).shift())


def _nab(name: str, peers: bool) -> Iterator[Result]:
    log = pd.read_csv(DATA / "nab" / f"{name}.csv.gz")
    windows = log.pop("fault").to_numpy()
    alarms = {"learn": raised(log)}
    if peers:
        alarms |= {"a new extreme": _extremes(log.value), "HalfSpaceTrees": _trees(log.value)}
    start = scores.probation(len(log))
    for method, rows in alarms.items():
        total, count = scores.nab(windows, rows)
        yield method, "score", 100 * total, count
        rows = rows[rows >= start]
        for span in scores.stretches(windows):
            yield method, "found", np.isin(rows, span).any(), span.stop > start
        yield method, "false", 1000 * (windows[rows] == 0).sum(), (windows[start:] == 0).sum()


NAB = Section(
    folder("nab", ".csv.gz"),
    _nab,
    [
        Figure("NAB score", "score", POOLED, ".1f", quoted="ARTime (quoted, all 58 files) 74.9"),
        Figure("windows with an alarm", "found", POOLED, ".0%"),
        Figure("false alarms in 1,000 rows", "false", POOLED, ".2f", LOW),
    ],
)
