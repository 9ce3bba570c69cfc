"""Telling the samples of a waveform from the readings of a log."""

from __future__ import annotations

import numpy as np

from pyclass.records.table import Table
from pyclass.sequences import tuning
from pyclass.sequences.dependence import autocorrelations


def looks_like_waveform(table: Table) -> bool:
    """Tell whether the columns swing about their means, as a waveform does and a log does not."""
    channels = [at for at, column in enumerate(table.schema.columns) if column.kind == "real"]
    size = tuning.WAVEFORM_RUN
    if table.rate or not channels or table.n_rows < size:
        return bool(table.rate)
    if table.origins and np.median(np.diff(table.origins.read(0, size)[:, 0])) >= 1:
        return False  # Readings that are seconds apart may swing with the day, and still be a log.
    firsts = np.linspace(0, table.n_rows - size, min(table.n_rows // size, tuning.STRETCHES))
    runs = [table.read(at, at + size)[:, channels[:16]] for at in firsts.astype(int).tolist()]
    values = np.hstack(runs).astype(float)
    values[~(np.abs(values) < 1e100)] = np.nan
    lags = autocorrelations(values, tuning.WAVEFORM_LAGS)
    return bool(np.median(lags.min(axis=0)) < -tuning.WAVEFORM_SWING)
