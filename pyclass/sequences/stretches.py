"""Runs of consecutive records, from which forecasts are fitted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.buffers import Indices, Ints, Values
from pyclass.mixture.calibration import FOLDS
from pyclass.sequences import tuning


class Stretches(NamedTuple):
    """Some records, with those of each stretch together and in order."""

    values: Values
    numbers: Ints  # of each record's stretch, rising from 0

    @classmethod
    def of(cls, values: Values, names: NDArray[np.integer] | None = None) -> Stretches:
        """Group records in order by the `names` of their sequences, which may be interleaved."""
        if names is None:
            return cls(values, np.zeros(len(values), np.int32))
        order = np.argsort(names, kind="stable")
        return cls(values[order], np.unique(names, return_inverse=True)[1][order].astype(np.int32))

    @property
    def n_stretches(self) -> int:
        return int(self.numbers.max(initial=0)) + 1

    def part(self, size: int) -> Stretches:
        """Return about `size` of the records, in a few long runs."""
        runs = spread_runs(len(self.values), size)
        names = [self.numbers[rows].astype(int) * len(runs) + at for at, rows in enumerate(runs)]
        return self.of(np.concatenate([self.values[rows] for rows in runs]), np.concatenate(names))


def spread_runs(n_rows: int, size: int) -> list[slice]:
    """Return all the rows if they are no more than `size`, or else that many in a few long runs."""
    if n_rows <= size:
        return [slice(0, n_rows)]
    length = size // tuning.STRETCHES
    starts = np.linspace(0, n_rows - length, tuning.STRETCHES).astype(int).tolist()
    return [slice(start, start + length) for start in starts]


def folds_within(devices: NDArray[np.integer]) -> Indices:
    """Return each record's fold, which is a stretch of every device's records."""
    order, counts = np.argsort(devices, kind="stable"), np.bincount(devices)
    ranks = np.empty(len(devices), np.intp)
    ranks[order] = np.arange(len(devices)) - (counts.cumsum() - counts).repeat(counts)
    return np.asarray(ranks * FOLDS // counts[devices])
