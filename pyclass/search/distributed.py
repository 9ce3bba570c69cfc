"""Records on the workers of a Dask cluster. A pass is a map over parts and a tree of merges."""

from __future__ import annotations

import pickle
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from pyclass.kernel.buffers import Indices
from pyclass.kernel.passes import EStep, PassResult, Records
from pyclass.search import tuning
from pyclass.search.data import LocalData, draw_rows, shuffle


class DistributedData:
    """Each of `parts` is a future of `Records`. Dask makes one again if its worker is lost."""

    def __init__(self, client: Any, parts: Sequence[Any]) -> None:
        sizes = client.gather([client.submit(_size, part) for part in parts])
        self._client, self._parts = (
            client,
            [p for p, size in zip(parts, sizes, strict=True) if size],
        )
        self._starts = np.cumsum([0, *filter(None, sizes)])
        self.n_rows = int(self._starts[-1])

    def sample(self, size: int, rng: np.random.Generator) -> Records:
        """Return the rows that one machine would draw."""
        return shuffle(self.read(draw_rows(self.n_rows, size, rng)), rng)

    def read(self, rows: Indices) -> Records:
        """Return these rows, and where there are labels, a few of each label too."""
        shares = np.split(rows, rows.searchsorted(self._starts[1:-1]))
        asked = zip(self._parts, shares, self._starts, strict=False)
        pieces = self._client.gather(
            [
                self._client.submit(_rows_and_anchors, part, own - start)
                for part, own, start in asked
            ]
        )
        values, weights, labels = zip(*pieces, strict=True)
        sides = (None if side[0] is None else np.concatenate(side) for side in (weights, labels))
        return Records(np.concatenate(values), *sides)

    def run_pass(self, e_step: EStep) -> PassResult:
        """Run a pass. The model goes to the scheduler once, and on to each worker once."""
        submit = self._client.submit
        model = submit(pickle.loads, pickle.dumps(e_step), pure=False)
        level = [submit(_gather, model, part) for part in self._parts]
        while len(level) > 1:
            level = [
                submit(_merge, model, *level[at : at + tuning.MERGE_FAN_IN])
                for at in range(0, len(level), tuning.MERGE_FAN_IN)
            ]
        result: PassResult = level[0].result()
        return result


def _size(records: Records) -> int:
    return len(records.values)


def _rows_and_anchors(records: Records, rows: Indices) -> Records:
    """Return these rows, and the first few of each label."""
    if records.labels is not None:
        known = np.unique(records.labels[records.labels >= 0])
        rows = reduce(
            np.union1d, (np.flatnonzero(records.labels == k)[: tuning.ANCHORS] for k in known), rows
        )
    return records.rows(rows)


def _gather(e_step: EStep, records: Records) -> PassResult:
    return LocalData.of(records).run_pass(e_step)


def _merge(e_step: EStep, first: PassResult, *others: PassResult) -> PassResult:
    """Add the results into a copy, since Dask may use a task's inputs again."""
    result: PassResult = pickle.loads(pickle.dumps(first))
    for other in others:
        result.add(e_step.tables.layout, other)
    return result
