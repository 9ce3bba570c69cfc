"""Which labelled records to hold out together."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyclass.kernel.buffers import Indices, Ints
from pyclass.kernel.layout import FAMILIES
from pyclass.kernel.passes import Records
from pyclass.schema import Column

_HELD_OUT_ROWS = 1500  # More would hardly change which model looks best.
_FEW_ROWS = 300  # Up to this many are dealt into five folds, and more into three.
_FEW_VALUES = 32  # A reading that takes no more than these recurs as a category does.
_LEAST_EXPECTED = 0.1  # Chance can explain the copies of a row that it gives so many times.


def with_repeats(columns: Sequence[Column], records: Records, most: int, seed: int) -> Records:
    """Part each row that recurs by chance into its records, up to about `most` rows in all.

    New records will repeat such a row too, so it belongs on both sides of a fold. Any other weight
    is a copy or a mark of importance, and to part it would leak the answer.
    """
    weights = records.weights
    if weights is None or weights.max() < 2:
        return records
    expected = np.full(len(weights), weights.sum())
    for at, column in enumerate(columns):
        values, places = np.unique(records.values[:, at], return_inverse=True)
        recurs = FAMILIES[column.kind].categorical or len(values) <= _FEW_VALUES
        expected *= (np.bincount(places, weights)[places] - weights * (not recurs)) / weights.sum()
    counts = np.where(expected < _LEAST_EXPECTED, 1, weights.clip(1, max(most // len(weights), 1)))
    counts = counts.astype(np.intp)
    if counts.max() == 1:
        return records
    rows = np.random.default_rng(seed).permutation(np.arange(len(counts)).repeat(counts))
    return records._replace(weights=weights / counts).rows(rows)


def deal_folds(labels: Ints, runs: Indices | None) -> tuple[list[tuple[Indices, Indices]], bool]:
    """Return the rows to fit and those to test, for each fold, and whether all runs stay whole.

    Each label is spread over the folds. One that has a single run is cut into stretches, and one
    that has a single record is never held out.
    """
    count, are_whole = 5 if len(labels) <= _FEW_ROWS else 3, True
    runs = np.arange(len(labels)) if runs is None else runs
    _, firsts, places = np.unique(runs, return_index=True, return_inverse=True)
    turns = (np.argsort(np.argsort(labels[firsts], kind="stable")) % count)[places]
    for label in np.unique(labels):
        rows = np.flatnonzero(labels == label)
        if len(set(turns[rows].tolist())) == 1:
            turns[rows] = np.arange(len(rows)) * count // len(rows) if len(rows) > 1 else -1
            are_whole &= len(rows) == 1
    folds, n_held = [], 0
    for turn in range(count):
        held = np.flatnonzero(turns == turn)
        if len(held) and (n_held < _HELD_OUT_ROWS or runs.max() + 1 < len(runs)):
            folds.append((np.flatnonzero(turns != turn), held[:: len(held) // _HELD_OUT_ROWS or 1]))
            n_held += len(held)
    return folds, are_whole
