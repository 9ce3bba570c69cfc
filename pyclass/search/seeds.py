"""First guesses at which records of a sample belong together. EM refines and judges them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.buffers import Indices, Ints, Reals, Values
from pyclass.kernel.layout import FeatureLayout
from pyclass.kernel.passes import EStep, Records, gather, score
from pyclass.kernel.tables import Tables
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.outliers import in_background
from pyclass.search import tuning
from pyclass.search.bisectors import BISECTORS
from pyclass.search.coordinates import Embedding, standardise, whiten


class Seeder:
    """Assigns rows of a sample to subclasses, for splits, or to random classes, for starts."""

    def __init__(
        self,
        layout: FeatureLayout,
        sample: Records,
        rng: np.random.Generator,
        guide: Values | None = None,
    ) -> None:
        """`guide` is the same records with less noise, such as an image's smoothed pixels.

        If given, it seeds random classes and every other attempt at a split.
        """
        self.layout, self.sample, self.rng = layout, sample, rng
        self.embedding = Embedding(layout, sample.values)
        self._views = [sample.values] if guide is None else [guide, sample.values]

    def members(self, mixture: Mixture, most: int) -> list[Indices]:
        """Up to `most` rows of the sample for each class, none of them an outlier."""
        head = self.sample.rows(slice(tuning.SEED_OVERSAMPLING * most * mixture.n_components))
        index, background = score(mixture.tables, head.values, "index", "background", rough=True)
        if head.labels is not None:
            index = np.where(head.labels < 0, index, head.labels)
        index[in_background(background)] = -1
        return [np.flatnonzero(index == k)[:most] for k in range(mixture.n_components)]

    def statistics(self, tables: Tables, rows: Indices, assigned: NDArray[Any]) -> Reals:
        """Of these rows, put in these classes. `tables` only fills in their missing values."""
        return gather(EStep(tables), self.sample.rows(rows), assigned.astype(np.int32)).stats

    def bisect(self, mixture: Mixture, attempt: int) -> tuple[Indices, Ints]:
        """Rows, and a subclass for each: 2k or 2k + 1 in class k. Each attempt cuts another way."""
        members = self.members(mixture, tuning.SEED_MEMBERS)
        view = self._views[attempt % len(self._views)]
        bisector = BISECTORS[attempt % len(BISECTORS)]
        points, n_numeric = self.embedding.points(view[np.concatenate(members)])
        subclasses, start = [], 0
        for k, rows in enumerate(members):
            own, start = points[start : start + len(rows)], start + len(rows)
            side = np.arange(len(rows)) % 2 == 1
            if len(rows) >= tuning.FEWEST_TO_BISECT:
                side = bisector(standardise(own, n_numeric), self.rng)
            if self.sample.labels is not None and (known := self.sample.labels[rows] >= 0).any():
                # The first subclass keeps the label: it takes the labelled rows, and their side.
                side = (side != (side[known].mean() > 0.5)) & ~known
            subclasses.append(2 * k + side)
        return np.concatenate(members), np.concatenate(subclasses)

    def k_means_classes(
        self, rows: Indices, count: int, whitened: bool, rounds: int | None = None
    ) -> Ints:
        """One of `count` classes for each row, by k-means from random centres."""
        points = standardise(*self.embedding.points(self._views[0][rows]))
        rounds = tuning.K_MEANS_ROUNDS if rounds is None else rounds
        return k_means(whiten(points) if whitened else points, count, rounds, self.rng)


def k_means(points: Reals, count: int, rounds: int, rng: np.random.Generator) -> Ints:
    """A class for each point, after some rounds from centres that greedy k-means++ draws."""
    lengths = (points**2).sum(axis=1)

    def squared_distances(centres: Reals) -> Reals:
        result: Reals = lengths + (centres**2).sum(axis=1)[:, None] - 2 * centres @ points.T
        return np.maximum(result, tuning.NO_DISTANCE)

    squares = squared_distances(points[rng.integers(len(points), size=1)])
    for _ in range(count - 1):
        nearest = squares.min(axis=0)
        drawn = rng.choice(len(points), tuning.K_MEANS_DRAWS, p=nearest / nearest.sum())
        tried = squared_distances(points[drawn])
        squares = np.vstack([squares, tried[np.minimum(tried, nearest).sum(axis=1).argmin()]])
    for _ in range(rounds):
        inside = squares.argmin(axis=0) == np.arange(count)[:, None]
        squares = squared_distances(inside @ points / np.maximum(inside.sum(axis=1), 1)[:, None])
    assigned: Ints = squares.argmin(axis=0)
    return assigned
