"""The outlier policy of a fit: which records belong to no class, and what becomes of them.

A glitch must neither widen a class nor become one. So the mixture has a *background*, a wide Cauchy
distribution that is no class, and EM gives it the records that it explains best. The rules here
limit what it may take, and keep outliers out of the guesses that EM starts from.

csrc/core/score/outliers.h has the rules that act on one record while it is scored, on any machine.
"""

from __future__ import annotations

import math

import numpy as np

from pyclass.kernel.adjust import outlying_classes
from pyclass.kernel.buffers import Flags, Reals, Values
from pyclass.kernel.layout import FeatureLayout

# The background's share has a Beta(BACKGROUND_PRIOR, 1) prior, as most tables have no outlier.
BACKGROUND_PRIOR = 0.01
# Its share is coded as at most this, so that more records than that are cheaper as a class.
MOST_BACKGROUND = 0.02
# No class lies further out, in standard units: a thousand times the width of a column's bulk.
OUTLIER_BOUND = 4000.0
# Fewer records than this, away from all the rest, are glitches and no class.
FEWEST_IN_CLASS = 5
# A record whose -ln rarity is over this may be a glitch, to be left out of a calibration.
GLITCH_NITS = 50.0
_GLITCH_GAP = 10  # times the usual gap between scores: chance gives one such gap in 20,000
_GLITCH_WINDOW = 128  # records, whose gaps say what is usual

_REGIME_VALUES = 8  # this many different values, close together and far out, are no glitches
_REGIME_TIGHTNESS = 0.8  # "close": the nearest of them is at least this share of the furthest
_FURTHEST_REGIME = 1e7  # times the bound: any further would cost the bulk its digits


def background_frequency(background_weight: float, total_weight: float) -> float:
    """Return the posterior mean of the background's share."""
    return (background_weight + BACKGROUND_PRIOR) / (total_weight + 1 + BACKGROUND_PRIOR)


def background_share(background_weight: float, total_weight: float) -> float:
    """Return the share that the message codes the background with, and that passes give it."""
    return min(background_frequency(background_weight, total_weight), MOST_BACKGROUND)


def in_background(probabilities: Reals) -> Flags:
    """Flag the records that are more likely outliers than not, given each one's chance."""
    return probabilities > 0.5


def classes_have_failed(background_weight: float, total_weight: float) -> bool:
    """Tell whether most records seem to be outliers, which means that the classes are wrong."""
    return background_weight >= total_weight / 2


def beyond_bound(layout: FeatureLayout, values: Values) -> Flags:
    """Flag the records that have a value which no class may hold."""
    standard = layout.encode(values)[:, : layout.n_normal]
    return np.asarray((np.abs(standard) > OUTLIER_BOUND).any(axis=1))


def outside_ranges(layout: FeatureLayout, values: Values) -> Flags:
    """Flag the records that the very first class should leave out, unless that is all."""
    standard, (low, high) = layout.encode(values)[:, : layout.n_normal].T, layout.ranges
    outside: Flags = ((standard < low) | (standard > high)).any(axis=0)
    return outside & ~outside.all()


def outlier_classes(layout: FeatureLayout, stats: Reals, record_weight: float) -> Flags:
    """Flag the classes that are made of outliers, and so should be dissolved.

    In some column they are a few records outside its range; or are wider than the whole range,
    having gathered glitches from all sides; or lie beyond the bound.
    """
    return outlying_classes(layout, stats, FEWEST_IN_CLASS * record_weight - 0.5, OUTLIER_BOUND)


def spread_reaching_regimes(spread: float, deviations: Reals) -> float:
    """Return a column's unit, widened until any far regime lies well within the bound.

    `deviations` are the column's values less its centre, in rising order.
    """
    beyond, furthest = OUTLIER_BOUND * spread / 2, 0.0
    below = -deviations[: deviations.searchsorted(-beyond)]
    above = deviations[deviations.searchsorted(beyond) :]
    for side in (below, above):
        far = np.unique(side[side < _FURTHEST_REGIME * beyond])
        if len(far) >= _REGIME_VALUES:
            nearest, last = far[: len(far) - _REGIME_VALUES + 1], far[_REGIME_VALUES - 1 :]
            furthest = max(furthest, last[nearest > _REGIME_TIGHTNESS * last].max(initial=0))
    return max(spread, furthest / (OUTLIER_BOUND / 2))


def glitch_threshold(nits: Reals, counts: Reals) -> float:
    """Return the score above which records are glitches, and no part of a calibration's tail.

    `counts` is the records with each score. In a Pareto tail, the gap in ln score below the i-th
    highest is exponential, with a mean in proportion to 1 / i. Glitches are the few records above a
    gap that is far wider than the next gaps lead one to expect.
    """
    if not (nits > GLITCH_NITS).any():
        return math.inf
    order = np.argsort(-nits)
    nits, reached = nits[order], np.cumsum(counts[order])
    gaps = reached[:-1] * -np.diff(np.log1p(nits))
    few = reached[:-1] <= max(MOST_BACKGROUND * reached[-1], FEWEST_IN_CLASS - 1)
    window = min(_GLITCH_WINDOW, reached[-1] / 4)
    for at in np.flatnonzero(few & (nits[:-1] > GLITCH_NITS))[::-1].tolist():
        end = min(int(reached.searchsorted(reached[at] + window)), len(gaps))
        usual = (gaps[at + 1 : end].sum() + 1) / (reached[end] - reached[at] + 1)
        if gaps[at] > _GLITCH_GAP * usual:
            return float(nits[at + 1])
    return math.inf
