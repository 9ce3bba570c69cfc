"""Dividing points into compact groups, with nothing left to chance.

With as few groups as a log's detector has, k-means from random starts sometimes leaves two distant
states in one. That widens the shape that the components share, and so dulls every alarm.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.buffers import Indices

_LEAST_VARIANCE = 1e-4  # No column's variance within the groups counts as less than this.
_POWER_STEPS = 6


def bisect(points: NDArray[Any], count: int) -> Indices:
    """Return the groups of some standardised points. There are at most `count`, and none is empty.

    The group with the most scatter is cut across its principal axis, again and again. Each column
    is measured by its deviation within the groups so far.
    """
    groups, scatters = np.zeros(len(points), np.intp), [_scatter(points)]
    while len(scatters) < count and np.any(scatters):
        weights = 1 / (np.sum(scatters, axis=0) / len(points) + _LEAST_VARIANCE)
        widest = int(np.argmax(np.array(scatters) @ weights))
        rows = np.flatnonzero(groups == widest)
        own = points[rows]
        upper = _upper_half((own - own.mean(axis=0)) * np.sqrt(weights).astype(own.dtype))
        if upper.all() or not upper.any():
            break
        groups[rows[upper]] = len(scatters)
        scatters[widest] = _scatter(own[~upper])
        scatters.append(_scatter(own[upper]))
    return groups


def _scatter(points: NDArray[Any]) -> NDArray[Any]:
    """Return each column's sum of squares about its mean."""
    centred = points - points.mean(axis=0)
    return np.asarray(np.einsum("nj,nj->j", centred, centred), float)


def _upper_half(centred: NDArray[Any]) -> NDArray[np.bool_]:
    """Mark one side of the principal axis, found by power iteration from the widest column."""
    along = centred[:, np.einsum("nj,nj->j", centred, centred).argmax()]
    for _ in range(_POWER_STEPS):
        axis = along @ centred
        along = centred @ (axis / (np.abs(axis).max() or 1))
    return np.asarray(along > 0)
