"""Every kind of column as plain numbers, and groups of records that lie close together in them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.buffers import Indices, Reals
from pyclass.kernel.ensemble import Input
from pyclass.kernel.layout import FAMILIES
from pyclass.kernel.passes import Records
from pyclass.schema import Column

_QUANTILES = np.array(
    [0, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 1]
)  # of a warp's knots
_MOST_LEVELS = 32  # Rarer categories of a column than this many all look alike.
_TURN = np.linspace(0, 2 * math.pi, 13)
_REGROUPINGS = 5


def describe_inputs(
    columns: Sequence[Column], records: Records, warped: bool, informative: bool = False
) -> tuple[list[Input], Reals]:
    """Return inputs of mean 0, which is also what a gap gives, and their values for these records.

    A warp draws a column's quantiles to those of a normal distribution. Constants are left out.
    """
    inputs, table = [], []
    for at, column in enumerate(columns):
        cells = records.values[:, at]
        for one, spread in _inputs_of(at, column, cells, warped, informative):
            own = one.of(records.values)
            known = ~np.isnan(own)
            if known.any() and (deviation := own[known].std()) > 1e-9:
                mean, scale = own[known].mean(), 1 / (spread or deviation)
                one = one.moved(mean, scale)
                inputs.append(one._replace(at_a_gap=0.0) if math.isnan(one.at_a_gap) else one)
                table.append((own - mean) * scale)
    return inputs, np.nan_to_num(table).reshape(len(table), len(records.values)).T


def _inputs_of(
    at: int, column: Column, cells: NDArray[Any], warped: bool, informative: bool
) -> Iterator[tuple[Input, float | None]]:
    """Yield a column's inputs, each with its spread, or with None if that is to be measured.

    A category's spread is fixed, so that a rare one stays small.
    """
    family, known = FAMILIES[column.kind], np.sort(cells[np.isfinite(cells)]).astype(float)
    if informative:
        yield Input(at, np.zeros((1, 2)), at_a_gap=1.0), 0.5
    if not len(known) or known[0] == known[-1]:
        return
    if family.categorical:
        counts = np.bincount(known.astype(int))
        levels = np.argsort(-counts, kind="stable")[: min(_MOST_LEVELS, np.count_nonzero(counts))]
        for level in levels.tolist()[len(levels) == 2 :]:
            peak = np.array([[level - 1, 0], [level, 1], [level + 1, 0]], float)
            yield Input(at, peak, at_a_gap=math.nan), 0.5 if len(levels) > 2 else 0.5**1.5
    elif family.circular:
        for wave in np.cos(_TURN), np.sin(_TURN):
            knots = np.column_stack([_TURN * family.period / (2 * math.pi), wave])
            yield Input(at, knots, family.period, math.nan), 0.5
    elif warped:
        values = np.unique(known[(_QUANTILES * (len(known) - 1)).round().astype(int)])
        ranks = (known.searchsorted(values) + known.searchsorted(values, "right")) / 2 / len(known)
        knots = np.column_stack([values, list(map(NormalDist().inv_cdf, ranks))])
        yield Input(at, knots, at_a_gap=math.nan), None
    else:
        yield Input(at, np.array([[known[0], 0], [known[-1], 1]]), at_a_gap=math.nan), None


def group(points: NDArray[Any], count: int, rng: np.random.Generator) -> Indices:
    """Return each point's group by k-means. There are at most `count`, and none is empty."""
    if count <= 1:
        return np.zeros(len(points), np.intp)
    # Copies of one point would start the same group. A projection tells them from the others.
    shadows = np.einsum("nj,j->n", points, np.sin(np.arange(points.shape[1]) + 1))
    distinct = np.sort(np.unique(shadows, return_index=True)[1])
    centres = points[rng.choice(distinct, min(count, len(distinct)), replace=False)]
    # With a last coordinate of 1, one product gives the distances, and another the sums and sizes.
    points = np.hstack([points, np.ones((len(points), 1), points.dtype)])
    room = np.empty(len(points) * len(centres), points.dtype)
    for _ in range(_REGROUPINGS):
        table = room[: len(points) * len(centres)].reshape(len(points), -1)
        planes = np.column_stack([centres, np.einsum("kj,kj->k", centres, centres) / -2])
        nearest = np.matmul(points, planes.T, out=table).argmax(axis=1)
        table[:] = 0
        table[np.arange(len(points)), nearest] = 1
        sums = table.T @ points
        sizes = sums[:, -1]
        centres = sums[sizes > 0, :-1] / sizes[sizes > 0, None]
    return np.asarray(np.cumsum(sizes > 0)[nearest] - 1)
