"""Reclassify and adjust, in turn, until the message stops shortening."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyclass.kernel.buffers import Flags
from pyclass.kernel.tables import background_table
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.outliers import classes_have_failed, outlier_classes
from pyclass.search.data import Data
from pyclass.search.settings import Settings
from pyclass.search.structure import choose_structure

_PATIENCE = 12  # passes at the present rate within which a trial must reach its target
_POLISHING_CELLS = 1 << 27


def em_step(mixture: Mixture, data: Data) -> Mixture:
    return mixture.adjust(data.run_pass(mixture.e_step()))


def refit(mixture: Mixture, data: Data) -> Mixture:
    """The same for other records. If most of them seem wild, it is the classes that are wrong."""
    result = em_step(mixture, data)
    if not classes_have_failed(result.record_terms.background_weight, result.total_weight):
        return result
    tables = replace(mixture.tables, background=background_table(mixture.layout, 0))
    return mixture.adjust(data.run_pass(mixture.e_step()._replace(tables=tables)))


def tolerance(mixture: Mixture) -> float:
    """A change in length that is not worth another pass."""
    return 0.05 + 2e-5 * mixture.total_weight


def run_em(
    start: Mixture, data: Data, settings: Settings, target: float = math.inf, passes: int = 60
) -> Mixture:
    """The shortest mixture that passes from `start` reach. They stop if `target` is out of reach.

    The statistics of `start` may be a guess. Those of the result come from a pass.
    """
    best = current = em_step(start, data)
    since = start if target < math.inf else None  # a trial's blocks have just been chosen
    for step in range(1, passes):
        viable = _viable(current, settings, data.n_rows)
        if not viable.all():
            best = current = em_step(current.with_classes(np.flatnonzero(viable).tolist()), data)
            continue
        previous = current.length
        if step in (8, 24) or (step == 2 and since is None):
            current = since = choose_structure(current, since)
        current = em_step(current, data)
        best = current if current.length < best.length else best
        gain = previous - current.length
        if step >= 2 and (gain < tolerance(current) or best.length - _PATIENCE * gain > target):
            break
    return choose_structure(best, since) if best.length < target + _margin(best) else best


def converge(mixture: Mixture, data: Data) -> Mixture:
    """Where passes are cheap, run them until the path that led here leaves no trace."""
    for _ in range(min(_POLISHING_CELLS // (data.n_rows * mixture.stats.size), 100)):
        closer = em_step(mixture, data)
        if closer.length > mixture.length - 1e-5:
            break
        mixture = closer
    return mixture


def _margin(mixture: Mixture) -> float:
    """The most that a better structure is likely to save."""
    return mixture.layout.n_features * math.log(mixture.total_weight + 1)


def _viable(mixture: Mixture, settings: Settings, n_rows: int) -> Flags:
    """Classes that are neither empty nor made of wild values, or that must stay."""
    weights = mixture.weights
    unit = min(1.0, mixture.total_weight / n_rows)  # weights may be fractions
    viable = weights > 0.5 * unit
    if mixture.background_share and mixture.layout.n_normal:
        viable &= ~outlier_classes(mixture.layout, mixture.stats, unit)
    viable[: settings.n_labelled] = True
    viable[np.argmax(weights)] = True
    return viable
