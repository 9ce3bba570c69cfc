"""The whole default search on 100,000 x 8 with 8 classes, beside peers that choose the count."""

from __future__ import annotations

import pandas as pd

import pyclass
from tools.bench import peers
from tools.bench.common import compare, mixture, seconds

VALUES, _ = mixture(100_000, 8, 8)


def beside(name: str, target: float) -> None:
    found = []
    ours = seconds(lambda: found.append(pyclass.fit(VALUES, threads=1).n_classes))
    theirs = seconds(lambda: found.append(peers.PEERS[name](pd.DataFrame(VALUES)).max() + 1), 1)
    compare(f"search (found {found[0]})", ours, f"{name} (found {found[-1]})", theirs, target)


def sklearn() -> None:
    beside("sklearn_bic", 30)


def snob() -> None:
    beside("snob", 200)


def autoclass() -> None:
    beside("autoclass", 200)


def main() -> None:
    sklearn()
    snob()
    autoclass()
