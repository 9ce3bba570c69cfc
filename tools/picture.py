"""Draws the README's picture from the examples that ship: `python -m tools.picture`."""

from __future__ import annotations

import io
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import pyclass

ROOT = Path(__file__).parents[1]
COLOURS = np.array(["#0b6fb8", "#e69220", "#1a9e6f", "#8a5fbf"])


def example(script: str, *words: str) -> pd.DataFrame:
    command = [sys.executable, ROOT / "examples" / script, *words]
    return pd.read_csv(io.BytesIO(subprocess.run(command, capture_output=True, check=True).stdout))


def log(axes: Any) -> None:
    readings = example("sensor.py", "--records", "6000", "--rate", "0").drop(columns="time")
    verdicts = pyclass.fit_sequence(readings[:2000], classes=3).classify(readings)
    fault = 2000 + int(verdicts.rarity[2000:].argmin())
    shown = np.arange(fault - 200, fault + 100)
    axes.scatter(shown, readings.temperature[shown], s=6, c=COLOURS[verdicts.label[shown]])
    place = fault, readings.temperature[fault]
    axes.scatter(*place, s=120, facecolors="none", edgecolors="crimson")
    axes.annotate(
        f"alarm: {verdicts.cause[fault]}", place, (-12, -3), textcoords="offset points", ha="right"
    )
    axes.set(title="Watch a sensor log", xlabel="record", ylabel="temperature")


def motion(axes: Any) -> None:
    model = pyclass.fit(example("motion.py"), window=64, by="take", labels="motion")
    samples = example("motion.py", "--takes", "1", "--seed", "1").groupby("take").head(128)
    verdicts = model.classify(samples)
    for label, row in zip(verdicts.label, verdicts.row, strict=True):
        axes.plot(range(row - 63, row + 1), samples.ax.iloc[row - 63 : row + 1], c=COLOURS[label])
    for label, row in zip(verdicts.label[::2], verdicts.row[::2], strict=True):
        axes.text(row, 800, model.classes[label].name, ha="center", color=COLOURS[label])
    axes.set(title="Classify raw motion", xlabel="sample", ylabel="ax", ylim=(-800, 950))


def table(axes: Any) -> None:
    birds = pd.read_csv(ROOT / "examples/penguins.csv")
    clusters = pyclass.fit(birds, ignore=["species"]).clustered().predict(birds)
    axes.scatter(birds.flipper_length_mm, birds.bill_length_mm, s=8, c=COLOURS[clusters])
    axes.set(title="Find the classes in a table", xlabel="flipper, mm", ylabel="bill, mm")


figure = Figure((10.5, 3), layout="tight")
for draw, panel in zip((log, motion, table), figure.subplots(1, 3), strict=True):
    draw(panel)
    panel.spines[["top", "right"]].set_visible(False)
figure.savefig(ROOT / "docs/uses.png", dpi=90, metadata={"Software": None})
