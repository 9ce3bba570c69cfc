"""EM: reclassify (the E-step) and adjust (the M-step), until the message stops shortening."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyclass.kernel.buffers import Flags
from pyclass.kernel.passes import EStep
from pyclass.kernel.tables import background_table
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.outliers import outlier_classes
from pyclass.search import tuning
from pyclass.search.data import Data
from pyclass.search.settings import Settings
from pyclass.search.structure import choose_structure, structure_gain


def em_step(mixture: Mixture, data: Data) -> Mixture:
    """Return the mixture after one E-step and one M-step."""
    return mixture.adjust(data.run_pass(mixture.e_step()))


def refit(mixture: Mixture, data: Data) -> tuple[Mixture, EStep]:
    """Take an EM step on new records, and return the mixture and the E-step that it used.

    If most of the records seem to be outliers, the step is taken again without a background.
    """
    e_step = mixture.e_step()
    e_step = e_step._replace(tables=replace(e_step.tables, owners=mixture.owners))  # for labels
    result = mixture.adjust(data.run_pass(e_step))
    if not result.is_mostly_outliers:
        return result, e_step
    tables = replace(e_step.tables, background=background_table(mixture.layout, 0))
    e_step = e_step._replace(tables=tables)
    return mixture.adjust(data.run_pass(e_step)), e_step


def tolerance(mixture: Mixture) -> float:
    """Return the change in length that is too small to be worth another pass."""
    return tuning.TOLERANCE_NITS + tuning.TOLERANCE_PER_RECORD * mixture.total_weight


def run_em(start: Mixture, data: Data, settings: Settings, target: float = math.inf) -> Mixture:
    """Return the shortest mixture that EM reaches from `start`, with its blocks chosen anew.

    The trial of a move gives a `target`, the length to beat, and ends once that is out of reach.
    The statistics of `start` may be a guess. Those of the result come from a pass.
    """
    best = current = em_step(start, data)
    to_beat = target if target < math.inf else current.length
    # The mixture for which blocks were last chosen. A trial's have just been.
    since = start if target < math.inf else None
    for step in range(1, tuning.MOST_EM_STEPS):
        viable = viable_classes(current, settings, data.n_rows)
        if np.count_nonzero(viable) < len(viable):
            best = current = em_step(current.with_classes(np.flatnonzero(viable).tolist()), data)
            continue
        previous = current.length
        if step in tuning.RESTRUCTURE_STEPS or (step >= tuning.FEWEST_EM_STEPS and since is None):
            current = since = choose_structure(current, since)
        current = em_step(current, data)
        best = current if current.length < best.length else best
        gain = previous - current.length
        hopeless = best.length - tuning.TRIAL_HORIZON * gain > target
        slow = gain < max(tolerance(current), tuning.SHARE_OF_GAIN * (to_beat - best.length))
        if since and (slow or hopeless):
            break
    return choose_structure(best, since) if best.length < target + structure_gain(best) else best


def converge(mixture: Mixture, data: Data) -> Mixture:
    """Where passes are cheap, run EM to a tight tolerance, so that the start has no effect."""
    affordable = tuning.CONVERGING_CELLS // (data.n_rows * mixture.stats.size)
    for _ in range(min(affordable, tuning.MOST_CONVERGING_STEPS)):
        closer = em_step(mixture, data)
        if closer.length > mixture.length - tuning.CONVERGED_NITS:
            break
        mixture = closer
    return mixture


def viable_classes(mixture: Mixture, settings: Settings, n_rows: int) -> Flags:
    """Mark the classes that must stay, and those that are neither empty nor made of outliers."""
    weights = mixture.weights
    record_weight = min(1.0, mixture.total_weight / n_rows)  # it may be a fraction
    viable = weights > tuning.EMPTY_CLASS_RECORDS * record_weight
    if mixture.background_share and mixture.layout.n_normal:
        viable &= ~outlier_classes(mixture.layout, mixture.stats, record_weight)
    viable[: settings.n_labelled] = True
    viable[weights.argmax()] = True
    return viable
