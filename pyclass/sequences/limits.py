"""What is usual for each test of each feature's errors: a knee, and a power law beyond it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.buffers import Flags, Reals
from pyclass.kernel.drift import KNEE_NITS, TESTS, Forecasts
from pyclass.sequences import tuning

_MEANS, _STUCK = [TESTS.index("shift"), TESTS.index("ramp")], TESTS.index("stuck")
_TAIL = math.exp(-KNEE_NITS)  # This share of the statistics lies beyond a knee.

Statistics = NDArray[np.float32]  # features by tests by records


class Tops(NamedTuple):
    """The largest statistics of some records, for each feature and test."""

    values: Statistics  # These rise along the last axis. A record that was not tested gives 0.
    counts: Reals  # These are of the records that were tested, for each feature.

    @classmethod
    def of(cls, statistics: Statistics, tested: Flags, n_pooled: int) -> Tops:
        """Keep enough for the limits of any `n_pooled` records that include these."""
        kept = math.ceil(n_pooled * _TAIL) + 1
        return cls(np.sort(statistics)[..., -kept:], tested.sum(axis=0, dtype=float))


def with_spike_knees(forecasts: Forecasts, spikes: Tops) -> Forecasts:
    """Return the forecasts with the knees of the first test, by which the others clip errors."""
    fitted = forecasts.copy()
    fitted["knees"][:, 0] = np.maximum(_tails([spikes])[1][:, 0], tuning.LEAST_KNEES[0])
    return fitted


def with_limits(forecasts: Forecasts, parts: Sequence[Tops]) -> Forecasts:
    """Return the forecasts with the limits that these parts of a healthy log give together."""
    known, seen, indices = _tails(parts)
    least = np.tile(tuning.LEAST_KNEES, (len(forecasts), 1))
    least[:, _MEANS] *= np.sqrt(1 + tuning.WANDER_RECORDS / np.maximum(known, 1))
    fitted = forecasts.copy()
    fitted["knees"] = np.maximum(seen, least)
    # From a raised knee, the same far point is reached by a steeper slope.
    indices -= np.log(fitted["knees"] / seen) / (2 * KNEE_NITS)
    fitted["tails"] = 1 / np.maximum(indices, tuning.LEAST_TAIL_INDICES)
    fitted["tails"][seen[:, _STUCK] > tuning.MOST_USUAL_REPEATS, _STUCK] = 0
    fitted["tails"][known[:, 0] == 0] = 0
    return fitted


def _tails(parts: Sequence[Tops]) -> tuple[Reals, Reals, Reals]:
    """Return the counts, the statistics at which the tails begin, and Hill's tail indices."""
    known = np.sum([part.counts for part in parts], axis=0)[:, None]
    ranks = (known - (known * (1 - _TAIL)).astype(int)).astype(int).clip(1)
    top = np.sort(np.concatenate([part.values for part in parts], axis=-1))[..., -ranks.max() :]
    seen = np.maximum(np.take_along_axis(top, -ranks[..., None], -1), np.float32(1e-9))
    excesses = np.log(np.maximum(top / seen, 1))
    indices = excesses.sum(axis=-1, dtype=float) / np.maximum((excesses > 0).sum(axis=-1), 1)
    return known, seen[..., 0].astype(float), indices
