"""The whole default search, on real tables and synthetic ones, beside peers that choose a count."""

from __future__ import annotations

import time
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from subprocess import TimeoutExpired
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.datasets import load_digits
from sklearn.mixture import GaussianMixture
from sklearn.preprocessing import StandardScaler

import pyclass
from pyclass.search import tuning
from tools.bench import peers
from tools.bench.common import (
    DATA,
    PYCLASS,
    compare,
    mixture,
    peak_megabytes,
    processor_seconds,
    seconds,
    write_csv,
)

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


def _real_tables() -> dict[str, NDArray[np.float64]]:
    """Each `train` of the outlier tables, and digits, from the smallest up."""
    tables = {p.stem: np.load(p)["train"] for p in (DATA / "outliers").glob("*.npz")}
    tables["digits"] = load_digits().data
    ranked = sorted(tables.items(), key=lambda entry: (entry[1].size, entry[0]))
    return {f"{name}, {len(values):,} x {values.shape[1]}": values for name, values in ranked}


def real() -> None:
    """Beside a sweep of full covariances, in processor time."""
    ratios = []
    pyclass.fit(VALUES[:500], threads=1), _sweep(VALUES[:500])  # These load their modules.
    for name, values in _real_tables().items():
        ours = processor_seconds(partial(pyclass.fit, values, threads=1))
        theirs = processor_seconds(partial(_sweep, values.astype(float)))
        compare(name, ours, "BIC", theirs, 2 if theirs > 0.5 else 1)
        ratios.append(theirs / ours)
    print(f"geometric mean: {geometric_mean(ratios):.2f} times (target 10)")


def threads() -> None:
    """Two threads beside one: the middle of seven pairs of runs. The models must be the same."""
    shared = []
    for name, values in _real_tables().items():
        fits = [partial(pyclass.fit, values, threads=count) for count in (1, 2)]
        assert fits[0]().message_length == fits[1]().message_length
        if np.unique(values, axis=0).size < tuning.FEWEST_SHARED_CELLS:
            print(f"{name}: too small to use a second thread")
            continue
        pairs = [[seconds(fit, 1) for fit in fits] for _ in range(7)]
        one, two = sorted(pairs, key=lambda pair: pair[0] / pair[1])[len(pairs) // 2]
        compare(f"{name}, two threads", two, "one", one, 1.3)
        shared.append(one / two)
    print(f"geometric mean of those that use it: {geometric_mean(shared):.2f} times (target 1.3)")


def wide() -> None:
    """5,000 rows of 5 classes, whose columns are correlated, and lastly share strong factors."""
    rng = np.random.default_rng(1)
    for columns, factors in ((500, 0), (2000, 0), (2000, 20)):
        common = rng.normal(size=(5000, factors)) @ rng.normal(0, 0.3, (factors, columns))
        values = mixture(5000, columns, 5, not factors, 0.5)[0] + common
        with TemporaryDirectory() as folder:
            data = write_csv(Path(folder, "data.csv"), values)
            model, began = Path(folder, "model"), time.perf_counter()
            peak = peak_megabytes([*PYCLASS, "fit", data, "-o", model, "--threads", 1])
            taken, found = time.perf_counter() - began, pyclass.load(model).n_classes
        outcome = f"{found} classes in {taken:.1f} s and {peak:.0f} MB"
        print(f"5,000 x {columns:,}, with {factors} common factors: {outcome}")


def main() -> None:
    real()
    threads()
    wide()
    sklearn()
    snob()
    autoclass()
