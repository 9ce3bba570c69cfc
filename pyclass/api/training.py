"""A table of records with their labels and weights, as a search sees it."""

from __future__ import annotations

from contextlib import ExitStack
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.errors import PyclassError
from pyclass.formats.batches import indices
from pyclass.formats.objects import match_keys
from pyclass.kernel.buffers import Flags, Indices, Ints, Reals, Values
from pyclass.kernel.passes import Records
from pyclass.pipeline.tables import open_table
from pyclass.records.fitting import Progress
from pyclass.records.options import ReadOptions
from pyclass.records.recoding import only_rows
from pyclass.records.table import RUN, Table
from pyclass.search.data import ANCHORS, Data, LocalData
from pyclass.sequences.passes import Sequences


class Training:
    """A table with its labels and weights, each given as a column's name or a value per row."""

    def __init__(self, table: Table, labels: Any = None, weights: Any = None) -> None:
        self.table = table
        self.n_source_rows = table.n_rows + table.n_excluded
        # These are the places of the table's rows in the source.
        self.kept: Indices | slice = slice(None) if table.source_rows is None else table.source_rows
        self._side = {column.name: at for at, column in enumerate(table.columns)}
        columns = match_keys(
            [name for name in (labels, weights) if isinstance(name, str)], self._side
        )
        self.label_column = columns[labels] if isinstance(labels, str) else None
        self._weight_column = columns[weights] if isinstance(weights, str) else None
        self._labels: Ints | None = None
        self._weights: Reals | None = None
        self.names: tuple[str, ...] = ()
        self.context: Reals = np.empty(0)  # These are a model's rules, if they name any context.
        if self.label_column:
            self.names = table.columns[self._side[self.label_column]].categories
        elif labels is not None:
            self._labels, self.names = code_labels(labels, table.n_rows, "labels")
        if weights is not None and not self._weight_column:
            self._weights = _checked_weights(weights, table.n_rows)

    @classmethod
    def open(
        cls,
        stack: ExitStack,
        source: Any,
        options: ReadOptions,
        labels: Any,
        weights: Any,
        progress: Progress,
    ) -> Training:
        """Read a source into a table that `stack` will close, without any rows of weight zero."""
        options = side_options(options, labels, weights)
        table = stack.enter_context(open_table(source, options, progress))
        labels, weights = (
            _in_order_of(table, labels, "labels"),
            _in_order_of(table, weights, "weights"),
        )
        training = cls(table, labels, weights)
        if weights is None or not training._has_weightless_rows():
            return training
        table = stack.enter_context(only_rows(training.table, training.counted_rows, options))
        kept = np.concatenate([training.counted_rows(*chunk) for chunk in training.table.chunks()])
        labels, weights = (
            given if given is None or isinstance(given, str) else np.asarray(given, object)[kept]
            for given in (labels, weights)
        )
        result = cls(table, labels, weights)
        result.n_source_rows = training.n_source_rows
        result.kept = np.arange(training.n_source_rows)[training.kept][kept]
        return result

    def counted_rows(self, start: int, values: Values) -> Flags:
        """Check the weights of the rows from `start` on, and flag those that are above zero."""
        weights = self._records(values, slice(start, start + len(values))).weights
        assert weights is not None
        _require_weights(weights, start)
        return weights > 0

    def _has_weightless_rows(self) -> bool:
        counted = sum(int(self.counted_rows(*chunk).sum()) for chunk in self.table.chunks())
        if not counted:
            raise PyclassError("every weight is zero; give some record a weight above 0")
        return counted < self.table.n_rows

    def _records(self, values: Values, rows: slice | Indices) -> Records:
        labels = None if self._labels is None else self._labels[rows]
        weights = None if self._weights is None else self._weights[rows]
        if self.label_column:
            labels = indices(values[:, self._side[self.label_column]]).astype(np.int32)
        if self._weight_column:
            weights = np.array(values[:, self._side[self._weight_column]], np.float64)
        return Records(values, weights, labels)

    def read(self, rows: slice | Indices) -> Records:
        table = self.table
        values = table.read(rows.start, rows.stop) if isinstance(rows, slice) else table.take(rows)
        return self._records(values, rows)

    def without_runs(self) -> Training:
        """Return the same records, for a search to which their order means nothing."""
        if RUN not in self._side or self.names:
            return self
        own = copy(self)
        own.table = self.table.select(self.table.schema, self.table.side[:-1])
        own._side = {name: at for name, at in self._side.items() if name != RUN}
        return own

    def sequences(self) -> Sequences:
        """Return the records in order, parted by their runs."""
        at = self._side.get(RUN)
        n_runs = 0 if at is None else len(self.table.columns[at].categories)
        return Sequences(self.table.n_rows, self.read, at, n_runs)

    def data(self, threads: int, record_weight: float = 1.0) -> Data:
        """Return the records for a search. Any `record_weight` but 1 replaces their weights."""

        def read(rows: slice | Indices) -> Records:
            records = self.read(rows)
            return records._replace(weights=np.full(len(records.values), record_weight))

        anchors = self._anchors() if self.names else None
        return LocalData(
            self.table.n_rows, self.read if record_weight == 1 else read, threads, anchors
        )

    def _anchors(self) -> Indices:
        found: list[list[int]] = [[] for _ in self.names]
        for start, values in self.table.chunks():
            labels = self._records(values, slice(start, start + len(values))).labels
            for label, rows in enumerate(found):
                if len(rows) < ANCHORS:
                    rows += (start + np.flatnonzero(labels == label))[:ANCHORS].tolist()
            if min(map(len, found)) >= ANCHORS:
                break
        return np.sort(np.concatenate(found).astype(np.int64))


