"""What a learner keeps: each class's latest records, and statistics for all before them."""

from __future__ import annotations

import numpy as np

from pyclass.kernel.buffers import Flags, Indices, Ints, Reals, Values
from pyclass.kernel.passes import Records, RecordTerms, gather, score
from pyclass.mixture import outliers
from pyclass.mixture.mixture import Mixture
from pyclass.online import tuning
from pyclass.online.state import MemoryState
from pyclass.search.seeds import rows_by_class


class Memory:
    """Holds recent records, and a *summary* for each class: the statistics of its older records.

    Together they are everything that has been learnt. `record_terms` goes with the summaries.
    """

    def __init__(
        self, summaries: Reals, record_terms: RecordTerms, n_columns: int, half_life: float
    ) -> None:
        self.summaries, self.record_terms = summaries, record_terms
        self.clock = 0  # records so far
        self._faded_at = 0  # summaries fade only when they are needed
        self._half_life = half_life
        self._room = min(max(tuning.KEPT_CELLS // n_columns, tuning.FEWEST_KEPT), tuning.MOST_KEPT)
        self._values: list[Values] = [np.empty((0, n_columns))]
        self._arrivals: list[Indices] = [np.empty(0, np.intp)]
        self._n_held = 0

    @property
    def is_full(self) -> bool:
        return self._n_held >= tuning.CONDENSE_AT * self._room

    def weight_at(self, age: Indices | int) -> Reals:
        """Return what a record counts for after so many later ones."""
        if self._half_life == np.inf:
            return np.ones(np.shape(age))
        return np.asarray(np.exp2(age / -self._half_life))

    def add(self, values: Values) -> Records:
        """Keep these records, and return them with their weights as of the last."""
        self._values.append(values)
        self._arrivals.append(np.arange(self.clock, self.clock + len(values)))
        self.clock += len(values)
        self._n_held += len(values)
        return Records(values, self.weight_at(self.clock - 1 - self._arrivals[-1]))

    def recent(self) -> tuple[Records, Indices]:
        """Return the records, the latest first, and when each arrived."""
        self._values, self._arrivals = [np.concatenate(self._values)], [np.hstack(self._arrivals)]
        arrivals = self._arrivals[0][::-1]
        return Records(self._values[0][::-1], self.weight_at(self.clock - 1 - arrivals)), arrivals

    def condense(self, mixture: Mixture) -> None:
        """Summarise the records that have faded, and the oldest of the commonest classes."""
        self._fade_summaries(mixture)
        records, arrivals = self.recent()
        assert records.weights is not None
        kept = records.weights > tuning.FORGOTTEN_WEIGHT
        if kept.sum() > self._room:
            kept &= first_of_each(likeliest_classes(mixture, records.values), self._room)
        if kept.all():
            return
        older = records._replace(weights=records.weights * ~kept).rows(slice(kept.argmin(), None))
        leaving = mixture.adjust(gather(mixture.e_step(), older))
        self.summaries = mixture.layout.sum_stats(self.summaries, leaving.stats)
        self.record_terms = self.record_terms.plus(leaving.record_terms)
        self._values = [records.values[::-1].compress(kept[::-1], axis=0)]
        self._arrivals = [arrivals[kept][::-1]]
        self._n_held = int(kept.sum())

    def _fade_summaries(self, mixture: Mixture) -> None:
        factor, self._faded_at = float(self.weight_at(self.clock - self._faded_at)), self.clock
        self.summaries = mixture.layout.scale_stats(self.summaries, factor)
        self.record_terms = self.record_terms.times(factor)

    def to_map(self) -> MemoryState:
        return {
            "summaries": self.summaries.copy(),
            "record_terms": [float(term) for term in self.record_terms],
            "faded_at": self._faded_at,
            "records": np.concatenate(self._values),
            "arrivals": np.concatenate(self._arrivals),
            "clock": self.clock,
            "half_life": float(self._half_life),
        }

    @classmethod
    def from_map(cls, entries: MemoryState) -> Memory:
        values = np.array(entries["records"], np.float64)
        summaries = np.array(entries["summaries"], np.float64, order="C")
        terms = RecordTerms(*entries["record_terms"])
        memory = cls(summaries, terms, values.shape[1], entries["half_life"])
        memory.clock, memory._faded_at = entries["clock"], entries["faded_at"]
        memory._values, memory._arrivals = [values], [np.array(entries["arrivals"], np.intp)]
        memory._n_held = len(values)
        return memory


def likeliest_classes(mixture: Mixture, values: Values) -> Indices:
    """Return the index of each record's likeliest class, or `n_components` for an outlier."""
    index, background = score(mixture.tables, values, "index", "background", rough=True)
    return np.where(outliers.in_background(background), mixture.n_components, index)


def first_of_each(classes: Indices | Ints, room: int) -> Flags:
    """Mark the first n records of every class, for the largest n that fits in `room`, or 1."""
    sizes = np.sort(np.bincount(classes))
    # If the smaller classes are kept whole, what is left for each of the rest.
    shares = (room - (sizes.cumsum() - sizes)) // np.arange(len(sizes), 0, -1)
    kept = np.zeros(len(classes), bool)
    kept[np.concatenate(rows_by_class(classes, len(sizes), max(int(shares.max()), 1)))] = True
    return kept
