"""The whole default search, on real tables and synthetic ones, beside peers that choose a count."""

from __future__ import annotations

import math
import time
from functools import partial
from pathlib import Path
from subprocess import TimeoutExpired
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.datasets import load_digits
from sklearn.mixture import GaussianMixture
from sklearn.preprocessing import StandardScaler

import pyclass
from tools.bench import peers
from tools.bench.common import DATA, PYCLASS, compare, mixture, peak_megabytes, seconds, write_csv

VALUES, _ = mixture(100_000, 8, 8)


def beside(name: str, target: float) -> None:
    """On 100,000 x 8 with 8 classes."""
    found = []
    ours = seconds(lambda: found.append(pyclass.fit(VALUES, threads=1).n_classes))
    began = time.perf_counter()
    try:
        outcome = f"found {peers.PEERS[name](pd.DataFrame(VALUES)).max() + 1}"
    except TimeoutExpired:
        outcome = "stopped unfinished"
    theirs = time.perf_counter() - began
    compare(f"search (found {found[0]})", ours, f"{name} ({outcome})", theirs, target)


def sklearn() -> None:
    beside("sklearn_bic", 50)


def snob() -> None:
    beside("snob", 200)


def autoclass() -> None:
    beside("autoclass", 200)


def _sweep(values: NDArray[np.float64]) -> None:
    standard = StandardScaler().fit_transform(values)
    for count in range(1, 21):
        GaussianMixture(count, random_state=0).fit(standard).bic(standard)


def real(most_cells: float = math.inf) -> None:
    """Each `train` of the outlier tables, and digits, beside a sweep of full covariances."""
    tables = {p.stem: np.load(p)["train"] for p in sorted((DATA / "outliers").glob("*.npz"))}
    ratios = []
    for warm_up in (pyclass.fit, _sweep):  # neither is timed while it imports
        warm_up(VALUES[:50])
    for name, values in (tables | {"digits": load_digits().data}).items():
        if values.size <= most_cells:
            ours = seconds(partial(pyclass.fit, values, threads=1), 1)
            theirs = seconds(partial(_sweep, values.astype(float)), 1)
            compare(f"{name}, {len(values):,} x {values.shape[1]}", ours, "BIC", theirs, 1)
            ratios.append(theirs / ours)
    print(f"geometric mean: {np.exp(np.mean(np.log(ratios))):.2f} times (target 6)")


def small() -> None:
    real(20_000)


def threads() -> None:
    """Two threads beside one, on small real tables. The models must be the same."""
    for name in ("letter", "landsat"):
        values = np.load(DATA / "outliers" / f"{name}.npz")["train"]
        one, two = (partial(pyclass.fit, values, threads=count) for count in (1, 2))
        assert one().message_length == two().message_length
        compare(f"{name}, two threads", seconds(two), "one", seconds(one), 1.3)


def wide() -> None:
    """5,000 rows of 5 classes, whose columns are correlated."""
    for columns in (500, 2000):
        with TemporaryDirectory() as folder:
            data = write_csv(Path(folder, "data.csv"), mixture(5000, columns, 5, True, 0.5)[0])
            model, began = Path(folder, "model"), time.perf_counter()
            peak = peak_megabytes([*PYCLASS, "fit", data, "-o", model, "--threads", 1])
            taken, found = time.perf_counter() - began, pyclass.load(model).n_classes
        print(f"5,000 x {columns:,}: {found} classes in {taken:.1f} s and {peak:.0f} MB")


def main() -> None:
    real()
    threads()
    wide()
    sklearn()
    snob()
    autoclass()
