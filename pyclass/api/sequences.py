"""The model of sequences."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.api.base import Model
from pyclass.api.sequence_search import calibration_records
from pyclass.api.training import Training
from pyclass.api.verdicts import Verdict
from pyclass.kernel.buffers import Reals
from pyclass.kernel.passes import Records
from pyclass.mixture.calibration import Rarity
from pyclass.mixture.coupling import Chain
from pyclass.pipeline.scoring import ALARM_RATE, Score
from pyclass.records.table import Table
from pyclass.search.data import Data
from pyclass.sequences.passes import Sequences


class SequenceModel(Model):
    """A model of records in order, which `fit` makes with `sequence=True`.

    `predict` and `predict_proba` use the whole of each sequence. `classify` and `score_samples` use
    only its past. A sequence ends with its stream, or at a pause. Arguments and results are as for
    `Model`.
    """

    def predict(self, source: Any) -> NDArray[np.int64]:
        """Find each record's most probable class, given the records before and after it."""
        if not self._stored.mixture.coupling or self._is_empty(source):
            return super().predict(source)
        return self._stored.numbered(self._smooth(source, lambda shares: shares.argmax(axis=1)))

    def predict_proba(self, source: Any) -> Reals:
        """Find each record's probability of each class, given the records before and after it."""
        if not self._stored.mixture.coupling or self._is_empty(source):
            return super().predict_proba(source)
        return self._smooth(source, lambda shares: shares)

    def score_samples(self, source: Any) -> Reals:
        """Find each record's log density given those before it. They sum to that of the whole."""
        return self._scored(source, "log_density", Score(self._stored))

    def classify_one(self, record: Any, alarm_rate: float = ALARM_RATE) -> Verdict:
        """Classify one record alone. Use `scorer` to carry on from one record to the next."""
        return self._scorer.classify_one(record, alarm_rate)

    def _smooth(self, source: Any, pick: Callable[[Reals], NDArray[Any]]) -> NDArray[Any]:
        chain, tables = self._stored.mixture.coupling, self._stored.tables
        assert isinstance(chain, Chain)
        with self._table(source) as table:
            backward = Training(table).sequences().memberships(tables, chain.transitions)
            found = np.concatenate([pick(tables.by_class(shares)) for _, shares in backward][::-1])
            return found if table.source_rows is None else found[np.argsort(table.source_rows)]

    def _is_empty(self, source: Any) -> bool:
        count = (getattr(source, "shape", None) or (None,))[0]
        return isinstance(count, int) and not count

    def _calibration_records(self, data: Data) -> tuple[Records, Rarity]:
        if not isinstance(data, Sequences):
            return super()._calibration_records(data)
        return calibration_records(data, len(self.columns), self._stored.tables.drift.size > 0)

    def _data(self, table: Table, threads: int) -> Data:
        if not self._stored.mixture.coupling:
            return super()._data(table, threads)
        return self._training(table).sequences()
