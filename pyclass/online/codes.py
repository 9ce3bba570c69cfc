"""Missing-value codes, such as -999, that a logger first writes after a learner's warm-up.

Learnt as readings, they would stretch a column's ranges and forecasts until no fault showed.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyclass.formats.batches import Header
from pyclass.kernel.buffers import Values
from pyclass.mixture.stored import StoredModel
from pyclass.online.history import History
from pyclass.online.memory import likeliest_classes
from pyclass.records.options import ReadOptions
from pyclass.records.sentinels import conventional_code, is_code, is_conventional
from pyclass.schema import Schema


def new_codes(
    model: StoredModel, minibatch: Values, history: History, options: ReadOptions
) -> Iterator[tuple[int, str]]:
    """Yield each column in which this mini-batch shows a code, with that code.

    The rule is that of `fit`, applied to the history. A value that has a class is a reading.
    """
    extremes = np.fmin.reduce(minibatch).tolist(), np.fmax.reduce(minibatch).tolist()
    for at, (column, *ends) in enumerate(zip(model.schema.columns, *extremes, strict=True)):
        if column.categories or not any(map(is_conventional, ends)):
            continue
        if column.name in _declared(options, model.schema):
            continue
        values = history.latest()[0]
        if code := conventional_code(np.sort(values[np.isfinite(values[:, at]), at])):
            coded = values[is_code(values[:, at], code)]
            classes = likeliest_classes(model.mixture, coded)
            if len(coded) > 1 and (classes == model.mixture.n_components).all():
                yield at, code


def with_code(schema: Schema, at: int, code: str) -> Schema:
    """Return the schema with one more missing value for this column."""
    columns = list(schema.columns)
    columns[at] = replace(columns[at], missing=(*columns[at].missing, code))
    return replace(schema, columns=tuple(columns))


def blank_code(values: Values, at: int, code: str) -> None:
    """Turn this column's code into gaps, in place."""
    values[is_code(values[:, at], code), at] = np.nan


def _declared(options: ReadOptions, schema: Schema) -> set[str]:
    """Return the columns whose type the user has given."""
    header = Header("the records", schema.source_names)
    listed = options.schema.columns if options.schema else ()
    keys = [*(options.types or ()), *(column.name for column in listed if column.kind)]
    places = {header.find(key) if isinstance(key, str) else key for key in keys}
    return {name for at, name in enumerate(header.names) if at in places}
