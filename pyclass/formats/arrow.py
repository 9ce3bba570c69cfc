"""Parquet and Arrow files, a batch at a time, and pyarrow's tables."""

from collections.abc import Iterator
from datetime import timedelta
from typing import IO, Any

import numpy as np

from pyclass.extras import library_faults, optional
from pyclass.formats.arrays import LISTS, TIMES, MemoryBatch, Series, levels_of
from pyclass.formats.batches import Header, Levels, RawBatch, batch_rows, check_width
from pyclass.formats.cells import is_value, spelling
from pyclass.formats.paths import partition_values
from pyclass.formats.request import Request
from pyclass.schema import Dialect

_ROW_LABELS = "__index_level_"


def _pyarrow(module: str = "pyarrow") -> Any:
    return optional(module, "arrow", "reading Parquet or Arrow")


def read(file: IO[bytes], origin: str, request: Request) -> Iterator[RawBatch]:
    """Yield the batches of a Parquet, Arrow or Feather file."""
    done = 0
    with library_faults(origin, "Parquet or Arrow"):
        for batch in _batches(file, origin):
            batch.validate(full=True)  # the library trusts the offsets in a file
            table = _with_partitions(batch, origin)
            yield from from_arrow(table, origin, request.dialect, done, request.limit - done)
            done += batch.num_rows


def _batches(file: IO[bytes], origin: str) -> Iterator[Any]:
    magic = file.read(4)
    file.seek(0)
    if magic == b"PAR1":
        parquet = _pyarrow("pyarrow.parquet").ParquetFile(file, pre_buffer=False)
        check_width(origin, width := len(parquet.schema_arrow))
        yield parquet.schema_arrow.empty_table()
        yield from parquet.iter_batches(batch_rows(width), use_threads=False)
    elif magic == b"ARRO":
        reader = _pyarrow().ipc.open_file(file)
        yield from map(reader.get_batch, range(reader.num_record_batches))
    elif magic == b"FEA1":
        yield _pyarrow("pyarrow.feather").read_table(file)
    else:
        yield from _pyarrow().ipc.open_stream(file)


def _with_partitions(batch: Any, path: str) -> Any:
    """Add the columns that a partitioned data set keeps in the names of its folders."""
    arrow = _pyarrow()
    table, own = _as_table(batch), {name.casefold() for name in batch.schema.names}
    for name, value in partition_values(path).items():
        if name.casefold() not in own:
            cells = arrow.repeat(arrow.scalar(value, arrow.string()), table.num_rows)
            table = table.append_column(name, cells)
    return table


def _as_table(batch: Any) -> Any:
    arrow = _pyarrow()
    return arrow.Table.from_batches([batch]) if isinstance(batch, arrow.RecordBatch) else batch


def from_arrow(
    table: Any, origin: str, dialect: Dialect, first: int, limit: int
) -> Iterator[RawBatch]:
    """Yield a table or a record batch as batches. A struct's fields are named by their path."""
    arrow, table = _pyarrow(), _as_table(table)
    while any(arrow.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    header = _header(table.schema, origin, dialect)
    stop, size = min(table.num_rows, limit), batch_rows(len(header.names))
    for start in range(0, max(stop, 1), size):
        yield _ArrowBatch(header, table.slice(start, min(size, stop - start)), first + start)


class _ArrowBatch(MemoryBatch):
    """A batch that takes decimals' digits and times' zones from Arrow, as NumPy drops them."""

    def __init__(self, header: Header, table: Any, first: int) -> None:
        columns = [_series(column.combine_chunks()) for column in table.columns]
        super().__init__(header, columns, table.num_rows, first)
        self._table = table

    def slice(self, start: int, stop: int) -> MemoryBatch:
        return _ArrowBatch(self.header, self._table.slice(start, stop - start), self._first + start)

    def levels(self, position: int) -> Levels:
        column = self._table.column(position)
        if _pyarrow().types.is_decimal(column.type):
            digits = ["" if cell is None else f"{cell:f}" for cell in column.to_pylist()]
            return levels_of(digits, by_value=True)
        if getattr(column.type, "tz", None):
            return levels_of(_zoned_times(column.combine_chunks()))
        return super().levels(position)


def _zoned_times(array: Any) -> list[str]:
    """Spell times in ISO 8601, with their zone's offset and all of their digits."""
    seconds = array.cast(_pyarrow().timestamp("s", array.type.tz), safe=False).to_pylist()
    texts = []
    for utc, local in zip(array.to_numpy(zero_copy_only=False), seconds, strict=True):
        if local is None:
            texts.append("")
        else:
            offset = np.timedelta64(local.utcoffset() // timedelta(seconds=1), "s")
            texts.append(f"{utc + offset}{local.isoformat()[len('YYYY-MM-DDThh:mm:ss') :]}")
    return texts


def _header(schema: Any, origin: str, dialect: Dialect) -> Header:
    types = _pyarrow().types
    kinds = {at: field.type for at, field in enumerate(schema)}
    names = tuple(spelling(field.name) or f"x{at}" for at, field in enumerate(schema))
    coded = (names[at] for at, t in kinds.items() if types.is_dictionary(t) or types.is_boolean(t))
    unused = {
        name: "it holds a frame's row labels" for name in names if name.startswith(_ROW_LABELS)
    }
    unused |= {names[at]: TIMES for at, kind in kinds.items() if types.is_temporal(kind)}
    unused |= {names[at]: LISTS for at, kind in kinds.items() if types.is_nested(kind)}
    zoned = {names[at]: kind for at, kind in kinds.items() if getattr(kind, "tz", None)}
    zones = {name: _pyarrow().scalar(0, kind).as_py().tzinfo for name, kind in zoned.items()}
    return Header(origin, names, True, dialect, frozenset(coded), unused, zones=zones)


def _series(array: Any) -> Series:
    arrow, kind = _pyarrow(), array.type
    types = arrow.types
    if types.is_integer(kind) and array.null_count:  # as floats, long ones would be rounded
        gaps = array.is_null().to_numpy(zero_copy_only=False)
        return np.ma.masked_array(array.fill_null(0).to_numpy(), gaps)
    if types.is_integer(kind) or types.is_floating(kind) or types.is_timestamp(kind):
        return np.asarray(array.to_numpy(zero_copy_only=False))
    if types.is_decimal(kind):  # by way of its digits, so that it is rounded as text is
        return _series(array.cast(arrow.string()).cast(arrow.float64()))
    if types.is_string(kind) or types.is_large_string(kind) or types.is_boolean(kind):
        array = array.dictionary_encode()
    if not types.is_dictionary(array.type):
        return np.fromiter(array.to_pylist(), object, len(array))
    levels, codes = array.dictionary.to_pylist(), array.indices.cast(arrow.int64()).fill_null(-1)
    places = codes.to_numpy().astype(np.intp, copy=False)
    return Levels(places, list(map(spelling, levels)), any(map(is_value, levels)))
