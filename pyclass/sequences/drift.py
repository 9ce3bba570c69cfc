"""Fitting a model's drift: the forecasts, their tests' limits, and one calibration for all."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyclass.kernel.buffers import Ints, Reals, Values
from pyclass.kernel.chain import follow
from pyclass.kernel.drift import TESTS, Forecasts, watch
from pyclass.kernel.passes import Records, score
from pyclass.kernel.tables import NO_LIMIT, Tables
from pyclass.mixture.bounds import JUMP, reach
from pyclass.mixture.calibration import FOLDS, own_nits
from pyclass.mixture.tail import calibration_table
from pyclass.sequences import tuning
from pyclass.sequences.forecasts import Series, chosen_by_latest, with_partners
from pyclass.sequences.limits import with_limits
from pyclass.sequences.stretches import Stretches


def fit_drift(tables: Tables, stretches: Stretches, n_tried: int | None = None) -> Tables:
    """The same classes, with alarms from forecasts that are fitted to these healthy records.

    With `n_tried`, only so many of the last records choose what kind each forecast is.
    """
    classes = classes_so_far(tables, stretches)
    stretches = stretches._replace(values=_without_glitches(tables, stretches.values, classes))
    normal = tables.layout.encode(stretches.values)[:, : tables.layout.n_normal]
    series = Series(normal, stretches.numbers, tables.layout.rounding, tables.means, classes)
    forecasts = with_partners(chosen_by_latest(series, n_tried or len(normal)), series)
    for _ in range(2):  # the other tests clip each error by the knee of the first
        statistics = series.errors(forecasts, tests=True).statistics
        forecasts = with_limits(forecasts, statistics)

    # Each fold is a run of records, as neighbours would vouch for each other.
    nits, folds = (
        _nits(tables, forecasts, stretches, classes),
        np.arange(len(classes)) * FOLDS // len(classes),
    )
    for fold in np.unique(folds):
        held = folds == fold
        others = with_limits(forecasts, np.where(held[:, None, None], np.nan, statistics))
        held_out = _nits(tables, others, stretches, classes)[held]
        nits[held] = np.minimum(held_out, nits[held] + tuning.MOST_OPTIMISM)
    tables = replace(tables, drift=forecasts.view(float), drift_calibration=_table(nits))
    return _with_jumps(tables, statistics[..., TESTS.index("spike")])


def _with_jumps(tables: Tables, errors: Reals) -> Tables:
    """An error far larger than any of these is an alarm, however heavy their tail is."""
    if not tables.bounds.size:
        return tables
    bounds, layout = tables.bounds.reshape(-1, 4).copy(), tables.layout
    largest = np.fmax.reduce(errors, initial=tuning.LEAST_JUMP)
    columns = [feature.column for feature in layout.features[: layout.n_normal]]
    bounds[columns, JUMP] = largest * reach(len(errors), layout.n_normal)
    return replace(tables, bounds=bounds.ravel())


def calibrate_drift(tables: Tables, stretches: Stretches) -> Tables:
    """The same forecasts, with rarity measured on these later records."""
    nits = _nits(tables, tables.drift, stretches, classes_so_far(tables, stretches))
    return replace(tables, drift_calibration=_table(nits))


def classes_so_far(tables: Tables, stretches: Stretches) -> Ints:
    """Each record's component, as live scoring would give it."""
    if not tables.transitions.size or tables.owners.size:
        return score(tables, stretches.values, "index")[0]
    states = np.zeros((stretches.n_stretches, tables.n_classes))
    return follow(tables, stretches.values, stretches.numbers, states, explain=False)[0]


def _without_glitches(tables: Tables, values: Values, classes: Ints) -> Values:
    """A value outside its range, and as far from its class, would set the errors' scale."""
    layout = tables.layout
    normal, (low, high) = layout.encode(values)[:, : layout.n_normal], layout.ranges[..., 0]
    glitches = ((normal < low) | (normal > high)) & (
        np.abs(normal - tables.means[classes]) > high - low
    )
    rows, features = np.nonzero(glitches)
    cleaned = np.array(values, np.float64)
    cleaned[rows, [layout.features[j].column for j in features]] = np.nan
    return cleaned


def _nits(
    tables: Tables, forecasts: Forecasts | Reals, stretches: Stretches, classes: Ints
) -> Reals:
    def rarity(shrinking: Tables, records: Records) -> Reals:
        tested = replace(
            tables.classes_alone(),
            drift=forecasts.view(float),
            drift_calibration=shrinking.calibration,
            rules=tables.context_rules,
            level_limit=np.full(int(tables.has_context), NO_LIMIT),
        )
        states = np.zeros((stretches.n_stretches, tested.watch_state))
        return watch(tested, records.values, classes, stretches.numbers, states)[1]

    return own_nits(tables, Records(stretches.values), rarity)


def _table(nits: Reals) -> Reals:
    return calibration_table(nits, np.full(len(nits), tuning.SCORE_WEIGHT))
