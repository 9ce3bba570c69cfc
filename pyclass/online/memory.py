"""What a learner keeps: each class's latest records, and statistics for all before them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyclass.kernel.buffers import Flags, Indices, Reals, Values
from pyclass.kernel.passes import PassResult, Records, RecordTerms, gather, score
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.outliers import in_background

_CELLS, _MOST_ROWS, _FEWEST_ROWS = 1 << 18, 1 << 13, 1 << 9
_FORGOTTEN = 0.01  # a record's weight


class Memory:
    """There is a lump for each class. Lumps and records together are everything learnt."""

    def __init__(
        self, lumps: Reals, record_terms: RecordTerms, n_columns: int, half_life: float
    ) -> None:
        self.lumps, self.record_terms = lumps, record_terms
        self._half_life = half_life
        self._room = min(max(_CELLS // n_columns, _FEWEST_ROWS), _MOST_ROWS)
        self._values: list[Values] = [np.empty((0, n_columns))]
        self._arrivals: list[Indices] = [np.empty(0, np.intp)]
        self._held = 0
        self.clock = self._aged = 0  # records so far, and when the lumps last faded

    @property
    def is_full(self) -> bool:
        return self._held >= 3 * self._room

    def fading(self, records: Indices | int) -> Reals:
        return np.asarray(np.exp2(records / -self._half_life))

    def add(self, values: Values) -> Records:
        self._values.append(values)
        self._arrivals.append(np.arange(self.clock, self.clock + len(values)))
        self.clock, self._held = self.clock + len(values), self._held + len(values)
        return Records(values, self.fading(self.clock - 1 - self._arrivals[-1]))

    def recent(self) -> tuple[Records, Indices]:
        """The records, the latest first, and when each arrived."""
        self._values, self._arrivals = [np.concatenate(self._values)], [np.hstack(self._arrivals)]
        arrivals = self._arrivals[0][::-1]
        return Records(self._values[0][::-1], self.fading(self.clock - 1 - arrivals)), arrivals

    def age(self, mixture: Mixture) -> None:
        """Bring the lumps up to date."""
        factor, self._aged = float(self.fading(self.clock - self._aged)), self.clock
        self.lumps = mixture.layout.scale_stats(self.lumps, factor)
        self.record_terms = RecordTerms(*np.multiply(self.record_terms, factor).tolist())

    def condense(self, mixture: Mixture) -> None:
        """Move the oldest records of the commonest classes into their lumps."""
        self.age(mixture)
        records, arrivals = self.recent()
        assert records.weights is not None
        kept = records.weights > _FORGOTTEN
        if kept.sum() > self._room:
            kept &= latest_of_each(groups_of(mixture, records.values), self._room)
        if kept.all():
            return
        leaving = mixture.adjust(
            gather(mixture.e_step(), records._replace(weights=records.weights * ~kept))
        )
        self.lumps = mixture.layout.sum_stats(self.lumps, leaving.stats)
        self.record_terms = RecordTerms(*np.add(self.record_terms, leaving.record_terms).tolist())
        self._values, self._arrivals = (
            [records.values[::-1].compress(kept[::-1], axis=0)],
            [arrivals[kept][::-1]],
        )
        self._held = int(kept.sum())


def absorbed(mixture: Mixture, totals: PassResult, fading: float) -> Mixture:
    """The mixture, faded, with what a pass over new records gathered."""
    new = mixture.adjust(totals)
    mixture.layout.add(new.stats, mixture.stats, fading)
    record_terms = np.multiply(mixture.record_terms, fading) + new.record_terms
    return replace(new, record_terms=RecordTerms(*record_terms.tolist()))


def groups_of(mixture: Mixture, values: Values) -> Indices:
    """Each record's likeliest class, with one more for the wild."""
    index, background = score(mixture.tables, values, "index", "background", rough=True)
    return np.where(in_background(background), mixture.n_classes, index)


def latest_of_each(groups: Indices, room: int) -> Flags:
    """The first few of every group: as many, and as evenly, as there is room for."""
    sizes, order = np.bincount(groups), np.argsort(groups.astype(np.int16), kind="stable")
    ranks = np.empty(len(groups), np.intp)
    ranks[order] = np.arange(len(groups)) - (np.cumsum(sizes) - sizes).repeat(sizes)
    kept: Flags = ranks < max(int(np.cumsum(np.bincount(ranks)).searchsorted(room, "right")), 1)
    return kept
