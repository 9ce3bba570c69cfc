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
    _, axes = np.linalg.eigh((white * np.einsum("ij,ij->i", white, white)[:, None]).T @ white)
    extremes = axes if len(axes) <= 2 * n else axes[:, [*range(n), *range(-n, 0)]]
    projections = np.concatenate([points.T, white.T[:n], extremes.T @ white.T])
    ordered = np.sort(projections)
    columns = ordered[: points.shape[1]]
    # A column of a few values has gaps that mean nothing, so it is flattened.
    columns[(columns[:, 1:] != columns[:, :-1]).sum(axis=1) < tuning.GAP_DISTINCT_VALUES - 1] = 0
    axis, place = _best_cut(ordered)
    side: Flags = projections[axis] > ordered[axis, place]
    return side


def by_widest_axis(points: Reals, rng: np.random.Generator) -> Flags:
    """Through the mean, across the first principal axis: for groups with no valley between."""
    return principal_components(points, 1)[:, 0] > 0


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


def _best_cut(ordered: Reals) -> tuple[int, int]:
    """The sorted, centred row and the place in it where two normals of one width fit best."""
    count = ordered.shape[1]
    # Places run from the second to the last but two: one point is no subclass.
    share = np.arange(2, count - 1) / count  # of the points, below each threshold
    balance, sums = share * (1 - share), ordered.cumsum(axis=1)[:, 1:-2]
    between = sums * sums / (np.einsum("ij,ij->i", ordered, ordered) + tuning.TINY)[:, None]
    explained = np.minimum(between.max(axis=0) / (count * balance), tuning.MOST_EXPLAINED)
    # For each point: what the narrower normals save, less the cost of saying which side it is on.
    naming = share * np.log(share)
    gain = naming + naming[::-1] - np.log1p(-explained) / 2
    place = int((gain + 2 * tuning.NORMAL_CUT_LOSS * np.sqrt(balance)).argmax())
    return int(between[:, place].argmax()), place + 1
