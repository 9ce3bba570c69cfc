"""Fitted on normal records: the false alarms on other normal ones, and the AUC for anomalies."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score
from sklearn.mixture import GaussianMixture
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import StandardScaler

import pyclass
from tools.bench.common import DATA

Floats = NDArray[np.float64]
RATES = (0.01, 0.001)
LARGE = 1000  # training records


def _neighbours(train: Floats, test: Floats) -> Floats:
    return NearestNeighbors(n_neighbors=5).fit(train).kneighbors(test)[0].mean(axis=1)


def _forest(train: Floats, test: Floats) -> Floats:
    return -IsolationForest(random_state=0).fit(train).score_samples(test)


def _mixture(train: Floats, test: Floats) -> Floats:
    fits = (GaussianMixture(count, random_state=0).fit(train) for count in (1, 2, 3, 5, 8, 12, 20))
    return -min(fits, key=lambda fit: fit.bic(train)).score_samples(test)


PEERS = {"5 neighbours": _neighbours, "isolation forest": _forest, "mixture, BIC": _mixture}


def main(peers: bool = True) -> None:
    names = ["pyclass", *PEERS][: 1 + peers * len(PEERS)]
    print(f"| Table | Records | Times 1% | Times 0.1% | AUC: {' | '.join(names)} |")
    aucs, large, small = [], [], []
    for path in sorted((DATA / "outliers").glob("*.npz")):
        table = np.load(path)
        train, test, anomaly = table["train"], table["test"], table["anomaly"] > 0
        verdicts, scaler = pyclass.fit(train, threads=1).classify(test), StandardScaler().fit(train)
        standard = scaler.transform(train), scaler.transform(test)
        scores = [verdicts.surprise, *(PEERS[name](*standard) for name in names[1:])]
        aucs.append([roc_auc_score(anomaly, score) for score in scores])
        rarity = verdicts.rarity[~anomaly]
        times = [np.mean(rarity < rate) / rate for rate in RATES]
        large.append(times) if len(train) >= LARGE else small.append(rarity)
        cells = [path.stem, f"{len(train):,}", *(f"{t:.1f}" for t in times)]
        print(f"| {' | '.join(cells + [f'{auc:.3f}' for auc in aucs[-1]])} |", flush=True)
    print(f"| Mean | | | | {' | '.join(f'{auc:.4f}' for auc in np.mean(aucs, axis=0))} |")
    common, rare = np.transpose(large)
    outside = np.count_nonzero((common < 0.5) | (common > 2) | (rare > 5))
    print(f"Large tables outside the bands: {outside} of {len(large)} (target: at most 1)")
    print(f"Their median at 0.1%: {np.median(rare):.2f} times (target: under 2)")
    pooled = np.mean(np.concatenate(small) < RATES[0]) / RATES[0]
    print(f"Small tables, pooled, at 1%: {pooled:.2f} times (target: at most 2)")


def ours() -> None:
    main(peers=False)
