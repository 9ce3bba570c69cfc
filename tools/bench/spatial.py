"""Sequences beside hmmlearn, images beside scikit-learn, and the proteins of Wallace's paper."""

from __future__ import annotations

import math
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

import pyclass
from pyclass.api.base import stored_of
from pyclass.kernel.passes import Records
from pyclass.report.summary import summarise
from pyclass.search.em import em_step
from pyclass.sequences.passes import Sequences
from tools.bench.common import DATA, compare, in_turn, mixture, seconds


def sequence_pass() -> None:
    from hmmlearn.hmm import GaussianHMM

    values, truth = mixture(200_000, 8, 8, apart=1)
    runs = np.argsort(truth, kind="stable").reshape(-1, 20)  # each state lasts about 20 records
    values = values[np.random.default_rng(0).permutation(runs).ravel()]
    model = pyclass.fit_sequence(values[:10_000], classes=8, covariance="independent", order=1)
    peer = GaussianHMM(8, implementation="scaling", random_state=0).fit(values[:10_000])
    peer.set_params(n_iter=1, init_params="")
    start, data = stored_of(model).mixture, Sequences(len(values), Records(values).rows, None, 0)
    ours, theirs = in_turn(lambda: em_step(start, data).tables, lambda: peer.fit(values))
    compare("sequence pass, 200,000 x 8, 8 states", ours, "hmmlearn", theirs, 5)


def _sweep(cube: Any) -> Any:
    """The classes of the best of 1 to 20 full-covariance normals, by BIC."""
    rows = cube.reshape(-1, cube.shape[2]).astype(float)
    fits = (GaussianMixture(count, random_state=0).fit(rows) for count in range(1, 21))
    return min(fits, key=lambda fit: fit.bic(rows)).predict(rows).reshape(cube.shape[:2])


def landsat() -> None:
    cube = np.load(DATA / "landsat.npy")
    ours = seconds(lambda: pyclass.fit_image(cube, max_classes=20, threads=1), 1)
    compare("search on landsat", ours, "scikit-learn", seconds(lambda: _sweep(cube), 1), 1)


def pines() -> None:
    cube, truth = np.load(DATA / "indian_pines.npy"), np.load(DATA / "indian_pines_labels.npy")
    for name, segment in {
        "spatial": lambda: pyclass.fit_image(cube).predict(cube),
        "spatial=False": lambda: pyclass.fit_image(cube, spatial=False).predict(cube),
        "scikit-learn": lambda: _sweep(cube),
    }.items():
        labels = segment()
        agreement = adjusted_rand_score(truth[truth > 0], labels[truth > 0])
        print(f"Indian Pines, {name}: ARI {agreement:.3f}, {labels.max() + 1} classes", flush=True)


def proteins() -> None:
    frame = pd.read_csv(DATA / "protein_angles.csv")
    angles = dict.fromkeys(("phi", "psi"), "degrees")
    model = pyclass.fit_sequence(frame, by="chain", ignore=["label"], types=angles)
    summary, bits = summarise(stored_of(model)), len(frame) * math.log(2)
    over_one = (summary["one_class_length"] - model.message_length) / bits
    print(
        f"proteins: {model.n_classes} classes save {summary['sequence']['saving'] / bits:.2f} bits "
        f"a residue over order 0 (target 0.6), and {over_one:.2f} over one class (target 2.56)"
    )


def wallace() -> None:
    """His two experiments, on the images that the tests use."""
    sys.path.append(str(Path(__file__).parents[2] / "tests"))
    from synthetic import potts_image, wrong

    for coupling, deviation in (1.0, 0.4), (1.1, 0.7):
        couplings, errors = [], []
        for pixels, truth in (potts_image(seed, coupling, deviation) for seed in range(10)):
            if (model := pyclass.fit_image(pixels)).n_classes == 4:
                couplings.append(summarise(stored_of(model))["image"]["g_across"])
                errors.append(wrong(model.predict(pixels), truth))
        found = f"{min(couplings):.2f} to {max(couplings):.2f}"
        print(f"| {deviation} | {coupling} | {len(errors)} | {found} | {np.mean(errors):.0f} |")


def main() -> None:
    wallace()
    sequence_pass()
    landsat()
    pines()
    proteins()
