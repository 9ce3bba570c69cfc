"""What a window costs on a board: python -m tools.firmware.windows"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pyclass
from pyclass.export.footprint import WINDOW_CODE, spare_parts
from tools.firmware import boards
from tools.firmware.benchmark import Limit, export
from tools.firmware.boards import M0, M4F, Board, Run

MOST_INSTRUCTIONS = {"octaves": {M4F: 80, M0: 400}, "spectra": {M4F: 200, M0: 6000}}
MOST_RAM = {"octaves": 1024, "spectra": 4096}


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


def report() -> list[str]:
    """Prints a table, and returns the limits that were missed."""
    missed = []
    print("| Board | Features | Window | Channels | Instructions | Added code | Added RAM |")
    print("|---" * 7 + "|")
    for case in CASES:
        with tempfile.TemporaryDirectory() as folder:
            bench = WindowBenchmark(case, Path(folder))
            for board in (M4F, M0):
                limits = bench.limits(bench.run(board))
                figures = " | ".join(f"{limit.found:,.0f}" for limit in limits)
                print(f"| {board.name} | {' | '.join(map(str, case))} | {figures} |", flush=True)
                missed += [f"MISSED: {board.name}, {x}" for x in limits if x.found > x.most]
    return missed


if __name__ == "__main__":
    sys.exit("\n".join(report()) or 0)