def _in_order_of(table: Table, given: Any, what: str) -> Any:
    """Return a value for each row of the source in the table's order, which may be that of time."""
    if table.source_rows is None or isinstance(given, str | None):
        return given
    return _one_for_each_row(given, table.n_rows + table.n_excluded, what)[table.source_rows]


def side_options(options: ReadOptions, labels: Any, weights: Any) -> ReadOptions:
    """Return the options, with the columns of labels and weights set aside from the model."""
    kinds = (labels, "categorical"), (weights, "real")
    side = {name: kind for name, kind in kinds if isinstance(name, str)}
    return replace(options, side={**options.side, **side})


def code_labels(labels: Any, n_rows: int, what: str) -> tuple[Ints, tuple[str, ...]]:
    """Return each row's code, and the labels' names. None, NaN, "" and -1 all mean unknown."""
    cells = _one_for_each_row(labels, n_rows, what)
    if cells.dtype.kind in "iuf":
        values, codes = np.unique(np.where(cells == -1, np.nan, cells), return_inverse=True)
        known = values[~np.isnan(values)].tolist()
        names = [str(int(value)) if value.is_integer() else str(value) for value in known]
        return np.where(codes < len(names), codes, -1).astype(np.int32), tuple(names)
    texts = [_label_text(cell) for cell in cells.tolist()]
    places = {name: code for code, name in enumerate(sorted(set(texts) - {""}))}
    return np.array([places.get(text, -1) for text in texts], np.int32), tuple(places)


def _label_text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.strip()
    text = str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
    return "" if text in ("None", "nan", "<NA>", "NaT", "-1") else text


def _one_for_each_row(given: Any, n_rows: int, what: str) -> NDArray[Any]:
    cells = np.asarray(given, object if isinstance(given, list | tuple) else None)
    if cells.shape != (n_rows,):
        found = f"{len(cells):,}" if cells.ndim == 1 else f"an array of shape {cells.shape}"
        raise PyclassError(f"{what}: got {found} for {n_rows:,} records; give one for each record")
    return cells


def _checked_weights(weights: Any, n_rows: int) -> Reals:
    try:
        return np.ascontiguousarray(_one_for_each_row(weights, n_rows, "weights"), np.float64)
    except (TypeError, ValueError) as error:
        raise PyclassError(f"weights must be numbers: {error}") from error


def _require_weights(weights: Reals, start: int) -> None:
    if (wrong := np.flatnonzero(~((weights >= 0) & (weights <= 1e15)))).size:
        raise PyclassError(
            f"weights, row {start + wrong[0]}: {weights[wrong[0]]} is no weight; "
            "give a number from 0 to 1e15"
        )
