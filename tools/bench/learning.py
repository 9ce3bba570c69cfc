"""The learner beside river, and one record beside scikit-learn."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.mixture import GaussianMixture

import pyclass
from tools.bench.common import DATA, compare, mixture, peak_megabytes, seconds

_LEARN = """
import sys, pyclass
from tools.bench.common import mixture
values, learner = mixture(100_000, 8, 8)[0], pyclass.Learner()
for batch in range(int(sys.argv[1]) // len(values)):
    learner.learn(values + batch * 1e-5)
"""


def _in_river(rows: list[dict[str, float]]) -> None:
    from river import anomaly, preprocessing

    trees = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0)
    for row in rows:
        trees.score_one(row)
        trees.learn_one(row)


def _timed(work: Callable[[Any], Any], given: Any) -> float:
    began = time.process_time()
    work(given)
    return time.process_time() - began


def river() -> None:
    """Each plant that has times, from nothing: its training log, and then its test log."""
    ratios = []
    for plant in sorted((DATA / "plants").iterdir()):
        halves = [pd.read_csv(plant / f"{half}.csv.gz") for half in ("train", "test")]
        if "time" not in (log := pd.concat(halves, ignore_index=True).drop(columns="fault")):
            continue
        # river takes as long for each record, and can use neither text nor gaps.
        numbers = log.select_dtypes("number")[:4000].to_dict("records")
        rows = [{name: x for name, x in row.items() if not math.isnan(x)} for row in numbers]
        theirs = _timed(_in_river, rows) / len(rows)
        whole = _timed(pyclass.Learner().learn, log) / len(log)
        learn_one = pyclass.Learner().learn_one
        waits = [_timed(learn_one, record) for record in log.to_dict("records")]
        ratios.append((theirs / whole, theirs / np.mean(waits)))
        print(
            f"{plant.name} {log.shape}: river {theirs * 1e6:.0f} µs a record; learn is "
            f"{ratios[-1][0]:.2f} times as fast, and learn_one {ratios[-1][1]:.2f}; "
            f"the longest wait is {max(waits):.2f} s",
            flush=True,
        )
    learn, one = np.exp(np.log(ratios).mean(axis=0))
    print(f"geometric means: learn {learn:.2f} (target 5), learn_one {one:.2f} (target 1)")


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


def main() -> None:
    river()
    one_record()
    memory()
