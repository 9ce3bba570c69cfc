"""Records as points in a space where distance means something for every kind of feature.

Only first guesses use these points. The message never depends on a distance.
"""

from __future__ import annotations

import numpy as np

from pyclass.kernel.buffers import Reals, Values
from pyclass.kernel.layout import FeatureLayout
from pyclass.kernel.seeding import Coordinates
from pyclass.search import tuning


class Embedding:
    """Turns records into points.

    Angles go on a circle, counts go under a square root, and categories become one-hot.
    """

    def __init__(self, layout: FeatureLayout, sample: Values) -> None:
        """The sample decides which levels of each category get a coordinate."""
        self._layout = layout
        head = layout.encode(sample[: tuning.SEED_OVERSAMPLING * tuning.SEED_MEMBERS])
        levels = {j: _common_levels(head[:, j]) for j in range(layout.n_numeric, layout.n_features)}
        self._level_features = [j for j, common in levels.items() for _ in common]
        self._levels = np.concatenate([[], *levels.values()])

    def points(self, values: Values) -> Coordinates:
        layout, encoded = self._layout, self._layout.encode(values)
        if layout.n_normal == layout.n_features:
            return Coordinates(encoded, layout.n_normal)
        parts = [encoded[:, : layout.n_normal]]
        for j in range(layout.n_normal, layout.n_numeric):
            column = encoded[:, j : j + 1]
            if layout.features[j].family.circular:
                parts += [np.cos(column), np.sin(column)]
            else:  # the root evens out a variance that grows with the mean
                parts.append(np.sign(column) * np.sqrt(np.abs(column)))
        codes = encoded[:, self._level_features]
        points = np.hstack([*parts, (codes == self._levels) + 0 * codes])  # 0 * NaN stays NaN
        return Coordinates(points, points.shape[1] - len(self._levels))


def _common_levels(codes: Reals) -> Reals:
    levels, counts = np.unique(codes[~np.isnan(codes)], return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[: tuning.SEED_LEVELS]
    return levels[commonest] if len(levels) > 1 else codes[:0]


def above_noise(points: Reals) -> Reals:
    """Return the points on the principal axes that stand out, scaled to the same variance.

    The bound is Gavish and Donoho's, for noise of unknown size.
    """
    centred = centre(points)
    centred /= np.sqrt((centred**2).sum(axis=0)) + tuning.TINY
    axes, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    ratio = min(points.shape) / max(points.shape)
    return np.asarray(
        axes[:, sizes > np.polyval([0.56, -0.95, 1.82, 1.43], ratio) * np.median(sizes)]
    )


def centre(points: Reals) -> Reals:
    """Return the points less their mean, with missing coordinates at zero."""
    known = ~np.isnan(points)
    filled = np.where(known, points, 0)
    centred: Reals = filled - known * (filled.sum(axis=0) / np.maximum(known.sum(axis=0), 1))
    return centred
