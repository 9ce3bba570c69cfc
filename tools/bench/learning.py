"""The learner beside river, one record beside scikit-learn, and alarms on drifting sensors."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score
from sklearn.mixture import GaussianMixture

import pyclass
from tools.bench.common import DATA, compare, mixture, peak_megabytes, seconds
from tools.bench.quality import best_by_bic

_LEARN = """
import sys, pyclass
from tools.bench.common import mixture
values, learner = mixture(100_000, 8, 8)[0], pyclass.Learner()
for batch in range(int(sys.argv[1]) // len(values)):
    learner.learn(values + batch * 1e-5)
"""
_TRAINING, _ALARM_RATE = 400, 0.001


def river() -> None:
    from river.cluster import KMeans

    values, _ = mixture(1_000_000, 8, 8)
    rows, peer = [dict(enumerate(row)) for row in values[:20_000].tolist()], KMeans(8, seed=0)
    each = seconds(lambda: list(map(peer.learn_one, rows))) / len(rows)
    for count in (200_000, 1_000_000):
        ours = seconds(lambda n=count: pyclass.Learner().learn(values[:n]))
        compare(f"learn {count:,} x 8 from nothing", ours, "river KMeans", each * count, 10)


def one_record() -> None:
    values, _ = mixture(5000, 8, 8)
    model, peer = pyclass.fit(values), GaussianMixture(8, covariance_type="diag").fit(values)
    ours = seconds(lambda: list(map(model.classify_one, values[:1000])))
    theirs = seconds(lambda: list(map(peer.predict_proba, values[:1000, None])))
    compare("1,000 records, one at a time", ours, "scikit-learn", theirs, 20)


def memory() -> None:
    for count in (1_000_000, 10_000_000):
        peak = peak_megabytes([sys.executable, "-c", _LEARN, count])
        print(f"learning {count:,} records peaks at {peak:.0f} MB")


def _sklearn(past: Any, later: Any) -> tuple[Any, Any]:
    past, later = ((part - past.mean(axis=0)) / past.std(axis=0) for part in (past, later))
    peer = best_by_bic(past)
    scores = -peer.score_samples(later)
    return scores, scores > np.quantile(-peer.score_samples(past), 1 - _ALARM_RATE)


def _alarms(verdicts: Any) -> tuple[Any, Any]:
    return -verdicts.rarity, verdicts.anomaly


def _forgetting(past: Any, later: Any) -> tuple[Any, Any]:
    learner = pyclass.Learner(half_life=len(past) / 2)
    learner.learn(past)
    return _alarms(learner.learn(later))


RECIPES: dict[str, Callable[[Any, Any], tuple[Any, Any]]] = {
    "scikit-learn": _sklearn,
    "fit": lambda past, later: _alarms(pyclass.fit(past).classify(later)),
    "fit on 300, calibrate on 100": lambda past, later: _alarms(
        pyclass.fit(past[:300]).calibrate(past[300:]).classify(later)
    ),
    "learner, half-life 200": _forgetting,
}


def drift() -> None:
    print("| Recipe | AUC | Normal rows flagged | Faulty rows flagged | Rows to first alarm |")
    frames = [pd.read_csv(path, sep=";") for path in sorted(DATA.glob("skab_*[0-9].csv"))]
    for name, recipe in RECIPES.items():
        figures, delays = [], []
        for frame in frames:
            values, faulty = frame.iloc[:, 1:9].to_numpy(), frame["anomaly"].to_numpy() > 0
            scores, flagged = recipe(values[:_TRAINING], values[_TRAINING:])
            faulty = faulty[_TRAINING:]
            rates = flagged[~faulty].mean(), flagged[faulty].mean()
            figures.append([roc_auc_score(faulty, scores), *rates])
            delays.append(str(flagged[faulty].argmax()) if flagged[faulty].any() else "never")
        auc, false, caught = np.mean(figures, axis=0)
        print(f"| {name} | {auc:.3f} | {false:.1%} | {caught:.0%} | {', '.join(delays)} |")


def main() -> None:
    river()
    one_record()
    memory()
    drift()
