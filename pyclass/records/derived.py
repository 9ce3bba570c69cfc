"""A batch whose columns are worked out from another's."""

from collections.abc import Mapping, Sequence

import numpy as np

from pyclass.formats.arrays import MemoryBatch, Series
from pyclass.formats.batches import Header, Levels, RawBatch, Tallies, Values


class DerivedBatch(RawBatch):
    """Each column is one of `own`, or else the column of `base` at the position in `passed`."""

    def __init__(
        self, header: Header, own: Mapping[str, Series], base: RawBatch, passed: Mapping[str, int]
    ) -> None:
        self.header, self.n_rows, self.begins_file = header, base.n_rows, base.begins_file
        named = Header(header.origin, tuple(own), dialect=header.dialect)
        memory, self._base = MemoryBatch(named, list(own.values()), base.n_rows), base
        self._sources: list[tuple[RawBatch, int]] = [
            (memory, named.positions[name]) if name in own else (base, passed[name])
            for name in header.names
        ]

    def numbers(self, positions: Sequence[int]) -> tuple[Values, Tallies]:
        values = np.empty((self.n_rows, len(positions)))
        tallies = np.empty((len(positions), 3), np.int64)
        sources = [self._sources[at] for at in positions]
        for batch in dict.fromkeys(batch for batch, _ in sources):
            places = [j for j, source in enumerate(sources) if source[0] is batch]
            values[:, places], tallies[places] = batch.numbers([sources[j][1] for j in places])
        return values, tallies

    def levels(self, position: int) -> Levels:
        batch, at = self._sources[position]
        return batch.levels(at)

    def place(self, row: int) -> str:
        return self._base.place(row)
