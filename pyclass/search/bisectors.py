"""Ways to cut a class's members in two, to seed a split. Each finds a shape that others miss.

Each takes standardised points, and says which lie on one side.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyclass.kernel.buffers import Flags, Reals
from pyclass.search import tuning
from pyclass.search.coordinates import principal_components, whiten


def by_clearest_gap(points: Reals, rng: np.random.Generator) -> Flags:
    """At the deepest valley along any column, principal axis or axis of extreme kurtosis.

    Two groups make the kurtosis along the line between them unlike a normal's, so those axes find
    them even where they lie side by side, across the widest axis.
    """
    white, n = whiten(points), tuning.GAP_AXES
    _, axes = np.linalg.eigh((white * (white**2).sum(axis=1, keepdims=True)).T @ white)
    extremes = axes if len(axes) <= 2 * n else axes[:, [*range(n), *range(-n, 0)]]
    ordered = np.sort(points, axis=0)
    continuous = 1 + (ordered[1:] != ordered[:-1]).sum(axis=0) >= tuning.GAP_DISTINCT_VALUES
    return _best_cut(np.hstack([points[:, continuous], white[:, :n], white @ extremes]))


def by_widest_axis(points: Reals, rng: np.random.Generator) -> Flags:
    """Through the mean, across the first principal axis: for groups with no valley between."""
    return principal_components(points)[:, 0] > 0


def by_dense_core(points: Reals, rng: np.random.Generator) -> Flags:
    """The tightest ball about any of a few members: for a narrow class inside a wide one."""
    centres = points[rng.integers(len(points), size=tuning.CORE_CENTRES)]
    squares = (points**2).sum(axis=1) + (centres**2).sum(axis=1)[:, None] - 2 * centres @ points.T
    size = len(points) // tuning.CORE_PARTS
    reach = np.partition(squares, size, axis=1)[:, size]
    side: Flags = squares[reach.argmin()] <= reach.min()
    return side


def by_two_members(points: Reals, rng: np.random.Generator) -> Flags:
    """By the nearer of two members, drawn as in k-means++: a new direction each time."""
    first = points[rng.integers(len(points))]
    to_first = ((points - first) ** 2).sum(axis=1) + tuning.NO_DISTANCE
    second = points[rng.choice(len(points), p=to_first / to_first.sum())]
    side: Flags = ((points - second) ** 2).sum(axis=1) < to_first
    return side


def by_any_column(points: Reals, rng: np.random.Generator) -> Flags:
    """At the mean of a random column: a last resort when a count of classes must be reached."""
    return points[:, rng.integers(points.shape[1])] > 0


# In the order of the attempts at a class.
BISECTORS: tuple[Callable[[Reals, np.random.Generator], Flags], ...] = (
    by_clearest_gap,
    by_widest_axis,
    by_dense_core,
    by_two_members,
    by_any_column,
    by_two_members,
)


def _best_cut(projections: Reals) -> Flags:
    """The threshold, on any one centred projection, that best fits two normals of one width."""
    count, ordered = len(projections), np.sort(projections, axis=0)
    share = (np.arange(1, count) / count)[:, None]  # of the points, below each threshold
    between = (ordered.cumsum(axis=0)[:-1] / count) ** 2 / (share * (1 - share))
    variances = (ordered**2).mean(axis=0) + tuning.TINY
    explained = np.minimum(between / variances, tuning.MOST_EXPLAINED)
    # For each point: what the narrower normals save, less the cost of saying which side it is on.
    gain = share * np.log(share) + (1 - share) * np.log1p(-share) - np.log1p(-explained) / 2
    gain += tuning.NORMAL_CUT_LOSS * (4 * share * (1 - share)) ** 0.5
    gain[0] = gain[-1] = -np.inf  # one point is no subclass
    place, column = np.unravel_index(gain.argmax(), gain.shape)
    side: Flags = projections[:, column] > ordered[place, column]
    return side
