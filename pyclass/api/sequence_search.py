"""The two ways to fit sequences: as switching states, or as states that drift."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyclass.api.logs import watching
from pyclass.api.progress import Meter
from pyclass.api.searching import (
    before_components,
    before_neighbours,
    calibrate,
    independent_classes,
    to_stored_model,
)
from pyclass.api.training import Training
from pyclass.kernel.buffers import Reals
from pyclass.kernel.chain import follow
from pyclass.kernel.layout import FeatureLayout
from pyclass.kernel.passes import Records
from pyclass.kernel.tables import Tables
from pyclass.mixture.calibration import MOST_RECORDS, Calibration, Rarity, rarity_alone
from pyclass.mixture.coupling import Chain
from pyclass.mixture.features import describe_columns
from pyclass.mixture.stored import StoredModel
from pyclass.search.coupled import choose_shorter, search_coupled
from pyclass.search.labels import with_components
from pyclass.search.settings import Settings
from pyclass.search.strategy import sample_size
from pyclass.sequences.dependence import record_weight
from pyclass.sequences.drifting import at_full_weight, drift_beyond, plainly_drift, with_chain
from pyclass.sequences.passes import Sequences
from pyclass.sequences.stretches import Stretches


@dataclass
class SequenceSearch:
    """A search for the states of records in order."""

    training: Training
    start: Any
    meter: Meter
    settings: Settings
    order: int | str
    by: str | None = None

    @cached_property
    def data(self) -> Sequences:
        return self.training.sequences()

    def run(self, may_drift: bool) -> StoredModel:
        """Fit drifting states if `may_drift` and the readings drift, or else switching ones."""
        if not may_drift:
            return self._switching()
        columns = self.training.table.schema.columns
        stretches = self.data.stretches(sample_size(len(columns)))
        features = describe_columns(columns, Records(stretches.values), self.data.n_rows, False)
        layout = FeatureLayout(len(columns), [[feature] for feature in features])
        # With context, a log is watched for readings that stay a little off, drift or no drift.
        if not self.training.context.size and not plainly_drift(layout, stretches):
            model = self._switching()
            if model.log.reason == "interrupted" or not drift_beyond(model.mixture, stretches):
                return model
        return self.drifting(stretches, layout)

    def _switching(self) -> StoredModel:
        """Find independent classes, and then search on with a Markov chain between them."""
        data = self.data
        settings, whole_budget = before_components(self.settings, self.meter)
        brief, budget = before_neighbours(settings, self.meter)
        first = settings if self.order == 0 else brief
        mixture, log, sample = independent_classes(self.training, self.start, self.meter, first)
        if self.order != 0 and log.reason != "interrupted":
            head = data.read(slice(0, sample_size(len(self.training.table.columns))))
            nearby = head, data.neighbours(head)
            found = search_coupled(
                mixture, data, nearby, lambda m: Chain.persistent(m.weights), settings, budget
            )
            mixture, log = choose_shorter(mixture, log, *found, budget, settings, self.order == 1)
        if settings.max_components > 1:
            passed = data if mixture.coupling else self.training.data(settings.threads)
            mixture, log = with_components(mixture, log, sample, passed, settings, whole_budget)
        if not mixture.coupling:
            return to_stored_model(self.training, mixture, log, sample)
        records = calibration_records(data, mixture.layout.n_columns, drifts=False)
        calibration = calibrate(mixture, self.training.context, *records)
        return to_stored_model(self.training, mixture, log, sample, calibration)

    def drifting(self, stretches: Stretches, layout: FeatureLayout) -> StoredModel:
        """Find classes with neighbouring records discounted, and fit them at the full weight."""
        weight = record_weight(layout, stretches, self.data.n_rows)
        settings, budget = before_components(self.settings, self.meter)
        mixture, log, sample = independent_classes(
            self.training, self.start, self.meter, settings, weight
        )
        if settings.max_components > 1:
            data = self.training.data(settings.threads, weight)
            mixture, log = with_components(mixture, log, sample, data, settings, budget)
        mixture = at_full_weight(mixture, weight)
        if self.order == 1 or (self.order != 0 and mixture.n_components > 1):
            chained = with_chain(mixture, self.data)
            kept = self.order == 1 or chained.length < mixture.length
            mixture, other = (chained, mixture) if kept else (mixture, chained)
            log = replace(log, alternative=other.length)
        unmeasured = Calibration(np.empty(0), min(len(stretches.values), MOST_RECORDS))
        model = to_stored_model(self.training, mixture, log, sample, unmeasured)
        return watching(replace(model, record_weight=weight, by=self.by), stretches)


def calibration_records(data: Sequences, n_columns: int, drifts: bool) -> tuple[Records, Rarity]:
    """Return records in order, and a function for their rarities, each alone if drifting."""
    if drifts:
        return Records(data.stretches(sample_size(n_columns)).values), rarity_alone

    def rarity(tables: Tables, records: Records) -> Reals:
        states = np.zeros((data.n_sequences, tables.n_classes))
        return follow(tables, records.values, data.sequences_of(records), states)[3]

    return data.read(slice(0, sample_size(n_columns))), rarity
