"""Choosing each normal feature's forecast, by the length of the message for its errors."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from pyclass.kernel.buffers import Ints, Reals
from pyclass.kernel.drift import FORECAST, ForecastErrors, Forecasts, forecast, sum_errors
from pyclass.sequences import tuning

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

    def errors(self, forecasts: Forecasts, tests: bool = False) -> ForecastErrors:
        return forecast(forecasts, self.values, self.stretches, self.means, self.classes, tests)


def _mean(values: Reals) -> Reals:
    """Of each column's known values, or 0 if it has none."""
    means: Reals = np.nansum(values, axis=0) / np.maximum((~np.isnan(values)).sum(axis=0), 1)
    return means


class Choice(NamedTuple):
    forecasts: Forecasts
    gains: Reals  # the nits that each saves over the feature's plain mean, before its price


def choose_forecasts(series: Series, price: float | None = None) -> Choice:
    """The baseline of each feature, if one repays `price`; and whether it jumps with the class."""
    count = max(len(series.values), 2)
    price = (tuning.BASELINE_PRICE if price is None else price) * math.log(count)
    candidates = _candidates(series)
    best, plain = next(candidates)
    lengths, least = plain.copy(), plain.copy()
    for forecasts, length in candidates:
        jumping = (forecasts["landing"] > 0) * tuning.JUMPING_PRICE * math.log(count)
        priced = length + price * (forecasts["rate"] > 0) + jumping
        better = priced < least
        best[better], lengths[better], least[better] = (
            a[better] for a in (forecasts, length, priced)
        )
    return Choice(best, plain - lengths)


def chosen_by_latest(series: Series, count: int) -> Forecasts:
    """The forecasts that the last records choose, with the level and the deviations of all."""
    own = {name: getattr(series, name)[-count:] for name in ("values", "stretches", "classes")}
    chosen = choose_forecasts(replace(series, **own)).forecasts
    if count >= len(series.values):
        return chosen
    chosen["level"], chosen["error"] = series.levels, _noise(series)
    chosen["landing"] = chosen["error"] * (chosen["landing"] > 0)
    return _measured(chosen, series)[0]


def _candidates(series: Series) -> Iterator[tuple[Forecasts, Reals]]:
    """Forecasts for every feature, with the nits of its errors. The first are the plain means."""
    blank = np.zeros(series.values.shape[1], FORECAST)
    blank["level"] = series.levels
    # With both deviations at the noise's, every error comes back in that one unit.
    blank["error"], blank["partner"] = (noise := _noise(series)), -1
    from_level = series.errors(blank)
    yield _fit_errors(blank, _squares(from_level, from_level).mixed(1, noise), series)
    for rate in tuning.RATES:
        trial = blank.copy()
        trial["rate"], trial["pull"] = rate, 1
        squares = _squares(series.errors(trial), from_level)
        for pull in tuning.PULLS:
            trial["pull"] = pull
            yield _fit_errors(trial, squares.mixed(pull, noise), series)
    if len(series.means) > 1:
        blank["landing"] = noise
        yield from _jumping_candidates(blank, series)


def _jumping_candidates(blank: Forecasts, series: Series) -> Iterator[tuple[Forecasts, Reals]]:
    """Where a forecast jumps depends on its pull, so each needs a pass of its own."""
    for rate, pull in ((0, 0), *product(tuning.RATES, tuning.PULLS)):
        trial = blank.copy()
        trial["rate"], trial["pull"] = rate, pull
        fitted, length = _measured(trial, series)
        # One that never jumped was helped by its class's level at the start, and would lose that.
        yield fitted, np.where(fitted["landing"] > 0, length, np.inf)


def _measured(trial: Forecasts, series: Series) -> tuple[Forecasts, Reals]:
    found = series.errors(trial)
    return _fit_errors(trial, _squares(found, found).mixed(1, trial["error"]), series)


class _Squares(NamedTuple):
    """For each feature, a count of errors and their sum of squares: of all, and at its jumps."""

    counts: Reals  # [all or jumps][feature]
    sums: Reals  # the same; or before they are mixed, with the terms of a square on a first axis

    def mixed(self, pull: float, unit: Reals) -> _Squares:
        """Without jumps a forecast is linear in its pull, so one pass serves for every pull."""
        terms = np.array([pull**2, 2 * pull * (1 - pull), (1 - pull) ** 2])
        return _Squares(self.counts, np.tensordot(terms, self.sums, 1).clip(0) * unit**2)


def _squares(pulled: ForecastErrors, unpulled: ForecastErrors) -> _Squares:
    totals = sum_errors(pulled, unpulled.errors)
    return _Squares(totals[0], totals[1:])


def _noise(series: Series) -> Reals:
    """From successive differences, less the largest, which may be jumps."""
    squares = np.sort(np.diff(series.values, axis=0) ** 2, axis=0)
    kept = np.arange(len(squares))[:, None] < 0.9 * (~np.isnan(squares)).sum(axis=0)
    trimmed = np.where(kept, squares, 0).sum(axis=0) / np.maximum(kept.sum(axis=0), 1)
    # A normal's differences have twice its variance, and their smaller nine tenths 0.62 of that.
    noise: Reals = np.sqrt(trimmed / (2 * 0.62) + series.rounding)
    return noise


def _fit_errors(trial: Forecasts, squares: _Squares, series: Series) -> tuple[Forecasts, Reals]:
    """The forecasts with the deviations of these errors, and the nits that the values then take."""
    known, fitted = series.n_known, trial.copy()
    (tested, jumps), (whole, landed) = squares
    steady = tested - jumps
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
    like["error"] = _measured(like, series)[0]["error"]
    like = _choose_partners(like, series)
    gains = len(series.values) * (own["least_surprise"] - like["least_surprise"])
    better = gains > tuning.BASELINE_PRICE * math.log(len(series.values) + 1)
    return _choose_partners(np.where(better, like, own), series)


def _choose_partners(forecasts: Forecasts, series: Series) -> Forecasts:
    forecasts = forecasts.copy()
    errors = series.errors(forecasts).errors
    known = (~np.isnan(errors)).astype(float)
    errors = np.nan_to_num(errors).clip(-tuning.PARTNER_CLIP, tuning.PARTNER_CLIP)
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
