"""Reclassify and adjust, in turn, until the message stops shortening."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyclass.kernel.buffers import Flags
from pyclass.kernel.tables import background_table
from pyclass.mixture.features import FENCE
from pyclass.mixture.mixture import Mixture
from pyclass.search.data import Data
from pyclass.search.settings import Settings
from pyclass.search.structure import restructured

FEWEST_APART = 5  # fewer records than this, away from all the rest, are glitches
_PATIENCE = 12  # passes at the present rate within which a trial must reach its target
_POLISHING_CELLS = 1 << 27


def reclassified(mixture: Mixture, data: Data) -> Mixture:
    return mixture.adjusted(data.sweep(mixture.weighing()))


def refitted(mixture: Mixture, data: Data) -> Mixture:
    """The same for other records. If most of them seem wild, it is the classes that are wrong."""
    result = reclassified(mixture, data)
    if result.residue.wild_weight < result.total_weight / 2:
        return result
    tables = replace(mixture.tables, background=background_table(mixture.layout, 0))
    return mixture.adjusted(data.sweep(mixture.weighing()._replace(tables=tables)))


def tolerance(mixture: Mixture) -> float:
    """A change in length that is not worth another pass."""
    return 0.05 + 2e-5 * mixture.total_weight


def settled(
    start: Mixture, data: Data, settings: Settings, target: float = math.inf, passes: int = 60
) -> Mixture:
    """The shortest mixture that passes from `start` reach. They stop if `target` is out of reach.

    The statistics of `start` may be a guess. Those of the result come from a pass.
    """
    best = current = reclassified(start, data)
    since = start if target < math.inf else None  # a trial's blocks have just been chosen
    for step in range(1, passes):
        viable = _viable(current, settings, data.n_rows)
        if not viable.all():
            best = current = reclassified(
                current.with_classes(np.flatnonzero(viable).tolist()), data
            )
            continue
        previous = current.length
        if step in (8, 24) or (step == 2 and since is None):
            current = since = restructured(current, since)
        current = reclassified(current, data)
        best = current if current.length < best.length else best
        gain = previous - current.length
        if step >= 2 and (gain < tolerance(current) or best.length - _PATIENCE * gain > target):
            break
    return restructured(best, since) if best.length < target + _margin(best) else best


def polished(mixture: Mixture, data: Data) -> Mixture:
    """Where passes are cheap, run them until the path that led here leaves no trace."""
    for _ in range(min(_POLISHING_CELLS // (data.n_rows * mixture.stats.size), 100)):
        closer = reclassified(mixture, data)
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
    if mixture.wild_share and mixture.layout.n_normal:
        viable &= ~_wild(mixture, unit)
    viable[: settings.n_labelled] = True
    viable[np.argmax(weights)] = True
    return viable


def _wild(mixture: Mixture, unit: float) -> Flags:
    layout = mixture.layout
    means = layout.solos(mixture.stats)[:, : layout.n_normal, 1].T
    low, high = layout.ranges
    deviations, distances = np.sqrt(layout.variances(mixture.stats).T), np.abs(means)
    few_and_apart = ((means < low) | (means > high)) & (mixture.weights < FEWEST_APART * unit - 0.5)
    scattered = (deviations > high - low) & (distances < 2 * deviations)
    wild: Flags = (few_and_apart | scattered | (distances > FENCE)).any(axis=0)
    return wild
