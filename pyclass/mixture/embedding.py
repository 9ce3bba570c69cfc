"""Records of any mix of kinds as points in a space, where their density can be measured."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyclass.kernel.buffers import Indices, Reals, Values
from pyclass.kernel.layout import Feature
from pyclass.kernel.tables import Tables
from pyclass.mixture.generation import draw_records

_MOST_CATEGORIES = 32  # of one column that get an axis each; rarer ones share the origin
# For speed, only the axes that best tell the components apart are kept as they are. The next best
# are reduced to their discriminants, and the rest are dropped.
_KEPT_AXES, _MOST_AXES = 24, 512
NUMERIC = -1


class Points(NamedTuple):
    points: Reals  # a row for each record, in standard units
    features: Indices  # for each axis, the categorical feature that it shows, or NUMERIC


def embed(tables: Tables, records: Values, shares: Reals, rng: np.random.Generator) -> Points:
    """Turn records into points. `shares` is each record's weight in each component.

    Each value is spread over its step, so that there is no valley between neighbouring values.
    """
    features = tables.layout.features
    values = _fill_gaps(tables, tables.layout.encode(records), shares.argmax(axis=1), rng)
    axes = [_axes(feature, x, rng) for feature, x in zip(features, values.T, strict=True)]
    owners = [j if feature.family.categorical else NUMERIC for j, feature in enumerate(features)]
    points = np.hstack(axes)
    embedding = Points(_standardise(points), np.repeat(owners, [x.shape[1] for x in axes]))
    return (
        _reduce(embedding, shares) if points.shape[1] >= _KEPT_AXES + len(shares.T) else embedding
    )


def _standardise(points: Reals) -> Reals:
    deviations = points - points.mean(axis=0)
    standard: Reals = deviations / np.maximum(deviations.std(axis=0), 1e-150)
    return standard


def _reduce(embedding: Points, shares: Reals) -> Points:
    points, features = embedding
    sizes, weights = shares.sum(axis=0), shares.sum(axis=1)
    means = shares.T @ points / sizes[:, None]
    order = np.argsort(-means.var(axis=0), kind="stable")
    kept, rest = order[:_KEPT_AXES], order[_KEPT_AXES:_MOST_AXES]
    others, means = points[:, rest], means[:, rest]
    within = ((others.T * weights) @ others - (means.T * sizes) @ means) / sizes.sum()
    within += np.diag(within.diagonal() * len(rest) / len(points) + 1e-9)  # against overfitting
    discriminants = others @ np.linalg.solve(within, (means[1:] - means[0]).T)
    return Points(
        np.hstack([points[:, kept], _standardise(discriminants)]),
        np.append(features[kept], [NUMERIC] * discriminants.shape[1]),
    )


def _fill_gaps(
    tables: Tables, values: Reals, components: Indices, rng: np.random.Generator
) -> Reals:
    """Fill the gaps with random values, since expected ones would pile up into peaks."""
    layout = tables.layout
    rows = np.flatnonzero(~np.isfinite(values).all(axis=1))
    if not len(rows):
        return values
    gaps, components = ~np.isfinite(values[rows]), components[rows]
    drawn = layout.encode(draw_records(tables, components, rng))
    if layout.widest > 1:  # condition each draw on the values that are known
        differences = np.where(gaps, np.nan, values[rows] - drawn)[:, : layout.n_normal]
        for k in np.unique(components).tolist():
            own, mean = components == k, tables.means[k]
            drawn[own, : layout.n_normal] += tables.expected(k, differences[own] + mean) - mean
    values[rows] = np.where(gaps, np.nan_to_num(drawn), values[rows])
    return values


def _axes(feature: Feature, values: Reals, rng: np.random.Generator) -> Reals:
    if feature.family.categorical:
        levels, counts = np.unique(values, return_counts=True)
        common = levels[np.argsort(-counts, kind="stable")[:_MOST_CATEGORIES]]
        indicators = values[:, None] == common[: 1 if len(common) == 2 else None]
        # Half a step each, since two categories differ on two axes.
        return np.asarray(indicators + rng.uniform(-0.25, 0.25, indicators.shape))
    values = values + feature.step * rng.uniform(-0.5, 0.5, len(values))
    if feature.family.circular:
        return np.column_stack([np.cos(values), np.sin(values)])
    return values[:, None]
