"""Batches that show another batch's rows with some difference."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.formats.arrays import MemoryBatch, Series
from pyclass.formats.batches import Header, Levels, RawBatch, Tallies, Values
from pyclass.schema import Dialect


class BatchView(RawBatch):
    """Another batch's rows. A subclass says how they differ."""

    def __init__(self, whole: RawBatch) -> None:
        self.header, self.n_rows = whole.header, whole.n_rows
        self._whole, self.begins_file = whole, whole.begins_file

    @property
    def dialect(self) -> Dialect:
        return self._whole.dialect

    def levels(self, position: int) -> Levels:
        return self._whole.levels(position)

    def place(self, row: int) -> str:
        return self._whole.place(row)

    def sent(self, row: int) -> bytes:
        return self._whole.sent(row)


class DerivedBatch(BatchView):
    """A batch whose columns are those in `own`, or those of `base` at the positions `passed`."""

    def __init__(
        self, header: Header, own: Mapping[str, Series], base: RawBatch, passed: Mapping[str, int]
    ) -> None:
        super().__init__(base)
        self.header, named = header, Header(header.origin, tuple(own), dialect=header.dialect)
        memory = MemoryBatch(named, list(own.values()), base.n_rows)
        self._sources: list[tuple[RawBatch, int]] = [
            (memory, named.positions[name]) if name in own else (base, passed[name])
            for name in header.names
        ]

    def numbers(self, positions: Sequence[int]) -> tuple[Values, Tallies]:
        sources = [self._sources[at] for at in positions]
        batches = list(dict.fromkeys(batch for batch, _ in sources))
        if len(batches) == 1:
            return batches[0].numbers([at for _, at in sources])
        values = np.empty((self.n_rows, len(positions)))
        tallies = np.empty((len(positions), 3), np.int64)
        for batch in batches:
            places = [j for j, source in enumerate(sources) if source[0] is batch]
            values[:, places], tallies[places] = batch.numbers([sources[j][1] for j in places])
        return values, tallies

    def levels(self, position: int) -> Levels:
        batch, at = self._sources[position]
        return batch.levels(at)

    def array(self, position: int) -> NDArray[Any] | None:
        batch, at = self._sources[position]
        return batch.array(at)
