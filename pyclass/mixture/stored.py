"""Everything that a model file holds."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.adjust import Purpose
from pyclass.kernel.buffers import Ints, Values
from pyclass.kernel.tables import Tables
from pyclass.mixture.calibration import Calibration
from pyclass.mixture.mixture import NEW, Mixture
from pyclass.schema import Schema


class Improvement(NamedTuple):
    """A shorter message, found after so many passes, on a sample of so many records."""

    passes: int
    records: float
    classes: int
    length: float


class LocalOptimum(NamedTuple):
    """A model at which this many restarts of the search ended."""

    length: float
    classes: int
    tries: int


@dataclass(frozen=True)
class SearchLog:
    """How a model came about. The fields' names are keys in the file."""

    reason: str = "converged"  # why the search stopped
    notes: tuple[str, ...] = ()
    steps: tuple[Improvement, ...] = ()
    rivals: tuple[LocalOptimum, ...] = ()  # under a time limit: the best few, shortest first
    tries: int = 0  # restarts that ran to their end
    seconds_to_better: float = 0.0  # the expected wait for a shorter message
    # The length with neighbours modelled, or without: whichever was not chosen.
    alternative: float | None = None


@dataclass(frozen=True, eq=False)
class StoredModel:
    schema: Schema
    mixture: Mixture  # its tags are the class numbers
    tables: Tables  # for scoring new records, with the calibration
    n_records: int
    issued: int  # class numbers below this have been used
    labels: dict[int, str] = field(default_factory=dict)  # of the classes that labels named
    log: SearchLog = field(default_factory=SearchLog)
    n_calibrated: int = 0  # the records that the calibration was measured on, if that is known
    kind: str = "table"  # or "sequence", or "image"
    by: str | None = None  # the column that names each sequence
    thumbnail: Ints | None = None  # a small map of an image's class numbers, for the report
    plot_sample: Values | None = None  # some records, for the report's plots; never saved
    record_weight: float = 1.0  # what each record counts for when classes are chosen, under drift
    predates_drift: bool = False  # from release 1, so a learner that goes on from it looks for none

    @classmethod
    def of(
        cls, schema: Schema, mixture: Mixture, labels: tuple[str, ...], log: SearchLog
    ) -> StoredModel:
        """Number a search's classes by falling abundance. Labels name the first of them."""
        tags = [k if k < len(labels) else NEW for k in range(mixture.n_classes)]
        ranked = replace(mixture, tags=tuple(tags)).by_abundance()
        names = {number: labels[tag] for number, tag in enumerate(ranked.tags) if tag != NEW}
        ranked = replace(ranked, tags=tuple(range(ranked.n_classes)))
        count = round(ranked.total_weight)
        return cls(schema, ranked, ranked.final_tables(), count, ranked.n_classes, names, log)

    def with_mixture(self, mixture: Mixture, n_records: int) -> StoredModel:
        """Other statistics for the same columns. The calibration carries over."""
        tables = mixture.final_tables().with_alarms_of(self.tables)
        log = SearchLog("refined", self.log.notes)
        return replace(
            self, mixture=mixture, tables=tables, n_records=n_records, log=log, plot_sample=None
        )

    def with_calibration(self, calibration: Calibration) -> StoredModel:
        tables = replace(self.tables, calibration=calibration.table)
        return replace(self, tables=tables, n_calibrated=calibration.n_records)

    @property
    def drifts(self) -> bool:
        return bool(self.tables.drift.size)

    @property
    def numbers(self) -> tuple[int, ...]:
        return self.mixture.tags

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(map(self.name, self.numbers))

    @cached_property
    def sampling_tables(self) -> Tables:
        """In which tied values stay tied."""
        return self.mixture.final_tables(Purpose.SAMPLING)

    @cached_property
    def causes(self) -> tuple[str, ...]:
        """The name for each of the kernel's causes. The last, -1, is none."""
        return (*(column.name for column in self.schema.columns), "")

    def numbered(self, indices: NDArray[Any]) -> NDArray[np.int64]:
        """The numbers of the classes at these places in the tables."""
        return np.array(self.numbers, np.int64).take(indices)

    def name(self, number: int) -> str:
        return self.labels.get(number, f"new {number}" if self.labels else str(number))
