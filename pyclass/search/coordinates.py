"""Records as points in a space where distance means something for every kind of feature.

Only first guesses use these points. The message never depends on a distance.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from pyclass.kernel.buffers import Indices, Reals, Values
from pyclass.kernel.layout import FeatureLayout
from pyclass.search import tuning


class Embedding:
    """Angles go on a circle, counts under a square root, and categories become one-hot."""

    def __init__(self, layout: FeatureLayout, sample: Values) -> None:
        """The sample decides which levels of each category get a coordinate."""
        self._layout = layout
        head = layout.encode(sample[: tuning.SEED_OVERSAMPLING * tuning.SEED_MEMBERS])
        levels = {j: _common_levels(head[:, j]) for j in range(layout.n_numeric, layout.n_features)}
        self._level_features = [j for j, common in levels.items() for _ in common]
        self._levels = np.concatenate([[], *levels.values()])

    def points(self, values: Values) -> tuple[Reals, int]:
        """Coordinates, NaN where a value is missing, and how many of the first are numeric."""
        layout, encoded = self._layout, self._layout.encode(values)
        parts = [encoded[:, : layout.n_normal]]
        for j in range(layout.n_normal, layout.n_numeric):
            column = encoded[:, j : j + 1]
            if layout.features[j].family.circular:
                parts += [np.cos(column), np.sin(column)]
            else:  # the root evens out a variance that grows with the mean
                parts.append(np.sign(column) * np.sqrt(np.abs(column)))
        codes = encoded[:, self._level_features]
        points = np.hstack([*parts, (codes == self._levels) + 0 * codes])  # 0 * NaN stays NaN
        return points, points.shape[1] - len(self._levels)


def _common_levels(codes: Reals) -> Reals:
    levels, counts = np.unique(codes[~np.isnan(codes)], return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[: tuning.SEED_LEVELS]
    return levels[commonest] if len(levels) > 1 else codes[:0]


def centre(points: Reals) -> Reals:
    """Less their mean, with missing coordinates at zero."""
    return _centre_runs(points, np.array([len(points)]))


def _centre_runs(points: Reals, sizes: Indices) -> Reals:
    starts, known = sizes.cumsum() - sizes, ~np.isnan(points)
    if known.all():
        return points - (np.add.reduceat(points, starts) / sizes[:, None]).repeat(sizes, axis=0)
    points = np.where(known, points, 0)
    counts = np.add.reduceat(known, starts, dtype=int)
    means = np.add.reduceat(points, starts) / np.maximum(counts, 1)
    return points - known * means.repeat(sizes, axis=0)


def standardise(points: Reals, n_numeric: int) -> Reals:
    """Centred, without constant coordinates, and scaled so that each feature counts about alike."""
    return standardise_runs(points, n_numeric, np.array([len(points)]))[0]


def standardise_runs(points: Reals, n_numeric: int, sizes: Indices) -> list[Reals]:
    """The same for each run of points, of these sizes. None may be empty."""
    ends, points = sizes.cumsum(), _centre_runs(points, sizes)
    spreads = np.sqrt(np.add.reduceat(points * points, ends - sizes) / sizes[:, None])
    varying = spreads > tuning.NO_DISTANCE
    spreads[:, n_numeric:] = tuning.LEVEL_SPREAD
    points /= np.where(varying, spreads, np.inf).repeat(sizes, axis=0)
    runs = [points[start:end] for start, end in pairwise([0, *ends.tolist()])]
    for at in np.flatnonzero(~(varying.all(axis=1) & varying.any(axis=1))).tolist():
        runs[at] = runs[at][:, varying[at]] if varying[at].any() else np.zeros((sizes[at], 1))
    return runs


def principal_components(points: Reals, most: int) -> Reals:
    """Centred points on up to `most` principal axes, widest first, each with unit variance."""
    count, width = points.shape
    variances, axes = np.linalg.eigh(points @ points.T if width > count else points.T @ points)
    unreal = int(variances.searchsorted(tuning.NO_VARIANCE * variances[-1] + tuning.TINY, "right"))
    if unreal == len(variances):
        return points[:, :1]
    kept = slice(max(unreal, len(variances) - most), None)
    units: Reals = (
        axes[:, kept] if width > count else points @ (axes[:, kept] / np.sqrt(variances[kept]))
    )
    return units[:, ::-1] * math.sqrt(count)


def whiten(points: Reals) -> Reals:
    """As many principal components as these points can estimate."""
    n_axes = max(len(points) // tuning.POINTS_PER_WHITENED_AXIS, 1)
    return principal_components(points, min(n_axes, tuning.MOST_WHITENED_AXES))
