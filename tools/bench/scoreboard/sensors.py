"""Sensor logs with a healthy past to fit: SKAB's pump, the plants, and four healthy logs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

import pyclass
from tools.bench.common import DATA
from tools.bench.scoreboard import scores
from tools.bench.scoreboard.board import (
    LEAST,
    LOW,
    MEAN,
    MEDIAN,
    MOST,
    NEITHER,
    POOLED,
    Figure,
    Result,
    Section,
    folder,
)
from tools.bench.scoreboard.detectors import detectors, raised
from tools.bench.scoreboard.planting import DEADLINES, busy_sundays, logs, planted

SKAB_TRAINING = 400  # rows of each file, as on SKAB's leaderboard
CONTEXTS = {"solar": ["sun", "panel", "air"], "turbofans": ["altitude", "mach", "throttle"]}

_PLANTED = [
    *(Figure(f"{kind} caught", kind, POOLED, ".0%") for kind in DEADLINES if kind != "held"),
    Figure("a reading held ten ranges too high, caught", "held", POOLED, ".0%"),
    Figure("its rows flagged", "stays", POOLED, ".0%"),
]


def _skab(name: str, peers: bool) -> Iterator[Result]:
    log = pd.read_csv(DATA / "skab" / f"{name}.csv", sep=";")
    readings, faulty = log.iloc[:, 1:-2], log.anomaly.to_numpy()[SKAB_TRAINING:] > 0
    for method, detector in detectors(readings[:SKAB_TRAINING], peers):
        flags = detector.blame(readings[SKAB_TRAINING:]) != ""
        yield method, "f1", *scores.f1(flags, faulty)
        yield method, "soon", flags[faulty.argmax() :][:60].any(), 1
        yield method, "false", flags[~faulty].sum(), (~faulty).sum()
        yield method, "early", flags[: faulty.argmax()].sum(), faulty.argmax()


SKAB = Section(
    folder("skab", ".csv"),
    _skab,
    [
        Figure("F1", "f1", quoted="the leaderboard's best (quoted, all 34 files) 0.78"),
        Figure("faults flagged within 60 rows", "soon", POOLED, ".0%"),
        Figure("normal rows flagged", "false", POOLED, ".1%", LOW),
        Figure("rows flagged before the fault", "early", POOLED, ".1%", LOW),
    ],
)


def _alarms(model: pyclass.Model, later: pd.DataFrame, fault: np.ndarray) -> Iterator[Result]:
    """Count the faults during which an alarm is raised, and the alarms raised on healthy rows."""
    alarm = np.isin(np.arange(len(later)), raised(later, model))
    for rows in later.groupby(later.get("unit", np.zeros(len(later)))).indices.values():
        for span in scores.stretches(fault[rows]):
            yield "fit_sequence", "alarmed", alarm[rows[span]].any(), 1
    yield "fit_sequence", "false alarms", 1000 * alarm[fault == 0].sum(), (fault == 0).sum()


def _plants(name: str, peers: bool) -> Iterator[Result]:
    healthy, later = (
        pd.read_csv(DATA / "plants" / name / f"{p}.csv.gz") for p in ("train", "test")
    )
    fault = later.pop("fault").to_numpy()
    for method, detector in detectors(healthy, peers, learner=False, context=CONTEXTS.get(name)):
        flags = detector.blame(later) != ""
        yield method, "found", flags[fault == 1].sum(), (fault == 1).sum()
        yield method, "false", flags[fault == 0].sum(), (fault == 0).sum()
        if method == "fit_sequence":
            yield from _alarms(detector.model, later, fault)
        if not fault.any():
            yield from planted(method, detector, healthy, later)
        if name == "steelworks":
            yield from busy_sundays(method, detector, later)


PLANTS = Section(
    folder("plants"),
    _plants,
    [
        Figure("faulty rows flagged", "found", MEAN, ".0%"),
        Figure("faulty rows flagged, at least", "found", LEAST, ".0%"),
        Figure("healthy rows flagged, median", "false", MEDIAN, ".2%", LOW),
        Figure("healthy rows flagged, at most", "false", MOST, ".2%", LOW),
        Figure("faults with an alarm of their own", "alarmed", MEAN, ".0%"),
        Figure("false alarms in 1,000 rows", "false alarms", MEAN, ".2f", LOW),
        *_PLANTED,
        Figure("a working day on an idle Sunday, caught", "sunday", POOLED, ".0%"),
    ],
)


def _logs(name: str, peers: bool) -> Iterator[Result]:
    healthy, later = logs.halves(logs.healthy(name))
    for method, detector in detectors(healthy, peers):
        yield method, "false", np.mean(detector.blame(later) != ""), 1
        if detector.model:
            yield method, "classes", detector.model.n_classes, 1
        yield from planted(method, detector, healthy, later)


LOGS = Section(
    lambda: logs.HEALTHY,
    _logs,
    [
        Figure("healthy rows flagged, at most", "false", MOST, ".2%", LOW),
        Figure("classes, at most", "classes", MOST, ".0f", NEITHER),
        *_PLANTED,
    ],
)
