"""Calibrating a window model's alarms on recordings that it has not seen.

The windows of one recording are alike, so they would vouch for each other. A new recording differs
by how the sensor sits, who moves it, or how warm the machine is.
"""

import math
from dataclasses import replace

import numpy as np

from pyclass.kernel.buffers import Indices, Reals
from pyclass.kernel.passes import Records, gather
from pyclass.mixture.bounds import widening, with_ranges
from pyclass.mixture.calibration import Calibration, as_new_to, calibration_of, own_nits
from pyclass.mixture.outliers import glitch_threshold
from pyclass.mixture.stored import StoredModel
from pyclass.search.folds import deal_folds
from pyclass.sequences import tuning

_ALARM_NITS = -math.log(0.001)


def calibrated_by_recordings(model: StoredModel, windows: Records, runs: Indices) -> StoredModel:
    """Return the model with alarms from these windows, which are in order within their `runs`."""
    mixture, values, context = model.mixture, windows.values, model.tables.context_rules
    labels = np.zeros(len(runs), np.int32) if windows.labels is None else windows.labels
    nits, rows = [], []
    for kept, held in deal_folds(labels, runs)[0]:
        stats = gather(mixture.e_step(), Records(values[kept])).stats
        others = replace(replace(mixture, stats=stats).final_tables(), rules=context)
        nits.append(own_nits(others, as_new_to(stats, mixture.layout, Records(values[held]))))
        rows.append(held)
    if not nits:
        return model
    sizes = np.bincount(runs)[runs[np.concatenate(rows)]]
    # A long recording gives a few independent looks, and a short one only one.
    counts = 1 / np.minimum(sizes, np.maximum(sizes / tuning.LOOKS_PER_RECORDING, tuning.ALIKE))
    scores, n_looks = np.concatenate(nits), float(counts.sum())
    table = _with_limit(calibration_of(scores, counts).table, scores, n_looks)
    bounds = with_ranges(np.empty(0), model.tables, values, n_looks, n_looks)
    model = replace(model, tables=replace(model.tables, bounds=bounds, detector=None))
    return model.with_calibration(Calibration(table, max(round(n_looks), 1)))


def _with_limit(calibration: Reals, nits: Reals, n_looks: float) -> Reals:
    """Return a calibration under which a window well past all the held-out ones is an alarm.

    A tail that was fitted to so few looks would be too heavy for any window to be rare.
    """
    usual = nits[nits <= glitch_threshold(nits, np.ones(len(nits)))]
    limit = max(np.quantile(usual, tuning.LEVEL_QUANTILE), _ALARM_NITS) * widening(n_looks) ** 2
    knots = calibration.reshape(-1, 2)
    knots = knots[
        (knots < [0.9 * limit, min(math.log(n_looks + 1), 0.9 * _ALARM_NITS)]).all(axis=1)
    ]
    return np.append(knots, [limit, _ALARM_NITS, 2 * limit, 3 * _ALARM_NITS])
