"""The whole default search on 100,000 x 8 with 8 classes, beside peers that choose the count."""

from __future__ import annotations

import time
from pathlib import Path
from subprocess import TimeoutExpired
from tempfile import TemporaryDirectory

import pandas as pd

import pyclass
from tools.bench import peers
from tools.bench.common import PYCLASS, compare, mixture, peak_megabytes, seconds, write_csv

VALUES, _ = mixture(100_000, 8, 8)


def beside(name: str, target: float) -> None:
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
    beside("sklearn_bic", 30)


def snob() -> None:
    beside("snob", 200)


def autoclass() -> None:
    beside("autoclass", 200)


def wide() -> None:
    """5,000 x 500 with 5 classes, whose columns are correlated."""
    with TemporaryDirectory() as folder:
        data = write_csv(Path(folder, "data.csv"), mixture(5000, 500, 5, True, 0.5)[0])
        model, began = Path(folder, "model"), time.perf_counter()
        peak = peak_megabytes([*PYCLASS, "fit", data, "-o", model, "--threads", 1])
        taken, found = time.perf_counter() - began, pyclass.load(model).n_classes
    print(f"5,000 x 500: {found} classes in {taken:.1f} s and {peak:.0f} MB")


def main() -> None:
    wide()
    sklearn()
    snob()
    autoclass()
