"""The best model that fits in a device's memory."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyclass.errors import PyclassError
from pyclass.export.footprint import scoring_bytes, window_memory
from pyclass.mixture.stored import StoredModel
from pyclass.search.settings import Settings


def within_budget(
    search: Callable[[Settings], StoredModel], settings: Settings, budget: int
) -> StoredModel:
    """Return the best model that scores in `budget` bytes, with fewer classes or covariances."""
    if settings.time_limit:
        settings = replace(settings, time_limit=settings.time_limit / 4)
    best = search(settings)
    if scoring_bytes(best) <= budget or best.log.reason == "interrupted":
        return best
    found = [_shrink(search, settings, best, budget)]
    if settings.covariance == "auto":
        plain = replace(settings, covariance="independent")
        found.append(_shrink(search, plain, search(plain), budget))
    if fitting := [model for model in found if scoring_bytes(model) <= budget]:
        best = min(fitting, key=lambda model: model.mixture.length)
        return replace(best, log=replace(best.log, reason="memory limit"))
    sums = window_memory(best)
    advice = f"; the window takes {sums:,}, or less with a longer hop" if sums else ""
    raise PyclassError(
        f"ram_budget is {budget:,} bytes, and the smallest model of these columns needs "
        f"{min(map(scoring_bytes, found)):,}; raise it, or use fewer columns or classes{advice}"
    )


def _shrink(
    search: Callable[[Settings], StoredModel],
    settings: Settings,
    model: StoredModel,
    budget: int,
) -> StoredModel:
    while (excess := scoring_bytes(model) - budget) > 0:
        tables = model.tables
        if tables.detector or tables.ensemble:  # The detector goes first, and then the ensemble.
            log = model.log if tables.detector else replace(model.log, held_out=None)
            smaller = (
                replace(tables, detector=None) if tables.detector else tables.with_ensemble([])
            )
            model = replace(model, tables=smaller, log=log)
            continue
        if tables.owners.size:  # a label's extra components go before any class does
            settings = replace(settings, max_components=int(np.bincount(tables.owners).max()) // 2)
            model = search(settings)
            continue
        if tables.n_components <= settings.fewest:
            break
        each = (
            4 * (tables.rows.size + tables.factors.size + tables.shapes.size) // tables.n_components
            + 8
        )
        most = max(tables.n_components + -excess // each, settings.fewest)
        model = search(replace(settings, max_classes=most, max_components=1))
    return model
