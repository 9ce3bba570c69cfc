"""A learner's drift: when to test for it, and which records its forecasts are fitted to."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyclass.kernel.buffers import Flags, Ints, Reals
from pyclass.kernel.drift import FORECAST
from pyclass.kernel.layout import FeatureLayout
from pyclass.mixture.relayout import unit_conversions
from pyclass.mixture.stored import StoredModel
from pyclass.online import tuning
from pyclass.online.history import History, number_sequences
from pyclass.spatial.drifting import plainly_drift
from pyclass.timeseries.dependence import depend_on_past, normal_values
from pyclass.timeseries.drift import fit_drift
from pyclass.timeseries.stretches import Stretches


@dataclass
class DriftSchedule:
    """When the history is next tested for drift, or the forecasts fitted to it again."""

    enabled: bool
    fewest: int  # records that the history needs. A start's forecasts serve until then
    checked_at: int = 0  # on the learner's clock
    n_flagged: int = 0  # records since then

    @classmethod
    def starting_from(cls, start: StoredModel, history: History, enabled: bool) -> DriftSchedule:
        behind = min(start.n_records, history.room) if start.drifts else 0
        return cls(enabled, max(behind, tuning.FEWEST_FOR_DRIFT))

    def is_due(self, clock: int, drifts: bool, changed_at: int) -> bool:
        """`changed_at` is when the classes last changed, which drift would make them do."""
        if not self.enabled or clock < tuning.FEWEST_FOR_DRIFT:
            return False
        if drifts and self.n_flagged > tuning.LONGEST_FAULT:
            return True
        if drifts or changed_at > self.checked_at:
            wait = min(self.checked_at * tuning.REFIT_WAIT, tuning.LONGEST_REFIT_WAIT)
        else:
            wait = min(self.checked_at * tuning.DRIFT_TEST_WAIT, tuning.LONGEST_WAIT)
        return clock >= max(self.checked_at + wait, self.fewest)


def shows_drift(layout: FeatureLayout, history: History, drifted: bool) -> bool:
    """Drift takes strong evidence to begin, and a whole history without a trace of it to end."""
    if not layout.n_normal:
        return False
    if not drifted:
        return plainly_drift(layout, history.stretches(min(history.room, tuning.TESTED_RECORDS)))
    if len(history) < history.room:
        return True
    return bool(depend_on_past(normal_values(layout, history.stretches())).any())


def with_forecasts(model: StoredModel, history: History) -> StoredModel:
    """Fitted to the history, less its faults and its last records, where one may be beginning."""
    values, names, flagged = history.latest()
    sequences = number_sequences(names)[1]
    healthy = np.where(_faults(flagged, sequences)[:, None], np.nan, values)
    end = len(values) - min(tuning.FAULT_ONSET, int(len(values) * tuning.MOST_LEFT_OUT))
    stretches = Stretches.of(healthy[:end], sequences[:end])
    return replace(model, tables=fit_drift(model.tables, stretches), kind="sequence")


def without_forecasts(model: StoredModel) -> StoredModel:
    tables = replace(model.tables, drift=np.empty(0), drift_calibration=np.empty(0))
    kind = "sequence" if model.mixture.coupling or model.by else "table"
    return replace(model, tables=tables, kind=kind, record_weight=1.0)


def convert_forecasts(drift: Reals, old: FeatureLayout, new: FeatureLayout) -> Reals:
    """The same forecasts, in the standard units of other features."""
    forecasts, (slopes, offsets) = drift.copy().view(FORECAST), unit_conversions(old, new)
    forecasts["level"] = forecasts["level"] * slopes + offsets
    forecasts["error"] *= slopes
    forecasts["landing"] *= slopes
    forecasts["least_surprise"] += np.log(old.rounding * slopes**2 / new.rounding).clip(0) / 2
    return forecasts.view(float)


def _faults(flagged: Flags, sequences: Ints) -> Flags:
    """The records of the worst episode, and of any that has not ended.

    What happens once is a fault. What recurs, or outlasts any fault, is how the sensor now behaves.
    """
    episodes = []
    for sequence in np.unique(sequences[flagged]):
        rows = np.flatnonzero(sequences == sequence)
        alarms = np.flatnonzero(flagged[rows])
        for run in np.split(alarms, np.flatnonzero(np.diff(alarms) > tuning.FAULT_ONSET) + 1):
            unfinished = run[-1] + tuning.FAULT_ONSET >= len(rows)
            lasting = unfinished and len(run) > tuning.LONGEST_FAULT
            if len(run) >= tuning.SHORTEST_FAULT and not lasting:
                span = rows[max(run[0] - tuning.FAULT_ONSET, 0) : run[-1] + 1]
                episodes.append((len(run), unfinished, span))
    faults = np.zeros(len(flagged), bool)
    for rank, (_, unfinished, span) in enumerate(sorted(episodes, key=lambda e: -e[0])):
        fits = faults.sum() + len(span) <= tuning.MOST_LEFT_OUT * len(flagged)
        faults[span] |= fits and (unfinished or rank == 0)
    return faults
