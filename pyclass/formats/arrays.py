"""Arrays, frames, rows and mappings, as batches."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.errors import PyclassError, quoted
from pyclass.formats.batches import (
    Header,
    Levels,
    RawBatch,
    Tallies,
    Values,
    batch_rows,
    check_width,
    made_up_names,
    once_a_column,
)
from pyclass.formats.cells import is_value, spelling
from pyclass.formats.times import LONGEST_TIME
from pyclass.schema import Dialect
from pyclass.schema.dialect import BLANKS

Series = NDArray[Any] | Levels
NUMERIC = "fiu"
TIMES, LISTS = "it holds times", "it holds lists"
_ONES = str.maketrans("0123456789", "1" * 10)
_VIEWED_BATCHES = 16  # a numeric array's batches are only views, so they are this much longer


def pick(values: NDArray[Any], positions: Sequence[int]) -> NDArray[Any]:
    """Return some columns of `values`, as a view if they are adjacent."""
    first = positions[0] if positions else 0
    if list(positions) == list(range(first, first + len(positions))):
        return values[:, first : first + len(positions)]
    return values.take(positions, axis=1)


def levels_of(texts: Iterable[str], by_value: bool = False) -> Levels:
    """Code a column of texts, in the order that they first appear."""
    distinct = list(dict.fromkeys(cells := list(texts)))
    if len(distinct) == len(cells):
        return Levels(np.arange(len(cells)), cells, by_value)
    codes = map(dict(zip(distinct, count())).__getitem__, cells)
    return Levels(np.fromiter(codes, np.intp, len(cells)), distinct, by_value)


class MemoryBatch(RawBatch):
    """Columns in memory: a list of them, or a plain numeric array with a row for each column."""

    def __init__(
        self, header: Header, columns: Sequence[Series] | NDArray[Any], n_rows: int, first: int = 0
    ) -> None:
        self.header, self.n_rows = header, n_rows
        self.matrix = columns.T if isinstance(columns, np.ndarray) else None
        self._columns, self._first = columns, first

    def slice(self, start: int, stop: int) -> MemoryBatch:
        rows, n_rows = slice(start, stop), min(stop, self.n_rows) - start
        if self.matrix is not None:
            return MemoryBatch(self.header, self.matrix[rows].T, n_rows, self._first + start)
        columns = [
            column._replace(codes=column.codes[rows])
            if isinstance(column, Levels)
            else column[rows]
            for column in self._columns
        ]
        return MemoryBatch(self.header, columns, n_rows, self._first + start)

    def slices(self, limit: int) -> Iterator[MemoryBatch]:
        """Yield the first `limit` rows in batches. There is always at least one."""
        stop, size = min(self.n_rows, limit), batch_rows(len(self.header.names))
        size *= 1 if self.matrix is None else _VIEWED_BATCHES
        return (self.slice(at, min(stop, at + size)) for at in range(0, max(stop, 1), size))

    def floats(self, positions: Sequence[int]) -> Values:
        """Return columns of the numeric array as floats, without a copy where possible."""
        assert self.matrix is not None
        values = pick(self.matrix, positions)
        usable = values.dtype in (np.float32, np.float64) and values.flags.aligned
        return values if usable else values.astype(np.float64)

    def numbers(self, positions: Sequence[int]) -> tuple[Values, Tallies]:
        tallies = np.zeros((len(positions), 3), np.int64)
        values = np.empty((self.n_rows, len(positions)))
        for at, position in enumerate(positions):
            numbers, words = self._numbers(position)
            values[:, at], tallies[at, 0] = numbers, np.count_nonzero(numbers == numbers)
            if len(words):
                tallies[at, 1:] = len(words), words[0]
        return values, tallies

    def _numbers(self, position: int) -> tuple[NDArray[Any], NDArray[np.intp]]:
        column = self._columns[position]
        if not isinstance(column, Levels) and column.dtype.kind in NUMERIC + "b":
            return _unmasked(column), np.empty(0, int)
        return self._parse(position)

    @once_a_column
    def _parse(self, position: int) -> tuple[NDArray[Any], NDArray[np.intp]]:
        levels, dialect = self.levels(position), self.header.dialect
        parse = Dialect().number if levels.by_value else dialect.number
        # Texts that differ only in their digits are all numbers or all words, and times are words.
        shapes = "\n".join(levels.texts).translate(_ONES).lower().replace("1x", "0x").split("\n")
        if all(parse(shape) is None for shape in set(shapes)):
            return np.full(self.n_rows, np.nan), np.flatnonzero(self.present(position))
        numbers = [np.nan if text in dialect.gaps else parse(text) for text in levels.texts]
        words = levels.spread([number is None for number in numbers]) == 1
        return levels.spread([np.nan if n is None else n for n in numbers]), np.flatnonzero(words)

    @once_a_column
    def levels(self, position: int) -> Levels:
        column = self._columns[position]
        if isinstance(column, Levels):
            return column
        if column.dtype.kind in NUMERIC + "b" and not _is_masked(column):
            distinct, codes = np.unique(column, return_inverse=True)
            return Levels(codes, [spelling(value) for value in distinct], True)
        if column.dtype.kind in "mM":
            return levels_of("" if np.isnat(cell) else str(cell) for cell in np.asarray(column))
        cells = list(column) if column.dtype.kind == "f" else column.tolist()
        if set(map(type, cells)) == {str}:
            return levels_of(map(str.strip, cells, repeat(BLANKS)))
        by_value = is_value(next((cell for cell in cells if spelling(cell)), None))
        return levels_of(map(spelling, cells), by_value)

    @once_a_column
    def array(self, position: int) -> NDArray[Any] | None:
        column = self._columns[position]
        if isinstance(column, Levels) or _is_masked(column):
            return None
        if column.dtype.kind in "OU":
            return _as_bytes(column.tolist())
        return column if column.dtype.kind in NUMERIC + "mM" else None

    def place(self, row: int) -> str:
        return f"{self.header.origin}, row {self._first + row}"


def _as_bytes(cells: list[Any]) -> NDArray[np.bytes_] | None:
    """Return the cells' bytes, if they are all ASCII texts of one length with no blank ends."""
    try:
        data, (width,) = "".join(cells).encode("ascii"), set(map(len, cells))
    except (TypeError, ValueError):
        return None
    if not 0 < width <= LONGEST_TIME or min(data[::width] + data[width - 1 :: width]) <= ord(" "):
        return None
    return np.frombuffer(data, f"S{width}")


