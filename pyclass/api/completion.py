"""Imputed and sampled records, in the form that the caller would expect."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.errors import PyclassError
from pyclass.formats.batches import Notify
from pyclass.formats.request import ignore_note
from pyclass.kernel.buffers import Flags, Reals
from pyclass.kernel.passes import score
from pyclass.mixture.coupling import Chain
from pyclass.mixture.domains import conform, domains_of
from pyclass.mixture.generation import draw_chain, draw_classes, draw_records, impute_gaps
from pyclass.mixture.stored import StoredModel
from pyclass.pipeline.encoded import EncodedBatch, read_batches
from pyclass.pipeline.preparations import preparations_of
from pyclass.pipeline.rises import Rises
from pyclass.records.recoding import as_objects
from pyclass.schema import Schema

Columns = list[NDArray[Any]]
_CELLS_AT_ONCE = 1 << 18


def impute_batches(
    model: StoredModel, source: Any, note: Notify = ignore_note
) -> Iterator[tuple[EncodedBatch, Reals]]:
    """Yield each batch of the source, and its values with the gaps filled."""
    if model.windowing:
        raise PyclassError("this model knows only windows' features, so it cannot fill a sample")
    if any(stage.name != Rises.name for stage in preparations_of(model.schema)):
        raise PyclassError(
            "this model's records are not its source's rows, so it cannot fill them; "
            "fit without pivot"
        )
    is_total = [column.name in model.schema.dialect.totals for column in model.schema.columns]
    for batch in read_batches(source, model.schema, note=note):
        values = np.where(is_total, np.nan, batch.values)  # The model knows only a total's rises.
        chances = score(model.tables, values, "probabilities")[0]
        yield batch, np.where(is_total, batch.values, impute_gaps(model.tables, values, chances))


def impute(model: StoredModel, source: Any) -> Any:
    """Return the source's records with their gaps filled, in the source's own form if possible."""
    schema, parts, gaps, positions = model.schema, [], [], []
    for batch, values in impute_batches(model, source):
        parts.append(_decode(schema, values, batch))
        gaps.append(np.isnan(batch.values))
        positions = batch.positions
    columns = _concatenate(schema, parts)
    if hasattr(source, "iloc") and source.ndim == 2:
        result = source.copy()
        for at, column, blank in zip(positions, columns, _by_column(gaps), strict=False):
            if blank.any():
                result.isetitem(at, _fill_series(source.iloc[:, at], column, blank))
        return result
    if isinstance(source, np.ndarray) and source.dtype.kind in "fiuO" and source.ndim:
        result = np.array(source)
        cells = result if result.ndim == 2 else result[:, None]
        for at, column, blank in zip(positions, columns, _by_column(gaps), strict=False):
            numeric = result.dtype != object and column.dtype == object
            cells[blank, at] = _as_numbers(column[blank]) if numeric else column[blank]
        return result
    return _as_array(schema, columns)


def _by_column(gaps: list[Flags]) -> Iterable[Flags]:
    return np.concatenate(gaps).T if gaps else ()


def _as_numbers(texts: NDArray[Any]) -> NDArray[Any]:
    truths = {"True": True, "False": False}
    return np.array([truths[text] if text in truths else float(text) for text in texts])


def _fill_series(series: Any, column: NDArray[Any], blank: Flags) -> Any:
    guesses, present = column[blank], series[~blank]
    if column.dtype == object and len(present) and not isinstance(present.iloc[0], str):
        guesses = _as_numbers(guesses)
    cells = np.array(series, object)
    cells[blank] = guesses
    result = type(series)(cells, series.index)
    if column.dtype != object:
        return result.astype(series.dtype if series.dtype.kind == "f" else float)
    if hasattr(series, "cat"):
        new = [level for level in dict.fromkeys(guesses) if level not in series.cat.categories]
        return result.astype(series.cat.add_categories(new).dtype)
    return result.astype(series.dtype) if len(present) else result


def samples(model: StoredModel, count: int, seed: int) -> Iterator[Reals]:
    """Yield `count` random records from the model, as blocks of encoded values."""
    rng = np.random.default_rng(seed)
    size = max(_CELLS_AT_ONCE // len(model.schema.columns), 1)
    classes, columns = np.empty(0, np.intp), model.schema.columns
    domains = domains_of(columns, model.sampling_tables, model.domains or {})
    for start in range(0, count, size):
        last = int(classes[-1]) if start else None
        classes = draw_classes(model.tables, min(size, count - start), rng)
        if isinstance(chain := model.mixture.coupling, Chain):
            classes = draw_chain(chain.transitions[:-1], classes, last, rng)
        records = draw_records(model.sampling_tables, classes, rng)
        for at, domain in domains.items():
            records[:, at] = conform(records[:, at], columns[at], domain)
        yield records


def sample(model: StoredModel, count: int, seed: int) -> NDArray[Any]:
    """Return `count` random records from the model, with their categories as text."""
    parts = [_decode(model.schema, values) for values in samples(model, count, seed)]
    return _as_array(model.schema, _concatenate(model.schema, parts))


def _decode(schema: Schema, values: Reals, batch: EncodedBatch | None = None) -> Columns:
    """Return the columns, with categories as text. An unseen one is spelt as in the batch."""
    columns: Columns = list(values.T)
    for at, column in enumerate(schema.columns):
        if column.categories:
            columns[at] = as_objects(values[:, at], column)
            if batch and (unseen := values[:, at] == len(column.categories)).any():
                columns[at][unseen] = np.array(batch.text(column.name), object)[unseen]
    return columns


def _concatenate(schema: Schema, parts: list[Columns]) -> Columns:
    empty = _decode(schema, np.empty((0, len(schema.columns))))
    return [np.concatenate(pieces) for pieces in zip(empty, *parts, strict=True)]


def _as_array(schema: Schema, columns: Columns) -> NDArray[Any]:
    if not schema.named and all(column.dtype != object for column in columns):
        return np.column_stack(columns)
    names = [column.name for column in schema.columns]
    result = np.empty(len(columns[0]), [(n, c.dtype) for n, c in zip(names, columns, strict=True)])
    for name, column in zip(names, columns, strict=True):
        result[name] = column
    return result
