"""Fitting a model's drift: the forecasts, their tests' limits, and one calibration for all."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pyclass.kernel.buffers import Ints, Reals, Values
from pyclass.kernel.chain import follow
from pyclass.kernel.drift import TESTS, Forecasts, watch
from pyclass.kernel.passes import Records, score
from pyclass.kernel.tables import NO_LIMIT, Tables
from pyclass.mixture.bounds import JUMP, reach
from pyclass.mixture.calibration import FOLDS, own_nits
from pyclass.mixture.outliers import FEWEST_IN_CLASS
from pyclass.mixture.tail import calibration_table
from pyclass.sequences import tuning
from pyclass.sequences.forecasts import Series, chosen_by_sample, with_partners
from pyclass.sequences.limits import Tops, with_limits, with_spike_knees
from pyclass.sequences.stretches import Stretches


def fit_drift(tables: Tables, stretches: Stretches, n_tried: int | None = None) -> Tables:
    """Return the same classes, with alarms from forecasts fitted to these healthy records.

    With `n_tried`, only so many of the records choose what kind each forecast is.
    """
    classes = classes_so_far(tables, stretches)
    stretches = stretches._replace(values=_without_glitches(tables, stretches.values, classes))
    normal = tables.layout.encode(stretches.values)[:, : tables.layout.n_normal]
    series = Series(normal, stretches.numbers, tables.layout.rounding, tables.means, classes)
    forecasts = with_partners(chosen_by_sample(series, n_tried or len(normal)), series)
    count = len(classes)
    statistics = np.zeros((len(forecasts), len(TESTS), count), np.float32)
    tested = ~np.isnan(series.errors(forecasts, statistics))
    spikes = statistics[:, :1].copy()
    forecasts = with_spike_knees(forecasts, Tops.of(spikes, tested, count))
    series.errors(forecasts, statistics)

    # Each fold is a run of records, as neighbours would vouch for each other.
    edges = np.unique(-(-np.arange(FOLDS + 1) * count // FOLDS)).tolist()
    folds = [slice(*pair) for pair in pairwise(edges)]
    tops = [Tops.of(statistics[..., fold], tested[fold], count) for fold in folds]
    forecasts = with_limits(forecasts, tops)
    others = [with_limits(forecasts, tops[:k] + tops[k + 1 :] or tops) for k in range(len(tops))]
    held_out = _nits(tables, stretches, classes, zip(folds, others, strict=True))
    nits = _nits(tables, stretches, classes, [(slice(None), forecasts)])
    nits = np.minimum(held_out, nits + tuning.MOST_OPTIMISM)
    tables = replace(tables, drift=forecasts.view(float), drift_calibration=_table(nits))
    return _with_jumps(tables, spikes[:, 0].T.astype(float))


def _with_jumps(tables: Tables, errors: Reals) -> Tables:
    """Make an alarm of any error far larger than all of these, however heavy their tail is."""
    if not tables.bounds.size:
        return tables
    bounds, layout = tables.bounds.reshape(-1, 4).copy(), tables.layout
    largest = np.fmax.reduce(errors, initial=tuning.LEAST_JUMP)
    columns = [feature.column for feature in layout.features[: layout.n_normal]]
    bounds[columns, JUMP] = largest * reach(len(errors), layout.n_normal)
    return replace(tables, bounds=bounds.ravel())


def calibrate_drift(tables: Tables, stretches: Stretches) -> Tables:
    """Return the same forecasts, with rarity measured on these later records."""
    nits = _nits(
        tables, stretches, classes_so_far(tables, stretches), [(slice(None), tables.drift)]
    )
    return replace(tables, drift_calibration=_table(nits))


def classes_so_far(tables: Tables, stretches: Stretches) -> Ints:
    """Return each record's component, as live scoring would give it."""
    if not tables.transitions.size or tables.owners.size:
        return score(tables, stretches.values, "index")[0]
    states = np.zeros((stretches.n_stretches, tables.n_classes))
    return follow(tables, stretches.values, stretches.numbers, states, explain=False)[0]


def _without_glitches(tables: Tables, values: Values, classes: Ints) -> Values:
    """Blank each value that is out of range and in no real class, or it would set the scale."""
    layout = tables.layout
    normal, (low, high) = layout.encode(values)[:, : layout.n_normal], layout.ranges[..., 0]
    is_few = np.bincount(classes)[classes, None] < FEWEST_IN_CLASS  # These vouch for nothing.
    is_far = is_few | (np.abs(normal - tables.means[classes]) > high - low)
    glitches = ((normal < low) | (normal > high)) & is_far
    rows, features = np.nonzero(glitches)
    cleaned = np.array(values, np.float64)
    cleaned[rows, [layout.features[j].column for j in features]] = np.nan
    return cleaned


def _nits(
    tables: Tables,
    stretches: Stretches,
    classes: Ints,
    parts: Iterable[tuple[slice, Forecasts | Reals]],
) -> Reals:
    """Watch successive parts of the records, each with its own forecasts."""

    def rarity(shrinking: Tables, records: Records) -> Reals:
        plain = replace(
            tables.classes_alone(),
            drift_calibration=shrinking.calibration,
            rules=tables.context_rules,
            level_limit=np.full(int(tables.has_context), NO_LIMIT),
        )
        found, states = np.empty(len(classes)), None
        for rows, forecasts in parts:
            own = replace(plain, drift=forecasts.view(float))
            states = (
                np.zeros((stretches.n_stretches, own.watch_state)) if states is None else states
            )
            numbers = stretches.numbers[rows]
            found[rows] = watch(own, records.values[rows], classes[rows], numbers, states)[1]
        return found

    return own_nits(tables, Records(stretches.values), rarity)


def _table(nits: Reals) -> Reals:
    return calibration_table(nits, np.full(len(nits), tuning.SCORE_WEIGHT))
