"""First guesses at which records of a sample belong together. EM refines and judges them."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.buffers import Indices, Ints, Reals, Values
from pyclass.kernel.layout import FeatureLayout
from pyclass.kernel.passes import EStep, Records, gather, score
from pyclass.kernel.seeding import Coordinates, bisect, k_means
from pyclass.kernel.tables import Tables
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.outliers import in_background
from pyclass.search import tuning
from pyclass.search.coordinates import Embedding, above_noise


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
        # Each row's class at the last cut, counting from 1; and each class's size and attempt then.
        self._last_classes = np.zeros(len(sample.values), np.int32)
        self._last_attempts = [(0, -1)]

    def members(self, mixture: Mixture, most: int) -> list[Indices]:
        """Return up to `most` rows of the sample for each class, none of them an outlier."""
        head = self.sample.rows(slice(tuning.SEED_OVERSAMPLING * most * mixture.n_components))
        index, background = score(mixture.tables, head.values, "index", "background", rough=True)
        if head.labels is not None:
            index = np.where(head.labels < 0, index, head.labels)
        index[in_background(background)] = -1
        return rows_by_class(index, mixture.n_components, most)

    def statistics(self, tables: Tables, rows: Indices, assigned: NDArray[Any]) -> Reals:
        """Return the statistics of these rows in these classes. `tables` fills their gaps."""
        return gather(EStep(tables), self.sample.rows(rows), assigned.astype(np.int32)).stats

    def bisect(self, mixture: Mixture, attempt: int | None = None) -> tuple[Indices, Ints]:
        """Return rows and a subclass for each, which is 2k or 2k + 1 in class k.

        Each attempt cuts another way. By default each class has its own count of attempts.
        """
        members = self.members(mixture, tuning.SEED_MEMBERS)
        attempts = self._next_attempts(members) if attempt is None else [attempt] * len(members)
        everyone, sizes = np.concatenate(members), [len(rows) for rows in members]
        views = [self._views[turn % len(self._views)] for turn in attempts]
        values = np.concatenate([view[rows] for view, rows in zip(views, members, strict=True)])
        ways = [tuning.BISECTORS[turn % len(tuning.BISECTORS)] for turn in attempts]
        sides = bisect(self.embedding.points(values), sizes, ways, self._draw_seed())
        classes = np.arange(len(members), dtype=np.int32).repeat(sizes)
        if self.sample.labels is not None:
            # The first subclass keeps the label: it takes the labelled rows, and their side.
            known = self.sample.labels[everyone] >= 0
            theirs = np.bincount(classes, known * (2 * sides - 1), len(members)) > 0
            sides = (sides ^ theirs[classes]) & ~known
        return everyone, 2 * classes + sides

    def _next_attempts(self, members: list[Indices]) -> list[int]:
        """Return each class's attempt, which goes up if its members have hardly changed."""
        attempts, last = [], self._last_attempts
        for rows in members:
            shared = np.bincount(self._last_classes[rows], minlength=len(last))
            size, before = last[nearest := int(shared.argmax())]
            same = shared[nearest] > tuning.SAME_MEMBERS * max(len(rows), size)
            attempts.append((before + 1) % tuning.ROUTINE_ATTEMPTS if same else 0)
        self._last_classes[:] = 0
        for k, rows in enumerate(members, 1):
            self._last_classes[rows] = k
        self._last_attempts = [(0, -1), *zip(map(len, members), attempts, strict=True)]
        return attempts

    def k_means_classes(
        self, rows: Indices, count: int, whitened: bool, rounds: int | None = None
    ) -> Ints:
        """Give each row one of `count` classes, by k-means from random centres."""
        points = self.embedding.points(self._views[0][rows])
        rounds = tuning.K_MEANS_ROUNDS if rounds is None else rounds
        return k_means(points, count, rounds, whitened, self._draw_seed())

    def classes_under_factors(self, rows: Indices, count: int) -> Ints | None:
        """Run k-means with strong common factors scaled down, if there are enough of them."""
        points = above_noise(self.embedding.points(self._views[0][rows]).cells)
        if points.shape[1] < tuning.FEWEST_FACTORS:
            return None
        axes = Coordinates(points, points.shape[1])
        return k_means(axes, count, tuning.TIED_START_ROUNDS, False, self._draw_seed())

    def _draw_seed(self) -> int:
        return self.rng.bit_generator.random_raw()


def rows_by_class(index: NDArray[Any], count: int, most: int) -> list[Indices]:
    """Return the first `most` rows of each of `count` classes."""
    order = index.astype(np.int16).argsort(kind="stable")  # so few bits sort in linear time
    edges = index[order].searchsorted(np.arange(count + 1)).tolist()
    return [order[start : min(end, start + most)] for start, end in pairwise(edges)]
