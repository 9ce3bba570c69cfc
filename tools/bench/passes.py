"""One pass over 2^20 x 16 with 16 classes, beside one iteration of scikit-learn."""

from __future__ import annotations

import warnings

from sklearn.mixture import GaussianMixture

import pyclass
from tools.bench.common import compare, mixture, seconds

ROWS, COLUMNS, CLASSES = 1 << 20, 16, 16


def measure(covariance: str, target: float, apart: float) -> None:
    values, truth = mixture(ROWS, COLUMNS, CLASSES, covariance == "full", apart)
    head = values[:20_000]
    model = pyclass.fit(head, classes=CLASSES, covariance=covariance, start=truth[: len(head)])
    shape = "full" if covariance == "full" else "diag"
    peer = GaussianMixture(CLASSES, covariance_type=shape, max_iter=5, random_state=0)
    with warnings.catch_warnings(action="ignore"):
        peer.fit(head)
    theirs = seconds(lambda: _iterate(peer, values), 2)
    ours = seconds(lambda: model.refine(values, threads=1), 9)
    compare(f"{covariance} pass, centres spread {apart}", ours, "scikit-learn", theirs, target)


def _iterate(peer: GaussianMixture, values: object) -> None:
    """Exactly one iteration: `fit` would add a final E step and a check of the input."""
    peer._m_step(values, peer._e_step(values)[1])


def independent() -> None:
    for apart in (3, 0.5):
        measure("independent", 20, apart)


def full() -> None:
    for apart in (3, 0.5):
        measure("full", 25, apart)


def main() -> None:
    independent()
    full()
