"""Warning a plain fit that its records are in an order that matters."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyclass.api.training import Training
from pyclass.kernel.passes import Records, gather, score
from pyclass.mixture.calibration import MOST_RECORDS, cross_validate
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.stored import StoredModel
from pyclass.pipeline.scoring import ALARM_RATE
from pyclass.search.data import draw_rows
from pyclass.search.strategy import sample_size
from pyclass.sequences import tuning
from pyclass.sequences.dependence import follow_neighbours
from pyclass.sequences.stretches import spread_runs
from pyclass.sequences.waveforms import looks_like_waveform


def with_order_note(model: StoredModel, training: Training) -> StoredModel:
    """Rows that are merely grouped by class get no note: the classes explain their order."""
    if looks_like_waveform(training.table):
        return with_waveform_note(model)
    n_rows, tables = training.table.n_rows, model.tables
    size = min(sample_size(tables.layout.n_columns), MOST_RECORDS)
    runs = spread_runs(n_rows, min(size, tuning.ROUGH_RECORDS))
    values = np.concatenate([training.read(rows).values for rows in runs])
    normal = tables.layout.encode(values)[:, : tables.layout.n_normal]
    residuals = normal - score(tables, values, "probabilities", rough=True)[0] @ tables.means
    if not follow_neighbours(normal, residuals):
        return model
    in_order = training.read(draw_rows(n_rows, size, np.random.default_rng(0)))
    share = _later_alarms(model.mixture, in_order)
    note = (
        f"the rows depend on their neighbours, and this model scores each alone: fitted to the "
        f"first half, it would flag about {share:.0%} of the later rows. If they are readings in "
        "time, use `pyclass fit --sequence`, or `fit_sequence`"
    )
    return replace(model, log=replace(model.log, notes=(note, *model.log.notes)))


def with_waveform_note(model: StoredModel) -> StoredModel:
    note = (
        "the rows look like the samples of a waveform, of which one alone says little. If they "
        "are, give `--window N`, or `window=N`, to classify N of them at a time"
    )
    return replace(model, log=replace(model.log, notes=(note, *model.log.notes)))


def _later_alarms(mixture: Mixture, records: Records) -> float:
    """The share of the second half that is flagged by the classes that the first half has."""
    half = len(records.values) // 2
    first = records.rows(slice(half))
    earlier = mixture.adjust(gather(mixture.e_step(), first))
    present = earlier.weights >= earlier.weights.max() / half
    earlier = earlier.with_classes(np.flatnonzero(present).tolist())
    # A fit's own folds are drawn at random.
    calibration = cross_validate(earlier, first.rows(np.random.default_rng(0).permutation(half)))
    tables = replace(earlier.final_tables(), calibration=calibration.table)
    return float(np.mean(score(tables, records.values[half:], "rarity")[0] < ALARM_RATE))
