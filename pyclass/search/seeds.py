"""First guesses at classes and subclasses, from a sample. Passes refine and judge them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.buffers import Flags, Indices, Ints, Reals, Values
from pyclass.kernel.layout import FeatureLayout
from pyclass.kernel.passes import EStep, Records, gather, score
from pyclass.kernel.tables import Tables
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.outliers import FEWEST_IN_CLASS, beyond_bound, in_background

_MOST_MEMBERS = 512  # of one class, to guess from
_MOST_LEVELS = 12  # of one categorical feature, to measure distances by
_MOST_WHITENED = 128


class Seeder:
    """A sample as points in a space where distance means something for every kind of feature."""

    def __init__(
        self,
        layout: FeatureLayout,
        sample: Records,
        rng: np.random.Generator,
        guide: Values | None = None,
    ) -> None:
        """`guide`, if given, is a clearer view of the same records, used every other time."""
        self.layout, self.sample, self.rng = layout, sample, rng
        self._views = [sample.values] if guide is None else [guide, sample.values]
        head = layout.encode(sample.values[: 8 * _MOST_MEMBERS])
        levels = {j: _common_levels(head[:, j]) for j in range(layout.n_numeric, layout.n_features)}
        self._marked = [j for j, common in levels.items() for _ in common]
        self._levels = np.concatenate([[], *levels.values()])

    def points(self, rows: Indices, view: int = 0) -> tuple[Reals, int]:
        """Coordinates, NaN at gaps, and how many of the first are numeric."""
        encoded = self.layout.encode(self._views[view % len(self._views)][rows])
        parts = [encoded[:, : self.layout.n_normal]]
        for j in range(self.layout.n_normal, self.layout.n_numeric):
            values = encoded[:, j : j + 1]
            circular = self.layout.features[j].family.period
            parts += [np.cos(values), np.sin(values)] if circular else [np.sqrt(values)]
        codes = encoded[:, self._marked]
        points = np.hstack([*parts, (codes == self._levels) + 0 * codes])
        return points, points.shape[1] - len(self._marked)

    def members(self, mixture: Mixture, most: int = _MOST_MEMBERS) -> list[Indices]:
        """Some rows of the sample for each class, none of them wild."""
        head = self.sample.rows(slice(8 * most * mixture.n_classes))
        index, background = score(mixture.tables, head.values, "index", "background", rough=True)
        if head.labels is not None:
            index = np.where(head.labels < 0, index, head.labels)
        index[in_background(background)] = -1
        return [np.flatnonzero(index == k)[:most] for k in range(mixture.n_classes)]

    def statistics(self, tables: Tables, rows: Indices, assigned: NDArray[Any]) -> Reals:
        """For some rows put in given classes. `tables` only fills their gaps."""
        return gather(EStep(tables), self.sample.rows(rows), assigned.astype(np.int32)).stats

    def halves(self, members: list[Indices], attempt: int) -> tuple[Indices, Ints]:
        """Rows, and a subclass for each. Each attempt at a class divides it another way."""
        sides, start = [], 0
        points, numeric = self.points(np.concatenate(members), attempt)
        for k, rows in enumerate(members):
            own, start = points[start : start + len(rows)], start + len(rows)
            side = np.arange(len(rows)) % 2 == 1
            if len(rows) > 3:
                side = _DIVIDERS[attempt % len(_DIVIDERS)](_scaled(own, numeric), self.rng)
            if self.sample.labels is not None and (known := self.sample.labels[rows] >= 0).any():
                side = (side != (side[known].mean() > 0.5)) & ~known
            sides.append(2 * k + side)
        return np.concatenate(members), np.concatenate(sides)

    def scattered(self, rows: Indices, count: int, whitened: bool, rounds: int = 5) -> Ints:
        """A class for each row, about centres that are drawn far apart."""
        points = _scaled(*self.points(rows))
        if whitened:
            points = _whitened(points)
        lengths = (points**2).sum(axis=1)

        def distances(centres: Reals) -> Reals:
            result: Reals = lengths + (centres**2).sum(axis=1)[:, None] - 2 * centres @ points.T
            return np.maximum(result, 1e-12)

        found = distances(points[self.rng.integers(len(points), size=1)])
        for _ in range(count - 1):
            nearest = found.min(axis=0)
            tried = distances(points[self.rng.choice(len(points), 3, p=nearest / nearest.sum())])
            found = np.vstack([found, tried[np.minimum(tried, nearest).sum(axis=1).argmin()]])
        for _ in range(rounds):
            inside = found.argmin(axis=0) == np.arange(count)[:, None]
            found = distances(inside @ points / np.maximum(inside.sum(axis=1), 1)[:, None])
        assigned: Ints = found.argmin(axis=0)
        return assigned

    def strays(self, mixture: Mixture, most: int) -> list[tuple[int, Indices]]:
        """Tight knots among the records that fit worst, each with the class now nearest to it."""
        index, surprise, background = score(
            mixture.tables, self.sample.values, "index", "surprise", "background", rough=True
        )
        if self.sample.labels is not None:
            surprise[self.sample.labels >= 0] = -np.inf
        count = min(
            max(len(surprise) // 50, 4 * FEWEST_IN_CLASS), _MOST_MEMBERS // 2, len(surprise)
        )
        rows = np.argpartition(-(surprise + 1e3 * in_background(background)), count - 1)[:count]
        rows = rows[
            np.isfinite(surprise[rows]) & ~beyond_bound(self.layout, self.sample.values[rows])
        ]
        if len(rows) < FEWEST_IN_CLASS:
            return []
        points = _centred(self.points(rows, -1)[0])
        points[:, : self.layout.n_normal] /= np.sqrt(self.layout.variances(mixture.adjuster.pooled))
        lengths = (points**2).sum(axis=1)
        apart = lengths + lengths[:, None] - 2 * points @ points.T
        reach = np.partition(apart, FEWEST_IN_CLASS - 1, axis=1)[:, FEWEST_IN_CLASS - 1] + 1e-6
        # The wild come first: a knot of them is worth far more than one in a class's tail.
        rank = np.argsort(np.argsort(reach)) - len(rows) * in_background(background[rows]).astype(
            float
        )
        knots: list[tuple[int, Indices]] = []
        while len(knots) < most and np.isfinite(rank.min()):
            anchor = rank.argmin()
            knots.append((int(index[rows[anchor]]), rows[apart[anchor] <= 2 * reach[anchor]]))
            rank[apart[anchor] <= 6 * reach[anchor]] = np.inf
        return knots


def _common_levels(codes: Reals) -> Reals:
    levels, counts = np.unique(codes[~np.isnan(codes)], return_counts=True)
    return (
        levels[np.argsort(-counts, kind="stable")[:_MOST_LEVELS]] if len(levels) > 1 else codes[:0]
    )


def _centred(points: Reals) -> Reals:
    """With gaps at zero."""
    known = ~np.isnan(points)
    points = np.where(known, points, 0)
    points -= known * (points.sum(axis=0) / np.maximum(known.sum(axis=0), 1))
    return points


def _scaled(points: Reals, numeric: int) -> Reals:
    """Numeric coordinates at unit spread; a category's count for about as much as one of them."""
    points = _centred(points)
    spreads = np.sqrt((points**2).mean(axis=0))
    varying = spreads > 1e-12
    spreads[numeric:] = 0.7
    return points[:, varying] / spreads[varying] if varying.any() else np.zeros((len(points), 1))


