"""How the search sees data: it asks for the size, a bounded sample, or a pass."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

import numpy as np

from pyclass.kernel.buffers import Ints
from pyclass.kernel.passes import Records, Totals, Weighing, gather

_CHUNK_CELLS = 1 << 18
_Item, _Result = TypeVar("_Item"), TypeVar("_Result")


class Data(Protocol):
    @property
    def n_rows(self) -> int: ...

    def sample(self, size: int, rng: np.random.Generator) -> Records:
        """At most `size` records, in random order."""

    def sweep(self, how: Weighing) -> Totals:
        """One pass over every record."""


class LocalData:
    """Records on this machine. Chunks are merged in order, so threads change no result."""

    def __init__(
        self,
        n_rows: int,
        read: Callable[[slice | Ints], Records],
        threads: int = 1,
        anchors: Ints | None = None,
    ) -> None:
        """Every sample begins with the rows in `anchors`, which rise."""
        self.n_rows, self.read, self.threads = n_rows, read, threads
        self._anchors = anchors

    @classmethod
    def of(cls, records: Records, threads: int = 1) -> LocalData:
        return cls(len(records.values), records.rows, threads)

    def sample(self, size: int, rng: np.random.Generator) -> Records:
        rows = draw_rows(self.n_rows, size, rng)
        if self._anchors is None:
            return self.read(rows).rows(rng.permutation(len(rows)))
        rows = np.union1d(rows, self._anchors)
        order = np.argsort(rng.random(len(rows)) - np.isin(rows, self._anchors))
        return self.read(rows).rows(order)

    def chunks(self, n_columns: int) -> list[slice]:
        step = max(_CHUNK_CELLS // max(n_columns, 8) // 256, 4) * 256
        return [slice(start, start + step) for start in range(0, self.n_rows, step)]

    def sweep(self, how: Weighing) -> Totals:
        layout = how.tables.layout
        chunks = self.chunks(layout.n_columns)
        parts = in_order(lambda rows: gather(how, self.read(rows)), chunks, self.threads)
        totals = next(parts)
        for part in parts:
            totals.add(layout, part)
        return totals


def draw_rows(n_rows: int, size: int, rng: np.random.Generator) -> Ints:
    """Rising row numbers, one from each of `size` equal stretches."""
    if n_rows <= size:
        return np.arange(n_rows)
    edges = np.arange(size + 1) * n_rows // size
    return rng.integers(edges[:-1], edges[1:])


def in_order(
    work: Callable[[_Item], _Result], items: Iterable[_Item], threads: int
) -> Iterator[_Result]:
    """`map` on threads, with only a few results waiting at a time."""
    if threads == 1 or (isinstance(items, list) and len(items) == 1):
        yield from map(work, items)
        return
    from concurrent.futures import Future, ThreadPoolExecutor

    with ThreadPoolExecutor(threads) as pool:
        waiting: deque[Future[_Result]] = deque()
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
