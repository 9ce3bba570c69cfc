"""Raw motion and speech, beside a random forest on the same features; and the features' speed."""

from __future__ import annotations

import sys
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import adjusted_rand_score

import pyclass
from pyclass.api.base import stored_of
from pyclass.kernel.windows import WindowShape, window_features
from pyclass.schema import Column, Schema
from pyclass.schema.windowing import Windowing
from tools.bench.common import DATA, compare, seconds

sys.path.append(str(Path(__file__).parents[2] / "tests"))
import signals  # the tests hold the same recordings to the targets

WINDOWS = {"watch": 128, "fsdd": 4096}


def _features(shape: WindowShape, samples: Any) -> tuple[Any, Any]:
    takes = [take for _, take in samples.groupby("recording")]
    parts = [window_features(shape, take.filter(regex="^c").to_numpy(float)) for take in takes]
    labels = np.repeat([take.label.iloc[0] for take in takes], list(map(len, parts)))
    return np.vstack(parts), labels


def labelled() -> None:
    print("| Signal | Window | pyclass | Random forest |")
    for name, window in WINDOWS.items():
        training, held_out = signals.real_signal(DATA / "signals", name)
        model = pyclass.fit(training, window=window, by="recording", labels="label", threads=1)
        shape = stored_of(model).windowing.shape
        forest = RandomForestClassifier(random_state=0).fit(*_features(shape, training))
        theirs = forest.score(*_features(shape, held_out))
        print(f"| {name} | {window} | {signals.accuracy(model, held_out):.3f} | {theirs:.3f} |")


def unlabelled() -> None:
    parts = signals.real_signal(DATA / "signals", "fsdd")
    for name, samples in (("all", pd.concat(parts)), ("those for training", parts[0])):
        model = pyclass.fit(samples, window=4096, by="recording", ignore=["label"], threads=1)
        verdicts = model.classify(samples)
        found = adjusted_rand_score(samples.label.to_numpy()[verdicts.row], verdicts.label)
        print(f"fsdd's recordings, {name}: {model.n_classes} classes, ARI {found:.2f}")


def speed() -> None:
    sizes = (128, 6), (256, 3), (4096, 1)
    for kind, (length, n_channels) in product(("spectra", "octaves"), sizes):
        samples = np.random.default_rng(0).normal(size=(3_000_000 // n_channels, n_channels))
        names = tuple(f"c{j}" for j in range(n_channels))
        source = Schema(tuple(Column(name, "real", 1e-3) for name in names), names, True)
        shape = Windowing.of(source, length, None, None, kind).shape
        reference = signals.reference_spectra if shape.edges else signals.reference_features
        arguments = samples, length, length, shape.edges or shape.n_bands, [1e-3] * n_channels
        ours = seconds(partial(window_features, shape, samples))
        theirs = seconds(partial(reference, *arguments))
        compare(f"{kind} of {length} x {n_channels}", ours, "NumPy", theirs, 5)


def main() -> None:
    labelled()
    unlabelled()
    speed()
