"""The tape holds rows of float64, with a checksum for each chunk. See docs/reference/input.md."""

import os
import struct
import weakref
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from itertools import pairwise
from typing import IO, Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from pyclass.errors import PyclassError
from pyclass.formats.arrays import MemoryBatch, Series
from pyclass.formats.batches import FileName, Header, Levels, RawBatch, Values, batch_rows, indices
from pyclass.formats.detection import TAPE_MAGIC
from pyclass.formats.paths import open_file
from pyclass.records.notes import SentinelNote
from pyclass.records.table import Table
from pyclass.schema import Column, Schema
from pyclass.system import read_into

VERSION = 1
_HEAD = struct.Struct("<12sI")  # magic, version
_TAIL = struct.Struct("<QI")  # the index's size and checksum
_CHUNK_BYTES = 1 << 18


class TapeWriter:
    """Appends rows to a tape, and keeps their checksums."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self.n_rows = 0
        self._size = 0
        self._checksums: list[int] = []
        file.write(_HEAD.pack(TAPE_MAGIC, VERSION))

    def append(self, values: Values) -> None:
        data = np.ascontiguousarray(values, "<f8").reshape(-1).view(np.uint8).data
        self.file.write(data)
        self.n_rows += len(values)
        while data:
            used = self._size % _CHUNK_BYTES
            piece, data = data[: _CHUNK_BYTES - used], data[_CHUNK_BYTES - used :]
            self._checksums.append(zlib.crc32(piece, self._checksums.pop() if used else 0))
            self._size += len(piece)

    def finish(self, table: Table) -> None:
        """Write the index of the table whose rows these are."""
        schema, side = table.schema, table.side
        index = msgpack.packb(
            {
                "schema": replace(schema, columns=schema.columns + side).to_map(),
                "n_side": len(side),
                "n_rows": self.n_rows,
                "notes": table.notes,
                "sentinel_notes": [n for n in table.notes if isinstance(n, SentinelNote)],
                "file_starts": list(table.file_starts),
                "file_names": list(table.file_names),
                "rate": table.rate,
                "checksums": np.array(self._checksums, "<u4").tobytes(),
            }
        )
        self.file.write(index + _TAIL.pack(len(index), zlib.crc32(index)))
        self.file.flush()

    def table(self, schema: Schema, side: tuple[Column, ...]) -> Table:
        """Return the rows so far, as a table that owns the file."""
        self.file.flush()
        checksums = np.array(self._checksums, "<u4")
        width = len(schema.columns + side)
        reader = _TapeReader(self.file, "the temporary tape", self.n_rows, width, checksums)
        return Table(schema, side, self.n_rows, reader.read, self.file.close)


@contextmanager
def temporary_tape() -> Iterator[TapeWriter]:
    """Yield a tape with no name. It outlives the `with` statement, unless that fails."""
    import tempfile  # slow to import, and arrays never need it

    with ExitStack() as on_failure:
        with writing_temporary():
            file = tempfile.TemporaryFile()  # noqa: SIM115
        on_failure.callback(discard, file)
        yield _TemporaryWriter(file)
        on_failure.pop_all()


class _TemporaryWriter(TapeWriter):
    def append(self, values: Values) -> None:
        with writing_temporary():
            super().append(values)
            self.file.flush()


@contextmanager
def writing_temporary() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise PyclassError(
            f"cannot write a temporary tape: {error.strerror}; set TMPDIR to a folder with room"
        ) from error


def discard(file: IO[bytes]) -> None:
    with suppress(OSError):  # on a full disk, closing fails as the write did
        file.close()


class _TapeReader:
    def __init__(
        self, file: IO[bytes], origin: str, n_rows: int, width: int, checksums: NDArray[np.uint32]
    ) -> None:
        self._file, self._origin, self._width = file, origin, width
        self._size = 8 * n_rows * width
        self._checksums = checksums
        self._checked = bytearray(len(checksums))  # so that only the first pass pays
        weakref.finalize(self, file.close)

    def read(self, start: int, stop: int) -> Values:
        values = np.empty((stop - start, self._width), "<f8")
        offset = 8 * start * self._width
        for chunk in range(offset // _CHUNK_BYTES, -(-(offset + values.nbytes) // _CHUNK_BYTES)):
            if not self._checked[chunk]:
                self._check(chunk)
        self._fill(values.reshape(-1).view(np.uint8), offset)
        return values.astype(np.float64, copy=False)

    def _check(self, chunk: int) -> None:
        offset = chunk * _CHUNK_BYTES
        data = np.empty(min(_CHUNK_BYTES, self._size - offset), np.uint8)
        self._fill(data, offset)
        if zlib.crc32(data.data) != self._checksums[chunk]:
            raise _damage_error(self._origin, "a checksum does not match")
        self._checked[chunk] = True

    def _fill(self, data: NDArray[np.uint8], offset: int) -> None:
        done = 0
        while done < len(data):
            try:
                size = read_into(self._file.fileno(), data[done:].data, _HEAD.size + offset + done)
            except (OSError, ValueError) as error:
                raise PyclassError(f"{self._origin}: cannot read: {error}") from error
            if not size:
                raise _damage_error(self._origin, "it is cut short")
            done += size


def _damage_error(origin: str, cause: str) -> PyclassError:
    return PyclassError(f"{origin}: the tape is damaged: {cause}; write it again from the data")


def open_tape(path: str | os.PathLike[str]) -> Table:
    """Open a tape as a table, after checking its index."""
    origin = os.fspath(path)
    with ExitStack() as on_failure:
        file = on_failure.enter_context(open_file(path))
        packed, size = _read_index(file, origin)
        try:
            table = _table(file, origin, msgpack.unpackb(packed), size)
        except (KeyError, TypeError, ValueError, PyclassError) as error:
            raise _damage_error(origin, "its index is invalid") from error
        on_failure.pop_all()
    return table


def read_tape(path: str | os.PathLike[str], limit: int) -> Iterator[RawBatch]:
    """Yield a tape's first `limit` rows as batches, to be read under another schema."""
    with open_tape(path) as table:
        schema, names = table.schema, tuple(column.name for column in table.columns)
        categorical = frozenset(c.name for c in table.columns if c.kind == "categorical")
        named = schema.named or names != schema.source_names
        header = Header(os.fspath(path), names, named, schema.dialect, categorical, rate=table.rate)
        files = dict(zip(table.file_starts, table.file_names, strict=True))
        for start, values in _chunks_within_files(table):
            if start >= limit:
                return
            columns: list[Series] = list(values.T)
            for at, column in enumerate(table.columns):
                if column.name in categorical:
                    by_value = column.name in schema.by_value
                    columns[at] = Levels(indices(values[:, at]), column.categories, by_value)
            batch = MemoryBatch(header, columns, len(values), start).slice(0, limit - start)
            batch.begins_file, batch.file_name = start in files, files.get(start)
            yield batch


