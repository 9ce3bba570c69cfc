"""The same records under another schema, or with some rows left out."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.formats.arrays import from_columns
from pyclass.formats.batches import RawBatch, Values, indices
from pyclass.records.encoding import CategoryLookup
from pyclass.records.fitting import table_of
from pyclass.records.options import ReadOptions
from pyclass.records.table import Table
from pyclass.schema import Column, Dialect, Schema


def recode(values: Values, source: Schema, target: Schema) -> Values:
    """Recode values for another schema, by columns' names. An absent column becomes gaps."""
    result = np.full((len(values), len(target.columns)), np.nan)
    places = {column.name: at for at, column in enumerate(source.columns)}
    for at, column in enumerate(target.columns):
        place = places.get(column.name)
        if place is None or bool(source.columns[place].categories) != bool(column.categories):
            continue
        result[:, at] = values[:, place]
        if column.categories:
            code, by_value = CategoryLookup(column, target).code, column.name in source.by_value
            codes = [code(text, by_value) for text in source.columns[place].categories]
            result[:, at] = np.array([*codes, np.nan])[indices(values[:, place])]
    return result


def as_objects(codes: Values, column: Column) -> NDArray[Any]:
    """Return a categorical column as its texts, with None at a gap."""
    return np.array([*column.categories, None], object)[indices(codes)]


def only_rows(
    table: Table, kept: Callable[[int, Values], NDArray[np.bool_]], options: ReadOptions
) -> Table:
    """Return a table of the `kept` rows, with categories and precisions from those alone."""

    exact = Dialect(keep_case=True)  # Spellings have been merged already, or are to be kept apart.

    def batches() -> Iterator[RawBatch]:
        for start, values in table.chunks():
            rows = values[kept(start, values)]
            cells = [
                as_objects(rows[:, at], column) if column.categories else rows[:, at]
                for at, column in enumerate(table.columns)
            ]
            yield from_columns("the records", [c.name for c in table.columns], cells, exact, 0)

    schema = table.schema
    types: dict[str | int, str] = {column.name: column.kind for column in schema.columns}
    precision = options.precision
    if isinstance(precision, dict):
        named = {
            schema.source_names[k] if isinstance(k, int) else k: v for k, v in precision.items()
        }
        precision = {name: step for name, step in named.items() if name in types}
    side = {column.name: column.kind for column in table.side}
    subset = table_of(batches(), ReadOptions(types, (), precision, side))
    whole = {column.name: column for column in schema.columns}
    columns = (
        replace(whole[column.name], precision=column.precision, categories=column.categories)
        for column in subset.schema.columns
    )
    subset.schema = replace(schema, columns=tuple(columns))
    subset.notes = list(dict.fromkeys(table.notes + subset.notes))
    return subset
