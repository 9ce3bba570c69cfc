"""From the best independent classes to the best correlated ones, by the same tactics."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyclass.kernel.passes import Records
from pyclass.mixture.classification import Account
from pyclass.mixture.coupling import Coupling
from pyclass.mixture.mixture import Mixture
from pyclass.search import starts
from pyclass.search.data import Data
from pyclass.search.descent import Descent, Effort
from pyclass.search.seeds import Seeder
from pyclass.search.settings import Settings
from pyclass.search.settle import reclassified
from pyclass.search.structure import undivided, with_best_prior
from pyclass.search.watch import OutOfTime, Watch, Watched
from pyclass.spatial.persistence import Pairs, smoothed

_SMALL = 1 << 13  # records: up to here, passes are cheap enough for more effort
_MOST_CELLS = 1 << 28  # records times classes, over all the passes of a search
_FEWEST_PASSES = 40


def correlated(
    plain: Mixture,
    data: Data,
    nearby: tuple[Records, Pairs],
    couple: Callable[[Mixture], Coupling],
    settings: Settings,
    watch: Watch,
) -> tuple[Mixture, str | None]:
    """The best coupled mixture, and the reason if its search was cut short.

    `nearby` is some of the records, and which are neighbours. `couple` guesses at a coupling.
    """
    rng, (records, pairs) = np.random.default_rng(settings.seed), nearby
    order = rng.permutation(np.flatnonzero(~np.isnan(records.values).all(axis=1)))
    small = data.n_rows <= _SMALL
    guide = smoothed(plain.layout, records.values, pairs, 1 if small else 4)[order]
    seeder, watched = Seeder(plain.layout, records.rows(order), rng, guide), Watched(data, watch)
    effort = Effort(2, 1, 4) if small else Effort(1, 1, 3)

    def noted(mixture: Mixture) -> None:
        watched.note(mixture)
        if watch.passes > max(_MOST_CELLS / (data.n_rows * mixture.n_classes), _FEWEST_PASSES):
            watch.deadline = watch.deadline if settings.time_limit else -math.inf

    start = (
        _regional(plain, seeder, settings)
        if plain.n_classes == settings.most and not small
        else plain
    )
    descent, reason = Descent(watched, seeder, settings, effort, noted), None
    try:
        best = descent.run(replace(start, coupling=couple(start)))
        for extra in (1, 3) if small and best.n_classes < 16 else ():
            count = min(best.n_classes + extra, settings.most)
            start = starts.scattered(undivided(plain), seeder, count, settings)
            replace(descent, effort=Effort(1, 1, 3)).run(replace(start, coupling=couple(start)))
    except OutOfTime:
        reason = "time limit" if settings.time_limit else "pass limit"
    except KeyboardInterrupt:
        reason = "interrupted"
    return watch.best or reclassified(replace(plain, coupling=couple(plain)), data), reason


def _regional(plain: Mixture, seeder: Seeder, settings: Settings) -> Mixture:
    """Classes from the smoothed records. Where classes are scarce, independent ones spend many on
    the shape of the noise, and no single move would win those back."""
    rows = np.arange(min(len(seeder.sample.values), _SMALL))
    classes = seeder.scattered(rows, plain.n_classes, rounds=25, whitened=False)
    start = starts.around_labels(undivided(plain), seeder.sample.rows(rows), classes, settings)
    return with_best_prior(start)


def chosen(
    plain: Mixture,
    account: Account,
    coupled: Mixture,
    reason: str | None,
    watch: Watch,
    settings: Settings,
    forced: bool = False,
) -> tuple[Mixture, Account]:
    """The shorter of the two, with the other's length on record."""
    if not forced and (coupled.length >= plain.length or coupled.n_classes == 1):
        return plain, replace(
            account, reason=reason or account.reason, alternative=max(coupled.length, plain.length)
        )
    before = account.steps[-1].passes if account.steps else 0
    steps = (*account.steps, *(step._replace(passes=before + step.passes) for step in watch.steps))
    limited = coupled.n_classes == settings.max_classes and not settings.classes
    reason = reason or ("class limit" if limited else "converged")
    return coupled, Account(reason, account.notes, steps, alternative=plain.length)