def _is_masked(array: NDArray[Any]) -> bool:
    return hasattr(array, "mask")  # asking numpy.ma would import it


def _unmasked(array: Any) -> NDArray[Any]:
    """Return a plain array of numbers, with NaN where it was masked."""
    if _is_masked(array):
        array = array.astype(array.dtype if array.dtype.kind == "f" else float).filled(np.nan)
    return np.asarray(array)


def from_array(array: NDArray[Any], dialect: Dialect, first: int = 0) -> MemoryBatch:
    """Make a batch of a plain or a structured NumPy array."""
    origin = "the array"
    if array.dtype.names and array.ndim == 1:
        columns = {name: array[name] for name in array.dtype.names}
        return from_columns(origin, list(columns), list(columns.values()), dialect, first)
    if array.ndim not in (1, 2) or array.dtype.names:
        raise PyclassError(f"{origin} has shape {array.shape}; give one row for each record")
    array = array[:, None] if array.ndim == 1 else array
    width = array.shape[1]
    check_width(origin, width)
    if array.dtype.kind not in NUMERIC:
        return from_columns(origin, range(width), list(array.T), dialect, first)
    header = Header(origin, made_up_names(width), False, dialect)
    return MemoryBatch(header, _unmasked(array).T, len(array), first)


def numeric_array(source: Any, dialect: Dialect) -> MemoryBatch | None:
    """Return the whole source as one batch if it is a numeric array, and otherwise None."""
    numeric = isinstance(source, np.ndarray) and source.dtype.kind in NUMERIC
    return from_array(source, dialect) if numeric else None


def from_rows(rows: Sequence[Any], dialect: Dialect, first: int) -> MemoryBatch:
    """Make a batch of records that are all mappings, all sequences or all single values."""
    origin = "the records"
    if all(isinstance(row, Mapping) for row in rows):
        keys = list(dict.fromkeys(key for row in rows for key in row))
        columns = [[row.get(key) for row in rows] for key in keys]
        batch = from_columns(origin, keys, columns, dialect, first)
        batch.header = replace(batch.header, keyed=True)
        return batch
    rows = [row if is_sequence(row) else (row,) for row in rows]
    width = len(rows[0])
    for at, row in enumerate(rows):
        if len(row) != width:
            raise PyclassError(
                f"{origin}, row {first + at}: {len(row)} values where row {first} has {width}; "
                "give None for a missing value"
            )
    labels = getattr(rows[0], "_fields", range(width))
    return from_columns(origin, labels, list(zip(*rows, strict=True)), dialect, first)


