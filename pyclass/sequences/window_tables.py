"""A table of samples as a table of windows, to fit to."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pyclass.errors import PyclassError
from pyclass.formats.batches import batch_rows, indices, listing
from pyclass.kernel.buffers import Ints
from pyclass.pipeline.cutting import Cutter
from pyclass.pipeline.window_batches import RECORDING
from pyclass.records import Table
from pyclass.records.tape import temporary_tape
from pyclass.schema import Column, Schema
from pyclass.schema.windowing import Windowing

LABEL = "(label)"
LabelReader = Callable[[slice], Ints | None]


def channels_of(schema: Schema) -> Schema:
    """Real columns are the waveforms. Any other kind gives its last value."""
    channels = tuple(column for column in schema.columns if column.kind == "real")
    if not channels:
        names = listing([column.name for column in schema.columns])
        raise PyclassError(f"window needs a column of real numbers, and {names} has none")
    return replace(schema, columns=channels)


def cut_table(
    samples: Table,
    windowing: Windowing,
    by: str | None,
    labels: LabelReader,
    names: tuple[str, ...],
) -> Table:
    """Its side columns are RECORDING and LABEL, whose categories are `names`. It may be empty."""
    place = {column.name: at for at, column in enumerate(samples.columns)}
    channels = [place[column.name] for column in windowing.source.columns]
    others = tuple(c for c in samples.schema.columns if place[c.name] not in channels)
    by_names = [*samples.columns[place[by]].categories, ""] if by else None
    cutter, recordings = Cutter(), dict[tuple[int, int], int]()
    with temporary_tape() as tape:
        for file, rows in _runs(samples):
            if rows.start == file:
                cutter.forget("")
            values, known = samples.read(rows.start, rows.stop), labels(rows)
            codes = indices(values[:, place[by]]) if by else None
            cells = values[:, channels] if known is None else np.c_[values[:, channels], known]
            features, last, steady = cutter.cut(windowing.shape, cells, "", by_names, codes)
            own = [0] * len(last) if codes is None else codes[last].tolist()
            numbers = [recordings.setdefault((file, code), len(recordings)) for code in own]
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
            Column(RECORDING, "categorical", 0.0, tuple(map(str, recordings.values()))),
            Column(LABEL, "categorical", 0.0, names),
        )
        table = tape.table(schema, side)
    table.notes = list(samples.notes)
    return table


def _runs(table: Table) -> Iterator[tuple[int, slice]]:
    """Rows of one file, a batch at a time, each with the row at which that file starts."""
    size = batch_rows(len(table.columns))
    starts = sorted({0, *(start for start in table.file_starts if start < table.n_rows)})
    for first, end in pairwise([*starts, table.n_rows]):
        for start in range(first, end, size):
            yield first, slice(start, min(start + size, end))
