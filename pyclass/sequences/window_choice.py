"""With labels, choosing a window's features and its length by held-out recordings."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyclass.formats.batches import indices
from pyclass.kernel.buffers import Indices, Reals
from pyclass.records.table import Table
from pyclass.schema import Column
from pyclass.schema.windowing import Windowing
from pyclass.search.folds import deal_folds
from pyclass.sequences import tuning


class Trial(NamedTuple):
    columns: tuple[Column, ...]
    accuracy: float  # on held-out windows
    error: float  # its standard error


def try_features(windows: Table, windowing: Windowing) -> Iterator[Trial]:
    """Judge a table from `cut_table` by a linear discriminant of its features.

    It is tried again without correlations, which may tell only how a sensor is mounted.
    """
    step = -(-windows.n_rows // tuning.MOST_TRIAL_WINDOWS)
    values = windows.take(np.arange(0, windows.n_rows, step))
    values = values[~np.isnan(values[:, -1])]
    labels, recordings = indices(values[:, -1]), indices(values[:, -2])
    points = values[:, : len(windowing.features)].astype(float)
    np.log(points, out=points, where=[column.kind == "positive" for column in windowing.features])
    known = np.ma.masked_invalid(points)
    points = ((known - known.mean(axis=0)) / known.std(axis=0)).filled(0)
    folds, kinds = deal_folds(labels.astype(np.int32), recordings)[0], windowing.statistics
    for left_out in ("", "correlation")[: len(windowing.source.columns)]:
        own, right, count = points[:, [kind != left_out for kind in kinds.values()]], 1, 2
        for kept, held in folds:
            right += int((_name(own[kept], labels[kept], own[held]) == labels[held]).sum())
            count += len(held)
        columns = tuple(c for c in windows.schema.columns if kinds.get(c.name) != left_out)
        yield Trial(columns, right / count, math.sqrt(right * (count - right) / count**3))


def first_as_good(trials: list[Trial]) -> int:
    """Return the place of the first trial that is within a standard error of the best."""
    best = max(trials, key=lambda trial: trial.accuracy)
    return next(
        at for at, t in enumerate(trials) if best.accuracy - t.accuracy <= max(best.error, t.error)
    )


def _name(points: Reals, labels: Indices, new: Reals) -> Indices:
    """Return the label of each new point, by normal classes that share one covariance."""
    names, places, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    means = (places == np.c_[: len(names)]) @ points / sizes[:, None]
    pooled = (points - means[places]).T @ (points - means[places]) / len(points)
    blur = np.diag(pooled.diagonal() * len(pooled) / len(points) + tuning.TRIAL_RIDGE)
    slopes = np.linalg.solve(pooled + blur, means.T)
    odds = new @ slopes + np.log(sizes) - (means.T * slopes).sum(axis=0) / 2
    return np.asarray(names[odds.argmax(axis=1)])
