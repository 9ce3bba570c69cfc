"""Calibrating a window model's alarms on recordings that it has not seen.

The windows of one recording are alike, so they would vouch for each other. A new recording differs
by how the sensor sits, who moves it, or how warm the machine is.
"""

from dataclasses import replace

import numpy as np

from pyclass.kernel.buffers import Indices
from pyclass.kernel.passes import Records, gather
from pyclass.mixture.bounds import widening, with_ranges
from pyclass.mixture.calibration import Calibration, as_new_to, calibration_of, own_nits
from pyclass.mixture.stored import StoredModel
from pyclass.search.folds import deal_folds
from pyclass.sequences import tuning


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
    table, n_looks = calibration_of(np.concatenate(nits), counts).table, float(counts.sum())
    table = (table.reshape(-1, 2) * [widening(n_looks) ** 2, 1]).ravel()
    bounds = with_ranges(np.empty(0), model.tables, values, n_looks, n_looks)
    model = replace(model, tables=replace(model.tables, bounds=bounds, detector=None))
    return model.with_calibration(Calibration(table, max(round(n_looks), 1)))
