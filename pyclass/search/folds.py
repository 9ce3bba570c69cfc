"""Which labelled records to hold out together."""

from __future__ import annotations

import numpy as np

from pyclass.kernel.buffers import Indices, Ints

_HELD_OUT_ROWS = 1500  # More would hardly change which model looks best.
_FEW_ROWS = 300  # Up to this many are dealt into five folds, and more into three.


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
