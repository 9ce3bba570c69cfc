"""A table of samples as a table of windows, to fit to."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pyclass.errors import PyclassError
from pyclass.formats.batches import indices, listing
from pyclass.kernel.buffers import Indices, Ints, Reals, Values
from pyclass.kernel.trigger import Trigger
from pyclass.pipeline.chunks import Groups
from pyclass.pipeline.cutting import Cutter
from pyclass.pipeline.stage import States
from pyclass.records.table import LABEL, RUN, Table
from pyclass.records.tape import temporary_tape
from pyclass.schema import Column, Schema
from pyclass.schema.windowing import Windowing
from pyclass.sequences import tuning
from pyclass.sequences.bursts import Copies, learn_thresholds

LabelReader = Callable[[slice], Ints | None]


def channels_of(schema: Schema) -> Schema:
    """Return the schema of the real columns, which are the waveforms."""
    channels = tuple(column for column in schema.columns if column.kind == "real")
    if not channels:
        names = listing([column.name for column in schema.columns])
        raise PyclassError(f"window needs a column of real numbers, and {names} has none")
    return replace(schema, columns=channels)


def cut_table(
    samples: Table, windowing: Windowing, labels: LabelReader, names: tuple[str, ...]
) -> Table:
    """Return a table of windows, which may be empty. Its side columns are RUN and LABEL."""
    place = {column.name: at for at, column in enumerate(samples.columns)}
    channels = [place[column.name] for column in windowing.source.columns]
    others = tuple(c for c in samples.schema.columns if place[c.name] not in channels)
    states: States = {}
    recordings: dict[int, int] = {}  # A run with no burst is left out.
    cutter = Cutter(windowing.shape, windowing.trigger)
    if windowing.trigger and names:
        cutter.vary = Copies(windowing.length, windowing.trigger)
    with temporary_tape() as tape:
        for start, values, runs, ended in _chunks(samples):
            known = labels(slice(start, start + len(values)))
            cells = values[:, channels] if known is None else np.c_[values[:, channels], known]
            features, last, marks = cutter.cut(cells, runs, states, ended)
            own = runs.rows(last).of_each(len(last)).tolist()
            numbers = [recordings.setdefault(run, len(recordings)) for run in own]
            label = np.full(len(last), np.nan)
            if known is not None:
                label = np.where(marks[:, 0] >= 0, marks[:, 0], np.nan)
            kept = values[last][:, [place[column.name] for column in others]]
            tape.append(np.column_stack([features, kept, numbers, label]))
        columns = windowing.features + others
        if len({column.name for column in columns}) < len(columns):
            raise PyclassError("a column has the name of a channel's feature; rename it")
        schema = replace(
            samples.schema, columns=columns, source_names=tuple(c.name for c in columns), named=True
        )
        side = (
            Column(RUN, "categorical", 0.0, tuple(map(str, recordings.values()))),
            Column(LABEL, "categorical", 0.0, names),
        )
        table = tape.table(schema, side)
    table.notes = [*samples.notes, *_notes(cutter, table.n_rows, len(recordings), samples)]
    return table


def recording_lengths(samples: Table, labels: LabelReader) -> tuple[Indices, Indices]:
    """Return each recording's length, and the label of its last sample, or -1."""
    lengths = np.zeros(_n_recordings(samples), np.intp)
    lasts = lengths - 1
    for start, values, runs, _ in _chunks(samples):
        numbers, known = runs.of_each(len(values)), labels(slice(start, start + len(values)))
        lengths += np.bincount(numbers, minlength=len(lengths))
        lasts[numbers] = -1 if known is None else known
    return lengths, lasts


def with_trigger(samples: Table, windowing: Windowing) -> Windowing:
    """Return the windowing with thresholds that are learnt from these recordings."""
    levels, block = _levels(samples, windowing)
    steps = [column.precision for column in windowing.source.columns]
    span = windowing.length // block
    least = learn_thresholds(levels, span, np.array(steps)) if levels else tuple(steps)
    return replace(windowing, trigger=least)


def burst_lengths(samples: Table, windowing: Windowing) -> list[int]:
    """Return the samples from the first block that passes a threshold to the last, by recording."""
    levels, block = _levels(samples, windowing)
    loud = (np.flatnonzero((own > np.array(windowing.trigger)).any(axis=1)) for own in levels)
    return [int(places[-1] - places[0] + 1) * block for places in loud if len(places)]


def _levels(samples: Table, windowing: Windowing) -> tuple[list[Reals], int]:
    """Return the trigger's levels in each recording's blocks, and the length of a block."""
    columns, length = windowing.source.columns, windowing.length
    channels = [[c.name for c in samples.columns].index(column.name) for column in columns]
    steps = [column.precision for column in columns]
    triggers = defaultdict[int, Trigger](lambda: Trigger(length, steps))
    parts = defaultdict[int, list[Reals]](list)
    for _, values, runs, _ in _chunks(samples):
        for run, rows in runs.parts():
            parts[run].append(triggers[run].levels(values[rows][:, channels]))
    return [own for own in map(np.concatenate, parts.values()) if len(own)], triggers[0].block


def _n_recordings(samples: Table) -> int:
    return len(samples.run_ends) if any(column.name == RUN for column in samples.side) else 1


def _chunks(samples: Table) -> Iterator[tuple[int, Values, Groups, set[int]]]:
    """Yield each chunk's start, its values, its recordings, and those of them that end in it."""
    names = [column.name for column in samples.columns]
    at, ends = (names.index(RUN), samples.run_ends) if RUN in names else (None, [samples.n_rows])
    for start, values in samples.chunks():
        runs = Groups([0]) if at is None else Groups.of(indices(values[:, at]))
        yield start, values, runs, {n for n in runs.numbers if ends[n] <= start + len(values)}


def _notes(cutter: Cutter, n_windows: int, n_used: int, samples: Table) -> Iterator[str]:
    total = _n_recordings(samples)
    if cutter.n_padded:
        yield (
            f"recordings that are shorter than the window were padded to {cutter.shape.length:,} "
            f"samples: {cutter.n_padded:,} of {total:,}"
        )
    if cutter.thresholds:
        n_copies = len(tuning.COPY_SHIFTS) if cutter.vary else 0
        yield (
            f"bursts that the trigger found: {n_windows // (n_copies + 1):,}, in {n_used:,} of "
            f"{total:,} recordings"
            + f"; each is fitted with {n_copies} shifted copies"
            * bool(n_copies)
        )
