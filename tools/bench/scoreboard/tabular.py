"""Tables whose rows are independent: outliers, clusters of any shape, and labels."""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np
import pandas as pd
from sklearn.cluster import HDBSCAN
from sklearn.ensemble import IsolationForest, RandomForestClassifier
from sklearn.metrics import adjusted_rand_score, roc_auc_score
from sklearn.model_selection import train_test_split
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import StandardScaler

import pyclass
from tools.bench.common import DATA
from tools.bench.scoreboard.board import (
    GEOMETRIC,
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

SPLITS = 5
SURE = 0.99


def _outliers(name: str, peers: bool) -> Iterator[Result]:
    table = np.load(DATA / "outliers" / f"{name}.npz")
    train, test, anomaly = table["train"], table["test"], table["anomaly"] > 0
    verdicts = pyclass.fit(train, threads=1).classify(test)
    ours = roc_auc_score(anomaly, verdicts.surprise)
    yield "fit", "auc", ours, 1
    for rate in 0.01, 0.001:
        yield "fit", f"found at {rate}", np.mean(verdicts.rarity[anomaly] < rate), 1
        yield "fit", f"false at {rate}", np.mean(verdicts.rarity[~anomaly] < rate), 1
    if peers:
        train, test = map(StandardScaler().fit(train).transform, (train, test))
        distances, _ = NearestNeighbors(n_neighbors=5).fit(train).kneighbors(test)
        theirs = roc_auc_score(anomaly, distances.mean(axis=1))
        yield "5 neighbours", "auc", theirs, 1
        yield "fit", "behind", theirs - ours, 1
        forest = IsolationForest(random_state=0).fit(train)
        yield "isolation forest", "auc", roc_auc_score(anomaly, -forest.score_samples(test)), 1


OUTLIERS = Section(
    folder("outliers", ".npz"),
    _outliers,
    [
        Figure("AUC", "auc", MEAN),
        Figure("AUC behind the neighbours, at most", "behind", MOST, best=LOW),
        Figure("anomalies flagged at a rate of 1%", "found at 0.01", MEAN, ".1%"),
        Figure("normal records flagged at 1%, median", "false at 0.01", MEDIAN, ".2%", LOW),
        Figure("normal records flagged at 1%, at most", "false at 0.01", MOST, ".2%", LOW),
        Figure("anomalies flagged at a rate of 0.1%", "found at 0.001", MEAN, ".1%"),
        Figure("normal records flagged at 0.1%, median", "false at 0.001", MEDIAN, ".2%", LOW),
        Figure("normal records flagged at 0.1%, at most", "false at 0.001", MOST, ".2%", LOW),
    ],
)


def _shapes(name: str, peers: bool) -> Iterator[Result]:
    shape = np.load(DATA / "shapes" / f"{name}.npz")
    values = shape["X"]
    found = {"fit": pyclass.fit(values, threads=1).clustered().predict(values)}
    if peers:
        found["HDBSCAN"] = HDBSCAN(10, copy=True).fit_predict(values)
    for method, labels in found.items():
        agreements = (adjusted_rand_score(r[r > 0], labels[r > 0]) for r in shape["labels"])
        yield method, "ari", max(agreements), 1


SHAPES = Section(folder("shapes", ".npz"), _shapes, [Figure("ARI of the clusters", "ari", MEAN)])


def _answers(method: str, right: np.ndarray, probability: np.ndarray) -> Iterator[Result]:
    sure = probability > SURE
    yield method, "accuracy", right.mean(), 1
    yield method, "sure", sure.sum(), len(sure)
    yield method, "sure and wrong", (sure & ~right).sum(), sure.sum()


def _tables(name: str, peers: bool) -> Iterator[Result]:
    table = pd.read_csv(DATA / "tables" / f"{name}.csv.gz")
    labels = table.pop("label").astype(str).to_numpy()
    coded = pd.get_dummies(table).to_numpy(float)
    for seed in range(SPLITS):
        train, test = train_test_split(
            np.arange(len(table)), test_size=0.4, stratify=labels, random_state=seed
        )
        began = time.process_time()
        model = pyclass.fit(table.iloc[train], labels=labels[train], threads=1)
        seconds = time.process_time() - began
        verdicts = model.classify(table.iloc[test])
        names = {c.number: c.name for c in model.classes}
        answers = np.array([names[number] for number in verdicts.label])
        yield from _answers("fit", answers == labels[test], verdicts.probability)
        if peers:
            began = time.process_time()
            forest = RandomForestClassifier(random_state=seed).fit(coded[train], labels[train])
            yield "fit", "time", seconds, time.process_time() - began
            shares = forest.predict_proba(coded[test])
            right = forest.classes_[shares.argmax(axis=1)] == labels[test]
            yield from _answers("random forest", right, shares.max(axis=1))


TABLES = Section(
    folder("tables", ".csv.gz"),
    _tables,
    [
        Figure("accuracy", "accuracy", MEAN),
        Figure(f"answers with a probability over {SURE}", "sure", POOLED, ".1%"),
        Figure("those that are wrong", "sure and wrong", POOLED, ".2%", LOW),
        Figure("time over the forest's, geometric mean", "time", GEOMETRIC, ".1f", NEITHER),
    ],
)
