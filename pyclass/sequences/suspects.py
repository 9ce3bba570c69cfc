"""Finding the stretches of a training log that look like faults.

Faults that recur vouch for each other, so holding some out does not show them. Here each record is
measured against only those states in which the log spends much of its time.
"""

from dataclasses import replace

import numpy as np

from pyclass.kernel.buffers import Indices, Reals
from pyclass.kernel.judging import nearest_squares, score_classes
from pyclass.kernel.passes import Records, score
from pyclass.kernel.tables import Tables
from pyclass.mixture.stored import StoredModel, Suspect
from pyclass.records.table import Table
from pyclass.search.detector import DetectorMaker
from pyclass.sequences import tuning
from pyclass.sequences.passes import Sequences


def with_suspects(model: StoredModel, table: Table, data: Sequences) -> StoredModel:
    """Return the model with the worst stretches of the log that it was fitted to."""
    count = min(table.n_rows, tuning.ROUGH_RECORDS)
    if count < tuning.RECORDS_PER_LEVEL or not model.mixture.layout.n_normal:
        return model
    rows = np.sort(np.random.default_rng(0).choice(table.n_rows, count, replace=False))
    states, usual, least = _common_states(model, data.read(rows))
    found = []
    for rows, distances in _worst_stretches(states, usual, least, data):
        peak = data.read(rows[[distances.argmax()]]).values
        column = model.causes[score_classes(states, peak, "cause")[0][0]]
        start, end, device, _ = table.period_of(int(rows[0]), int(rows[-1]))
        found.append(Suspect(start, end, device, column, round(float(distances.max()), 1)))
    return replace(model, log=replace(model.log, suspects=tuple(found)))


def _common_states(model: StoredModel, sample: Records) -> tuple[Tables, float, float]:
    """Fit components without rare states and far records.

    Also return the usual distance, and the least surprise that a far record may have.
    """
    count = len(sample.values)
    most = min(tuning.COMMON_STATES, count // tuning.RECORDS_PER_LEVEL)
    columns, context = model.schema.columns, model.tables.context_rules
    maker = DetectorMaker(model.mixture, columns, sample, most, context, tuning.LEVEL_PULL)
    is_kept = np.ones(count, bool)
    for _ in range(tuning.TRIMMINGS + 1):
        states = maker.tables(1.0 * is_kept)[0]
        squares = nearest_squares(states, sample.values)
        nearest = score(states, sample.values, "index", rough=True)[0]
        usual = float(np.quantile(squares, tuning.USUAL_SHARE))
        is_kept = (squares <= usual) & (np.bincount(nearest)[nearest] >= tuning.RARE_SHARE * count)
    # Tied values may lie on their states, but no distance is usual that normal errors would pass.
    usual = max(usual, states.layout.n_normal + 3)
    at_centres = (score(states, sample.values, "surprise", rough=True)[0] - squares / 2)[
        squares <= usual
    ]
    return states, usual**0.5, float(at_centres.min()) + tuning.FAR**2 * usual / 2


def _worst_stretches(
    states: Tables, usual: float, least: float, data: Sequences
) -> list[tuple[Indices, Reals]]:
    """Return the worst stretches' far rows, and their distances as multiples of the usual."""
    parts, seen = [], np.zeros(data.n_sequences, np.intp)
    for chunk in data.chunks(states.layout.n_columns):
        records, runs = data.stretch(chunk)
        # A rough surprise is ten times as quick as a distance.
        may_be_far = score(states, records.values, "surprise", rough=True)[0] > least
        distances, squares = (
            np.zeros(len(may_be_far)),
            nearest_squares(states, records.values[may_be_far]),
        )
        distances[may_be_far] = np.sqrt(squares).clip(max=1e30) / usual
        runs = np.zeros(len(distances), np.int32) if runs is None else runs
        order = np.argsort(runs, kind="stable")
        runs, rows, distances = runs[order], chunk.start + order, distances[order]
        places = seen[runs] + np.arange(len(runs)) - runs.searchsorted(runs)  # within each run
        seen += np.bincount(runs, minlength=len(seen))
        is_far = distances > tuning.FAR
        parts.append([part[is_far] for part in (runs, places, rows, distances)])
    runs, places, rows, distances = map(np.concatenate, zip(*parts, strict=True))
    if not len(rows):
        return []
    order = np.lexsort((places, runs))
    breaks = (np.diff(runs[order]) != 0) | (np.diff(places[order]) > tuning.LONGEST_LULL + 1)
    ends = np.flatnonzero(np.r_[True, breaks, True])
    peaks = np.maximum.reduceat(distances[order], ends[:-1])
    sizes = np.add.reduceat(distances[order] - tuning.FAR, ends[:-1])
    listed = np.flatnonzero((peaks > tuning.SUSPECT_PEAK) | (sizes > tuning.SUSPECT_SIZE))
    worst = listed[np.argsort(-sizes[listed], kind="stable")[: tuning.MOST_SUSPECTS]]
    spans = (order[ends[at] : ends[at + 1]] for at in worst)
    return [(rows[span], distances[span]) for span in spans]
