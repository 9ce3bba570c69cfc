"""Choosing each normal feature's forecast, by the length of the message for its errors."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyclass.kernel.buffers import Ints, Reals
from pyclass.kernel.drift import FORECAST, Forecasts, forecast, sum_errors
from pyclass.sequences import tuning
from pyclass.sequences.stretches import spread_runs

_MOST_CORRELATION = 0.9999  # a device's single precision must still resolve what is left


@dataclass(frozen=True, eq=False)
class Series:
    """The normal features of some stretches, in standard units."""

    values: Reals
    stretches: Ints
    rounding: Reals  # each feature's variance from its precision
    means: Reals  # a row for each class
    classes: Ints

    @classmethod
    def without_classes(cls, values: Reals, stretches: Ints, rounding: Reals) -> Series:
        """Return a series whose records are all in one class."""
        classes = np.zeros(len(values), np.int32)
        return cls(values, stretches, rounding, np.zeros((1, values.shape[1])), classes)

    @cached_property
    def n_known(self) -> Reals:
        return np.asarray((~np.isnan(self.values)).sum(axis=0), np.float64)

    @cached_property
    def levels(self) -> Reals:
        return _mean(self.values)

    @cached_property
    def variances(self) -> Reals:
        return _mean((self.values - self.levels) ** 2) + self.rounding

    @cached_property
    def noise(self) -> Reals:
        """The deviation that successive differences show, less the largest, which may be jumps."""
        squares = np.sort(np.diff(self.values.T.copy()) ** 2)
        kept = np.arange(squares.shape[1]) < 0.9 * (~np.isnan(squares)).sum(axis=1)[:, None]
        trimmed = squares.sum(axis=1, where=kept) / np.maximum(kept.sum(axis=1), 1)
        # A normal's differences have twice its variance, and the smaller nine tenths 0.62 of that.
        return np.asarray(np.sqrt(trimmed / (2 * 0.62) + self.rounding))

    def errors(self, forecasts: Forecasts, statistics: NDArray[np.float32] | None = None) -> Reals:
        """Return each value's error in deviations, and fill any `statistics` of the tests."""
        own = self.values, self.stretches, self.means, self.classes
        return forecast(forecasts, *own, statistics=statistics)

    def sums(self, trials: Forecasts) -> Reals:
        """Return the sums of the errors of each row of forecasts."""
        return sum_errors(trials, self.values, self.stretches, self.means, self.classes)


def _mean(values: Reals) -> Reals:
    """Return the mean of each column's known values, or 0 if it has none."""
    means: Reals = np.nansum(values, axis=0) / np.maximum((~np.isnan(values)).sum(axis=0), 1)
    return means


class Choice(NamedTuple):
    """The forecast of each feature, and what it gains."""

    forecasts: Forecasts
    gains: Reals  # the nits that each saves over the feature's plain mean, before its price


def choose_forecasts(series: Series, price: float | None = None) -> Choice:
    """Choose each feature's baseline, if one repays `price`, and whether it jumps by class."""
    log_count = math.log(max(len(series.values), 2))
    price = tuning.BASELINE_PRICE if price is None else price

    def cheapest(trials: Forecasts, lengths: Reals) -> tuple[Forecasts, Reals]:
        prices = price * (trials["rate"] > 0) + tuning.JUMPING_PRICE * (trials["landing"] > 0)
        best = (lengths + prices * log_count).argmin(axis=0), np.arange(trials.shape[1])
        return trials[best], lengths[best]

    trials, lengths = _steady_trials(series)
    best, length = cheapest(trials, lengths)
    if len(series.means) > 1:
        jumping, with_jumps = _jumping_trials(series, best)
        best, length = cheapest(np.vstack([best, jumping]), np.vstack([length, with_jumps]))
    return Choice(best, lengths[0] - length)


def chosen_by_sample(series: Series, count: int) -> Forecasts:
    """Return the forecasts that a few runs of records choose, with the level and errors of all."""
    if count >= len(series.values):
        return choose_forecasts(series).forecasts
    runs = spread_runs(len(series.values), count)
    rows = np.r_[tuple(runs)]
    names = series.stretches[rows] + np.arange(len(runs), dtype=np.int32).repeat(
        len(rows) // len(runs)
    )
    sample = replace(
        series, values=series.values[rows], stretches=names, classes=series.classes[rows]
    )
    chosen = choose_forecasts(sample).forecasts
    trial = _trials(series, chosen["rate"][None], chosen["pull"], chosen["landing"] > 0)
    return np.asarray(_measured(trial, series)[0][0])


def _trials(series: Series, rates: ArrayLike, pulls: ArrayLike, jumps: ArrayLike) -> Forecasts:
    """Make forecasts whose deviations are the noise's, so that all errors come in that unit."""
    trials = np.zeros(np.broadcast(rates, pulls, series.noise).shape, FORECAST)
    trials["rate"], trials["pull"], trials["level"] = rates, pulls, series.levels
    trials["error"], trials["landing"], trials["partner"] = (
        series.noise,
        np.where(jumps, series.noise, 0),
        -1,
    )
    return trials


