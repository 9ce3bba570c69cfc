"""Keeping time, and the best model so far, while a search runs."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pyclass.kernel.passes import EStep, PassResult, Records
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.stored import Improvement
from pyclass.search.data import Data

Progress = Callable[[Improvement], None]
_MOST_STEPS = 256
_ADJUSTING = 300  # records whose scoring costs as much as adjusting does


class OutOfTime(Exception):
    """Unwinds a search from its next pass."""


@dataclass
class Budget:
    deadline: float = math.inf
    progress: Progress | None = None
    passes: int = 0
    work: int = 0  # a stand-in for nanoseconds that is the same on every run
    best: Mixture | None = None
    best_rows: int = 0  # a model of more records is better than any of fewer
    steps: list[Improvement] = field(default_factory=list)

    def note(self, mixture: Mixture, n_rows: int) -> None:
        if self.best and (self.best_rows, -self.best.length) >= (n_rows, -mixture.length):
            return
        self.best, self.best_rows = mixture, n_rows
        if len(self.steps) == _MOST_STEPS:
            del self.steps[1::2]
        self.steps.append(
            Improvement(self.passes, mixture.total_weight, mixture.n_classes, mixture.length)
        )

    def count_pass(self) -> None:
        if time.monotonic() > self.deadline:
            raise OutOfTime
        self.passes += 1
        if self.progress and self.steps:
            self.progress(self.steps[-1]._replace(passes=self.passes))


class BudgetedData:
    """Data whose passes are counted, and refused once time is up."""

    def __init__(self, data: Data, budget: Budget) -> None:
        self._data, self._watch = data, budget
        self.n_rows = data.n_rows

    def sample(self, size: int, rng: np.random.Generator) -> Records:
        return self._data.sample(size, rng)

    def run_pass(self, e_step: EStep) -> PassResult:
        tables = e_step.tables
        self._watch.count_pass()
        self._watch.work += self.n_rows * (tables.rows.size + tables.factors.size)
        self._watch.work += _ADJUSTING * tables.n_classes * tables.layout.stats_size
        return self._data.run_pass(e_step)

    def note(self, mixture: Mixture) -> None:
        self._watch.note(mixture, self.n_rows)
