"""Eight classes of eight real columns on a board, and the limits that they must keep."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import pyclass
from pyclass.cli import main
from pyclass.export.footprint import spare_parts
from tools.bench.common import mixture
from tools.firmware import boards
from tools.firmware.boards import Board, Run

SIZE = 8
TIMED = 200
MOST_INSTRUCTIONS = {"independent": 1640, "full": 3000, "tied": 1450}
MOST_TO_WATCH = 8000
MOST_CODE = {"score": 8750, "learn": 18 * 1024, "site": 24 * 1024}
TIED_CODE = 1100  # what whitening once adds to scoring
MOST_RAM = {"score": 1024, "learn": 4 * 1024, "site": 6 * 1024}
_TASK_DEFINES = {
    "score": [],
    "explain": ["-DEXPLAIN"],
    "watch": ["-DWATCH"],
    "learn": ["-DLEARN=1000"],
    "site": ["-DEXPLAIN", "-DLEARN=1000", "-DSITE=100"],
}


class Limit(NamedTuple):
    what: str
    found: float
    most: float


def export(model: pyclass.Model, folder: Path, learning: bool, spares: int = 0) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    model.save(folder / "whole.model")
    more = ["--spare-classes", str(spares)] if spares else []
    with redirect_stdout(io.StringIO()):
        if main(
            ["export", str(folder / "whole.model"), str(folder), *["--learn"] * learning, *more]
        ):
            raise RuntimeError("the export failed")
    return folder


class Benchmark:
    """The classes overlap, so that none is too far from a record to need its exponential."""

    def __init__(self, covariance: str, folder: Path) -> None:
        self._most, self._folder = MOST_INSTRUCTIONS[covariance], folder
        self.covariance = "full" if covariance == "tied" else covariance
        self._values, self._truth = mixture(4000, SIZE, SIZE, covariance == "full", apart=1)
        if covariance == "tied":  # the search finds that for itself
            centres, noise = np.split(np.random.default_rng(0).normal(size=(4008, SIZE)), [SIZE])
            self._values = (centres[self._truth] + noise) @ (np.eye(SIZE) + 0.5)
        self.records = self._values[:TIMED].astype(np.float32)
        self.model = pyclass.fit(
            self._values,
            classes=SIZE,
            start=self._truth,
            covariance=self.covariance,
            max_components=1,
        )

    def ours(self, board: Board, task: str, *flags: str, lean: bool = True) -> Run:
        learning, spares = task in ("learn", "site"), 2 * (task == "site")
        model, records = self._drifting() if task == "watch" else (self.model, self.records)
        folder = export(model, self._folder / task, learning, spares)
        defines = [f"-D{part}" for part in spare_parts(model._stored, learning) if lean]
        defines += ["-DPC_WITHOUT_DRIFT", "-DPC_WITHOUT_BOUNDS"] * bool(spares)
        defines += _TASK_DEFINES[task]
        board = board.for_long_calls() if spares else board
        return boards.run_export(board, folder, records, ["-O2", *defines, *flags])

    def _drifting(self) -> tuple[pyclass.Model, NDArray[Any]]:
        """The same records, a class at a time, with a random walk added to every column."""
        order = np.argsort(self._truth, kind="stable")
        walks = np.random.default_rng(0).normal(0, 0.2, self._values.shape).cumsum(axis=0)
        values, start = self._values[order] + walks, self._truth[order]
        model = pyclass.fit_sequence(
            values, classes=SIZE, start=start, covariance=self.covariance, order=0
        )
        if not model._stored.tables.drift.size:
            raise RuntimeError("the fit found no drift")
        return model, values[:TIMED].astype(np.float32)

    def emlearn(self, board: Board, *flags: str) -> Run:
        with np.errstate():  # importing it makes every floating-point warning an error
            import emlearn
        from sklearn.mixture import GaussianMixture

        kind = "full" if self.covariance == "full" else "diag"
        peer = GaussianMixture(SIZE, covariance_type=kind, random_state=0).fit(self._values)
        folder = self._folder / "emlearn"
        folder.mkdir(parents=True, exist_ok=True)
        emlearn.convert(peer).save(name="peer", file=str(folder / "peer.h"))
        given = [f"-I{emlearn.includedir}", f"-DCOLUMNS={SIZE}", f"-DCLASSES={SIZE}", *flags]
        done = boards.run(board, folder, [*given, boards.HERE / "run_emlearn.c"], self.records)
        return done._replace(code=done.code - 4 * SIZE * (SIZE * SIZE + SIZE + 2))  # its model

    def limits(self, task: str, done: Run) -> Iterator[Limit]:
        """For a run on the Cortex-M4F."""
        if task == "watch":
            both = (done.instructions() + done.instructions("watch")).max()
            yield Limit("instructions to score and watch the slowest record", both, MOST_TO_WATCH)
            return
        more = TIED_CODE if task == "score" and self.model._stored.tables.centres.size else 0
        yield Limit(f"code to {task}", done.code, MOST_CODE[task] + more)
        yield Limit("allocators and software doubles", len(done.unwanted), 0)
        if task == "score":
            yield Limit(
                "instructions for the slowest record", done.instructions().max(), self._most
            )
        if task == "score" or self.covariance == "independent":
            yield Limit(f"RAM to {task}", done.ram, MOST_RAM[task])
