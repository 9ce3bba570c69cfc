"""The values that a numeric column takes: its grid and its bounds, which samples keep to."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.kernel.layout import FAMILIES, Feature
from pyclass.kernel.passes import Records
from pyclass.kernel.tables import Tables
from pyclass.mixture.tail import tally
from pyclass.schema import Column

_GRID_SHARE = 0.8  # of the distinct values must lie on a grid,
_GRID_TOLERANCE = 0.03  # to within this much of a step
_MANY, _MANY_SHARE = 5, 0.25  # values at a bound: this many, or this share of a short column
_GLITCH_SHARE = 0.01  # of the count at a bound may lie beyond it
_SINGLE_ERROR = 1e-5  # relative, in a step that was measured from single-precision values


class Domain(NamedTuple):
    """A column's grid and bounds. The grid's step is the column's precision."""

    anchor: float | None = None  # a point of the grid, if there is one
    low: float | None = None
    high: float | None = None


def measure_domains(columns: Sequence[Column], sample: Records) -> dict[str, Domain]:
    """Measure each numeric column's grid and bounds on a sample."""
    # Identical records may have been joined into one, which then has their weight.
    copies = (
        np.ones(len(sample.values)) if sample.weights is None else np.maximum(sample.weights, 1)
    )
    domains = {}
    for column, cells in zip(columns, sample.values.T, strict=False):
        family = FAMILIES[column.kind]
        if family.categorical:
            continue
        known = np.isfinite(cells := np.ascontiguousarray(cells))
        values, counts = tally(cells[known].astype(np.float64), copies[known])
        bounded = len(values) > 0 and not family.circular
        bounds = (_bound(values, counts), _bound(values[::-1], counts[::-1])) if bounded else ()
        domains[column.name] = Domain(_anchor(values, _step(column)), *bounds)
    return domains


def _step(column: Column) -> float:
    """Return the precision, less the round-off that measuring it left."""
    short = float(f"{column.precision:.4g}")
    return short if abs(short - column.precision) <= _SINGLE_ERROR * short else column.precision


def _anchor(values: Reals, step: float) -> float | None:
    """Return a point of the values' grid, which is 0 if possible, or None if they have none."""
    for anchor in (0.0, float(values[len(values) // 2])) if len(values) > 1 and step else ():
        with np.errstate(over="ignore", invalid="ignore"):
            steps = (values - anchor) / step
            if np.mean(np.abs(steps - np.rint(steps)) < _GRID_TOLERANCE) >= _GRID_SHARE:
                return anchor
    return None


def _bound(values: Reals, counts: Reals) -> float | None:
    """Return the first of the values that recurs often, if next to none come before it."""
    many = counts >= max(min(_MANY, _MANY_SHARE * counts.sum()), 2)
    found = many & (counts.cumsum() - counts <= _GLITCH_SHARE * counts)
    return float(values[found.argmax()]) if found.any() else None


def domains_of(
    columns: Sequence[Column], tables: Tables, measured: Mapping[str, Domain]
) -> dict[int, Domain]:
    """Return each column's domain, less any bound that the classes have since moved past."""
    domains, layout = {}, tables.layout
    for j, feature in enumerate(layout.features[: layout.n_numeric]):
        column = columns[feature.column]
        anchor, low, high = measured.get(column.name) or Domain(_likely_anchor(column, feature))
        if feature.family.normal:
            centres = layout.decode(j, tables.means[:, j])
        else:
            classes = range(tables.n_components)
            centres = layout.decode(j, np.array([tables.linear(k, j)[0] for k in classes]))
        domains[feature.column] = Domain(
            anchor,
            None if low is None or centres.min() < low - column.precision else low,
            None if high is None or centres.max() > high + column.precision else high,
        )
    return domains


def _likely_anchor(column: Column, feature: Feature) -> float | None:
    """Guess a grid with no records: a round precision that divides the median suggests one."""
    step = _step(column)
    if not step or step != float(f"{step:.4g}"):
        return None
    steps = feature.origin / step
    return 0.0 if abs(steps - np.rint(steps)) < _GRID_TOLERANCE else None


def conform(values: Reals, column: Column, domain: Domain) -> Reals:
    """Return each value at the nearest point that the column allows."""
    family, step = FAMILIES[column.kind], _step(column)
    if domain.anchor is not None and step and not family.support.discrete:
        steps = np.rint((values - domain.anchor) / step)
        nearest = domain.anchor + steps * step
        steps += family.support.excludes(nearest) * np.sign(values - nearest)
        values = domain.anchor + steps * step
        if family.circular:
            values = np.where(values >= family.period, values - family.period, values)
        values = _without_round_off(values, step)
    if domain.low is not None:
        values = np.where(values < domain.low + step / 2, domain.low, values)
    if domain.high is not None:
        values = np.where(values > domain.high - step / 2, domain.high, values)
    return values + 0.0  # which turns -0 into 0


def _without_round_off(values: Reals, step: float) -> Reals:
    """Round values on a decimal grid, so that three steps of 0.1 make 0.3."""
    decimals = 6 - math.floor(math.log10(step))
    if step != float(f"{step:.4g}") or not 0 <= decimals <= 22:  # 10^22 is the last exact power
        return values
    exact = np.abs(values) < 2**53 / 10**decimals
    return np.where(exact, np.round(np.where(exact, values, 0), decimals), values)
