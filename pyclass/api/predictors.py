"""Giving a model an ensemble for its labels, and a detector and bounds for its alarms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyclass.api.training import Training
from pyclass.formats.batches import indices
from pyclass.kernel.passes import Records
from pyclass.mixture.bounds import with_ranges
from pyclass.mixture.calibration import FEWEST_RECORDS
from pyclass.mixture.stored import StoredModel
from pyclass.records.table import RUN
from pyclass.search.data import draw_rows
from pyclass.search.detector import fit_detector, needs_detector
from pyclass.search.ensemble import MOST_ROWS, fit_ensemble
from pyclass.search.settings import Settings
from pyclass.sequences.recordings import calibrated_by_recordings


def with_ensemble(
    model: StoredModel, training: Training, sample: Records, settings: Settings
) -> StoredModel:
    """Return the model with an ensemble that predicts its labels, unless most are unknown."""
    sides = [column.name for column in training.table.columns]
    if RUN in sides:  # Neighbouring windows are alike, so their order is needed.
        sample = training.read(
            draw_rows(training.table.n_rows, MOST_ROWS, np.random.default_rng(0))
        )
    if sample.labels is None or np.mean(sample.labels >= 0) < 0.5:
        return model
    place_of = {name: at for at, name in enumerate(model.names)}
    places = np.array([*(place_of.get(name, -1) for name in training.names), -1], np.int32)
    sample = sample._replace(labels=places[sample.labels])
    sample = sample.rows(np.flatnonzero(np.asarray(sample.labels) >= 0)[:MOST_ROWS])
    runs = indices(sample.values[:, sides.index(RUN)]) if RUN in sides else None
    if not (found := fit_ensemble(model.schema.columns, sample, runs, settings)):
        return model
    members, held_out = found
    log = replace(model.log, held_out=held_out)
    if held_out.is_near_chance:
        note = (
            f"the model names {held_out.accuracy:.0%} of held-out records rightly, which is near "
            f"the {held_out.commonest:.0%} of always naming the commonest label; give more "
            "records, or columns that tell the labels apart"
        )
        log = replace(log, notes=(*log.notes, note))
    return replace(model, tables=model.tables.with_ensemble(members), log=log)


def by_recordings(model: StoredModel, training: Training) -> StoredModel:
    """Return the model with alarms that are calibrated on whole runs of its records."""
    windows = training.read(draw_rows(training.table.n_rows, MOST_ROWS, np.random.default_rng(0)))
    sides = [column.name for column in training.table.columns]
    runs = indices(windows.values[:, sides.index(RUN)]) if RUN in sides else None
    zeros = np.zeros(len(windows.values), np.intp)
    return calibrated_by_recordings(model, windows, zeros if runs is None else runs)


def with_bounds(model: StoredModel, sample: Records) -> StoredModel:
    """Return the model with bounds that take in these healthy records."""
    bounds = with_ranges(model.tables.bounds, model.tables, sample.values, len(sample.values))
    return replace(model, tables=replace(model.tables, bounds=bounds))


def with_detector(model: StoredModel, sample: Records, most: int) -> StoredModel:
    """Add a detector of up to `most` components, if the model's context or classes need one."""
    tables, count = model.tables, model.n_calibrated
    if count < FEWEST_RECORDS or not (tables.has_context or needs_detector(tables, count)):
        return model
    detector = fit_detector(model.mixture, model.schema.columns, sample, most, tables.rules)
    return replace(model, tables=replace(model.tables, detector=detector))
