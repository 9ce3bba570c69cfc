"""How the kernel should see each column, judged robustly from a sample."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyclass.errors import PyclassError
from pyclass.kernel.buffers import Reals
from pyclass.kernel.layout import FAMILIES, Family, Feature
from pyclass.kernel.passes import Records
from pyclass.mixture.outliers import spread_reaching_regimes
from pyclass.schema import Column

_TRIMMED_SHARE, _TRIMMED_RECORDS = 0.02, 3
_LEAST_RANGE = 6.0  # deviations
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
    features = []
    for index, column in enumerate(columns):
        family = FAMILIES[column.kind]
        if family.categorical:
            features.append(categorical(index, family, len(column.categories), total_weight))
        else:
            features.append(_numeric(index, column, family, sample))
        if informative:
            features.append(categorical(index, FAMILIES["presence"], 2, total_weight))
    return features


def categorical(index: int, family: Family, levels: int, total_weight: float) -> Feature:
    uniform = -math.log(max(levels, 1))
    # A new category is as much rarer than one new to its class as that is than a usual one.
    unseen = uniform - 2 * math.log(total_weight + 1)
    return Feature(index, family, max(levels, 1), background=uniform, unseen=unseen)


def is_constant(feature: Feature) -> bool:
    return feature.levels == 1 or (feature.family.normal and feature.deviation <= feature.step / 3)


def skewed_columns(columns: tuple[Column, ...], sample: Records) -> list[str]:
    """Real columns with a long right tail, which logarithms would make nearly symmetric."""

    def skew(values: Reals) -> float:
        deviations = values - values.mean()
        return float((deviations**3).mean() / ((deviations**2).mean() ** 1.5 + 1e-300))

    names = []
    for column, cells in zip(columns, sample.values[:4096].T, strict=False):
        values = np.sort(cells[np.isfinite(cells)]).astype(np.float64)[:-_TRIMMED_RECORDS]
        if column.kind == "real" and len(values) >= 30 and 0 < values[-1] / 1e30 < values[0]:
            plain = skew(values / values[-1])
            names += [column.name] * (plain > 1.5 and abs(skew(np.log(values))) < plain / 2)
    return names


def _numeric(index: int, column: Column, family: Family, sample: Records) -> Feature:
    values = sample.values[:, index].astype(np.float64)
    usable = np.isfinite(values) & (values > 0 if column.kind == "positive" else True)
    weights = None if sample.weights is None else sample.weights[usable]
    values, precision = values[usable], column.precision or 1.0
    if family.period:
        scale = 2 * math.pi / family.period
        origin = -family.period / 2 if (values < 0).any() else 0.0
        step = min(precision * scale, math.pi)
        steps = math.log(step / scale), step, math.log(step)
        return Feature(index, family, 0, origin, scale, *steps, -math.log(2 * math.pi))
    if not family.normal:
        extent = _extent(values, weights, 1.0)
        origin, scale = max(extent.centre, 0.0), 1 / max(extent.spread, 1.0)
        return Feature(index, family, 0, origin, scale, background=math.log(scale))
    if column.kind == "positive":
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
    low, high = (extent.low - zero) * scale - step / 2, (extent.high - zero) * scale + step / 2
    deviation = max(extent.deviation * scale, step / math.sqrt(12))
    steps = math.log(step * unit / scale), step, math.log(step)
    return Feature(index, family, 0, origin, scale, *steps, 0.0, 0.0, low, high, deviation)


def _single(value: float, spread: float) -> float:
    """A value that single precision holds exactly, if one is near: a device then loses nothing."""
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

    def trimmed(weight: float) -> tuple[float, float]:
        first = int(below.searchsorted(weight, "right"))
        last = int(below.searchsorted(total - weight))
        return float(values[min(first, last)]), float(values[min(last, len(values) - 1)])

    centre = trimmed(total / 2)[0]
    trim = max(_TRIMMED_SHARE * total, min(_TRIMMED_RECORDS, total / 8))
    low, high = trimmed(trim)
    if low == high:  # nearly constant: the few other values are all the spread that there is
        low, high = trimmed(min(_TRIMMED_RECORDS, total / 8))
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
