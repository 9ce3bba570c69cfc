"""With labels, choosing a window's features and its length by held-out recordings."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyclass.formats.batches import indices
from pyclass.kernel.buffers import Flags, Indices, Reals, Values
from pyclass.kernel.passes import Records, score
from pyclass.mixture.features import describe_columns
from pyclass.records.table import Table
from pyclass.schema import Column
from pyclass.schema.windowing import Windowing
from pyclass.search import starts
from pyclass.search.grouping import first_layout
from pyclass.search.settings import Settings
from pyclass.search.structure import choose_structure, with_best_prior
from pyclass.sequences import tuning


class Trial(NamedTuple):
    columns: tuple[Column, ...]
    accuracy: float  # on held-out windows
    error: float  # its standard error


def best_features(windows: Table, windowing: Windowing, settings: Settings) -> Trial:
    """Of a table from `cut_table`. The first set wins unless another is clearly better."""
    step = -(-windows.n_rows // tuning.MOST_TRIAL_WINDOWS)
    values = windows.take(np.arange(0, windows.n_rows, step))
    values = values[~np.isnan(values[:, -1])]
    labels, recordings = indices(values[:, -1]), indices(values[:, -2])
    folds = _folds(labels, recordings, math.ceil(windowing.length / windowing.hop / step) - 1)
    columns, sets = windows.schema.columns, list(_feature_sets(windows.schema.columns, windowing))
    tested = np.concatenate([np.empty(0, int), *(np.flatnonzero(fold[1]) for fold in folds)])
    right = np.empty((len(sets), len(tested)))
    for row, kept in zip(right, sets, strict=True):
        chosen = tuple(columns[at] for at in kept)
        parts = [_right(chosen, values[:, kept], labels, *fold, settings) for fold in folds]
        row[:] = np.concatenate([np.empty(0), *parts])
    best = right[right.sum(axis=1).argmax()]
    at = next(at for at, row in enumerate(right) if not _is_worse(best - row, recordings[tested]))
    accuracy, count = (right[at].sum() + 1) / (len(tested) + 2), len(tested) + 2
    error = math.sqrt(accuracy * (1 - accuracy) / count)
    return Trial(tuple(columns[j] for j in sets[at]), accuracy, error)


def first_as_good(trials: list[Trial]) -> int:
    """The place of the first that is within a standard error of the best."""
    best = max(trials, key=lambda trial: trial.accuracy)
    return next(at for at, t in enumerate(trials) if t.accuracy >= best.accuracy - best.error)


def _is_worse(losses: Reals, recordings: Indices) -> bool:
    """Beyond chance. A recording's windows err together, so it counts as one trial."""
    sums = np.bincount(recordings, losses - losses.sum() / max(len(losses), 1))
    error = math.sqrt(max((sums**2).sum(), (losses**2).sum()))
    return bool(losses.sum() > tuning.CLEARLY_BETTER * error)


def _feature_sets(columns: tuple[Column, ...], windowing: Windowing) -> Iterator[list[int]]:
    """Means and correlations may tell only how a sensor is mounted, and kurtosis is noisy."""
    kinds = [windowing.statistics.get(column.name) for column in columns]
    for left_out in tuning.FEATURES_LEFT_OUT:
        yield [at for at, kind in enumerate(kinds) if kind not in left_out]


def _folds(labels: Indices, recordings: Indices, overlap: int) -> list[tuple[Flags, Flags]]:
    """Windows to fit and to test. A label's recordings take turns; an only one gives its end."""
    fitted = np.ones((tuning.WINDOW_FOLDS, len(labels)), bool)
    tested = ~fitted
    for label in np.unique(labels):
        rows = np.flatnonzero(labels == label)
        turns = np.unique(recordings[rows], return_inverse=True)[1]
        if turns.any():
            fold = (turns + label) % tuning.WINDOW_FOLDS
            fitted[fold, rows], tested[fold, rows] = False, True
        else:
            end = len(rows) - len(rows) // tuning.WINDOW_FOLDS
            fitted[:, rows[end:]], tested[0, rows[end + overlap :]] = False, True
    return [pair for pair in zip(fitted, tested, strict=True) if pair[1].any()]


def _right(
    columns: tuple[Column, ...],
    values: Values,
    labels: Indices,
    fitted: Flags,
    tested: Flags,
    settings: Settings,
) -> Flags:
    """Which tested windows get their label from one component for each."""
    records, settings = Records(values[fitted]), replace(settings, hierarchy=False)
    features = describe_columns(columns, records, len(records.values), settings.informative)
    layout = first_layout(len(columns), features, records, settings)
    whole, known = starts.one_class(layout, records, settings), labels[fitted].astype(np.int32)
    mixture = starts.from_labels(whole, records, known, int(labels.max()) + 1)
    tables = with_best_prior(choose_structure(mixture)).final_tables()
    return np.asarray(score(tables, values[tested], "index")[0] == labels[tested])
