"""How the kernel should see each column, judged robustly from a sample."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.errors import PyclassError
from pyclass.kernel.buffers import Reals
from pyclass.kernel.layout import FAMILIES, PRESENCE, Family, Feature, Transform
from pyclass.kernel.passes import Records
from pyclass.mixture.outliers import spread_reaching_regimes
from pyclass.schema import Column

# The range of a column leaves out this much at each end, whichever is more: it may be glitches.
_TRIMMED_SHARE, _TRIMMED_RECORDS = 0.02, 3
_LEAST_RANGE = 6.0  # standard deviations, for the range of a class's mean
_FEWEST_FOR_SKEW, _MOST_FOR_SKEW = 30, 4096  # values to judge a column's skewness from
_STRONG_SKEW = 1.5  # that of a log-normal whose logarithm has a standard deviation near 0.45
_FINEST_STEP = 1e-12  # of the spread: double precision resolves no less


class _Extent(NamedTuple):
    centre: float
    spread: float  # near the standard deviation, if the values are normal
    low: float
    high: float
    deviation: float


def describe_columns(
    columns: tuple[Column, ...], sample: Records, total_weight: float, informative: bool
) -> list[Feature]:
    """Return a feature for each column, and if `informative` another for its presence."""
    features = []
    for index, column in enumerate(columns):
        family = FAMILIES[column.kind]
        if family.categorical:
            features.append(categorical(index, family, len(column.categories), total_weight))
        else:
            features.append(_describe_numeric(index, column, family, sample))
        if informative:
            presence = categorical(index, PRESENCE, 2, total_weight)
            features.append(_mark_constant(presence, np.isnan(sample.values[:, index])))
    return features


def categorical(index: int, family: Family, levels: int, total_weight: float) -> Feature:
    """Return the feature for a categorical column with this many levels."""
    uniform = -math.log(max(levels, 1))
    # A category that one class never met has a chance of about 1 / n there. One that no class met
    # is as much rarer again.
    unseen = uniform - 2 * math.log(total_weight + 1)
    return Feature(
        index,
        family,
        max(levels, 1),
        background=uniform,
        unseen=unseen,
        deviation=float(levels > 1),
    )


def _mark_constant(feature: Feature, values: NDArray[Any]) -> Feature:
    return replace(feature, deviation=0.0) if (values == values[:1]).all() else feature


def is_constant(feature: Feature) -> bool:
    """Tell whether a feature varies no more than its rounding does, but for glitches."""
    return feature.levels == 1 or (feature.family.normal and feature.deviation <= feature.step / 3)


def skewed_columns(columns: tuple[Column, ...], sample: Records) -> list[str]:
    """Return real columns with a long right tail, which logarithms would make nearly symmetric."""

    def skew(values: Reals) -> float:
        deviations = values - values.mean()
        return float((deviations**3).mean() / ((deviations**2).mean() ** 1.5 + 1e-300))

    names = []
    for column, cells in zip(columns, sample.values[:_MOST_FOR_SKEW].T, strict=False):
        values = np.sort(cells[np.isfinite(cells)]).astype(np.float64)[:-_TRIMMED_RECORDS]
        standard = FAMILIES[column.kind].transform is Transform.STANDARDISE
        if standard and len(values) >= _FEWEST_FOR_SKEW and 0 < values[-1] / 1e30 < values[0]:
            plain = skew(values / values[-1])
            names += [column.name] * (
                plain > _STRONG_SKEW and abs(skew(np.log(values))) < plain / 2
            )
    return names


def _describe_numeric(index: int, column: Column, family: Family, sample: Records) -> Feature:
    values = sample.values[:, index].astype(np.float64)
    usable = np.isfinite(values) & (values > 0 if family.logarithmic else True)
    weights = None if sample.weights is None else sample.weights[usable]
    describe = _DESCRIBERS[family.transform]
    feature = describe(Feature(index, family), column, values[usable], weights)
    if family.unbounded:
        known = max(float(usable.sum() if weights is None else weights.sum()), usable.sum(), 1)
        feature = replace(feature, background=feature.background - _unit_cost(known) / known)
    return _mark_constant(feature, values[~np.isnan(values)])


def _unit_cost(known: float) -> float:
    """Return about what one class of these values pays for its mean and variance.

    The background's centre and scale come from the same values, so each record in it pays its share
    of that. Otherwise the records of a short, wide table would all be cheapest as outliers.
    """
    return math.log(2 * _LEAST_RANGE * known)


def _describe_angle(blank: Feature, column: Column, values: Reals, _: Reals | None) -> Feature:
    """Describe an angle, whose background is uniform on the circle."""
    period = blank.family.period
    scale = 2 * math.pi / period
    step = min((column.precision or 1.0) * scale, math.pi)
    return replace(
        blank,
        origin=-period / 2 if (values < 0).any() else 0.0,
        scale=scale,
        log_precision=math.log(step / scale),
        step=step,
        log_step=math.log(step),
        background=-math.log(2 * math.pi),
    )


def _describe_unscaled(
    blank: Feature, column: Column, values: Reals, weights: Reals | None
) -> Feature:
    """Describe a column that the classes see as it is. Its background may be standardised."""
    support = blank.family.support
    step = 1.0 if support.discrete else column.precision or 1.0
    extent = _extent(values, weights, step)
    scale = 1 / max(extent.spread, step)
    uniform = -math.log(support.most - support.least + support.discrete)
    return replace(
        blank,
        origin=min(max(extent.centre, support.least), support.most),
        scale=scale,
        log_precision=math.log(step),
        step=step,
        log_step=math.log(step),
        background=math.log(scale) if blank.family.unbounded else uniform,
    )


def _describe_standard(
    blank: Feature, column: Column, values: Reals, weights: Reals | None
) -> Feature:
    """Describe a column whose values, or their logarithms, the classes see standardised."""
    precision = column.precision or 1.0
    if blank.family.logarithmic:
        unit = _single(math.exp(_extent(np.log(values), weights, 1.0).centre), 0.0)
        extent = _extent(np.log(values / unit), weights, precision / unit)
        origin, zero = unit, 0.0
    else:
        unit, extent = 1.0, _extent(values, weights, precision)
        origin = zero = _single(extent.centre, extent.spread)
    if not 1e-300 < extent.spread < 1e300:
        raise PyclassError(f"column {column.name!r} is too wide or narrow to model: rescale it")
    scale = 1 / extent.spread
    step = max(precision / unit * scale, _FINEST_STEP)
    return replace(
        blank,
        origin=origin,
        scale=scale,
        log_precision=math.log(step * unit / scale),
        step=step,
        log_step=math.log(step),
        low=(extent.low - zero) * scale - step / 2,
        high=(extent.high - zero) * scale + step / 2,
        deviation=max(extent.deviation * scale, step / math.sqrt(12)),
    )


_DESCRIBERS: dict[Transform, Callable[[Feature, Column, Reals, Reals | None], Feature]] = {
    Transform.IDENTITY: _describe_unscaled,
    Transform.STANDARDISE: _describe_standard,
    Transform.LOGARITHM: _describe_standard,
    Transform.TO_RADIANS: _describe_angle,
}


def _single(value: float, spread: float) -> float:
    """Return a nearby value that single precision holds exactly, so a device loses nothing."""
    rounded = float(np.float32(value)) if 1e-30 < abs(value) < 1e30 else value
    return rounded if not spread or abs(rounded - value) < spread else value


def _extent(values: Reals, weights: Reals | None, precision: float) -> _Extent:
    if weights is None:
        values, weights = np.sort(values), np.ones(len(values))
    else:
        order = np.argsort(values)
        values, weights = values[order], weights[order]
    below = np.cumsum(weights)
    if not len(values) or below[-1] <= 0:
        return _Extent(0.0, precision, 0.0, 0.0, 0.0)
    total = float(below[-1])

    def trim_ends(weight: float) -> tuple[float, float]:
        first = int(below.searchsorted(weight, "right"))
        last = int(below.searchsorted(total - weight))
        return float(values[min(first, last)]), float(values[min(last, len(values) - 1)])

    centre = trim_ends(total / 2)[0]
    trim = max(_TRIMMED_SHARE * total, min(_TRIMMED_RECORDS, total / 8))
    low, high = trim_ends(trim)
    if low == high:  # nearly constant: the few other values are all the spread that there is
        low, high = trim_ends(min(_TRIMMED_RECORDS, total / 8))
    width = max(high - low, precision)
    near = slice(values.searchsorted(low - width), values.searchsorted(high + width, "right"))
    standard = (values[near] - centre) / width
    mean = standard @ weights[near] / weights[near].sum()
    deviation = width * math.sqrt((standard - mean) ** 2 @ weights[near] / weights[near].sum())
    spread = spread_reaching_regimes(max(width / 4, precision), values - centre)
    low, high = float(values[near][0]), float(values[near][-1])
    # A range drawn tight about a few values would make each cheapest as a class of its own.
    margin = max(_LEAST_RANGE * deviation * (1 + 3 / max(total, 1)) - (high - low), 0) / 2
    return _Extent(centre, spread, low - margin, high + margin, deviation)