def from_columns(
    origin: str, labels: Sequence[Any], cells: Sequence[Any], dialect: Dialect, first: int
) -> MemoryBatch:
    """Make a batch of labelled columns. Messages number its rows from `first`."""
    names, named = _names(labels)
    columns = [_series(column) for column in cells]
    arrays = [column.codes if isinstance(column, Levels) else column for column in columns]
    for name, array in zip(names, arrays, strict=True):
        if array.ndim != 1 or array.shape != arrays[0].shape or array.dtype.kind in "cV":
            raise PyclassError(
                f"{origin}, column {quoted(name)}: {array.dtype} values of shape {array.shape}; "
                "give every column one real number or text for each record"
            )
    pairs = list(zip(names, columns, strict=True))
    categorical = frozenset(n for n, c in pairs if isinstance(c, Levels) or c.dtype.kind == "b")
    times = {n: TIMES for n, c in pairs if not isinstance(c, Levels) and c.dtype.kind in "mM"}
    dtypes = {name: getattr(c, "dtype", None) for name, c in zip(names, cells, strict=True)}
    zones = {name: zone for name in times if (zone := getattr(dtypes[name], "tz", None))}
    header = Header(origin, names, named, dialect, categorical, times, zones=zones)
    return MemoryBatch(header, columns, len(arrays[0]) if arrays else 0, first)


def from_polars(frame: Any, dialect: Dialect, first: int) -> MemoryBatch:
    """Make a batch of a polars frame, as of an Arrow table but without pyarrow."""
    leaves = [leaf for series in frame.get_columns() for leaf in _polars_leaves(series)]
    columns = [_polars_series(series) for series in leaves]
    batch = from_columns("the frame", [series.name for series in leaves], columns, dialect, first)
    unused, zones = dict(batch.header.unused), dict(batch.header.zones)
    for name, series in zip(batch.header.names, leaves, strict=True):
        if series.dtype.is_nested() or series.dtype.is_temporal():
            unused[name] = LISTS if series.dtype.is_nested() else TIMES
        if getattr(series.dtype, "time_zone", None) and series.count():
            zones[name] = series.drop_nulls()[0].tzinfo
    batch.header = replace(batch.header, unused=unused, zones=zones)
    return batch


def _polars_leaves(series: Any) -> Iterator[Any]:
    """Yield the series, or the fields of a struct, named by their path."""
    if type(series.dtype).__name__ != "Struct":
        yield series
        return
    for name in series.struct.fields:
        yield from _polars_leaves(series.struct.field(name).alias(f"{series.name}.{name}"))


def _polars_series(series: Any) -> Series:
    kind = type(series.dtype).__name__
    if kind in ("Categorical", "Enum"):
        return levels_of(map(spelling, series.to_list()))
    if kind in ("List", "Array", "Int128", "UInt128"):  # NumPy has no such types
        return np.fromiter(series.to_list(), object, len(series))
    if series.null_count() and (kind == "Boolean" or series.dtype.is_integer()):
        plain = series.fill_null(strategy="zero").to_numpy()
        return np.ma.masked_array(plain, series.is_null().to_numpy())
    return np.asarray(series.to_numpy())


def is_sequence(value: Any) -> bool:
    """Tell whether a value is a sequence or an array, and not a text or a single cell."""
    if isinstance(value, str | bytes):
        return False
    return isinstance(value, Sequence) or getattr(value, "ndim", 0) > 0


def _names(labels: Sequence[Any]) -> tuple[tuple[str, ...], bool]:
    """Return names for the labels, and False if those only number the columns in order."""
    counting = list(range(len(labels)))
    if set(labels) == set(counting):
        return tuple(f"x{label}" for label in labels), list(labels) != counting
    return tuple(spelling(label) or f"x{at}" for at, label in enumerate(labels)), True


def _series(cells: Any) -> Series:
    if isinstance(cells, np.ndarray | Levels):
        return cells
    if hasattr(cells, "iloc"):
        return _pandas_series(cells)
    if not is_sequence(cells):
        return np.array(cells, object)
    if (types := set(map(type, cells))) <= {float, np.float64}:
        return np.array(cells, np.float64)
    if types == {int} and (whole := np.array(cells)).dtype.kind == "i":
        return whole
    return np.fromiter(cells, object, len(cells))


def _pandas_series(series: Any) -> Series:
    dtype = series.dtype
    if dtype.name == "category":
        categories = list(dtype.categories.to_numpy())
        texts = [spelling(category) for category in categories]
        return Levels(series.cat.codes.to_numpy(), texts, any(map(is_value, categories)))
    if isinstance(dtype, np.dtype) or hasattr(series, "sparse"):
        return np.asarray(series)
    if dtype.kind in NUMERIC + "b":  # nullable
        plain = series.to_numpy(dtype.numpy_dtype, na_value=dtype.numpy_dtype.type(0))
        return np.ma.masked_array(plain, series.isna().to_numpy())
    if dtype.kind == "M":
        return np.asarray(series.to_numpy("datetime64[us]"))
    return np.asarray(series, object)