def _principal(points: Reals) -> tuple[Reals, Reals]:
    """Unit-variance coordinates on the principal axes, widest first, and those axes' variances."""
    wide = points.shape[1] > len(points)
    variances, axes = np.linalg.eigh(points @ points.T if wide else points.T @ points)
    kept = np.flatnonzero(variances > 1e-10 * variances[-1] + 1e-30)[::-1][:_MOST_WHITENED]
    if not len(kept):
        return points[:, :1], np.ones(1)
    units = axes[:, kept] if wide else points @ axes[:, kept] / np.sqrt(variances[kept])
    return units * np.sqrt(len(points)), variances[kept] / len(points)


def _whitened(points: Reals) -> Reals:
    return _principal(points)[0][:, : max(len(points) // 5, 1)]


def _best_cut(projections: Reals) -> Flags:
    """The threshold, on any one centred projection, that best fits two normals of one width."""
    count, ordered = len(projections), np.sort(projections, axis=0)
    share = (np.arange(1, count) / count)[:, None]
    between = (ordered.cumsum(axis=0)[:-1] / count) ** 2 / (share * (1 - share))
    explained = np.minimum(between / ((ordered**2).mean(axis=0) + 1e-30), 0.999)
    gain = share * np.log(share) + (1 - share) * np.log1p(-share) - np.log1p(-explained) / 2
    # Any shape gains nothing at its ends and loses in the middle: measure against a normal's.
    gain += 0.19 * (4 * share * (1 - share)) ** 0.5
    gain[0] = gain[-1] = -np.inf
    place, column = np.unravel_index(gain.argmax(), gain.shape)
    side: Flags = projections[:, column] > ordered[place, column]
    return side


def _by_clearest_gap(points: Reals, rng: np.random.Generator) -> Flags:
    """Across columns, principal axes, and the axes of kurtosis, which see past any tilt."""
    white = _whitened(points)
    _, axes = np.linalg.eigh((white * (white**2).sum(axis=1, keepdims=True)).T @ white)
    ends = axes if len(axes) <= 6 else axes[:, [0, 1, 2, -3, -2, -1]]
    ordered = np.sort(points, axis=0)
    graded = (ordered[1:] != ordered[:-1]).sum(axis=0) > 3  # any two values have a perfect gap
    return _best_cut(np.hstack([points[:, graded], white[:, :3], white @ ends]))


def _by_widest_axis(points: Reals, rng: np.random.Generator) -> Flags:
    return _principal(points)[0][:, 0] > 0


def _by_two_members(points: Reals, rng: np.random.Generator) -> Flags:
    first = points[rng.integers(len(points))]
    to_first = ((points - first) ** 2).sum(axis=1) + 1e-12
    second = points[rng.choice(len(points), p=to_first / to_first.sum())]
    side: Flags = ((points - second) ** 2).sum(axis=1) < to_first
    return side


def _by_dense_core(points: Reals, rng: np.random.Generator) -> Flags:
    """The tightest quarter about any of a few members: a narrow class inside a wide one."""
    anchors = points[rng.integers(len(points), size=16)]
    apart = (points**2).sum(axis=1) + (anchors**2).sum(axis=1)[:, None] - 2 * anchors @ points.T
    reach = np.partition(apart, len(points) // 4, axis=1)[:, len(points) // 4]
    side: Flags = apart[reach.argmin()] <= reach.min()
    return side


def _by_any_column(points: Reals, rng: np.random.Generator) -> Flags:
    return points[:, rng.integers(points.shape[1])] > 0


_DIVIDERS: tuple[Callable[[Reals, np.random.Generator], Flags], ...] = (
    _by_clearest_gap,
    _by_widest_axis,
    _by_dense_core,
    _by_two_members,
    _by_any_column,
    _by_two_members,
)
