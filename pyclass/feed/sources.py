"""Telling what a source is, and reading it as batches."""

from __future__ import annotations

import os
import sys
from collections.abc import Collection, Generator, Iterable, Iterator, Mapping
from contextlib import closing
from itertools import groupby, islice
from typing import Any

import numpy as np

from pyclass.errors import PyclassError
from pyclass.formats.arrays import (
    MemoryBatch,
    from_array,
    from_columns,
    from_polars,
    from_rows,
    is_sequence,
)
from pyclass.formats.batches import FileName, Notify, RawBatch
from pyclass.formats.file_columns import add_to_batch
from pyclass.formats.files import read_path, read_stream
from pyclass.formats.paths import expand_glob, is_tape
from pyclass.formats.request import Request, ignore_note
from pyclass.records.options import ReadOptions
from pyclass.records.tape import read_tape
from pyclass.schema import Dialect, Schema
from pyclass.transports.urls import is_url

_PLAIN_CELLS = frozenset((float, int, bool, str, type(None)))
_RECORDS_AT_ONCE = 4096


def read_raw_batches(
    source: Any,
    dialect: Dialect,
    limit: int | None = None,
    wanted: Schema | ReadOptions | None = None,
    note: Notify = ignore_note,
    further: Collection[str | None] = (),
) -> Generator[RawBatch, None, None]:
    """Yield a source's first `limit` records. A batch may be empty, to show a lone header.

    `wanted` lets a stream name columns that come without a header, and reject what does not fit.
    `note` is told what is skipped or guessed. `further` are columns that will be asked for beside
    a model's, of which a file's path can supply `file` and `folder`.
    """
    limit = sys.maxsize if limit is None else limit
    if dialect.pivot and not is_url(source):  # A file may have either the long form or the wide.
        wanted = None
    return _SourceReader(dialect, limit, wanted, note, further).batches(source)


def is_live(source: Any) -> bool:
    """Tell whether records may be slow to come, as from a pipe, a URL or a generator."""
    if isinstance(source, list | tuple):
        return any(is_live(item) for item in source[:1])
    if _is_file(source):
        return not getattr(source, "seekable", bool)()
    return isinstance(source, Iterator) or is_url(source) or (type(source) is str and source == "-")


def is_dask(source: Any) -> bool:
    return hasattr(source, "to_delayed") and hasattr(source, "npartitions")


def parts_of(source: Any) -> list[Any]:
    """Split a Dask frame or array into delayed runs of whole rows."""
    if getattr(source, "chunks", None) and source.ndim == 2:
        source = source.rechunk({1: -1})
    parts = source.to_delayed()
    return list(parts if isinstance(parts, list) else parts.ravel())


def _is_from(package: str, source: Any) -> bool:
    return type(source).__module__.partition(".")[0] == package


def _is_file(source: Any) -> bool:
    # A pandas reader of chunks has `read` too, but it gives frames.
    return hasattr(source, "read") and not hasattr(source, "get_chunk")


def _is_frame(source: Any) -> bool:
    return _is_from("polars", source) or (_is_from("pyarrow", source) and hasattr(source, "schema"))


def _is_record(item: Any) -> bool:
    """Tell whether an item of an iterable is one record, and not a batch or a file."""
    if type(item) is dict and _PLAIN_CELLS.issuperset(map(type, item.values())):
        return True
    if isinstance(item, str | os.PathLike | RawBatch) or _is_file(item) or _is_frame(item):
        return False
    if isinstance(item, np.ndarray):
        return item.ndim < 2 and not item.dtype.names
    if isinstance(item, Mapping):
        return not any(map(is_sequence, item.values()))
    if isinstance(item, list | tuple):
        return bool(item) and not (is_sequence(item[0]) or isinstance(item[0], Mapping))
    return not isinstance(item, Iterable)


def _as_file(batches: Iterator[RawBatch]) -> Iterator[RawBatch]:
    for first in islice(batches, 1):
        first.begins_file = True
        yield first
    yield from batches


