"""What a warm-up can get wrong: a column that starts later, and a reading that seemed a total."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.errors import PyclassError, quoted
from pyclass.formats.arrays import from_columns
from pyclass.formats.batches import Header, RawBatch
from pyclass.formats.objects import new_keys
from pyclass.kernel.buffers import Values
from pyclass.records.fitting import table_of
from pyclass.records.options import WARM_UP_RECORDS, ColumnPlan, ReadOptions
from pyclass.records.selection import ABSENT, Selection
from pyclass.schema import MAX_COLUMNS, Column, Dialect, Schema

_FEWEST = 10  # values of a new column, or falls of a total, in one block


class Revision(NamedTuple):
    """The columns with which a learner begins again, and what to tell the user."""

    schema: Schema
    values: Values  # These are all the records so far.
    notes: list[str]
    lapsed: tuple[str, ...]  # Earlier notes that begin so are no longer true.


@dataclass
class LateColumns:
    """Holds the doubtful cells of a block of records, as long as a warm-up. It is plain data."""

    blank: list[str] = field(default_factory=list)  # The warm-up had no value in these columns.
    refused: list[str] = field(default_factory=list)
    taken: list[str] = field(default_factory=list)
    cells: dict[str, list[str]] = field(default_factory=dict)
    is_open: bool = True  # The columns may still change.

    def begin(self, warm_up: RawBatch) -> None:
        """Note which columns had no value in the warm-up."""
        names = warm_up.header.own_names
        counts = warm_up.numbers(range(len(names)))[1][:, :2].sum(axis=1)
        self.blank = [name for name, count in zip(names, counts, strict=True) if not count]
        self.is_open = warm_up.header.named

    def with_gaps(self, batch: RawBatch) -> RawBatch:
        """Return the batch with gaps for any late columns that it lacks."""
        header = batch.header
        if not (absent := [n for n in self.taken if header.named and header.find(n) is None]):
            return batch
        places = [*[ABSENT] * len(absent), *range(len(header.names))]
        return Selection(batch).columns(replace(header, names=(*absent, *header.names)), places)

    def doubted(self, header: Header, schema: Schema) -> list[str]:
        """Return those of a header's columns whose cells may yet change the schema."""
        names = [name for name in header.own_names if name not in header.unused]
        keys = new_keys(schema.source_names, names) if header.keyed or schema.dialect.pivot else []
        doubted = (*self.blank, *keys, *schema.dialect.totals)
        return [n for n in doubted if n not in self.refused and header.find(n) is not None]

    def hold(self, batch: RawBatch, schema: Schema, start: int) -> None:
        """Keep the cells of records that begin at this place in the block."""
        for name in self.doubted(batch.header, schema):
            if (at := batch.header.find(name)) is not None and len(self.cells) < MAX_COLUMNS:
                cells = self.cells.setdefault(name, [""] * WARM_UP_RECORDS)
                cells[start : start + batch.n_rows] = batch.text(at)

    def revise(
        self, schema: Schema, values: Values, runs: NDArray[np.intp], options: ReadOptions
    ) -> Revision | None:
        """End the block. `values` are all the records so far, and `runs` their runs."""
        held, self.cells, notes, lapsed = self.cells, {}, [], []
        columns, dialect = {column.name: column for column in schema.columns}, schema.dialect
        series, block = dict(zip(columns, values.T, strict=True)), slice(-WARM_UP_RECORDS, None)
        for name, cells in held.items():
            if sum(cell not in ("", *dialect.gaps) for cell in cells) < _FEWEST:
                continue
            typed = _typed(name, cells, schema, options)
            if not typed or (name not in columns and len(columns) == MAX_COLUMNS):
                self.refused.append(name)
                continue
            if name in columns:
                if _n_falls(typed[1], series[name][block], runs[block]) < _FEWEST:
                    continue
                dialect = replace(dialect, totals=tuple(n for n in dialect.totals if n != name))
                change = "has fallen too often for a total, so it is used as it is"
            else:
                self.taken.append(name)
                change = "has begun to have values, so it is taken in"
            notes.append(f"column {quoted(name)} {change}, from record {len(values):,}")
            lapsed += [f"set aside column {quoted(name)}:", f"column {quoted(name)} only rises"]
            columns[name], series[name] = typed[0], np.full(len(values), np.nan)
            series[name][block] = typed[1]
        if not notes:
            return None
        self.blank = [name for name in self.blank if name not in columns]
        names = tuple(dict.fromkeys([*schema.source_names, *columns]))
        new = replace(schema, columns=tuple(columns.values()), source_names=names, dialect=dialect)
        return Revision(new, np.column_stack(list(series.values())), notes, tuple(lapsed))


def _typed(
    name: str, cells: list[str], schema: Schema, options: ReadOptions
) -> tuple[Column, Values] | None:
    """Type a column as the warm-up would have. Return None if it is set aside."""
    names = tuple(dict.fromkeys([*schema.source_names, name]))
    dialect: Dialect = schema.dialect.for_text()
    try:
        plan = ColumnPlan(options, Header("the records", names))
        if name not in plan.used:
            return None
        own = ReadOptions(
            {name: plan.kinds[name]} if name in plan.kinds else None,
            precision=plan.precision.get(name),
            missing_value=list(plan.missing.get(name, ())),
            integer_categories=options.integer_categories,
            warm_up=True,
        )
        with table_of([from_columns("the records", [name], [cells], dialect, 0)], own) as table:
            return table.schema.columns[0], np.array(table.read(0, len(cells))[:, 0])
    except PyclassError:
        return None


def _n_falls(totals: Values, rises: Values, runs: NDArray[np.intp]) -> int:
    """Count the falls of a running total. One that gave a rise came newest first, and is none."""
    order = np.argsort(runs, kind="stable")
    falls = (np.diff(totals[order]) < 0) & (np.diff(runs[order]) == 0)
    return int((falls & np.isnan(rises[order[1:]])).sum())