def _chunks_within_files(table: Table) -> Iterator[tuple[int, Values]]:
    size = batch_rows(len(table.columns))
    for first, end in pairwise(sorted({0, *table.file_starts, table.n_rows})):
        for start in range(first, end, size):
            yield start, table.read(start, min(end, start + size))


def _read_index(file: IO[bytes], origin: str) -> tuple[bytes, int]:
    """Return the packed index, and the size of the rows that come before it."""
    body = os.fstat(file.fileno()).st_size - _HEAD.size - _TAIL.size
    if body < 0:
        raise _damage_error(origin, "it is cut short")
    _, version = _HEAD.unpack(file.read(_HEAD.size))
    if version != VERSION:
        raise PyclassError(
            f"{origin}: the tape has version {version}, and this pyclass reads version {VERSION}; "
            "upgrade pyclass or write the tape again"
        )
    file.seek(_HEAD.size + body)
    size, checksum = _TAIL.unpack(file.read(_TAIL.size))
    if size > min(body, 1 << 28):
        raise _damage_error(origin, "it is cut short")
    file.seek(_HEAD.size + body - size)
    packed = file.read(size)
    if zlib.crc32(packed) != checksum:
        raise _damage_error(origin, "it is cut short or altered")
    return packed, body - size


def _table(file: IO[bytes], origin: str, index: Any, size: int) -> Table:
    schema, n_rows = Schema.from_map(index["schema"]), int(index["n_rows"])
    checksums, columns = np.frombuffer(index["checksums"], "<u4"), schema.columns
    used = len(columns) - index["n_side"]
    if size != 8 * n_rows * len(columns) or len(checksums) != -(-size // _CHUNK_BYTES) or used < 1:
        raise ValueError("the sizes disagree")
    reader = _TapeReader(file, origin, n_rows, len(columns), checksums)
    schema, notes = replace(schema, columns=columns[:used]), list(map(str, index["notes"]))
    notes = [SentinelNote(n) if n in index.get("sentinel_notes", ()) else n for n in notes]
    starts = [int(start) for start in index.get("file_starts", ())]
    names = [FileName(*map(str, name)) if name else None for name in index.get("file_names", ())]
    rate = float(index["rate"]) if index.get("rate") else None
    if len(starts) != len(names) or not all(0 <= start <= n_rows for start in starts):
        raise ValueError("the files disagree")
    return Table(
        schema, columns[used:], n_rows, reader.read, file.close, notes, starts, rate, names
    )
