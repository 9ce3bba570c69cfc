"""The columns `file`, `folder` and `sender`, for a source that has none of its own."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.formats.arrays import MemoryBatch
from pyclass.formats.batches import FileName, Header, Levels, RawBatch, Tallies, Values
from pyclass.schema import Dialect

SENDER = "sender"
ANY_COLUMN = "*"  # Among the further columns that a stream is asked for, this means all of them.
ADDED_COLUMNS = (*FileName._fields, SENDER)


def add_to_header(header: Header, asked: Collection[object]) -> Header:
    added = tuple(n for n in ADDED_COLUMNS if n in asked and header.find(n) is None)
    if not added:
        return header
    unused = {**header.unused, **dict.fromkeys(added, "it says where the records came from")}
    return replace(header, names=header.names + added, unused=unused, n_added=len(added))


def add_to_batch(batch: RawBatch, name: FileName | None, asked: Collection[object]) -> RawBatch:
    if name is None:
        asked = [SENDER] if SENDER in asked else []
    if (header := add_to_header(batch.header, asked)) is batch.header:
        return batch
    return _WithFileColumns(batch, header, name)


class _WithFileColumns(RawBatch):
    def __init__(self, own: RawBatch, header: Header, name: FileName | None) -> None:
        self.header, self.n_rows, self.begins_file = header, own.n_rows, own.begins_file
        self._own, self._width, self.file_name = own, len(own.header.names), name
        self.key_uses = own.key_uses
        texts = {SENDER: header.origin, **(name._asdict() if name else {})}
        codes = np.zeros(own.n_rows, np.intp)
        columns = [Levels(codes, [texts[column]]) for column in header.added]
        self._added = MemoryBatch(Header(header.origin, header.added), columns, own.n_rows)

    @property
    def dialect(self) -> Dialect:
        return self._own.dialect

    def numbers(self, positions: Sequence[int]) -> tuple[Values, Tallies]:
        places = np.array(positions, np.intp)
        if (own := places < self._width).all():
            return self._own.numbers(positions)
        values, tallies = np.empty((self.n_rows, len(own))), np.empty((len(own), 3), np.int64)
        values[:, own], tallies[own] = self._own.numbers(places[own].tolist())
        values[:, ~own], tallies[~own] = self._added.numbers((places[~own] - self._width).tolist())
        return values, tallies

    def levels(self, position: int) -> Levels:
        if position < self._width:
            return self._own.levels(position)
        return self._added.levels(position - self._width)

    def array(self, position: int) -> NDArray[Any] | None:
        return self._own.array(position) if position < self._width else None

    def place(self, row: int) -> str:
        return self._own.place(row)

    def sent(self, row: int) -> bytes:
        return self._own.sent(row)