def _steady_trials(series: Series) -> tuple[Forecasts, Reals]:
    """Try the plain mean, and then each rate with each pull.

    Without jumps a forecast is linear in its pull, so one pass serves for every pull.
    """
    rates, n_pulls = np.array([0, *tuning.RATES])[:, None], len(tuning.PULLS)
    passes = np.append(0, np.arange(1, len(rates)).repeat(n_pulls))
    pulls = np.array([0, *tuning.PULLS * len(tuning.RATES)])[:, None]
    sums = series.sums(_trials(series, rates, rates > 0, False))[:, passes]
    sums[1] = pulls**2 * sums[1] + 2 * pulls * (1 - pulls) * sums[2] + (1 - pulls) ** 2 * sums[3]
    return _fit_errors(_trials(series, rates[passes], pulls, False), sums, series)


def _jumping_trials(series: Series, steady: Forecasts) -> tuple[Forecasts, Reals]:
    """Try forecasts that jump: each rate at one pull, and then each pull at the best rate."""
    rates, pull = np.array([0, *tuning.RATES])[:, None], np.where(steady["rate"], steady["pull"], 1)
    first = _measured(_trials(series, rates, pull * (rates > 0), True), series)
    rate = rates[1 + first[1][1:].argmin(axis=0), 0]
    second = _measured(_trials(series, rate, np.array(tuning.PULLS)[:, None], True), series)
    trials, lengths = np.vstack([first[0], second[0]]), np.vstack([first[1], second[1]])
    # One that never jumped was helped by its class's level at the start, and would lose that.
    return trials, np.where(trials["landing"] > 0, lengths, np.inf)


def _measured(trials: Forecasts, series: Series) -> tuple[Forecasts, Reals]:
    return _fit_errors(trials, series.sums(trials), series)


def _fit_errors(trials: Forecasts, sums: Reals, series: Series) -> tuple[Forecasts, Reals]:
    """Return the forecasts with the deviations of their errors, and the nits of the values."""
    known, fitted = series.n_known, trials.copy()
    jumps, (whole, landed) = sums[4], sums[[1, 5]] * trials["error"] ** 2
    steady = sums[0] - jumps
    variance = (whole - landed).clip(0) / np.maximum(steady, 1) + series.rounding
    landing = np.maximum(landed / np.maximum(jumps, 1), tuning.LEAST_LANDING**2 * variance)
    fitted["error"], fitted["landing"] = np.sqrt(variance), np.sqrt(landing) * (jumps > 0)
    # A value with no forecast, as at a start, is stated about the plain mean.
    untested = (known - steady - jumps) * np.log(series.variances)
    when = jumps * (1 + np.log(np.maximum(known, 1) / np.maximum(jumps, 1)))
    return fitted, (steady * np.log(variance) + jumps * np.log(landing) + untested) / 2 + when


def with_partners(forecasts: Forecasts, series: Series) -> Forecasts:
    """Give each feature the earlier one whose errors best predict its own, if that pays.

    Two errors are most alike if they come from like baselines, so each also tries its partner's.
    """
    own = _choose_partners(forecasts, series)
    like, paired = own.copy(), own["partner"] >= 0
    for name in ("rate", "pull"):
        like[name][paired] = own[name][own["partner"][paired].astype(int)]
    if (like == own).all():
        return own
    like["error"] = _measured(like[None], series)[0][0]["error"]
    like = _choose_partners(like, series)
    gains = len(series.values) * (own["least_surprise"] - like["least_surprise"])
    better = gains > tuning.BASELINE_PRICE * math.log(len(series.values) + 1)
    return _choose_partners(np.where(better, like, own), series)


def _choose_partners(forecasts: Forecasts, series: Series) -> Forecasts:
    forecasts = forecasts.copy()
    errors = series.errors(forecasts)
    gaps = np.isnan(errors)
    errors[gaps], known = 0, (~gaps).astype(float)
    errors.clip(-tuning.PARTNER_CLIP, tuning.PARTNER_CLIP, out=errors)
    # Rounding is no part of what two columns share, or copies would be allowed no difference.
    powers = (errors**2 + known * series.rounding / forecasts["error"] ** 2).T @ known
    correlations = np.tril(errors.T @ errors / np.sqrt(powers * powers.T + 1e-30), -1)
    correlations = correlations.clip(-_MOST_CORRELATION, _MOST_CORRELATION)
    gains = -(known.T @ known) / 2 * np.log1p(-(correlations**2))
    features, partners = np.arange(len(gains)), gains.argmax(axis=1)
    pays = gains[features, partners] > tuning.PARTNER_PRICE * math.log(len(errors) + 1)
    forecasts["partner"] = np.where(pays, partners, -1)
    forecasts["correlation"] = pays * correlations[features, partners]
    # The density at the forecast, times the precision.
    steps = forecasts["error"] * np.sqrt(
        (1 - forecasts["correlation"] ** 2) / (12 * series.rounding)
    )
    forecasts["least_surprise"] = np.log(math.sqrt(2 * math.pi) * steps).clip(0)
    return forecasts
