"""Default fits on labelled tables: agreement with the labels, and held-out log-likelihood."""

from __future__ import annotations

import subprocess
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import KFold

import pyclass
from tools.bench.common import DATA
from tools.bench.peers import MAX_CLASSES, PEERS

NUMERIC = ("iris", "wine", "breast_cancer")
TABLES = (
    *NUMERIC,
    "penguins",
    "soybean_small",
    "soybean_large",
    "zoo",
    "house_votes",
    "horse_colic",
)


def _agreement(name: str, classify: Callable[[pd.DataFrame], Any]) -> None:
    cells, scores = [], []
    for table in TABLES:
        frame = pd.read_csv(DATA / f"{table}.csv")
        try:
            with warnings.catch_warnings(action="ignore"):
                found = classify(frame.drop(columns="label"))
        except (RuntimeError, OSError, ImportError, subprocess.TimeoutExpired):
            cells.append("failed")
            continue
        scores.append(adjusted_rand_score(frame["label"], found))
        cells.append(f"{scores[-1]:.2f} ({len(set(found))})")
    print(f"| {name} | {' | '.join(cells)} | {np.mean(scores or [np.nan]):.3f} |", flush=True)


def ours() -> None:
    print(f"| ARI (classes) | {' | '.join(TABLES)} | mean |")
    _agreement("pyclass", lambda frame: pyclass.fit(frame).predict(frame))


def peers() -> None:
    for name, peer in PEERS.items():
        _agreement(name, peer)


def best_by_bic(values: Any) -> GaussianMixture:
    fits = (
        GaussianMixture(count, covariance_type=shape, random_state=0).fit(values)
        for count in range(1, MAX_CLASSES + 1)
        for shape in ("diag", "full")
    )
    return min(fits, key=lambda fit: fit.bic(values))


def held_out() -> None:
    """Nits a record over five folds, on standardised columns."""
    for table in (*NUMERIC, "iras_lrs"):
        frame = pd.read_csv(DATA / f"{table}.csv").drop(columns="label")
        values = ((frame - frame.mean()) / frame.std()).to_numpy()
        folds = list(KFold(5, shuffle=True, random_state=0).split(values))
        mine, theirs = (
            np.concatenate([fit(values[a]).score_samples(values[b]) for a, b in folds]).mean()
            for fit in (pyclass.fit, best_by_bic)
        )
        print(
            f"held-out log-likelihood, {table}: {mine:.2f}; scikit-learn {theirs:.2f}", flush=True
        )


def main() -> None:
    ours()
    peers()
    held_out()
