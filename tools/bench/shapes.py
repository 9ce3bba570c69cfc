"""The time that clusters take, and those of real tables and of very many records."""

from __future__ import annotations

import time
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.datasets import make_circles, make_moons
from sklearn.metrics import adjusted_rand_score

import pyclass
from pyclass.api.base import stored_of
from pyclass.kernel.passes import Records
from pyclass.mixture.clusters import find_clusters
from tools.bench.common import DATA, seconds
from tools.bench.quality import TABLES


def _fit(values: NDArray[np.float64]) -> tuple[pyclass.Model, float]:
    """The model, and what finding its clusters adds to the time of the rest of the fit."""
    began = time.perf_counter()
    model = pyclass.fit(values, threads=1)
    assert model.clusters  # found by now, even if a fit leaves that until they are wanted
    whole, mixture = time.perf_counter() - began, stored_of(model).mixture
    sample = Records(np.random.default_rng(0).permutation(values))
    part = seconds(lambda: find_clusters(mixture, sample, ()))
    return model, part / (whole - part)


def shapes() -> None:
    times = [_fit(np.load(path)["X"])[1] for path in sorted((DATA / "shapes").glob("*.npz"))]
    print(f"Time added on the shapes: {np.mean(times):.0%} on average, {max(times):.0%} at most")


def tables() -> None:
    """With the default seed, and with ten, as one of these tables is on the edge of a valley."""
    scores = []
    for name in TABLES:
        frame = pd.read_csv(DATA / f"{name}.csv")
        labels = frame.pop("label")
        models = [pyclass.fit(frame, seed=seed).clustered() for seed in range(10)]
        scores.append([adjusted_rand_score(labels, model.predict(frame)) for model in models])
        found = f"{models[0].n_classes} clusters, ARI {scores[-1][0]:.2f}"
        print(f"{name}: {found}; over ten seeds {np.mean(scores[-1]):.2f}", flush=True)
    means = np.mean(scores, axis=0)
    print(f"Mean ARI: {means[0]:.3f} (target 0.72); over ten seeds {means.mean():.3f}")


def sizes() -> None:
    for name, make in (("moons", make_moons), ("rings", partial(make_circles, factor=0.5))):
        for count in (1000, 1_000_000):
            model, added = _fit(make(count, noise=0.05, random_state=0)[0])
            print(
                f"Two {name}, {count:,} records: {model.n_classes} classes in "
                f"{len(model.clusters)} clusters (target 2), for {added:.0%} more time",
                flush=True,
            )


def main() -> None:
    shapes()
    tables()
    sizes()
