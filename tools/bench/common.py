"""Data, timing and printing for every benchmark."""

from __future__ import annotations

import importlib
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

DATA = Path(os.environ.get("PYCLASS_SHARED", Path(__file__).parents[3] / "shared")) / "data"
PYCLASS = [sys.executable, "-m", "pyclass"]
# A child's peak starts at that of the process that forked it, so a small one does the forking.
_PEAK = """
import os, subprocess, sys
process = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(process.pid, 0)
sys.exit(status > 0 or print(usage.ru_maxrss))
"""


def test_helper(name: str) -> ModuleType:
    """Import a module from `tests/`, so that benchmarks and tests read the same data alike."""
    sys.path.append(str(Path(__file__).parents[2] / "tests"))
    return importlib.import_module(name)


def mixture(
    rows: int, columns: int, classes: int, correlated: bool = False, apart: float = 3, seed: int = 0
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Normal classes of equal size, with spreads from 0.5 to 1.5 and centres spread `apart`."""
    rng = np.random.default_rng(seed)
    centres = rng.normal(size=(classes, columns)) * apart
    shapes = rng.uniform(0.5, 1.5, (classes, 1, columns)) * np.eye(columns)
    shapes += correlated * rng.normal(size=shapes.shape) / np.sqrt(columns)
    truth, values = rng.integers(classes, size=rows), rng.normal(size=(rows, columns))
    for k in range(classes):
        values[truth == k] = values[truth == k] @ shapes[k] + centres[k]
    return values, truth


def write_csv(path: Path, values: NDArray[np.float64]) -> Path:
    from pyclass.formats.output import Floats, format_header, format_rows

    with path.open("wb") as file:
        file.write(format_header([f"x{j}" for j in range(values.shape[1])]))
        for start in range(0, len(values), 100_000):
            file.write(format_rows([Floats(c, 7) for c in values[start : start + 100_000].T]))
    return path


def seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    """The best of a few runs."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def processor_seconds(work: Callable[[], Any]) -> float:
    """Of one run on one thread. Other work on the machine hardly changes it."""
    began = time.process_time()
    work()
    return time.process_time() - began


def in_turn(*works: Callable[[], Any], rounds: int = 4) -> list[float]:
    """The best time of each. They take turns, so that a slow spell of the machine spares none."""
    times = [[seconds(work, 2) for work in works] for _ in range(rounds)]
    return [min(each) for each in zip(*times, strict=True)]


def peak_megabytes(command: list[Any]) -> float:
    words = [sys.executable, "-c", _PEAK, *map(str, command)]
    return int(subprocess.run(words, check=True, stdout=subprocess.PIPE).stdout) / 1024


def compare(work: str, ours: float, peer: str, theirs: float, target: float) -> None:
    ratio = theirs / ours
    print(
        f"{work}: {ours * 1000:.4g} ms; {peer} {theirs * 1000:.6g} ms; {ratio:.3g} times "
        f"(target {target:g}: {'met' if ratio >= target else 'MISSED'})",
        flush=True,
    )
