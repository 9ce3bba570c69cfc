"""The schedule of a search: several starts on a small sample, then ever more records."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyclass.kernel.buffers import Ints
from pyclass.kernel.passes import Records
from pyclass.mixture.features import describe_columns
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.stored import SearchLog
from pyclass.schema import Column
from pyclass.search import starts
from pyclass.search.budget import Budget, BudgetedData, OutOfTime, Progress
from pyclass.search.data import Data, LocalData, deduplicate
from pyclass.search.descent import Descent, Effort
from pyclass.search.em import converge, em_step, run_em
from pyclass.search.grouping import first_layout
from pyclass.search.joints import displaces, with_joints, without_idle_joints
from pyclass.search.restarts import Tries
from pyclass.search.seeds import Seeder
from pyclass.search.settings import Settings
from pyclass.search.structure import shortest

_FIRST_ROWS, _GROWTH = 2048, 8
_SAMPLE_ROWS, _SAMPLE_CELLS = 1 << 16, 1 << 20
_THOROUGH, _RESTART, _CONFIRMING = Effort(4, 1), Effort(1, 1), Effort(1, 0, 4)
_RESTARTS = (8, 1, 3)  # extra classes. Many at once can part a row of groups that no one split does
_CHEAP_WORK = 1 << 32


class Assignment(NamedTuple):
    """Some records, and the class that each starts in, or -1."""

    records: Records
    classes: Ints


Start = int | Assignment | None


def sample_size(n_columns: int) -> int:
    """The most records that a search holds in memory."""
    return max(min(_SAMPLE_ROWS, _SAMPLE_CELLS // n_columns), 256)


class Search:
    def __init__(
        self,
        data: Data,
        columns: tuple[Column, ...],
        settings: Settings,
        progress: Progress | None = None,
    ) -> None:
        self._began = time.monotonic()
        self.settings, self.rng = settings, np.random.default_rng(settings.seed)
        self.sample = data.sample(sample_size(len(columns)), self.rng)
        if len(self.sample.values) == data.n_rows:
            self.rng = np.random.default_rng(settings.seed)
            self.sample = deduplicate(self.sample, self.rng)
            data = LocalData.of(self.sample, settings.threads)
        self._data = data
        weights = self.sample.weights
        weight = data.n_rows * (1.0 if weights is None else float(weights.mean()))
        features = describe_columns(columns, self.sample, weight, settings.informative)
        layout = first_layout(len(columns), features, self.sample, settings)
        self.budget = Budget(self._began + (settings.time_limit or math.inf), progress)
        self._stages = self._plan_stages()
        self._whole = starts.one_class(layout, self._stages[0][1], settings)
        self._tries = Tries()

    def _plan_stages(self) -> list[tuple[BudgetedData, Records]]:
        """The records of each stage, and those of them that are in memory."""
        held, stages, size = len(self.sample.values), [], _FIRST_ROWS
        while 3 * min(size, held) <= self._data.n_rows:
            part = self.sample.rows(slice(size))
            stages.append((BudgetedData(LocalData.of(part), self.budget), part))
            if size >= held:
                break
            size *= _GROWTH
        return [*stages, (BudgetedData(self._data, self.budget), self.sample)]

    def run(self, start: Start = None) -> tuple[Mixture, SearchLog]:
        reason = "converged"
        first = self._starting(start)
        try:
            self._tries.add(self._try(first, _THOROUGH, len(_RESTARTS) if start is None else 0))
            while self.settings.time_limit:
                count = self._tries.next_count(self.rng)
                self._tries.add(self._try(self._starting(count), _RESTART, 0))
        except OutOfTime:
            reason = "time limit"
        except KeyboardInterrupt:
            reason = "interrupted"
        best = self.budget.best or first
        if self.budget.best_rows < self._data.n_rows:
            best = em_step(best, self._data)
        if reason == "converged" and not self.settings.classes:
            reason = "class limit" if best.n_classes == self.settings.max_classes else reason
        return best, self._account(reason)

    def _account(self, reason: str) -> SearchLog:
        log, tries = SearchLog(reason, steps=tuple(self.budget.steps)), self._tries
        if not (self.settings.time_limit and tries.count):
            return log
        wait = (time.monotonic() - self._began) / tries.count * tries.until_better()
        rivals = tuple(tries.rivals[:5])
        return replace(log, rivals=rivals, tries=tries.count, seconds_to_better=wait)

    def _starting(self, start: Start) -> Mixture:
        settings, sample = self.settings, self._stages[0][1]
        if isinstance(start, Assignment):
            return starts.around_labels(self._whole, *start, settings)
        count = min(start or settings.classes or 1, settings.most)
        seeder = Seeder(self._whole.layout, sample, self.rng)
        return starts.scattered(self._whole, seeder, count, settings)

    def _try(self, start: Mixture, effort: Effort, restarts: int) -> Mixture:
        mixture = self._descend(0, start, effort)
        for attempt in range(restarts):
            if self._tired():
                break
            count = mixture.n_classes + _RESTARTS[attempt]
            rival = self._descend(0, self._starting(count), _RESTART)
            if abs(rival.length - mixture.length) < 1:
                break  # two starts agree
            if rival.length < mixture.length:
                rival = self._descend(0, rival, effort)
            mixture = shortest(mixture, rival)
        mixture = self._joined(0, mixture)
        if restarts and mixture.n_classes > 1:
            mixture = self._joined_first(mixture)
        for stage in range(1, len(self._stages)):
            mixture = self._descend(stage, mixture, _CONFIRMING)
            mixture = self._joined(stage, mixture)
        data = self._stages[-1][0]
        mixture = converge(mixture, data)
        data.note(mixture)
        return mixture

    def _joined(self, stage: int, best: Mixture) -> Mixture:
        """Join categorical features, for as long as that leads further."""
        while (trial := self._with_joints(stage, best)) and displaces(trial, best):
            self._stages[stage][0].note(best := trial)
        return best

    def _joined_first(self, best: Mixture) -> Mixture:
        """Classes can stand in for a joint attribute and hide it, so one class gets a try too."""
        trial = self._with_joints(0, self._whole)
        if trial is None or not displaces(trial, best):
            return best
        self._stages[0][0].note(trial)
        return self._joined(0, trial)

    def _with_joints(self, stage: int, origin: Mixture) -> Mixture | None:
        data, sample = self._stages[stage]
        start = with_joints(origin, sample) if origin.prior.chooses_blocks else None
        if start is None:
            return None
        seeder, effort = Seeder(start.layout, sample, self.rng), _CONFIRMING if stage else _RESTART
        trial = Descent(data, seeder, self.settings, effort).run(start)
        pruned = without_idle_joints(trial, sample)
        return run_em(pruned, data, self.settings) if pruned else trial

    def _tired(self) -> bool:
        """Second opinions are for searches that have been cheap so far."""
        return self.budget.work > _CHEAP_WORK

    def _descend(self, stage: int, start: Mixture, effort: Effort) -> Mixture:
        data, sample = self._stages[stage]
        seeder = Seeder(start.layout, sample, self.rng)
        return Descent(data, seeder, self.settings, effort, data.note, tired=self._tired).run(start)
