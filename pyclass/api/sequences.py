"""`fit_sequence`, and the model that it makes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.api.arguments import MAX_CLASSES, settings_of
from pyclass.api.base import Model
from pyclass.api.fitting import (
    adapt_settings,
    before_neighbours,
    independent_classes,
    to_stored_model,
)
from pyclass.api.progress import Meter
from pyclass.api.scorer import ALARM_RATE, BatchScorer
from pyclass.api.training import Training
from pyclass.api.verdicts import Verdict
from pyclass.errors import PyclassError
from pyclass.kernel.buffers import Reals
from pyclass.kernel.chain import follow
from pyclass.kernel.passes import Records
from pyclass.kernel.tables import Tables
from pyclass.mixture.calibration import Rarity, cross_validate
from pyclass.mixture.coupling import Chain
from pyclass.records import ReadOptions, Table, table_for
from pyclass.records.sources import read_raw_batches
from pyclass.search.data import Data
from pyclass.search.strategy import sample_size
from pyclass.spatial.search import choose_shorter, search_coupled
from pyclass.spatial.sequences import Sequences


def fit_sequence(
    source: Any,
    *,
    by: str | None = None,
    order: int | str = "auto",
    types: Mapping[Any, str] | None = None,
    ignore: Sequence[str | int] = (),
    classes: int | None = None,
    max_classes: int = MAX_CLASSES,
    covariance: str = "auto",
    hierarchy: bool = False,
    missing: str = "ignore",
    precision: Mapping[Any, float] | float | None = None,
    labels: Any = None,
    start: Any = None,
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: bool = False,
    max_records: int | None = None,
    missing_value: Any = None,
    integer_categories: int | None = None,
    dialect: Mapping[str, Any] | None = None,
    schema: Any = None,
) -> Model:
    """Find classes that may depend on the class of the record before.

    `by` is the column that names each sequence. `order` is 0, 1, or "auto" for the shorter.
    """
    if order not in ("auto", 0, 1):
        raise PyclassError(f'order must be "auto", 0 or 1, not {order!r}')
    if not isinstance(by, str | None):
        raise PyclassError("by must be the name of a column")
    settings = settings_of(
        classes, max_classes, covariance, hierarchy, "bayes", missing, time_limit, seed, threads
    )
    side = {by: "categorical"} if by else {}
    options = ReadOptions(
        types,
        ignore,
        precision,
        side,
        max_records,
        missing_value,
        integer_categories,
        dialect,
        schema,
    )
    with ExitStack() as stack:
        meter = stack.enter_context(Meter(progress))
        training = Training.open(stack, source, options, labels, None, meter.reading)
        by = by and training.table.side[0].name  # as the source spells it
        settings, data = adapt_settings(settings, training), _sequences(training, by)
        brief, budget = before_neighbours(settings, meter)
        first = settings if order == 0 else brief
        mixture, log, sample = independent_classes(training, start, meter, first)
        if order != 0 and log.reason != "interrupted":
            head = data.read(slice(0, sample_size(len(training.table.columns))))
            nearby = head, data.neighbours(head)
            found = search_coupled(
                mixture, data, nearby, lambda m: Chain.persistent(m.weights), settings, budget
            )
            mixture, log = choose_shorter(mixture, log, *found, budget, settings, forced=order == 1)
        stored = replace(to_stored_model(training, mixture, log, sample), kind="sequence", by=by)
        if mixture.coupling:
            stored = stored.with_calibration(
                cross_validate(mixture, *_in_order(data, len(stored.schema.columns)))
            )
    return SequenceModel(stored)


def _sequences(training: Training, by: str | None) -> Sequences:
    columns = training.table.columns
    at = next((at for at, column in enumerate(columns) if column.name == by), None)
    named = 0 if at is None else len(columns[at].categories)
    return Sequences(training.table.n_rows, training.read, at, named)


def _in_order(data: Sequences, n_columns: int) -> tuple[Records, Rarity]:
    """The first records, and their rarity given those before them."""

    def rarity(tables: Tables, records: Records) -> Reals:
        states = np.zeros((data.n_sequences, tables.n_classes))
        return follow(tables, records.values, data.sequences_of(records), states)[3]

    return data.read(slice(0, sample_size(n_columns))), rarity


def _is_empty(source: Any) -> bool:
    return bool(getattr(source, "shape", ())[:1] == (0,))


class SequenceModel(Model):
    """`predict` and `predict_proba` use the whole of each sequence; the rest, only its past."""

    def predict(self, source: Any) -> NDArray[np.int64]:
        if not self._stored.mixture.coupling or _is_empty(source):
            return super().predict(source)
        parts = [part.argmax(axis=1) for part in self._smooth(source)]
        return self._stored.numbered(np.concatenate(parts[::-1]))

    def predict_proba(self, source: Any) -> Reals:
        if not self._stored.mixture.coupling or _is_empty(source):
            return super().predict_proba(source)
        return np.concatenate(list(self._smooth(source))[::-1])

    def score_samples(self, source: Any) -> Reals:
        """The log density of each record given those before it. Their sum is the sequences'."""
        schema, scorer = self._stored.schema, BatchScorer(self._stored)
        batches = read_raw_batches(source, schema.dialect, wanted=schema)
        return np.concatenate([np.empty(0), *map(scorer.log_density, batches)])

    def classify_one(self, record: Any, alarm_rate: float = ALARM_RATE) -> Verdict:
        """As the first record of a sequence. `scorer` carries on from one record to the next."""
        return self.scorer().classify_one(record, alarm_rate)

    def _smooth(self, source: Any) -> Iterator[Reals]:
        chain = self._stored.mixture.coupling
        assert isinstance(chain, Chain)
        with self._table(source) as table:
            data = _sequences(Training(table), self._stored.by)
            yield from (
                part for _, part in data.memberships(self._stored.tables, chain.transitions)
            )

    def _table(self, source: Any) -> Table:
        return table_for(source, self._stored.schema, self._stored.by)

    def _calibration_records(self, data: Data) -> tuple[Records, Rarity]:
        if not isinstance(data, Sequences):
            return super()._calibration_records(data)
        return _in_order(data, len(self.columns))

    def _data(self, table: Table, threads: int) -> Data:
        if not self._stored.mixture.coupling:
            return super()._data(table, threads)
        return _sequences(Training(table), self._stored.by)
