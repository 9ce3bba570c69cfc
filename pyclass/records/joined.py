"""Several batches as one, so that their rows can be inspected or ordered together."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.formats.batches import Levels, RawBatch, Tallies, Values
from pyclass.records.selection import ABSENT, Selection
from pyclass.schema import Dialect


def joined(parts: Sequence[RawBatch]) -> RawBatch:
    """Return the rows of all the parts. A column has gaps in the parts that lack it."""
    filled = [part for part in parts if part.n_rows] or parts[:1]
    return filled[0] if len(filled) == 1 else _Joined(filled)


class _Joined(RawBatch):
    def __init__(self, parts: Sequence[RawBatch]) -> None:
        first = header = parts[0].header
        for other in (part.header for part in parts if part.header.named):
            if new := [name for name in other.names if header.find(name) is None]:
                header = replace(header, names=(*header.own_names, *new, *header.added))
        self._parts = [
            Selection(part).columns(
                header,
                [
                    ABSENT if (at := (own if own.named else first).find(name)) is None else at
                    for name in header.names
                ],
            )
            if (own := part.header).names != header.names
            else part
            for part in parts
        ]
        self._starts = [0, *accumulate(part.n_rows for part in parts)]
        self._levels: dict[int, Levels] = {}
        self.header, self.n_rows, self.file_name = header, self._starts[-1], parts[0].file_name

    @property
    def dialect(self) -> Dialect:
        """A dialect with a decimal comma also reads a point, and so serves every part."""
        dialects = [part.dialect for part in reversed(self._parts)]
        return next((dialect for dialect in dialects if dialect.decimal == ","), dialects[0])

    def numbers(self, positions: Sequence[int]) -> tuple[Values, Tallies]:
        values, total = np.empty((self.n_rows, len(positions))), np.zeros((len(positions), 3), int)
        for start, part in zip(self._starts, self._parts, strict=False):
            values[start : start + part.n_rows], tallies = part.numbers(positions)
            first_words = (total[:, 1] == 0) & (tallies[:, 1] > 0)
            total[first_words, 2] = start + tallies[first_words, 2]
            total[:, :2] += tallies[:, :2]
        return values, total

    def levels(self, position: int) -> Levels:
        if position not in self._levels:
            known: dict[str, int] = {}
            parts, codes = [part.levels(position) for part in self._parts], []
            for own in parts:
                places = [known.setdefault(text, len(known)) for text in own.texts]
                codes.append(np.array([*places, -1], np.intp)[own.codes])
            by_value = any(own.by_value for own in parts)
            self._levels[position] = Levels(np.concatenate(codes), list(known), by_value)
        return self._levels[position]

    def array(self, position: int) -> NDArray[Any] | None:
        arrays = [array for part in self._parts if (array := part.array(position)) is not None]
        alike = len(arrays) == len(self._parts) and len({a.dtype.kind for a in arrays}) == 1
        return np.concatenate(arrays) if alike else None

    def place(self, row: int) -> str:
        at = bisect_right(self._starts, row) - 1
        return self._parts[at].place(row - self._starts[at])
