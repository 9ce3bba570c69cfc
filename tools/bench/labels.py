"""Labelled fits: accuracy on a held-out 40%, beside one component and a random forest.

PYCLASS_SPLITS sets the number of stratified splits, which is otherwise ten.
"""

from __future__ import annotations

import os
import time

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import train_test_split

import pyclass
from tools.bench.common import DATA
from tools.bench.quality import TABLES


def _read(name: str) -> pd.DataFrame:
    if name in TABLES:
        return pd.read_csv(DATA / f"{name}.csv")
    with np.load(DATA / f"{name}.npz") as arrays:
        return pd.DataFrame(arrays["X"]).add_prefix("x").assign(label=arrays["labels"][0])


def _split(frame: pd.DataFrame, seed: int) -> list[float]:
    """Accuracy and seconds with one component, and by default; and a forest's accuracy."""
    labels, table = frame["label"].astype(str).to_numpy(), frame.drop(columns="label")
    train, test = train_test_split(
        np.arange(len(frame)), test_size=0.4, stratify=labels, random_state=seed
    )
    figures = []
    for cap in (1, None):
        began = time.process_time()
        model = pyclass.fit(table.iloc[train], labels=labels[train], max_components=cap, threads=1)
        seconds = time.process_time() - began
        names = {found.number: found.name for found in model.classes}
        predicted = np.array([names[number] for number in model.predict(table.iloc[test])])
        figures += [np.mean(predicted == labels[test]), seconds]
    coded = pd.get_dummies(table).to_numpy(float)
    forest = RandomForestClassifier(random_state=seed).fit(coded[train], labels[train])
    return [*figures, forest.score(coded[test], labels[test])]


def _compare(*names: str) -> None:
    splits, rows = int(os.environ.get("PYCLASS_SPLITS", "10")), []
    print(f"| {splits} splits | one component | seconds | default | seconds | random forest |")
    for name in (*names, "mean"):
        if name != "mean":
            frame = _read(name)
            rows.append(np.mean([_split(frame, seed) for seed in range(splits)], axis=0))
        row = np.mean(rows, axis=0) if name == "mean" else rows[-1]
        print(f"| {name} | {' | '.join(f'{figure:.3f}' for figure in row)} |", flush=True)


def shapes() -> None:
    _compare("shapes/fcps_chainlink", "shapes/wut_labirynth")


def tables() -> None:
    files = sorted((DATA / "labelled").glob("*.npz"))
    _compare(*(f"labelled/{path.stem}" for path in files), *TABLES)


def main() -> None:
    shapes()
    tables()
