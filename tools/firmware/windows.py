"""What a window costs on a board: python -m tools.firmware.windows"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import pyclass
from pyclass.export.footprint import WINDOW_CODE, spare_parts
from tools.bench.common import DATA, test_helper
from tools.firmware import boards
from tools.firmware.benchmark import Limit, export
from tools.firmware.boards import M0, M4F, Board, Run

MOST_INSTRUCTIONS = {"octaves": {M4F: 80, M0: 400}, "spectra": {M4F: 200, M0: 6500}}
MOST_RAM = {"octaves": 1024, "spectra": 4096}
MOST_WHOLE_FLASH, MOST_WHOLE_RAM = 24 * 1024, 6 * 1024  # of the recogniser of spoken digits


class Case(NamedTuple):
    features: str
    length: int
    n_channels: int


CASES = [
    *(Case("octaves", 128, n_channels) for n_channels in (1, 3)),
    *(Case("spectra", *sizes) for sizes in [(128, 1), (128, 3), (896, 1), (4096, 1)]),
]


class WindowBenchmark:
    """Noise over all 16 bits, without overlap. The Cortex-M0 takes it as integers."""

    def __init__(self, case: Case, folder: Path) -> None:
        self.features, length, n_channels = case
        noise = np.random.default_rng(0).integers(-(2**15), 2**15, (40 * length, n_channels))
        options = {"features": self.features, "covariance": "independent"}
        self.model = pyclass.fit(noise.astype(float), window=length, classes=1, **options)
        self.samples, self._folder = noise[: 2 * length], export(self.model, folder, False)

    def run(self, board: Board, *flags: str) -> Run:
        defines = [f"-D{part}" for part in spare_parts(self.model._stored, False)]
        given = ["-O2", *defines, *["-DINT16"] * (board is M0), *flags]
        return boards.run_export(board, self._folder, self.samples, given, "run_window.c")

    def limits(self, done: Run) -> list[Limit]:
        bare = self.run(done.board, "-DSCORE_ONLY")
        each = done.instructions("push").sum() / self.samples.size
        return [
            Limit("instructions", each, MOST_INSTRUCTIONS[self.features][done.board]),
            Limit("added code", done.code - bare.code, WINDOW_CODE),
            Limit("added RAM", done.ram - bare.ram, MOST_RAM[self.features]),
        ]


class Recogniser:
    """A labelled model with default options, built in with the defines that its export prints."""

    def __init__(self, training: pd.DataFrame, window: int, folder: Path) -> None:
        self.model = pyclass.fit(training, window=window, by="recording", labels="label")
        self._folder = export(self.model, folder, False)

    def run(self, board: Board, samples: pd.DataFrame) -> Run:
        parts = [*spare_parts(self.model._stored, False), "PC_WITHOUT_ALARMS", "BUILT_IN", "INT16"]
        given, values = ["-O2", *(f"-D{p}" for p in parts)], samples.filter(regex="^c").to_numpy()
        (self._folder / "pyclass_model.bin").write_bytes(b"")
        return boards.run_export(board, self._folder, values, given, "run_window.c")


def _digits() -> list[str]:
    training, held_out = test_helper("signals").real_signal(DATA / "signals", "digits")
    samples, missed = held_out[held_out.recording.isin(held_out.recording.unique()[::30])], []
    print("\n| Spoken digits | Instructions | Flash | RAM | Labels unlike the host's |")
    print("|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        recogniser = Recogniser(training, 4096, Path(folder))
        for board in (M4F, M0):
            done = recogniser.run(board, samples)
            each = done.instructions("push").sum() / len(samples)
            limits = [
                Limit("instructions", each, MOST_INSTRUCTIONS["spectra"][board]),
                Limit("flash", done.code, MOST_WHOLE_FLASH),
                Limit("RAM", done.ram, MOST_WHOLE_RAM),
                Limit("labels", sum(done.results["label"] != recogniser.model.predict(samples)), 0),
            ]
            missed += _row(board.name, limits)
    return missed


def _row(name: str, limits: list[Limit]) -> list[str]:
    print(f"| {name} |", *(f"{limit.found:,.0f} |" for limit in limits), flush=True)
    return [f"MISSED: {name}, {limit}" for limit in limits if limit.found > limit.most]


def report() -> list[str]:
    """Prints a table, and returns the limits that were missed."""
    missed = []
    print("| Board | Features | Window | Channels | Instructions | Added code | Added RAM |")
    print("|---" * 7 + "|")
    for case in CASES:
        with tempfile.TemporaryDirectory() as folder:
            bench = WindowBenchmark(case, Path(folder))
            for board in (M4F, M0):
                name = " | ".join([board.name, *map(str, case)])
                missed += _row(name, bench.limits(bench.run(board)))
    return missed + (_digits() if DATA.is_dir() else [])


if __name__ == "__main__":
    sys.exit("\n".join(report()) or 0)
