"""How much records owe to those before them, and so what each is worth as evidence of classes."""

from __future__ import annotations

import math

import numpy as np

from pyclass.kernel.buffers import Flags, Reals
from pyclass.kernel.layout import FeatureLayout
from pyclass.sequences import tuning
from pyclass.sequences.stretches import Stretches


def normal_values(layout: FeatureLayout, stretches: Stretches) -> Reals:
    """Return the records' normal features, encoded and clipped to the columns' ranges."""
    low, high = layout.ranges[..., 0]
    clipped: Reals = layout.encode(stretches.values)[:, : layout.n_normal].clip(low, high)
    return clipped


def autocorrelations(values: Reals, n_lags: int | None = None) -> Reals:
    """Return a row for each lag from 0. Gaps count as the mean, and a constant column gets 0."""
    known = ~np.isnan(values)
    centred = np.where(
        known, values - np.nansum(values, axis=0) / np.maximum(known.sum(axis=0), 1), 0
    )
    kept = min(n_lags or len(values), len(values))
    step = 1 << max((len(values) + kept).bit_length() - 3, 0)  # a size with small factors is quick
    size = -(-(len(values) + kept) // step) * step  # long enough that no lag wraps round
    spectra = np.fft.rfft(centred.T, size)
    sums = np.fft.irfft(spectra.real**2 + spectra.imag**2, size)[:, :kept].T
    result: Reals = sums / (sums[0] + 1e-20)
    return result


def depend_on_past(values: Reals) -> Flags:
    """Flag the columns whose last values say more of the next than chance would."""
    count = len(values)
    lags = autocorrelations(values, 1 + round(1 / min(tuning.RATES)))[1:]
    evidence = np.cumsum(lags, axis=0) / np.sqrt(np.arange(1, len(lags) + 1))[:, None]
    strongest = evidence.max(axis=0, initial=0)
    found: Flags = count * strongest**2 / 2 > tuning.DRIFT_PRICE * math.log(count + 1)
    return found


def follow_neighbours(residuals: Reals) -> bool:
    """Tell whether some column's residual is much like that of the record before."""
    before, after = np.nan_to_num(residuals[:-1]), np.nan_to_num(residuals[1:])
    squares = (before**2).sum(axis=0) * (after**2).sum(axis=0)
    likeness = (before * after).sum(axis=0) / np.sqrt(squares + 1e-300)
    chance = math.sqrt(2 * tuning.DRIFT_PRICE * math.log(len(residuals) + 1) / len(residuals))
    return bool((likeness > max(tuning.LOG_LIKENESS, chance)).any())


def autocorrelation_time(layout: FeatureLayout, stretches: Stretches) -> float:
    """Return how many records of the slowest column give one independent look at it."""
    lags = autocorrelations(normal_values(layout, stretches))
    counted = np.logical_and.accumulate(lags > tuning.LEAST_AUTOCORRELATION, axis=0)
    return max(float(2 * (lags * counted).sum(axis=0).max(initial=1) - 1), 1)


def record_weight(layout: FeatureLayout, stretches: Stretches, n_records: float) -> float:
    """Return what a record counts for. At full weight, a slow column would buy slices of time."""
    # A value that is held from row to row, as in a pivot, is one reading however often it appears.
    steps = np.diff(normal_values(layout, stretches), axis=0)[np.diff(stretches.numbers) == 0]
    fresh = ((np.abs(steps) > 0).sum(axis=0).max(initial=0) + 1) / (len(steps) + 1)
    fewest = min(tuning.FEWEST_EFFECTIVE_RECORDS / n_records, float(fresh))
    return min(max(1 / autocorrelation_time(layout, stretches), fewest), 1.0)
