"""Passes over sequences: a hidden Markov model's forward-backward, in chunks of fixed memory."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import IO

import numpy as np

from pyclass.kernel.buffers import Indices, Ints, Reals
from pyclass.kernel.chain import Trellis
from pyclass.kernel.passes import Accumulator, EStep, PassResult, Records
from pyclass.kernel.tables import Tables
from pyclass.mixture.coupling import Chain
from pyclass.records.tape import writing_temporary
from pyclass.search.data import LocalData
from pyclass.search.persistence import Pairs, split_gains
from pyclass.sequences.stretches import Stretches, spread_runs

_CHUNK_CELLS = 1 << 16
_KEPT_CELLS = 1 << 20  # of the last chunks, which then need no second forward pass


class Smoother:
    """The memberships of one pass, from the last chunk to the first, and what they add up to."""

    def __init__(self, data: Sequences, tables: Tables, transitions: Reals, rough: bool) -> None:
        self._data, self._transitions = data, transitions
        self._chunks = data.chunks(max(tables.n_components, tables.layout.n_columns, 8))
        self.trellis = Trellis(tables, transitions, data.n_sequences, rough)
        self._log_odds = self._expected_log_odds = 0.0

    @property
    def entropy(self) -> float:
        expected_log_prior = float((self.trellis.counts * np.log(self._transitions)).sum())
        return self._log_odds - self._expected_log_odds - expected_log_prior

    def __iter__(self) -> Iterator[tuple[slice, Records, Reals]]:
        import tempfile  # It is slow to import.

        # With many sequences, their states at the start of each chunk are as large as the chunk.
        with tempfile.SpooledTemporaryFile(8 * _KEPT_CELLS) as entries:
            yield from self._pass(entries)

    def _pass(self, entries: IO[bytes]) -> Iterator[tuple[slice, Records, Reals]]:
        trellis, starts, kept = self.trellis, [], []
        first_kept = len(self._chunks) - _KEPT_CELLS // _CHUNK_CELLS
        for at, rows in enumerate(self._chunks):
            records, sequences = self._data.stretch(rows)
            if at < first_kept:
                with writing_temporary():
                    starts.append(entries.tell())
                    entries.write(trellis.states[_met(sequences)].tobytes())
                    entries.flush()
            stretch, log_odds = trellis.forward(records, sequences)
            self._log_odds += log_odds
            kept += [(records, stretch)] * (at >= first_kept)
        for rows in self._chunks[::-1]:
            if not kept:
                records, sequences = self._data.stretch(rows)
                entries.seek(starts.pop())
                entry = entries.read(len(met := _met(sequences)) * trellis.states[0].nbytes)
                trellis.states[met] = np.frombuffer(entry).reshape(len(met), -1)
                kept.append((records, trellis.forward(records, sequences)[0]))
            records, stretch = kept.pop()
            memberships, expected = trellis.backward(stretch)
            self._expected_log_odds += expected
            yield rows, records, memberships


def _met(sequences: Ints | None) -> Indices:
    return np.flatnonzero([1] if sequences is None else np.bincount(sequences))


class Sequences(LocalData):
    """Records in order. The column at `by` numbers the sequences, whose rows may be interleaved."""

    def __init__(
        self, n_rows: int, read: Callable[[slice | Indices], Records], by: int | None, n_named: int
    ) -> None:
        super().__init__(n_rows, read)
        self._by, self.n_sequences = by, n_named + 1  # rows with no name form one more

    @classmethod
    def of_stretches(cls, stretches: Stretches) -> Sequences:
        records = Records(np.column_stack([stretches.values, stretches.numbers]))
        return cls(
            len(stretches.values), records.rows, stretches.values.shape[1], stretches.n_stretches
        )

    def stretches(self, size: int) -> Stretches:
        """Return up to `size` records, in runs from all through the table."""
        parts = [self.stretch(rows) for rows in spread_runs(self.n_rows, size)]
        names = [
            np.full(len(records.values), at * self.n_sequences)
            + (0 if sequences is None else sequences)
            for at, (records, sequences) in enumerate(parts)
        ]
        return Stretches.of(np.concatenate([r.values for r, _ in parts]), np.concatenate(names))

    def chunks(self, n_columns: int) -> list[slice]:
        step = max(_CHUNK_CELLS // n_columns, 256)
        return [slice(start, start + step) for start in range(0, self.n_rows, step)]

    def stretch(self, rows: slice) -> tuple[Records, Ints | None]:
        records = self.read(rows)
        return records, self.sequences_of(records)

    def sequences_of(self, records: Records) -> Ints | None:
        if self._by is None:
            return None
        codes = np.nan_to_num(records.values[:, self._by], nan=self.n_sequences - 1)
        return codes.astype(np.int32)

    def neighbours(self, records: Records) -> Pairs:
        """Return the pairs of rows that follow each other in one sequence."""
        sequences = self.sequences_of(records)
        if sequences is None:
            sequences = np.zeros(len(records.values), np.int32)
        order = np.argsort(sequences, kind="stable")
        linked = sequences[order[1:]] == sequences[order[:-1]]
        return order[:-1][linked], order[1:][linked]

    def run_pass(self, e_step: EStep) -> PassResult:
        """Gather the classes' statistics and transitions, by forward-backward."""
        chain, count = e_step.coupling, e_step.tables.n_components
        assert isinstance(chain, Chain)
        smoother = Smoother(self, e_step.tables, chain.transitions, not e_step.exact)
        accumulator = Accumulator(e_step)
        gains = np.zeros(count)
        for _, records, memberships in smoother:
            accumulator.add(records, memberships)
            if e_step.subclasses and e_step.overlaps:
                gains += split_gains(
                    e_step.subclasses, records.values, memberships, self.neighbours(records)
                )
        result = accumulator.totals().with_neighbours(
            smoother.entropy, Chain(smoother.trellis.counts)
        )
        if result.sub_entropy is not None:
            result.sub_entropy += gains
        return result

    def memberships(self, tables: Tables, transitions: Reals) -> Iterator[tuple[slice, Reals]]:
        """Yield each record's memberships given its whole sequence, from the last chunk back."""
        for rows, _, memberships in Smoother(self, tables, transitions, rough=False):
            yield rows, memberships[:, :-1]