class _SourceReader:
    def __init__(
        self,
        dialect: Dialect,
        limit: int,
        wanted: Schema | ReadOptions | None,
        note: Notify,
        further: Collection[str | None],
    ) -> None:
        self._dialect, self._limit, self._wanted = dialect.for_text(), limit, wanted
        self._file_dialect, self._further = dialect, further
        self._note, self._done = note, 0

    @property
    def _request(self) -> Request:
        schema = self._wanted if isinstance(self._wanted, Schema) else None
        further = tuple(filter(None, self._further))
        late = self._wanted.late_keys if isinstance(self._wanted, ReadOptions) else ()
        return Request(self._file_dialect, schema, self._note, self._left, further, late)

    @property
    def _left(self) -> int:
        return self._limit - self._done

    def batches(self, source: Any) -> Generator[RawBatch, None, None]:
        with closing(self._source(source)) as batches:
            for batch in batches:
                self._done += batch.n_rows
                yield batch
                if not self._left:
                    return

    def _source(self, source: Any) -> Generator[RawBatch, None, None]:
        if isinstance(source, RawBatch):
            yield source
        elif isinstance(source, str) and source == "-":
            yield from self._stream(getattr(sys.stdin, "buffer", sys.stdin), "standard input")
        elif is_url(source):
            yield from self._url(source)
        elif isinstance(source, str | os.PathLike):
            for path in expand_glob(source):
                yield from self._path(path)
        elif is_dask(source):
            for part in parts_of(source):
                yield from self._source(part.compute())
        elif _is_from("pyarrow", source) and hasattr(source, "column_names"):
            from pyclass.formats.arrow import from_arrow

            yield from from_arrow(source, "the table", self._dialect, self._done, self._left)
        elif (whole := self._in_memory(source)) is not None:
            yield from self._slices(whole)
        elif _is_file(source):
            yield from self._stream(source, str(getattr(source, "name", "the stream")))
        elif isinstance(source, Iterable) and not isinstance(source, bytes | bytearray):
            yield from self._items(source)
        else:
            raise PyclassError(
                f"cannot read records from a value of type {type(source).__name__}; "
                "give a path, a URL, an open file, an array, a data frame or an iterable of batches"
            )

    def _in_memory(self, source: Any) -> MemoryBatch | None:
        context = self._dialect, self._done
        if isinstance(source, Mapping):
            if _is_record(source):
                return from_rows([source], *context)
            return from_columns("the columns", list(source), list(source.values()), *context)
        if _is_from("polars", source) and hasattr(source, "lazy"):
            return from_polars(source.lazy().collect(), *context)
        if hasattr(source, "iloc") and source.ndim == 1:
            source = source.to_frame()
        if hasattr(source, "iloc"):
            columns = [column for _, column in source.items()]
            return from_columns("the frame", list(source.columns), columns, *context)
        if hasattr(source, "__array__") and hasattr(source, "columns"):
            names = list(source.columns)  # read as a bare array, another frame would lose them
            return from_columns(
                "the frame", names, [np.asarray(source[n]) for n in names], *context
            )
        if hasattr(source, "__array__"):
            return from_array(np.asanyarray(source), *context)
        return None

    def _path(self, path: str) -> Iterator[RawBatch]:
        name = FileName.of(path)
        batches = read_tape(path, self._left) if is_tape(path) else read_path(path, self._request)
        for batch in _as_file(batches):
            name = batch.file_name = batch.file_name or name  # a tape knows its own files
            yield add_to_batch(batch, name, self._further)

    def _stream(self, stream: Any, origin: str) -> Iterator[RawBatch]:
        return _as_file(read_stream(stream, origin, self._request))

    def _url(self, url: str) -> Iterator[RawBatch]:
        from pyclass.feed.finite import read_url

        limit = self._left if self._limit < sys.maxsize else None
        return read_url(url, limit, self._wanted, tuple(filter(None, self._further)))

    def _slices(self, whole: MemoryBatch) -> Iterator[RawBatch]:
        return whole.slices(self._left)

    def _items(self, items: Iterable[Any]) -> Iterator[RawBatch]:
        # All of a list is looked at together, so that a key of only its last record is a column.
        size = len(items) if isinstance(items, list | tuple) else _RECORDS_AT_ONCE
        for records, run in groupby(items, _is_record):
            if records:
                while rows := list(islice(run, min(size, self._left))):
                    yield from self._slices(from_rows(rows, self._dialect, self._done))
            else:
                for batch in run:
                    yield from self._source(batch)
