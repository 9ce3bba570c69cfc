"""Passes over sequences. Forward and then backward, a chunk at a time, so memory stays fixed."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from pyclass.kernel.buffers import Indices, Ints, Reals
from pyclass.kernel.neighbours import Evidence, Stretch
from pyclass.kernel.passes import Gathering, Records, Totals, Weighing
from pyclass.kernel.tables import Tables
from pyclass.mixture.coupling import Chain
from pyclass.search.data import LocalData
from pyclass.spatial.persistence import Pairs, persistence

_CHUNK_CELLS = 1 << 16
_KEPT_CELLS = 1 << 18  # of the last chunks, which then need no second forward pass


class Smoother:
    """The memberships of one pass, from the last chunk to the first, and what they add up to."""

    def __init__(self, data: Sequences, tables: Tables, transitions: Reals, rough: bool) -> None:
        self._data, self._tables, self._transitions, self._rough = data, tables, transitions, rough
        self._pairs = np.zeros_like(transitions)
        self.log_chance = 0.0  # of the odds

    @property
    def counts(self) -> Reals:
        return self._pairs * self._transitions

    def __iter__(self) -> Iterator[tuple[slice, Records, Evidence, Reals]]:
        count = self._tables.n_classes
        states = np.tile(np.eye(count + 1)[-1], (self._data.n_sequences, 1))
        chunks = self._data.chunks(max(count + 1, self._tables.layout.n_columns))
        entries = []
        kept: dict[int, tuple[Records, Evidence, Stretch]] = {}
        for at, rows in enumerate(chunks):
            records, sequences = self._data.stretch(rows)
            met = [0] if sequences is None else np.flatnonzero(np.bincount(sequences))
            entries.append((met, states[met]))
            kept[at] = self._forward(records, sequences, states)
            self.log_chance += kept[at][-1].log_chance
            if (oldest := at - _KEPT_CELLS // _CHUNK_CELLS) in kept:
                del kept[oldest]
        messages = np.ones((len(states), count))
        for at, rows in reversed(list(enumerate(chunks))):
            met, entry = entries.pop()
            states[met] = entry
            if at not in kept:
                kept[at] = self._forward(*self._data.stretch(rows), states)
            records, evidence, stretch = kept.pop(at)
            yield rows, records, evidence, stretch.backward(self._pairs, messages)

    def _forward(
        self, records: Records, sequences: Ints | None, states: Reals
    ) -> tuple[Records, Evidence, Stretch]:
        evidence = Evidence.of(self._tables, records, self._rough)
        return records, evidence, Stretch(evidence.odds, sequences, self._transitions, states)


class Sequences(LocalData):
    """Records in order. The column at `by` numbers the sequences, whose rows may be interleaved."""

    def __init__(
        self, n_rows: int, read: Callable[[slice | Indices], Records], by: int | None, n_named: int
    ) -> None:
        super().__init__(n_rows, read)
        self._by, self.n_sequences = by, n_named + 1  # rows with no name form one more

    def chunks(self, n_columns: int) -> list[slice]:
        step = max(_CHUNK_CELLS // n_columns, 256)
        return [slice(start, start + step) for start in range(0, self.n_rows, step)]

    def stretch(self, rows: slice) -> tuple[Records, Ints | None]:
        records = self.read(rows)
        if self._by is None:
            return records, None
        codes = np.nan_to_num(records.values[:, self._by], nan=self.n_sequences - 1)
        return records, codes.astype(np.int32)

    def neighbours(self, rows: slice) -> tuple[Records, Pairs]:
        records, sequences = self.stretch(rows)
        if sequences is None:
            sequences = np.zeros(len(records.values), np.int32)
        order = np.argsort(sequences, kind="stable")
        linked = sequences[order[1:]] == sequences[order[:-1]]
        return records, (order[:-1][linked], order[1:][linked])

    def sweep(self, how: Weighing) -> Totals:
        chain, count = how.coupling, how.tables.n_classes
        assert isinstance(chain, Chain)
        smoother, gathering = (
            Smoother(self, how.tables, chain.transitions, not how.exact),
            Gathering(how),
        )
        expected_score, gains = 0.0, np.zeros(count)
        for rows, records, evidence, memberships in smoother:
            expected_score += evidence.apportion(memberships, np.zeros(count))
            gathering.add(records, memberships)
            if how.subclasses and how.overlaps:
                gains += persistence(
                    how.subclasses, records.values, memberships, self.neighbours(rows)[1]
                )
        totals, counts = gathering.totals(), smoother.counts
        totals.sums[0] = (
            smoother.log_chance - expected_score - (counts * np.log(chain.transitions)).sum()
        )
        totals.coupling = Chain(counts)
        if totals.sub_entropy is not None:
            totals.sub_entropy += gains
        return totals

    def memberships(self, tables: Tables, transitions: Reals) -> Iterator[tuple[slice, Reals]]:
        """Each record's class given its whole sequence, from the last chunk to the first."""
        for rows, _, _, memberships in Smoother(self, tables, transitions, rough=False):
            yield rows, memberships[:, :-1]
