"""A source in parts that different machines read, and one schema for them all."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyclass.errors import PyclassError, quoted
from pyclass.formats.batches import Values
from pyclass.records.categories import categories_of, in_order
from pyclass.records.fitting import open_table
from pyclass.records.options import ReadOptions
from pyclass.records.scoring import read_batches
from pyclass.schema import MAX_CATEGORIES, Column, Schema

_FEWEST_ROWS = 100  # fewer cannot tell an identifier or a counter from data


class PartSummary(NamedTuple):
    """What one part shows by itself."""

    schema: Schema
    side: tuple[Column, ...]
    n_rows: int
    notes: list[str]


@contextmanager
def _in_part(part: Any, number: int) -> Iterator[None]:
    try:
        yield
    except PyclassError as error:
        if isinstance(part, str):
            raise
        raise PyclassError(f"partition {number}: {error}") from None


def summarise_part(part: Any, number: int, options: ReadOptions) -> PartSummary | None:
    """None for a part that is empty."""
    if not isinstance(part, str) and not len(part):
        return None
    with _in_part(part, number), open_table(part, options) as table:
        return PartSummary(table.schema, table.side, table.n_rows, table.notes)


def encode_part(part: Any, number: int, schema: Schema) -> Values:
    with _in_part(part, number):
        batches = [batch.values for batch in read_batches(part, schema)]
    return np.concatenate(batches) if batches else np.empty((0, len(schema.columns)))


def merge_summaries(summaries: Sequence[PartSummary]) -> PartSummary:
    """A column is used if any sizeable part uses it, with the categories of every part."""
    largest = max(summaries, key=lambda part: part.n_rows)
    sizeable = [part for part in summaries if part.n_rows >= min(_FEWEST_ROWS, largest.n_rows)]
    used = {column.name for part in sizeable for column in part.schema.columns}
    views: dict[str, list[tuple[int, Column]]] = {}
    for part in summaries:
        for column in part.schema.columns + part.side:
            views.setdefault(column.name, []).append((part.n_rows, column))
    keep_case = largest.schema.dialect.keep_case
    order = dict.fromkeys([*largest.schema.source_names, *views])
    columns = tuple(_merge_column(views[name], keep_case) for name in order if name in used)
    side = tuple(_merge_column(views[column.name], keep_case) for column in largest.side)
    notes = [note for note in largest.notes if all(note in part.notes for part in sizeable)]
    by_value = tuple(sorted({name for part in summaries for name in part.schema.by_value}))
    schema = replace(largest.schema, columns=columns, by_value=by_value)
    return PartSummary(schema, side, sum(part.n_rows for part in summaries), notes)


def _merge_column(views: list[tuple[int, Column]], keep_case: bool) -> Column:
    name = views[0][1].name
    if len({column.kind for _, column in views}) > 1:
        raise PyclassError(
            f"column {quoted(name)} is numbers in some parts and text in others; declare its type"
        )
    spellings = Counter(text for _, column in views for text in column.categories)
    categories = in_order(categories_of(spellings, keep_case).values())
    if len(categories) > MAX_CATEGORIES:
        raise PyclassError(
            f"column {quoted(name)}: over {MAX_CATEGORIES:,} categories, the limit; ignore it"
        )
    ranked = sorted(views, key=lambda view: view[1].precision)
    rows = np.cumsum([n_rows for n_rows, _ in ranked])
    return replace(ranked[int(rows.searchsorted(rows[-1] / 2))][1], categories=categories)
