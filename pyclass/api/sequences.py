"""`fit_sequence`, and the model that it makes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.api.arguments import (
    choice,
    component_cap,
    settings_of,
    thread_count,
    whole,
)
from pyclass.api.base import Model
from pyclass.api.fitting import (
    adapt_settings,
)
from pyclass.api.numbering import keep_numbers
from pyclass.api.progress import Meter
from pyclass.api.scorer import ALARM_RATE, BatchScorer
from pyclass.api.sequence_search import SequenceSearch, calibration_records
from pyclass.api.training import Training
from pyclass.api.verdicts import Verdict
from pyclass.api.windows import window_options, windowed
from pyclass.errors import PyclassError
from pyclass.kernel.buffers import Reals
from pyclass.kernel.passes import Records
from pyclass.kernel.tables import Tables
from pyclass.mixture.calibration import Rarity
from pyclass.mixture.coupling import Chain
from pyclass.mixture.stored import StoredModel
from pyclass.pipeline.window_batches import RECORDING
from pyclass.records import ReadOptions, Table, table_for
from pyclass.records.sources import read_raw_batches
from pyclass.search.data import Data
from pyclass.search.strategy import sample_size
from pyclass.sequences.drift import calibrate_drift, fit_drift
from pyclass.sequences.passes import Sequences
from pyclass.sequences.stretches import Stretches


def fit_sequence(
    source: Any,
    *,
    by: str | None = None,
    order: int | str = "auto",
    types: Mapping[Any, str] | None = None,
    ignore: Sequence[str | int] = (),
    classes: int | None = None,
    max_classes: int | None = None,
    covariance: str = "auto",
    hierarchy: bool = False,
    missing: str = "ignore",
    precision: Mapping[Any, float] | float | None = None,
    labels: Any = None,
    max_components: int | None = None,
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
    drift: str = "auto",
    window: int | str | None = None,
    hop: int | None = None,
    rate: float | None = None,
    pivot: tuple[str, str] | None = None,
) -> Model:
    """Find classes that may depend on the class of the record before.

    `by` is the column that names each sequence. `order` is 0, 1, or "auto" for the shorter.
    With `drift="auto"`, readings that drift raise alarms by the errors of their forecasts.
    """
    if order not in ("auto", 0, 1):
        raise PyclassError(f'order must be "auto", 0 or 1, not {order!r}')
    choice("drift", drift, "auto", "none")
    if not isinstance(by, str | None):
        raise PyclassError("by must be the name of a column")
    settings = settings_of(
        classes, max_classes, covariance, hierarchy, "bayes", missing, time_limit, seed, threads
    )
    settings = replace(settings, max_components=component_cap(max_components, labels))
    cutting = window_options(window, hop, rate, labels is not None)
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
        pivot=pivot,
        in_order=by is None,
        inspects=not cutting,
    )
    with ExitStack() as stack:
        meter = stack.enter_context(Meter(progress))
        training = Training.open(stack, source, options, labels, None, meter.reading)
        by = by and training.table.side[0].name  # as the source spells it
        windowing = None
        if cutting:
            training, windowing = windowed(stack, training, cutting, by, settings)
        search = SequenceSearch(
            training,
            _sequences(training, RECORDING if cutting else by),
            start,
            meter,
            adapt_settings(settings, training),
            order,
        )
        found = search.run(may_drift=drift == "auto")
        found = replace(found, kind="sequence", by=by, windowing=windowing)
        return SequenceModel(keep_numbers(found, start))


def _sequences(training: Training, by: str | None) -> Sequences:
    columns = training.table.columns
    at = next((at for at, column in enumerate(columns) if column.name == by), None)
    named = 0 if at is None else len(columns[at].categories)
    return Sequences(training.table.n_rows, training.read, at, named)


class SequenceModel(Model):
    """`predict` and `predict_proba` use the whole of each sequence; the rest, only its past."""

    def predict(self, source: Any) -> NDArray[np.int64]:
        if not self._stored.mixture.coupling or self._is_empty(source):
            return super().predict(source)
        parts = [part.argmax(axis=1) for part in self._smooth(source)]
        return self._stored.numbered(np.concatenate(parts[::-1]))

    def predict_proba(self, source: Any) -> Reals:
        if not self._stored.mixture.coupling or self._is_empty(source):
            return super().predict_proba(source)
        return np.concatenate(list(self._smooth(source))[::-1])

    def score_samples(self, source: Any) -> Reals:
        """The log density of each record given those before it. Their sum is the sequences'."""
        schema, scorer = self._stored.schema, BatchScorer(self._stored)
        batches = read_raw_batches(
            self._records(source), schema.dialect, wanted=schema, further=[self._stored.by]
        )
        return np.concatenate([np.empty(0), *map(scorer.log_density, batches)])

    def classify_one(self, record: Any, alarm_rate: float = ALARM_RATE) -> Verdict:
        """The record alone. `scorer` carries on from one record to the next."""
        return self._scorer.classify_one(record, alarm_rate)

    def refine(self, source: Any, passes: int = 1, threads: int | None = None) -> Model:
        if not self._stored.tables.drift.size:
            return super().refine(source, passes, threads)
        with self._table(source) as table:
            refined = self._refine(
                self._data(table, thread_count(threads)), whole("passes", passes)
            )
            return SequenceModel(self._with_drift(refined, table, fit_drift))

    def _calibrate(self, table: Table) -> StoredModel:
        calibrated = super()._calibrate(table)
        return (
            self._with_drift(calibrated, table, calibrate_drift)
            if calibrated.tables.drift.size
            else calibrated
        )

    def _with_drift(
        self, model: StoredModel, table: Table, fit: Callable[[Tables, Stretches], Tables]
    ) -> StoredModel:
        stretches = _sequences(Training(table), self._naming).stretches(
            sample_size(len(self.columns))
        )
        return replace(model, tables=fit(model.tables, stretches))

    def _smooth(self, source: Any) -> Iterator[Reals]:
        chain = self._stored.mixture.coupling
        assert isinstance(chain, Chain)
        with self._table(source) as table:
            data = _sequences(Training(table), self._naming)
            tables = self._stored.tables
            for _, shares in data.memberships(tables, chain.transitions):
                yield tables.by_class(shares)

    def _table(self, source: Any) -> Table:
        return table_for(self._records(source, named=True), self._stored.schema, self._naming)

    @property
    def _naming(self) -> str | None:
        return RECORDING if self._stored.windowing else self._stored.by

    def _is_empty(self, source: Any) -> bool:
        fewest = self._stored.windowing.length if self._stored.windowing else 1
        count = (getattr(source, "shape", None) or (None,))[0]
        return isinstance(count, int) and count < fewest

    def _calibration_records(self, data: Data) -> tuple[Records, Rarity]:
        if not isinstance(data, Sequences):
            return super()._calibration_records(data)
        return calibration_records(data, len(self.columns), self._stored.tables.drift.size > 0)

    def _data(self, table: Table, threads: int) -> Data:
        if not self._stored.mixture.coupling:
            return super()._data(table, threads)
        return _sequences(Training(table), self._naming)
