"""A learner's drift: when to test for it, and which records its forecasts are fitted to."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pyclass.kernel.buffers import Flags, Ints, Reals
from pyclass.kernel.drift import FORECAST, KNEE_NITS
from pyclass.kernel.layout import FeatureLayout
from pyclass.kernel.passes import Records
from pyclass.mixture.coupling import Chain
from pyclass.mixture.relayout import unit_conversions
from pyclass.mixture.stored import StoredModel
from pyclass.online import tuning
from pyclass.online.history import History
from pyclass.online.review import effort, first_model
from pyclass.pipeline.chunks import Groups
from pyclass.search.budget import Budget
from pyclass.search.coupled import search_coupled
from pyclass.search.settings import Settings
from pyclass.sequences import tuning as drift_tuning
from pyclass.sequences.dependence import depend_on_past, normal_values
from pyclass.sequences.drift import fit_drift
from pyclass.sequences.drifting import drift_beyond, plainly_drift, with_chain
from pyclass.sequences.levels import allowing_levels
from pyclass.sequences.passes import Sequences
from pyclass.sequences.stretches import Stretches


@dataclass
class DriftSchedule:
    """Decides when the history is next tested for drift, or the forecasts are fitted again."""

    enabled: bool
    fewest: int  # A start's own forecasts are used until the history has so many records.
    checked_at: int = 0  # This is on the learner's clock.
    n_flagged: int = 0  # These records have been flagged since then.

    @classmethod
    def starting_from(cls, start: StoredModel, history: History, enabled: bool) -> DriftSchedule:
        """Return a new learner's schedule, which keeps any forecasts of `start` for a while."""
        behind = min(start.n_records, history.room) if start.drifts else 0
        return cls(enabled, max(behind, tuning.FEWEST_FOR_DRIFT))

    def is_due(self, clock: int, drifts: bool, changed_at: int) -> bool:
        """Tell whether to test or fit now. A change of classes, at `changed_at`, hints at drift."""
        if not self.enabled or clock < tuning.FEWEST_FOR_DRIFT:
            return False
        if drifts and self.n_flagged > tuning.LONGEST_FAULT:
            return True
        if drifts or changed_at > self.checked_at:
            wait = min(self.checked_at * tuning.REFIT_WAIT, tuning.LONGEST_REFIT_WAIT)
        else:
            wait = min(self.checked_at * tuning.DRIFT_TEST_WAIT, tuning.LONGEST_WAIT)
        return clock >= max(self.checked_at + wait, self.fewest)


def begins_to_drift(model: StoredModel, history: History, settings: Settings) -> bool:
    """Tell whether forecasts beat a hidden Markov model. The cheapest tests come first."""
    latest = history.stretches(min(history.room, tuning.TESTED_RECORDS))
    if not _dependent(model.mixture.layout, latest):
        return False
    data = Sequences.of_stretches(latest)
    if not drift_beyond(with_chain(model.mixture, data), latest):
        return False
    if plainly_drift(model.mixture.layout, latest):
        return True
    # The learner may lack a state that has only just come, or that only a chain reveals.
    settings = replace(settings, max_classes=min(settings.max_classes, drift_tuning.ROUGH_STATES))
    fresh = first_model(model.schema, Records(latest.values), [], settings).mixture
    if not drift_beyond(with_chain(fresh, data), latest):
        return False
    records = data.read(slice(None))
    nearby = records, data.neighbours(records)
    best, reason = search_coupled(
        fresh, data, nearby, lambda m: Chain.persistent(m.weights), settings, Budget(), effort()
    )
    if reason == "interrupted":
        raise KeyboardInterrupt
    return drift_beyond(best, latest)


def still_drifts(layout: FeatureLayout, history: History) -> bool:
    """Tell whether drift goes on. It ends only after a whole history with no trace of it."""
    counts = tuning.SHORTEST_HISTORY, None  # The latest few are nearly always enough.
    return len(history) < history.room or any(
        _dependent(layout, history.stretches(count)) for count in counts
    )


def _dependent(layout: FeatureLayout, stretches: Stretches) -> bool:
    return bool(layout.n_normal and depend_on_past(normal_values(layout, stretches)).any())


