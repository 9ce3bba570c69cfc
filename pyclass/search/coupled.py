"""The search for classes that depend on their neighbours', from the best independent ones."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pyclass.kernel.passes import Records
from pyclass.mixture.coupling import Coupling, Potts
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.stored import SearchLog
from pyclass.search import starts, tuning
from pyclass.search.budget import Budget, BudgetedData, OutOfTime
from pyclass.search.data import Data
from pyclass.search.descent import Descent
from pyclass.search.em import em_step
from pyclass.search.persistence import Pairs, smooth_values
from pyclass.search.seeds import Seeder
from pyclass.search.settings import Settings
from pyclass.search.structure import as_one_class, with_best_prior

_SURE = 2  # standard errors by which a sampled length must beat that of independent classes


@dataclass
class _WatchedDescent(Descent):
    """Also shows the trials that lose, as one may be the best of its count of classes."""

    on_trial: Callable[[Mixture], None] = lambda mixture: None

    def _run_em(self, start: Mixture, target: float = math.inf) -> Mixture:
        trial = super()._run_em(start, target)
        if self.settings.allows(trial.n_components):
            self.on_trial(trial)
        return trial


def search_coupled(
    plain: Mixture,
    data: Data,
    nearby: tuple[Records, Pairs],
    couple: Callable[[Mixture], Coupling],
    settings: Settings,
    budget: Budget,
    effort: tuning.Effort | None = None,
) -> tuple[Mixture, str | None]:
    """Return the best coupled mixture, and the reason if its search was cut short.

    `nearby` is some of the records, and which are neighbours. `couple` guesses at a coupling.
    The budget is left with the best mixture of each count of classes that was tried.
    """
    rng, (records, pairs) = np.random.default_rng(settings.seed), nearby
    order = rng.permutation(np.flatnonzero(~np.isnan(records.values).all(axis=1)))
    small = data.n_rows <= tuning.SMALL_COUPLED_ROWS
    rounds = tuning.SMALL_SMOOTHING if small else tuning.LARGE_SMOOTHING
    guide = smooth_values(plain.layout, records.values, pairs, rounds)[order]
    seeder, budgeted = (
        Seeder(plain.layout, records.rows(order), rng, guide),
        BudgetedData(data, budget),
    )
    effort = effort or (tuning.COUPLED_THOROUGH if small else tuning.COUPLED_QUICK)

    def note_improvement(mixture: Mixture) -> None:
        budgeted.note(mixture)
        budget.note_rival(mixture)
        if budget.passes > max(
            tuning.COUPLED_CELLS / (data.n_rows * mixture.n_components),
            tuning.FEWEST_COUPLED_PASSES,
        ):
            budget.deadline = budget.deadline if settings.time_limit else -math.inf

    start = (
        _regional_start(plain, seeder, settings)
        if plain.n_components == settings.most and not small
        else plain
    )
    descent = _WatchedDescent(
        budgeted, seeder, settings, effort, note_improvement, on_trial=budget.note_rival
    )
    reason = None
    try:
        best = descent.run(replace(start, coupling=couple(start)))
        restarts = small and best.n_components < tuning.COUPLED_RESTARTS_BELOW
        for extra in tuning.COUPLED_EXTRA_CLASSES if restarts else ():
            count = min(best.n_components + extra, settings.most)
            start = starts.random_start(as_one_class(plain), seeder, count, settings)
            replace(descent, effort=tuning.COUPLED_QUICK).run(
                replace(start, coupling=couple(start))
            )
    except OutOfTime:
        reason = "time limit" if settings.time_limit else "pass limit"
    except KeyboardInterrupt:
        reason = "interrupted"
    return budget.best or em_step(replace(plain, coupling=couple(plain)), data), reason


def _regional_start(plain: Mixture, seeder: Seeder, settings: Settings) -> Mixture:
    """Return a start whose classes come from the smoothed records.

    At the class limit, a fit that ignores neighbours has spent many classes on the shape of the
    noise, and no single move would win those back.
    """
    rows = np.arange(min(len(seeder.sample.values), tuning.SMALL_COUPLED_ROWS))
    classes = seeder.k_means_classes(
        rows, plain.n_components, rounds=tuning.REGIONAL_ROUNDS, whitened=False
    )
    start = starts.around_labels(as_one_class(plain), seeder.sample.rows(rows), classes, settings)
    return with_best_prior(start)


def length_error(mixture: Mixture) -> float:
    """Return the standard error of the length. It is 0 unless the length was sampled."""
    return mixture.coupling.error if isinstance(mixture.coupling, Potts) else 0.0


def choose_shorter(
    plain: Mixture,
    log: SearchLog,
    coupled: Mixture,
    reason: str | None,
    budget: Budget,
    settings: Settings,
    forced: bool = False,
) -> tuple[Mixture, SearchLog]:
    """Return the shorter of the two mixtures, with a log that has the other's length."""
    longest = coupled.length + _SURE * length_error(coupled)
    if not forced and (longest >= plain.length or coupled.n_components == 1):
        return plain, replace(
            log, reason=reason or log.reason, alternative=max(coupled.length, plain.length)
        )
    before = log.steps[-1].passes if log.steps else 0
    steps = (*log.steps, *(step._replace(passes=before + step.passes) for step in budget.steps))
    limited = coupled.n_components == settings.max_classes and not settings.classes
    reason = reason or ("class limit" if limited else "converged")
    return coupled, SearchLog(reason, log.notes, steps, alternative=plain.length)
