"""The schedule of a search: several starts on a small sample, then ever more records."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyclass.kernel.buffers import Ints
from pyclass.kernel.passes import Records
from pyclass.kernel.team import helpers
from pyclass.mixture.features import describe_columns
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.stored import SearchLog
from pyclass.schema import Column
from pyclass.search import starts, tuning
from pyclass.search.budget import Budget, BudgetedData, OutOfTime, Progress
from pyclass.search.constants import set_constants_aside, with_constants
from pyclass.search.data import Data, LocalData, deduplicate
from pyclass.search.descent import Descent
from pyclass.search.em import converge, em_step, refit, run_em
from pyclass.search.grouping import first_layout
from pyclass.search.joints import displaces, with_joints, without_unused_joints
from pyclass.search.labels import with_shared_shape
from pyclass.search.restarts import RestartHistory
from pyclass.search.seeds import Seeder
from pyclass.search.settings import Settings
from pyclass.search.structure import as_one_class, shortest, structure_gain, with_best_prior
from pyclass.search.tuning import Effort


class Assignment(NamedTuple):
    """Some records, and the class that each starts in, or -1."""

    records: Records
    classes: Ints


class Stage(NamedTuple):
    """The records that one stage of a search fits, and those of them that are in memory."""

    data: BudgetedData
    sample: Records


Start = int | Assignment | None  # a count of random classes, given classes, or the default


def sample_size(n_columns: int) -> int:
    """Return the most records that a search holds in memory."""
    return max(min(tuning.SAMPLE_ROWS, tuning.SAMPLE_CELLS // n_columns), tuning.FEWEST_SAMPLE_ROWS)


class Search:
    """One fit. A time limit or an interrupt ends it with the best model so far."""

    def __init__(
        self,
        data: Data,
        columns: tuple[Column, ...],
        settings: Settings,
        progress: Progress | None = None,
        is_light: bool = False,
    ) -> None:
        """`is_light` says that each record counts for little, as those of a drifting log do."""
        self._began = time.monotonic()
        self.settings, self.rng = settings, np.random.default_rng(settings.seed)
        self.sample = data.sample(sample_size(len(columns)), self.rng)
        if len(self.sample.values) == data.n_rows:
            # The whole table is in memory, so the order of its rows need have no effect.
            self.rng = np.random.default_rng(settings.seed)
            self.sample = deduplicate(self.sample, self.rng)
            data = LocalData.of(self.sample, settings.threads)
        self._data, self._class_limit = data, settings.max_classes
        settings = self.settings = replace(
            settings, max_classes=min(settings.max_classes, max(data.n_rows, settings.n_labelled))
        )
        weights = self.sample.weights
        weight = data.n_rows * (1.0 if weights is None else float(weights.mean()))
        features = describe_columns(columns, self.sample, weight, settings.informative)
        features, self._constants = set_constants_aside(features)
        layout = first_layout(len(columns), features, self.sample, settings, total_weight=weight)
        layout.require_room(max(settings.fewest, min(2, settings.most)))  # a search tries a split
        self.budget = Budget(self._began + (settings.time_limit or math.inf), progress)
        self._stages = self._plan_stages()
        is_narrow = layout.n_features <= tuning.BRIEF_FEATURES
        self._is_brief = is_light and is_narrow and len(self._stages) > 1
        self._whole = starts.one_class(layout, self._stages[0].sample, settings)
        self._history = RestartHistory()

    def _plan_stages(self) -> list[Stage]:
        """Return stages of ever larger parts of the sample, and a last one of all records."""
        held, stages, size = len(self.sample.values), [], tuning.FIRST_STAGE_ROWS
        while tuning.STAGE_SAVING * min(size, held) <= self._data.n_rows:
            part = self.sample.rows(slice(size))
            stages.append(Stage(BudgetedData(LocalData.of(part), self.budget), part))
            if size >= held:
                break
            size *= tuning.STAGE_GROWTH
        return [*stages, Stage(BudgetedData(self._data, self.budget), self.sample)]

    def run(self, start: Start = None) -> tuple[Mixture, SearchLog]:
        """Return the best mixture that is found from this start, and the search's log."""
        shared = self.sample.values.size >= tuning.FEWEST_SHARED_CELLS
        with helpers(self.settings.threads if shared else 1):
            return self._run(start)

    def _run(self, start: Start) -> tuple[Mixture, SearchLog]:
        reason = "converged"
        first = self._make_start(start)
        try:
            self._history.add(self._try(first, tuning.THOROUGH, restarts=start is None))
            while self.settings.time_limit:
                count = self._history.next_count(self.rng)
                self._history.add(
                    self._try(self._make_start(count), tuning.RESTART, restarts=False)
                )
        except OutOfTime:
            reason = "time limit"
        except KeyboardInterrupt:
            reason = "interrupted"
        best = self.budget.best or first
        if self.budget.best_rows < self._data.n_rows:
            best = em_step(best, self._data)
        if self.settings.n_labelled > 1 and reason != "interrupted":
            best = with_shared_shape(best, self.sample, self.settings.n_labelled)
        if self._constants:
            best = with_constants(best, self._constants, self.sample)
            if len(self.sample.values) < self._data.n_rows:  # they may vary outside the sample
                best = em_step(best, self._data)
        if reason == "converged" and not self.settings.classes:
            reason = "class limit" if best.n_components == self._class_limit else reason
        return best, self._log(reason)

    def _log(self, reason: str) -> SearchLog:
        log, history = SearchLog(reason, steps=tuple(self.budget.steps)), self._history
        if not (self.settings.time_limit and history.count):
            return log
        wait = (time.monotonic() - self._began) / history.count * history.tries_until_better()
        optima = tuple(history.optima[: tuning.LOGGED_OPTIMA])
        return replace(log, rivals=optima, tries=history.count, seconds_to_better=wait)

    def _make_start(self, start: Start) -> Mixture:
        settings, sample = self.settings, self._stages[0].sample
        if isinstance(start, Assignment):
            return starts.around_labels(self._whole, *start, settings)
        count = min(start or settings.classes or 1, settings.most)
        seeder = Seeder(self._whole.layout, sample, self.rng)
        return starts.random_start(self._whole, seeder, count, settings)

    def _try(self, start: Mixture, effort: Effort, restarts: bool) -> Mixture:
        """Run a whole search from one start, through every stage."""
        if restarts and self._is_brief:  # The first stage weighs too little to repay more.
            many = self._descend(0, self._make_start(tuning.BRIEF_CLASSES), tuning.QUICK)
            apart = shortest(many, run_em(start, self._stages[0].data, self.settings))
        else:
            apart = self._descend(0, self._best_start(start) if restarts else start, effort)
        mixture = self._join_categories(0, apart)
        # One class cannot hold the records of two labels.
        if restarts and mixture.n_components > 1 and self.settings.n_labelled <= 1:
            mixture = self._join_before_splitting(mixture)
        if mixture is not apart:  # classes that only mimicked the joints may now go
            mixture = self._descend(0, mixture, effort)
        for stage in range(1, len(self._stages)):
            mixture = self._descend(stage, mixture, tuning.CONFIRMING)
            mixture = self._join_categories(stage, mixture)
        data = self._stages[-1].data
        mixture = converge(mixture, data)
        data.note(mixture)
        return mixture

    def _best_start(self, first: Mixture) -> Mixture:
        """Descend quickly from this start and from random ones, until two agree."""
        best = self._or_from_tied_start(self._descend(0, first, tuning.QUICK))
        for extra in tuning.RESTART_EXTRA_CLASSES:
            if self.budget.work * best.n_components > tuning.RESTART_BUDGET:
                break
            other = self._descend(0, self._make_start(best.n_components + extra), tuning.QUICK)
            agree = abs(other.length - best.length) < tuning.RESTARTS_AGREE_NITS
            best = shortest(best, other)
            if agree:
                break
        return best

    def _or_from_tied_start(self, best: Mixture) -> Mixture:
        data, sample = self._stages[0]
        seeder = Seeder(self._whole.layout, sample, np.random.default_rng(self.settings.seed))
        start = starts.tied_start(self._whole, seeder, self.settings)
        if start is None:
            return best
        start = run_em(start, data, self.settings)
        # It may have classes to spare, each of which costs a parameter for each feature.
        near = start.length < best.length + structure_gain(best) * start.n_components / 2
        return shortest(best, self._descend(0, start, tuning.CONFIRMING)) if near else best

    def _join_categories(self, stage: int, best: Mixture) -> Mixture:
        """Join categorical features, for as long as that leads further."""
        effort = tuning.CONFIRMING if stage else tuning.RESTART
        while (trial := self._descend_with_joints(stage, best, effort)) and displaces(trial, best):
            self._stages[stage].data.note(best := trial)
        return best

    def _join_before_splitting(self, best: Mixture) -> Mixture:
        """Classes can mimic a joint attribute and hide it, so look for one in a single class."""
        trial = self._descend_with_joints(0, self._whole, tuning.QUICK)
        if trial is None or not displaces(trial, best):
            return best
        self._stages[0].data.note(trial)
        return self._join_categories(0, trial)

    def _descend_with_joints(self, stage: int, origin: Mixture, effort: Effort) -> Mixture | None:
        """Descend from `origin` with more features joined, if any are worth joining."""
        data, sample = self._stages[stage]
        start = with_joints(origin, sample) if origin.prior.chooses_blocks else None
        if start is None:
            return None
        seeder = Seeder(start.layout, sample, self.rng)
        trial = Descent(data, seeder, self.settings, effort).run(start)
        pruned = without_unused_joints(trial, sample)
        return run_em(pruned, data, self.settings) if pruned else trial

    def _over_budget(self) -> bool:
        return self.budget.work > tuning.WORK_BUDGET

    def _descend(self, stage: int, start: Mixture, effort: Effort) -> Mixture:
        data, sample = self._stages[stage]
        seeder = Seeder(start.layout, sample, self.rng)
        end = Descent(
            data, seeder, self.settings, effort, data.note, over_budget=self._over_budget
        ).run(start)
        # With few records of many columns, the background can win by having no parameters.
        if end.is_mostly_outliers:
            end = shortest(*(with_best_prior(refit(m, data)[0]) for m in (end, as_one_class(end))))
            data.note(end)
        return end
