"""Missing-value codes, such as -999, that a logger first writes after a learner's warm-up.

Learnt as readings, they would stretch a column's ranges and forecasts until no fault showed.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyclass.formats.batches import Header
from pyclass.kernel.buffers import Values
from pyclass.mixture.outliers import FEWEST_IN_CLASS
from pyclass.mixture.stored import StoredModel
from pyclass.online import tuning
from pyclass.online.compressed import simulate_records
from pyclass.online.history import History
from pyclass.records.options import ReadOptions
from pyclass.records.sentinels import conventional_code, is_code, is_conventional
from pyclass.schema import Schema


class Code(NamedTuple):
    """A column's code, and the least and the most of the readings beside it."""

    column: int
    text: str
    least: float
    most: float


def new_codes(
    model: StoredModel, minibatch: Values, history: History, options: ReadOptions
) -> Iterator[Code]:
    """Yield each code that is an extreme of this mini-batch."""
    extremes = np.fmin.reduce(minibatch).tolist(), np.fmax.reduce(minibatch).tolist()
    for at, (column, *ends) in enumerate(zip(model.schema.columns, *extremes, strict=True)):
        for value in filter(is_conventional, () if column.categories else set(ends)):
            is_declared = column.name in _declared(options, model.schema)
            if not is_declared and (code := _as_code(value, at, model, history)):
                yield code


def _as_code(value: float, at: int, model: StoredModel, history: History) -> Code | None:
    """Apply the rule of `fit` to the history, and then to the older readings too.

    Draws from the classes stand for those. A few other outliers do not count as readings.
    """
    cells, few = history.latest()[0][:, at], FEWEST_IN_CLASS - 1
    readings = np.sort(cells[np.isfinite(cells) & (cells != value)])[few:-few]
    if (cells == value).sum() < 2 or not _spelt_as_code(value, readings):
        return None
    mixture, rng = model.mixture, np.random.default_rng(0)
    drawn = simulate_records(mixture, mixture.stats, tuning.SIMULATED_PER_CLASS, rng).values[:, at]
    readings = np.append(readings, drawn[np.isfinite(drawn)])
    text = _spelt_as_code(value, readings)
    return Code(at, text, readings.min(), readings.max()) if text else None


def _spelt_as_code(value: float, readings: Values) -> str | None:
    """Return the value's text, if it is a code beside these readings."""
    text = conventional_code(np.sort(np.append(readings, value)))
    return text if text and is_code(np.array(value), text) else None


def with_code(schema: Schema, code: Code) -> Schema:
    """Return the schema with this missing value too."""
    columns, own = list(schema.columns), schema.columns[code.column]
    columns[code.column] = replace(own, missing=(*own.missing, code.text))
    return replace(schema, columns=tuple(columns))


def blank_code(values: Values, code: Code) -> None:
    """Turn the code into gaps, in place."""
    values[is_code(values[:, code.column], code.text), code.column] = np.nan


def _declared(options: ReadOptions, schema: Schema) -> set[str]:
    """Return the columns whose type the user has given."""
    header = Header("the records", schema.source_names)
    listed = options.schema.columns if options.schema else ()
    keys = [*(options.types or ()), *(column.name for column in listed if column.kind)]
    places = {header.find(key) if isinstance(key, str) else key for key in keys}
    return {name for at, name in enumerate(header.names) if at in places}
