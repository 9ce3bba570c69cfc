"""Births: new classes for small, tight groups among the records that the mixture fits worst.

A split cannot find these. They are too few to sway a cut, or are in the background and in no class.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyclass.kernel.buffers import Indices
from pyclass.kernel.passes import score
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.outliers import FEWEST_IN_CLASS, beyond_bound, in_background
from pyclass.search import tuning
from pyclass.search.coordinates import centre
from pyclass.search.moves import Move
from pyclass.search.seeds import Seeder


def births(mixture: Mixture, seeder: Seeder) -> Iterator[Move]:
    """Yield a move for each candidate. Statistics cannot price it, so its gain is put at 0."""
    for nearest, rows in birth_candidates(mixture, seeder):
        stats = seeder.statistics(mixture.tables, rows, np.full(len(rows), nearest))
        yield Move("birth", 0.0, (), ((nearest, stats[nearest]),), row=int(rows.min()))


def birth_candidates(mixture: Mixture, seeder: Seeder) -> list[tuple[int, Indices]]:
    """Return each of the tightest groups, as its nearest class and its rows of the sample."""
    layout, (values, _, labels) = seeder.layout, seeder.sample
    index, surprise, background = score(
        mixture.tables, values, "index", "surprise", "background", rough=True
    )
    if labels is not None:
        surprise[labels >= 0] = -np.inf  # a labelled record cannot leave its class
    outlier, count = in_background(background), _pool_size(len(values))
    rows = np.argpartition(-(surprise + tuning.BIRTH_OUTLIER_NITS * outlier), count - 1)[:count]
    rows = rows[np.isfinite(surprise[rows]) & ~beyond_bound(layout, values[rows])]
    if len(rows) < FEWEST_IN_CLASS:
        return []
    points = centre(seeder.embedding.points(values[rows]).cells)
    points[:, : layout.n_normal] /= np.sqrt(layout.variances(mixture.adjuster.pooled))
    lengths = (points**2).sum(axis=1)
    squares = lengths + lengths[:, None] - 2 * points @ points.T
    last = FEWEST_IN_CLASS - 1  # `reach` is the squared radius that holds the smallest class
    reach = np.partition(squares, last, axis=1)[:, last] + tuning.ROUNDING
    # Outliers rank first: a group of them gains far more than one in a class's tail.
    rank = np.argsort(np.argsort(reach)) - len(rows) * outlier[rows].astype(float)
    candidates: list[tuple[int, Indices]] = []
    while len(candidates) < tuning.BIRTHS_FOUND and np.isfinite(rank.min()):
        middle = rank.argmin()
        members = rows[squares[middle] <= tuning.BIRTH_REACH * reach[middle]]
        candidates.append((int(index[rows[middle]]), members))
        rank[squares[middle] <= tuning.BIRTH_EXCLUSION * reach[middle]] = np.inf
    return candidates


def _pool_size(n_rows: int) -> int:
    wanted = max(n_rows // tuning.BIRTH_POOL_PARTS, tuning.BIRTH_POOL_CLASSES * FEWEST_IN_CLASS)
    return min(wanted, tuning.BIRTH_POOL_ROWS, n_rows)
