"""Everything that a model file holds."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.adjust import Purpose
from pyclass.kernel.buffers import Ints, Reals, Values
from pyclass.kernel.passes import Records
from pyclass.kernel.tables import Tables
from pyclass.mixture.calibration import Calibration
from pyclass.mixture.clusters import find_clusters, rows_needed
from pyclass.mixture.domains import Domain
from pyclass.mixture.habits import Fleet, Habits
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.rules import Rules
from pyclass.schema import Schema
from pyclass.schema.windowing import Windowing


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


class HeldOut(NamedTuple):
    """How well a labelled model named records that it was not fitted to."""

    accuracy: float
    commonest: float  # This is the accuracy of always naming the commonest label.
    records: int
    by_recording: bool  # Whole recordings were held out.

    @property
    def is_near_chance(self) -> bool:
        """Tell whether it is within two standard errors of guessing."""
        error = math.sqrt(self.commonest * (1 - self.commonest) / self.records)
        return self.accuracy < self.commonest + 2 * error


class Suspect(NamedTuple):
    """A stretch of the training log that looks like a fault, with its ends as `exclude` takes."""

    start: str
    end: str
    device: str
    column: str
    distance: float  # Its worst record is so many times the usual distance from a common state.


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
    held_out: HeldOut | None = None
    suspects: tuple[Suspect, ...] = ()  # the worst first


@dataclass(frozen=True, eq=False)
class StoredModel:
    """All that a model consists of. The public `Model` wraps one."""

    schema: Schema
    mixture: Mixture  # its tags are the class numbers
    tables: Tables  # for scoring new records, with the calibration
    n_records: int
    issued: int  # class numbers below this have been used
    labels: dict[int, str] = field(default_factory=dict)  # of the classes that labels named
    log: SearchLog = field(default_factory=SearchLog)
    n_calibrated: int = 0  # the records that the calibration was measured on, if that is known
    kind: str = "table"  # or "sequence", or "image"
    by: str | None = None  # the column that names each sequence or recording
    # The column that gave the labels. It is empty if none did, and None if that is not known.
    label_column: str | None = None
    thumbnail: Ints | None = None  # a small map of an image's class numbers, for the report
    plot_sample: Values | None = None  # some records, for the report's plots; never saved
    record_weight: float = 1.0  # what each record counts for when classes are chosen, under drift
    n_spares: int = 0  # only in an export: its last classes are empty, for a device to fill
    windowing: Windowing | None = None  # where its records are the features of windows
    known_clusters: tuple[int, ...] | None = None  # see `clusters`
    cluster_sample: Records | None = None  # to find them from when first asked; never saved
    domains: dict[str, Domain] | None = None  # by column, as a fit measured them, for samples
    fleet: Fleet | None = None  # the habits of the devices that `by` names, where they differ

    @classmethod
    def of(
        cls,
        schema: Schema,
        mixture: Mixture,
        labels: tuple[str, ...],
        log: SearchLog,
        owners: Sequence[int] | None = None,
    ) -> StoredModel:
        """Number a search's classes by falling abundance. Labels name the first of them.

        `owners` gives each component's class, where a class has several.
        """
        owners = range(mixture.n_components) if owners is None else owners
        ranked = replace(mixture, tags=tuple(owners)).by_abundance()
        numbers = _ranks(ranked.tags, ranked.weights)
        names = {numbers[at]: label for at, label in enumerate(labels) if at in numbers}
        ranked = replace(ranked, tags=tuple(numbers[tag] for tag in ranked.tags))
        count = round(ranked.total_weight)
        return cls(schema, ranked, ranked.final_tables(), count, len(numbers), names, log)

    def with_mixture(self, mixture: Mixture, n_records: int) -> StoredModel:
        """Return the model with other statistics for the same columns, and the same calibration."""
        tables = mixture.final_tables().with_alarms_of(self.tables)
        log = SearchLog("refined", self.log.notes)
        return replace(
            self,
            mixture=mixture,
            tables=tables,
            n_records=n_records,
            log=log,
            plot_sample=None,
            known_clusters=None,
            cluster_sample=None,
        )

    def with_cluster_sample(self, sample: Records | None) -> StoredModel:
        """Return the model with a copy of enough records to find its clusters when asked."""
        if sample is not None:
            sample = sample.rows(np.arange(min(len(sample.values), rows_needed(self.mixture))))
        return replace(self, known_clusters=None, cluster_sample=sample)

    @cached_property
    def clusters(self) -> tuple[int, ...]:
        """The number of each class's cluster. They count from 0, by falling abundance."""
        if self.known_clusters is not None:
            return self.known_clusters
        mixture = self.mixture
        groups = find_clusters(mixture, self.cluster_sample, set(self.labels)).tolist()
        ranks, group_of = (
            _ranks(groups, mixture.weights),
            dict(zip(mixture.tags, groups, strict=True)),
        )
        return tuple(ranks[group_of[number]] for number in self.numbers)

    def clustered(self) -> StoredModel:
        """Return the same components, with each cluster as one class."""
        cluster_of = dict(zip(self.numbers, self.clusters, strict=True))
        return self.renumbered(cluster_of, len(set(self.clusters)))

    def renumbered(self, numbers: dict[int, int], issued: int) -> StoredModel:
        """Give each class its new number. Classes that get the same number become one."""
        mixture = replace(self.mixture, tags=tuple(numbers[tag] for tag in self.mixture.tags))
        if len(mixture.numbers) == len(mixture.tags):
            mixture = mixture.with_classes(np.argsort(mixture.tags).tolist())
        cluster_of = dict(zip(map(numbers.get, self.numbers), self.clusters, strict=True))
        thumbnail = self.thumbnail
        if thumbnail is not None:
            renumbered = [numbers.get(number, -1) for number in range(self.issued + 1)]
            thumbnail = np.array(renumbered, np.int32)[thumbnail]
        places = np.array([mixture.numbers.index(numbers[n]) for n in self.numbers], np.int32)
        members = [
            m._replace(components=m.components._replace(owners=places[m.components.owners]))
            for m in self.tables.ensemble
        ]
        tables = mixture.final_tables().with_judges_of(self.tables).with_ensemble(members)
        return replace(
            self,
            mixture=mixture,
            tables=tables,
            issued=issued,
            labels={numbers[n]: name for n, name in self.labels.items() if n in numbers},
            thumbnail=thumbnail,
            known_clusters=tuple(cluster_of[number] for number in mixture.numbers),
            cluster_sample=None,
        ).with_rules(self.rules)

    def classes_alone(self) -> StoredModel:
        """Return the model that a learner goes on from: see `Tables.classes_alone`."""
        log = replace(self.log, held_out=None)
        return replace(self, tables=self.tables.classes_alone(), log=log, fleet=None)

    @cached_property
    def habits(self) -> Habits | None:
        return Habits(self.tables, self.fleet) if self.fleet or self.tables.habits.size else None

    @property
    def rules(self) -> Rules:
        return Rules.of(self.tables, self.schema.columns, self.labels)

    def with_rules(self, rules: Rules) -> StoredModel:
        array = rules.to_array(self.schema.columns, self.labels)
        return replace(self, tables=replace(self.tables, rules=array))

    def with_calibration(self, calibration: Calibration) -> StoredModel:
        tables = replace(self.tables, calibration=calibration.table)
        return replace(self, tables=tables, n_calibrated=calibration.n_records)

    @cached_property
    def inputs(self) -> Schema:
        """The columns that it reads from a source."""
        return self.windowing.inputs(self.schema) if self.windowing else self.schema

    @property
    def drifts(self) -> bool:
        return bool(self.tables.drift.size)

    @property
    def numbers(self) -> tuple[int, ...]:
        return self.mixture.numbers

    @property
    def pinned(self) -> set[int]:
        """The classes that no learner merges: labels, and those of several components."""
        return set(self.labels) | {
            n for n, count in Counter(self.mixture.tags).items() if count > 1
        }

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(map(self.name, self.numbers))

    @cached_property
    def sampling_tables(self) -> Tables:
        """The tables to draw records from, in which tied values stay tied."""
        return self.mixture.final_tables(Purpose.SAMPLING)

    @cached_property
    def causes(self) -> tuple[str, ...]:
        """The name for each of the kernel's causes. The last, -1, is none."""
        return (*(column.name for column in self.schema.columns), "")

    def numbered(self, indices: NDArray[Any]) -> NDArray[np.int64]:
        """Return the numbers of the classes at these places in the tables."""
        return np.array(self.numbers, np.int64).take(np.asarray(indices, np.intp))

    def name(self, number: int) -> str:
        """Return a class's label, or else its number, after "new" if other classes have labels."""
        return self.labels.get(number, f"new {number}" if self.labels else str(number))


def _ranks(groups: Sequence[int], weights: Reals) -> dict[int, int]:
    """Rank the groups by falling weight. Near ties keep the order in which they first come."""
    totals: dict[int, float] = {}
    for group, weight in zip(groups, weights.tolist(), strict=True):
        totals[group] = totals.get(group, 0.0) + weight
    ranked = sorted(totals, key=lambda group: -float(np.round(totals[group], 1)))
    return {group: rank for rank, group in enumerate(ranked)}
