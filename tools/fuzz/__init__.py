"""Fuzz the C model reader: python -m tools.fuzz FOLDER [--seconds N] [--double]

FOLDER keeps the corpus between runs, and any input that fails. Once that is mended, copy the
input to tools/fuzz/found, which the tests replay.
"""

from __future__ import annotations

import subprocess
from pathlib import Path

import numpy as np

import pyclass
from pyclass.mixture.file import device_bytes, to_bytes

HERE = Path(__file__).parent
CSRC = HERE.parents[1] / "csrc"
SANITIZERS = [
    "-fsanitize=fuzzer,address,undefined,float-cast-overflow",
    "-fno-sanitize-recover=all",
]


def build(program: Path, double: bool, optimise: str = "-O1") -> Path:
    sources = [HERE / "reader.c", *sorted(CSRC.glob("core/**/*.c"))]
    flags = ["-std=c99", "-g", optimise, *SANITIZERS, f"-I{CSRC}", *["-DPC_DOUBLE"] * double]
    subprocess.run(["clang", *flags, *sources, "-lm", "-o", program], check=True)
    return program


def write_seeds(folder: Path) -> None:
    """Small models with every family, block, tree, drift and window, near the harness's values."""
    rng = np.random.default_rng(0)
    group, noise = rng.integers(4, size=400), rng.normal(size=(4, 400))
    coin = rng.integers(2, size=400)
    table = {
        "a": 8 * (group // 2) + noise[0],
        "b": 8 * (group % 2) + noise[0] + noise[1] / 2,
        "size": np.exp(noise[2]),
        "count": rng.poisson(1 + group),
        "bearing": 20 * noise[3],
        "coin": np.array(["heads", "tails"])[coin],
        "echo": np.array(["yes", "no"])[coin],
    }
    types = {"size": "positive", "count": "count", "bearing": "degrees"}
    reals = {name: table[name] for name in ("a", "b")}
    ramp = np.linspace(0, 20, 400)
    drifting = table | {"a": ramp + noise[0] / 20, "b": ramp + (noise[0] + noise[1]) / 20}
    models = {
        "independent": pyclass.fit(reals, classes=2, criterion="snob"),
        "covariant": pyclass.fit(reals, classes=2, covariance="full", missing="informative"),
        "sequence": pyclass.fit_sequence(reals, classes=2, order=1),
        "tree": pyclass.fit(table, types=types, hierarchy=True, max_classes=4),
        "window": pyclass.fit(reals | {"coin": table["coin"]}, window=8, hop=3, classes=2),
        "labelled": pyclass.fit(table, types=types, labels=group, max_components=2),
        "drift": pyclass.fit_sequence(drifting, types=types, classes=2, order=0),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, model in models.items():
        (folder / f"{name}-whole").write_bytes(to_bytes(model._stored))
        (folder / f"{name}-score").write_bytes(device_bytes(model._stored, learning=False))
        (folder / f"{name}-learn").write_bytes(device_bytes(model._stored, learning=True))
