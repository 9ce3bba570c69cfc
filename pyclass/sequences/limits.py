"""What is usual for each test of each feature's errors: a knee, and a power law beyond it."""

from __future__ import annotations

import math

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.kernel.drift import KNEE_NITS, TESTS, Forecasts
from pyclass.sequences import tuning

_MEANS, _STUCK = [TESTS.index("shift"), TESTS.index("ramp")], TESTS.index("stuck")


def with_limits(forecasts: Forecasts, statistics: Reals) -> Forecasts:
    """From the statistics of healthy records: records by features by tests, NaN where untested."""
    ordered, known = np.sort(statistics, axis=0), (~np.isnan(statistics)).sum(axis=0)
    places = (known * (1 - math.exp(-KNEE_NITS))).astype(int)[None].clip(0, len(ordered) - 1)
    seen = np.nan_to_num(np.take_along_axis(ordered, places, 0)[0]) + 1e-9
    excesses = np.log(np.fmax(ordered[places.min() :] / seen, 1))
    indices = excesses.sum(axis=0) / np.maximum((excesses > 0).sum(axis=0), 1)  # Hill's estimate

    least = np.tile(tuning.LEAST_KNEES, (len(forecasts), 1))
    least[:, _MEANS] *= np.sqrt(1 + tuning.WANDER_RECORDS / np.maximum(known[:, _MEANS], 1))
    fitted = forecasts.copy()
    fitted["knees"] = np.maximum(seen, least)
    # From a raised knee, the same far point is reached by a steeper slope.
    indices -= np.log(fitted["knees"] / seen) / (2 * KNEE_NITS)
    fitted["tails"] = 1 / np.maximum(indices, tuning.LEAST_TAIL_INDICES)
    fitted["tails"][seen[:, _STUCK] > tuning.MOST_USUAL_REPEATS, _STUCK] = 0
    fitted["tails"][known == 0] = 0
    return fitted
