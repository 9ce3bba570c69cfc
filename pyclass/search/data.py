"""How the search sees data: it asks for the size, a bounded sample, or a pass."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

import numpy as np

from pyclass.kernel.buffers import Indices
from pyclass.kernel.passes import Accumulator, EStep, PassResult, Records
from pyclass.kernel.team import default_threads
from pyclass.search import tuning

ANCHORS = tuning.ANCHORS  # how many rows of each label to give `LocalData` as anchors
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Data(Protocol):
    """The records of a search, which may be on this machine or on a cluster."""

    @property
    def n_rows(self) -> int: ...

    def sample(self, size: int, rng: np.random.Generator) -> Records:
        """Return at most `size` records, in random order."""

    def run_pass(self, e_step: EStep) -> PassResult:
        """Run the E-step over every record, and return what it gathered."""


class LocalData:
    """Records on this machine. Chunks are merged in order, so threads change no result."""

    def __init__(
        self,
        n_rows: int,
        read: Callable[[slice | Indices], Records],
        threads: int = 1,
        anchors: Indices | None = None,
    ) -> None:
        """`read` fetches rows. Every sample has those in `anchors`, so that it lacks no label."""
        self.n_rows, self.read, self.threads = n_rows, read, threads
        self._anchors = anchors

    @classmethod
    def of(cls, records: Records, threads: int = 1) -> LocalData:
        return cls(len(records.values), records.rows, threads)

    def sample(self, size: int, rng: np.random.Generator) -> Records:
        rows = draw_rows(self.n_rows, size, rng)
        if self._anchors is not None:
            rows = np.union1d(rows, self._anchors)
        return shuffle(self.read(rows), rng)

    def chunks(self, n_columns: int) -> list[slice]:
        rows = tuning.CHUNK_CELLS // max(n_columns, tuning.CHUNK_FEWEST_COLUMNS)
        step = max(rows - rows % tuning.CHUNK_ROW_MULTIPLE, tuning.CHUNK_FEWEST_ROWS)
        return [slice(start, start + step) for start in range(0, self.n_rows, step)]

    def run_pass(self, e_step: EStep) -> PassResult:
        layout = e_step.tables.layout
        chunks = self.chunks(layout.n_columns)
        if len(chunks) == 1:
            return self._gather(e_step, chunks)
        step = min(max(len(chunks) // tuning.FEWEST_TASKS, 1), tuning.MOST_CHUNKS_PER_TASK)
        tasks = [chunks[start : start + step] for start in range(0, len(chunks), step)]
        parts = in_order(lambda task: self._gather(e_step, task), tasks, self.threads)
        result = next(parts)
        for part in parts:
            result.add(layout, part)
        return result

    def _gather(self, e_step: EStep, chunks: list[slice]) -> PassResult:
        accumulator = Accumulator(e_step)
        for rows in chunks:
            accumulator.add(self.read(rows))
        return accumulator.totals()


def deduplicate(records: Records, rng: np.random.Generator) -> Records:
    """Return each row once, with the weight of all its copies, whatever the input's order."""
    values, _, labels = records
    keys = [*values.T] if labels is None else [*values.T, labels]
    values, weights, labels = records.rows(np.lexsort(keys))
    new = np.ones(len(values), bool)
    same = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
    new[1:] = ~same.all(axis=1) | (labels is not None and labels[1:] != labels[:-1])
    summed = np.bincount(np.cumsum(new) - 1, weights).astype(np.float64)
    merged = Records(values, None, labels).rows(new)._replace(weights=summed)
    return shuffle(merged, rng)


def shuffle(records: Records, rng: np.random.Generator) -> Records:
    """Return the records in random order, but with a few of each label first."""
    records = records.rows(rng.permutation(len(records.values)))
    if records.labels is None:
        return records
    order = np.argsort(records.labels, kind="stable")
    ranks = np.empty(len(order), np.intp)
    ranks[order] = np.arange(len(order)) - records.labels[order].searchsorted(records.labels[order])
    return records.rows(np.argsort(ranks >= tuning.ANCHORS, kind="stable"))


def draw_rows(n_rows: int, size: int, rng: np.random.Generator) -> Indices:
    """Return rising row numbers, one drawn from each of `size` equal stretches."""
    if n_rows <= size:
        return np.arange(n_rows)
    edges = np.arange(size + 1) * n_rows // size
    return rng.integers(edges[:-1], edges[1:]).astype(np.intp)


def in_order(
    work: Callable[[_Item], _Result], items: Iterable[_Item], threads: int
) -> Iterator[_Result]:
    """Do as `map` does, but on threads, with only a few results waiting at a time."""
    if threads == 1 or (isinstance(items, list) and len(items) == 1):
        yield from map(work, items)
        return
    from concurrent.futures import Future, ThreadPoolExecutor

    threads = threads or default_threads()
    with ThreadPoolExecutor(threads) as pool:
        waiting: deque[Future[_Result]] = deque()
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > tuning.WAITING_PER_THREAD * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
