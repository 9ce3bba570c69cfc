"""Recordings of motion and sound: their labels, and windows unlike those that were fitted."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import roc_auc_score

import pyclass
from tools.bench.common import DATA, test_helper
from tools.bench.scoreboard.board import LOW, MEAN, MOST, Figure, Result, Section

signals = test_helper("signals")

# Each set has a window, and the accuracy recorded for aeon's MiniRocket with 2,520 kernels.
SETS = {
    "digits": (4096, 0.92),
    "fan": (200, 1.00),
    "fsdd": (4096, 1.00),
    "gearbox": (1024, 1.00),
    "itsc": (200, 0.93),
    "myo": (52, 0.94),
    "wand": (119, 0.96),
    "watch": (128, 0.85),
}
HEALTHY = {"gearbox": "healthy", "itsc": "HLT"}  # the label of a sound machine
FEW = ("digits", "wand")  # These have a recording for each example.


def _fit(samples: pd.DataFrame, window: int, labelled: bool = True) -> pyclass.Model:
    samples = samples.assign(label=samples.label.cat.remove_unused_categories())
    options = {"labels": "label"} if labelled else {"ignore": ["label"]}
    return pyclass.fit(samples, window=window, by="recording", threads=1, **options)


def _features(samples: pd.DataFrame, window: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each window's moments and octaves, as NumPy computes them, and its label."""
    rows = samples.groupby("recording").indices.values()
    whole = np.concatenate([each[: len(each) // window * window] for each in rows])
    values = samples.filter(regex="^c").to_numpy(float)[whole]
    octaves, steps = min(7, window.bit_length() - 2), [1] * values.shape[1]
    features = signals.reference_features(values, window, window, octaves, steps)
    return features, samples.label.to_numpy()[whole[::window]]


def _novelty(model: pyclass.Model, samples: pd.DataFrame, new: pd.Series) -> tuple[float, ...]:
    """Return the AUC of rarity for the `new` windows, and the shares of new and known flagged."""
    verdicts = model.classify(samples)
    new, flags = new.to_numpy()[verdicts.row], verdicts.anomaly
    return roc_auc_score(new, -verdicts.rarity), flags[new].mean(), flags[~new].mean()


def _faults(name: str, training: pd.DataFrame, held_out: pd.DataFrame) -> Iterator[Result]:
    healthy, faulty = training[training.label == HEALTHY[name]], held_out.label != HEALTHY[name]
    figures = _novelty(_fit(healthy, SETS[name][0], False), held_out, faulty)
    for key, value in zip(("fault auc", "found", "false"), figures, strict=True):
        yield "fit", key, value, 1
    if name == "gearbox":
        alone = {}
        for channel in healthy.filter(regex="^c"):
            model = _fit(healthy[[channel, "recording", "label"]], SETS[name][0], False)
            alone[channel] = _novelty(model, held_out, faulty)[0]
        yield "fit", "second channel", alone["c1"], 1
        yield "fit", "worst channel", min(alone.values()), 1


def _signals(name: str, peers: bool) -> Iterator[Result]:
    window, recorded = SETS[name]
    training, held_out = signals.real_signal(DATA / "signals", name)
    labels = training.label.unique()
    held_out = held_out[held_out.label.isin(labels)]
    yield "fit", "accuracy", signals.accuracy(_fit(training, window), held_out), 1
    if peers:
        forest = RandomForestClassifier(random_state=0).fit(*_features(training, window))
        yield "random forest", "accuracy", forest.score(*_features(held_out, window)), 1
        yield "MiniRocket (quoted)", "accuracy", recorded, 1
    if name in FEW:
        takes = training.drop_duplicates("recording").groupby("label", observed=True)
        few = training[training.recording.isin(takes.sample(10, random_state=0).recording)]
        yield "fit", "few", signals.accuracy(_fit(few, window), held_out), 1
    for label in labels:
        model = _fit(training[training.label != label], window)
        yield "fit", "new label", _novelty(model, held_out, held_out.label == label)[0], 1
    if name in HEALTHY:
        yield from _faults(name, training, held_out)


SIGNALS = Section(
    SETS.keys,
    _signals,
    [
        Figure("accuracy", "accuracy", MEAN),
        Figure("accuracy from ten recordings a label", "few", MEAN),
        Figure("AUC for a label that was left out", "new label", MEAN),
        Figure("AUC for faults, fitted when healthy", "fault auc", MEAN),
        Figure("the same, on the gearbox's second channel", "second channel", MEAN),
        Figure("the same, on its worst channel", "worst channel", MEAN),
        Figure("faulty windows flagged", "found", MEAN, ".1%"),
        Figure("healthy windows flagged, at most", "false", MOST, ".1%", LOW),
    ],
)
