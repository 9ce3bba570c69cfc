"""A window model's alarms hold for recordings that it has not seen."""

import needs
import numpy as np
import pandas as pd
import pytest
from signals import real_signal
from sklearn.metrics import roc_auc_score

import pyclass


def takes(count, seed, period=9.0, length=1280):
    """Each recording of a motor has a level and a loudness of its own."""
    rng, parts = np.random.default_rng(seed), []
    for take in range(count):
        wave = rng.normal(10, 1) * np.sin(2 * np.pi * np.arange(length) / period)
        parts.append(pd.DataFrame({"take": f"t{take}", "x": rng.normal(wave + rng.normal(), 0.3)}))
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize("count", [3, 12])
def test_new_recordings_of_a_healthy_motor_are_quiet_and_a_changed_one_is_not(count):
    models = [pyclass.fit(takes(count, seed), window=128, by="take") for seed in range(1, 5)]
    models.append(models[0].refine(takes(count, 5)))
    assert np.mean([model.classify(takes(30, 0)).anomaly.mean() for model in models]) < 0.05
    assert all(model.classify(takes(5, 0, period=3.3)).anomaly.all() for model in models)


@pytest.mark.parametrize(
    ("name", "window", "healthy", "channels"),
    [
        ("itsc", 200, "HLT", "^c"),
        ("gearbox", 1024, "healthy", "^c"),
        ("gearbox", 1024, "healthy", "c1"),
    ],
)
def test_real_machines(name, window, healthy, channels):
    training, held_out = real_signal(needs.shared("data/signals"), name)
    known = training[training.label == healthy].filter(regex=f"{channels}|recording")
    verdicts = pyclass.fit(known, window=window, by="recording").classify(held_out)
    is_faulty = (held_out.label != healthy).to_numpy()[verdicts.row]
    assert verdicts.anomaly[~is_faulty].mean() <= 0.05
    assert roc_auc_score(is_faulty, -verdicts.rarity) >= 0.97
