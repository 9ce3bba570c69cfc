"""The ways of watching a log: pyclass's three, a plain distance, and the command's alarms."""

from __future__ import annotations

import json
import os
import pickle
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pyclass
from tools.bench.common import PYCLASS

ALARM_RATE = 0.001
PACKAGE = Path(pyclass.__file__).resolve().parent  # The command runs from this one too.


@dataclass(frozen=True)
class Detector:
    """What was learnt from a healthy log. Each call of `blame` starts afresh from there."""

    blame: Callable[[pd.DataFrame], np.ndarray]  # each row's cause, or "" if it is not flagged
    model: pyclass.Model | None = None


def _causes(verdicts: Any) -> np.ndarray:
    return np.where(verdicts.anomaly, verdicts.cause, "")


def _frozen(model: pyclass.Model) -> Detector:
    return Detector(lambda rows: _causes(model.classify(rows)), model)


def _learning(healthy: pd.DataFrame) -> Detector:
    learner = pyclass.Learner()
    learner.learn(healthy)
    saved = pickle.dumps(learner)
    return Detector(lambda rows: _causes(pickle.loads(saved).learn(rows)), learner.model)


def _distance(healthy: pd.DataFrame) -> Detector:
    """Flag a Mahalanobis distance that only ALARM_RATE of the healthy rows exceed."""
    numbers = healthy.select_dtypes("number")
    centre, scale = numbers.mean(), numbers.std().clip(lower=1e-6)

    def standard(rows: pd.DataFrame) -> np.ndarray:
        return ((rows[numbers.columns] - centre) / scale).ffill().fillna(0).to_numpy()

    known = standard(healthy)
    precision = np.linalg.inv(np.cov(known.T) + 1e-6 * np.eye(len(centre)))
    limit = np.quantile((known @ precision * known).sum(axis=1), 1 - ALARM_RATE)

    def blame(rows: pd.DataFrame) -> np.ndarray:
        values = standard(rows)
        pulls = values @ precision
        worst = (pulls**2 / precision.diagonal()).argmax(axis=1)
        return np.where((pulls * values).sum(axis=1) > limit, numbers.columns[worst], "")

    return Detector(blame)


def detectors(
    healthy: pd.DataFrame, peers: bool, learner: bool = True, context: list[str] | None = None
) -> Iterator[tuple[str, Detector]]:
    """Fit each way in turn. A column `unit` parts the sequences, and is never a reading."""
    by = "unit" if "unit" in healthy else None
    yield "fit_sequence", _frozen(pyclass.fit_sequence(healthy, by=by, threads=1))
    yield "fit", _frozen(pyclass.fit(healthy, ignore=[by] if by else [], threads=1))
    if context:
        yield "context", _frozen(pyclass.fit(healthy, by=by, context=context, threads=1))
    if learner:
        yield "Learner", _learning(healthy)
    if peers:
        yield "distance", _distance(healthy)


def raised(log: pd.DataFrame, model: pyclass.Model | None = None) -> np.ndarray:
    """Return the rows at which `pyclass score` raises an alarm, or `learn` if there is no model."""
    with tempfile.TemporaryDirectory() as folder:
        source, saved = Path(folder, "log.csv"), Path(folder, "model")
        log.assign(line=np.arange(len(log))).to_csv(source, index=False)
        if model is None:
            words = ["learn", source, "--ignore", "line", "-o", saved, "--results", os.devnull]
        else:
            model.save(saved)
            words = ["score", saved, source, "-o", os.devnull]
        command = [*PYCLASS, *words, "--keep", "line", "--events", "-"]
        done = subprocess.run(command, cwd=PACKAGE.parent, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    events = map(json.loads, done.stdout.splitlines())
    return np.array([int(event["line"]) for event in events if event["event"] == "raised"], int)
