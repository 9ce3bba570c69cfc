"""Keeping time, and the best model so far, while a search runs."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pyclass.kernel.passes import EStep, PassResult, Records
from pyclass.kernel.tables import Tables
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.stored import Improvement
from pyclass.search import tuning
from pyclass.search.data import Data

Progress = Callable[[Improvement], None]


def pass_work(tables: Tables, n_rows: int, m_steps: float = 1.0) -> int:
    """Return the records times the parameters, and an allowance for so many M-steps."""
    adjusting = tuning.M_STEP_WORK * tables.n_components * tables.layout.stats_size
    return n_rows * (tables.rows.size + tables.factors.size) + int(m_steps * adjusting)


class OutOfTime(Exception):
    """Raised by the first pass after the deadline, to end the search."""


@dataclass
class Budget:
    """What a search has spent, and the model to return if it is stopped now."""

    deadline: float = math.inf
    progress: Progress | None = None
    passes: int = 0
    work: int = 0  # a stand-in for nanoseconds that is the same on every run
    best: Mixture | None = None
    best_rows: int = 0  # a model of more records is better than any of fewer
    steps: list[Improvement] = field(default_factory=list)
    rivals: dict[int, Mixture] = field(default_factory=dict)  # the best for each count of classes

    def note_rival(self, mixture: Mixture) -> None:
        """Keep this mixture, if it is the best of its count. Rivals must be of the same records."""
        held = self.rivals.get(mixture.n_components)
        if held is None or mixture.length < held.length:
            self.rivals[mixture.n_components] = mixture

    def note(self, mixture: Mixture, n_rows: int) -> None:
        """Keep this mixture of `n_rows` records, if it is the best so far."""
        if self.best and (self.best_rows, -self.best.length) >= (n_rows, -mixture.length):
            return
        self.best, self.best_rows = mixture, n_rows
        if len(self.steps) == tuning.LOGGED_STEPS:
            del self.steps[1::2]
        self.steps.append(
            Improvement(self.passes, mixture.total_weight, mixture.n_components, mixture.length)
        )

    def count_pass(self) -> None:
        """Count one pass and report the progress, or raise `OutOfTime`."""
        if time.monotonic() > self.deadline:
            raise OutOfTime
        self.passes += 1
        if self.progress and self.steps:
            self.progress(Improvement(self.passes, *self.steps[-1][1:]))


class BudgetedData:
    """Data whose passes are counted, and refused once time is up."""

    def __init__(self, data: Data, budget: Budget) -> None:
        self._data, self._budget = data, budget
        self.n_rows = data.n_rows

    def sample(self, size: int, rng: np.random.Generator) -> Records:
        return self._data.sample(size, rng)

    def run_pass(self, e_step: EStep) -> PassResult:
        self._budget.count_pass()
        self._budget.work += pass_work(e_step.tables, self.n_rows)
        return self._data.run_pass(e_step)

    def note(self, mixture: Mixture) -> None:
        if not mixture.is_mostly_outliers:
            self._budget.note(mixture, self.n_rows)
