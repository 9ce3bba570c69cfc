"""A table of samples as a table of windows, to fit to."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyclass.errors import PyclassError
from pyclass.formats.batches import indices, listing
from pyclass.kernel.buffers import Ints
from pyclass.pipeline.chunks import Groups
from pyclass.pipeline.cutting import cut
from pyclass.pipeline.stage import States
from pyclass.records.table import LABEL, RUN, Table
from pyclass.records.tape import temporary_tape
from pyclass.schema import Column, Schema
from pyclass.schema.windowing import Windowing

LabelReader = Callable[[slice], Ints | None]


def channels_of(schema: Schema) -> Schema:
    """Real columns are the waveforms. Any other kind gives its last value."""
    channels = tuple(column for column in schema.columns if column.kind == "real")
    if not channels:
        names = listing([column.name for column in schema.columns])
        raise PyclassError(f"window needs a column of real numbers, and {names} has none")
    return replace(schema, columns=channels)


def cut_table(
    samples: Table, windowing: Windowing, labels: LabelReader, names: tuple[str, ...]
) -> Table:
    """Its side columns are RUN and LABEL, whose categories are `names`. It may be empty."""
    place = {column.name: at for at, column in enumerate(samples.columns)}
    channels = [place[column.name] for column in windowing.source.columns]
    others = tuple(c for c in samples.schema.columns if place[c.name] not in channels)
    states: States = {}
    recordings: dict[int, int] = {}  # A run that is too short for a window is left out.
    with temporary_tape() as tape:
        for start, values in samples.chunks():
            known = labels(slice(start, start + len(values)))
            runs = Groups.of(indices(values[:, place[RUN]])) if RUN in place else Groups([0])
            cells = values[:, channels] if known is None else np.c_[values[:, channels], known]
            features, last, steady = cut(windowing.shape, cells, runs, states)
            for run in runs.numbers if RUN in place else ():
                if samples.run_ends[run] <= start + len(values):
                    del states[run]
            own = runs.rows(last).of_each(len(last)).tolist()
            numbers = [recordings.setdefault(run, len(recordings)) for run in own]
            label = np.full(len(last), np.nan)
            if known is not None:
                label = np.where(steady[:, 0] & (known[last] >= 0), known[last], np.nan)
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
    table.notes = list(samples.notes)
    return table
