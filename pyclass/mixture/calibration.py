"""Correcting a model's rarity by how often real records bore it out. All is in nits: -ln rarity."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyclass.kernel.buffers import Reals, Values
from pyclass.kernel.passes import Records, score
from pyclass.kernel.tables import Tables
from pyclass.mixture.generation import draw_classes, draw_records
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.outliers import GLITCH_NITS

MOST_RECORDS = 1 << 15  # that a calibration is measured on
FEWEST_RECORDS = 40
_FEWEST_BEYOND = 16  # records, for a rate to be measured
_SIMULATED_WORK = 1 << 25  # records times parameters
_FEWEST_SIMULATED = 4096
_SIMULATED_PER_RECORD = 32  # more would measure the model more finely than its records fix it
_GAPS = 0.25  # the share of cells that is blanked, in every other record
_RECORDS_PER_PARAMETER = 20  # with this many, a model's own records are half trusted
_LEAST_KNOT = 0.01  # nits: a rarity as near to 1 as this needs no correction
_FEWEST_IN_TAIL, _LEAST_EXCESS = 4, 0.3  # records past the last knot, and their mean nits past it
_LEAST_CORRECTION = 1e-3  # nits: a table that changes less than this is dropped
_DOUBT = 1.5  # standard errors that are put down to chance
_REACH = 10.0  # nits past the last measured rate, over which its trend is kept up


def in_nits(rarity: Reals) -> Reals:
    return -np.log(np.maximum(rarity, 1e-300))


def undo_calibration(nits: Reals, table: Reals) -> Reals:
    """The model's own nits, from those that a table gave."""
    return _apply_table(nits, table.reshape(-1, 2)[:, ::-1])


def _apply_table(nits: Reals, pairs: Reals) -> Reals:
    """What scoring does with a table. Making one composes and inverts tables, with this."""
    given, mapped = np.concatenate([[[0, 0]], pairs.reshape(-1, 2)]).T
    beyond: Reals = np.maximum(nits - given[-1], 0)
    return np.interp(nits, given, mapped) + beyond


def calibrate_in_sample(mixture: Mixture, tables: Tables, sample: Records) -> Tables:
    """From the records behind the mixture, less any glitches.

    Where they are few, simulated ones first correct the approximation that rarity rests on.
    """
    rng, total = np.random.default_rng(0), mixture.total_weight
    values, weights, _ = sample.rows(slice(MOST_RECORDS))
    values = values[:, : tables.layout.n_columns]
    first = np.empty(0)
    if total < MOST_RECORDS / 2:
        count = min(MOST_RECORDS, _SIMULATED_WORK // (tables.rows.size + tables.factors.size))
        count = min(count, max(int(_SIMULATED_PER_RECORD * total), _FEWEST_SIMULATED))
        classes = np.sort(draw_classes(tables, count, rng))
        simulated = draw_records(tables, classes, rng, mixture.weights + mixture.prior.strength + 1)
        simulated[np.isnan(values)[rng.integers(len(values), size=count)]] = np.nan
        first = calibration_table(_nits_with_gaps(tables, simulated, rng))
    nits = _apply_table(_nits_with_gaps(tables, values, rng), first)
    counts = np.where(nits < GLITCH_NITS, 1.0 if weights is None else weights, 0.0)
    counts *= max(len(sample.values) / total, 1)  # fractional weights stand for whole records
    second = calibration_table(nits, counts, _trust(tables, total))
    own = np.union1d(first[::2], undo_calibration(second[::2], first))
    return replace(
        tables, calibration=np.ravel([own, _apply_table(_apply_table(own, first), second)], "F")
    )


def _nits_with_gaps(tables: Tables, values: Values, rng: np.random.Generator) -> Reals:
    """One table serves whole records and those with gaps, so it is measured on some of each."""
    informative = any(feature.family.presence for feature in tables.layout.features)
    if values.shape[1] > 1 and not informative and np.isnan(values).mean() < _GAPS / 2:
        values = np.array(values)
        values[::2][rng.random(values[::2].shape, np.float32) < _GAPS] = np.nan
    return in_nits(score(tables, values, "rarity")[0])


def calibrate(
    tables: Tables, rarity_under: Callable[[Tables], Reals], in_sample: bool = False
) -> Tables:
    """From records that are taken to be normal, given their rarity under any tables."""
    # Rarity underflows past 700 nits, so it is read through a table that shrinks them.
    nits = in_nits(rarity_under(replace(tables, calibration=np.array([1e9, 100])))) * 1e7
    if in_sample:
        table = calibration_table(nits[nits < GLITCH_NITS], trust=_trust(tables, len(nits)))
    else:
        table = calibration_table(nits)
    return replace(tables, calibration=table)


def _trust(tables: Tables, records: float) -> float:
    """A model's own records flatter it, where it has many parameters for each of them."""
    parameters = tables.rows.size + tables.factors.size
    return 1 / (1 + (_RECORDS_PER_PARAMETER * parameters / records) ** 2)


def calibration_table(nits: Reals, counts: Reals | None = None, trust: float = 1.0) -> Reals:
    """Pairs of the model's nits and the true ones. `trust` scales changes that add alarms."""
    counts = np.ones(len(nits)) if counts is None else counts[np.argsort(-nits)]
    nits = -np.sort(-nits)
    beyond = np.cumsum(counts)
    if not len(nits) or beyond[-1] < 2 * _FEWEST_BEYOND:
        return np.empty(0)
    halvings = np.arange(1, int(math.log2(beyond[-1] / _FEWEST_BEYOND)) + 1)
    own = np.unique(nits[beyond.searchsorted(beyond[-1] / 2.0**halvings)].round(6))
    own = own[own > _LEAST_KNOT]
    if not len(own):
        return np.empty(0)
    reached = beyond[(-nits).searchsorted(1e-6 - own, "right") - 1]
    true = own + _beyond_doubt(np.log(beyond[-1] / reached) - own, reached, trust)
    true = np.maximum.accumulate(np.maximum(true, 0)) + 1e-6 * np.arange(1, len(own) + 1)
    # Past the last knot, the excess is taken to be exponential.
    tail = nits > own[-1] + 1e-6
    count = float(counts[tail].sum())
    excess = counts[tail] @ (nits[tail] - own[-1]) / count if count >= _FEWEST_IN_TAIL else 1.0
    slope = math.exp(
        _beyond_doubt(-np.log([max(excess, _LEAST_EXCESS)]), np.array([count / 2 + 1]), trust)[0]
    )
    pairs = [*zip(own, true, strict=True), (own[-1] + _REACH / slope, true[-1] + _REACH)]
    return np.ravel(pairs) if np.abs(np.diff(pairs)).max() > _LEAST_CORRECTION else np.empty(0)


def _beyond_doubt(changes: Reals, counts: Reals, trust: float) -> Reals:
    """Changes shrink to nothing where so few records could have given them by chance."""
    kept = changes * np.maximum(1 - _DOUBT**2 / (counts * changes**2 + 1e-30), 0)
    return np.where(kept > 0, kept * trust, kept)