def with_forecasts(model: StoredModel, history: History) -> StoredModel:
    """Return the model with forecasts that are fitted to the healthy part of the history.

    That leaves out its faults, and its last records, where a fault may be beginning.
    """
    values, runs, flagged = history.latest()
    sequences = Groups.of(runs).places(len(runs))
    faults = _faults(flagged, sequences)
    healthy = np.where(faults[:, None], np.nan, values)
    end = len(values) - min(tuning.FAULT_ONSET, int(len(values) * tuning.MOST_LEFT_OUT))
    stretches = Stretches.of(healthy[:end], sequences[:end])
    n_tried = max(tuning.TRIED_CELLS // values.shape[1], tuning.SHORTEST_HISTORY)
    tables = fit_drift(model.tables, stretches, n_tried)
    ended = faults.any() and not faults[-tuning.FAULT_ONSET :].any()
    if ended and end > drift_tuning.WANDER_RECORDS:  # a shorter log's limits have room already
        tables = replace(
            tables, drift_calibration=_with_heavier_tail(tables.drift_calibration, end)
        )
    return replace(model, tables=tables, kind="sequence")


def _with_heavier_tail(calibration: Reals, n_records: int) -> Reals:
    """Allow for an episode that was left out of a calibration, but may have been healthy.

    Without its largest of k values, the mean of an exponential tail falls short by about ln(k) / k.
    This gives that back.
    """
    k = n_records * drift_tuning.SCORE_WEIGHT * math.exp(-KNEE_NITS)
    table = calibration.copy()
    beyond = np.maximum(table[1::2] - KNEE_NITS, 0)
    table[1::2] -= beyond * math.log(k) / k
    return table


def with_level_limit(model: StoredModel, history: History) -> StoredModel:
    """Return the model for freezing, with a limit that allows the levels of its unflagged history.

    Its classes judge the levels, since they alone know the states that came before that history.
    """
    if not (model.drifts and len(history)) or model.tables.level_limit.size:
        return model
    stretches = history.stretches()
    values, runs, flagged = history.latest()
    if not flagged.all():
        stretches = Stretches.of(values[~flagged], Groups.of(runs).places(len(runs))[~flagged])
    tables = allowing_levels(replace(model.tables, level_limit=np.zeros(1)), stretches)
    return replace(model, tables=tables)


def without_forecasts(model: StoredModel) -> StoredModel:
    """Return the model as it is when its readings do not drift."""
    none = np.empty(0)
    tables = replace(model.tables, drift=none, drift_calibration=none, level_limit=none)
    kind = "sequence" if model.mixture.coupling or model.by else "table"
    return replace(model, tables=tables, kind=kind, record_weight=1.0)


def convert_forecasts(drift: Reals, old: FeatureLayout, new: FeatureLayout) -> Reals:
    """Return the same forecasts, in the standard units of other features."""
    forecasts, (slopes, offsets) = drift.copy().view(FORECAST), unit_conversions(old, new)
    forecasts["level"] = forecasts["level"] * slopes + offsets
    forecasts["error"] *= slopes
    forecasts["landing"] *= slopes
    forecasts["least_surprise"] += np.log((old.rounding * slopes**2 / new.rounding).clip(1)) / 2
    return forecasts.view(float)


def _faults(flagged: Flags, sequences: Ints) -> Flags:
    """Mark the records of the worst episode, and of any that has not ended.

    What happens once is a fault. What recurs, or outlasts any fault, is how the sensor now behaves.
    """
    episodes = []
    for sequence in np.unique(sequences[flagged]):
        rows = np.flatnonzero(sequences == sequence)
        alarms = np.flatnonzero(flagged[rows])
        for run in np.split(alarms, np.flatnonzero(np.diff(alarms) > tuning.FAULT_ONSET) + 1):
            unfinished = run[-1] + tuning.FAULT_ONSET >= len(rows)
            lasting = unfinished and len(run) > tuning.LONGEST_FAULT
            if not lasting:
                span = rows[max(run[0] - tuning.FAULT_ONSET, 0) : run[-1] + 1]
                episodes.append((len(run), unfinished, span))
    faults = np.zeros(len(flagged), bool)
    for rank, (_, unfinished, span) in enumerate(sorted(episodes, key=lambda e: -e[0])):
        fits = faults.sum() + len(span) <= tuning.MOST_LEFT_OUT * len(flagged)
        faults[span] |= fits and (unfinished or rank == 0)
    return faults
