"""Scoring records against a model as they arrive."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.api.arguments import positive
from pyclass.api.verdicts import Verdict, Verdicts, concatenate_verdicts, verdicts_of, with_rows
from pyclass.errors import PyclassError
from pyclass.formats.batches import Levels, RawBatch
from pyclass.formats.cells import spelling
from pyclass.formats.matching import position_of
from pyclass.kernel.buffers import Reals, Values
from pyclass.kernel.passes import VERDICT, score, score_classes, score_one
from pyclass.mixture.stored import StoredModel
from pyclass.pipeline.states import SequenceStates
from pyclass.pipeline.window_batches import BatchCutter, read_windows
from pyclass.records import record_encoder
from pyclass.records.encoding import Encoder
from pyclass.records.sources import read_raw_batches
from pyclass.records.totals import Increments

ALARM_RATE = 0.001


class BatchScores(NamedTuple):
    """An entry for each record."""

    places: NDArray[Any]  # of its most probable class, among the model's
    probability: Reals
    surprise: Reals
    rarity: Reals
    cause: NDArray[Any]  # the place of a column, or -1


class BatchScorer:
    """Scores raw batches. For a sequence model it keeps a state for each sequence."""

    def __init__(self, stored: StoredModel) -> None:
        self._stored, self.encoder = stored, Encoder(stored.schema, {})
        self.increments = Increments(stored.schema)
        self.states = SequenceStates(stored.tables) if stored.tables.uses_past else None

    def score(self, batch: RawBatch, sender: str = "") -> BatchScores:
        values = self.increments.of(self.encoder.encode(batch), sender, batch.begins_file)
        if self.states is None:
            return BatchScores(*score_classes(self._stored.tables, values, *VERDICT))
        *scores, _ = self._follow(self.states, values, batch, sender)
        return BatchScores(*scores)

    def log_density(self, batch: RawBatch) -> Reals:
        """Of each record, given those before it."""
        values = self.increments.of(self.encoder.encode(batch), "", batch.begins_file)
        alone: Reals = score(self._stored.tables, values, "log_density")[0]
        if self.states is None:
            return alone
        *_, from_past = self._follow(self.states, values, batch, "")
        return np.asarray(alone + from_past)

    def forget(self, sender: str) -> None:
        self.increments.forget(sender)
        if self.states:
            self.states.forget(sender)

    def _follow(
        self, states: SequenceStates, values: Values, batch: RawBatch, sender: str
    ) -> list[NDArray[Any]]:
        if batch.begins_file and self._stored.windowing:  # each recording is a sequence
            states.forget(sender)
        by = self._stored.by
        at = position_of(by, self._stored.schema, batch.header) if by else None
        return states.follow(values, sender, None if at is None else batch.levels(at))


class Scorer:
    """Made by `Model.scorer`. For a sequence model it keeps a state for each sequence."""

    def __init__(self, stored: StoredModel, remembers: bool = True) -> None:
        self._stored, self._batches = stored, BatchScorer(stored)
        self._encode = record_encoder(stored.schema)
        self._states = self._batches.states if remembers else None
        self._remembers, self._latest = remembers, dict[str, str]()
        self._cutter = stored.windowing and BatchCutter(stored.windowing, stored.by)

    def classify(self, source: Any, alarm_rate: float = ALARM_RATE) -> Verdicts:
        positive("alarm_rate", alarm_rate, below=1)
        stored = self._stored

        def judge(batch: RawBatch) -> Verdicts:
            return verdicts_of(stored, self._batches.score(batch), alarm_rate)

        if self._cutter:
            windows = read_windows(source, self._cutter, stored.schema)
            parts = [(judge(batch), rows) for batch, rows in windows]
            return with_rows(concatenate_verdicts(v for v, _ in parts), [r for _, r in parts])
        batches = read_raw_batches(
            source,
            stored.schema.dialect,
            wanted=stored.schema,
            further=[stored.by],
            latest=self._latest,
        )
        return concatenate_verdicts(map(judge, batches))

    def classify_one(self, record: Any, alarm_rate: float = ALARM_RATE) -> Verdict:
        if alarm_rate is not ALARM_RATE:
            positive("alarm_rate", alarm_rate, below=1)
        if self._cutter:
            raise PyclassError(
                "this model judges windows, not one sample; give samples to scorer().classify, "
                "which answers whenever they complete one"
            )
        stored = self._stored
        if stored.schema.dialect.pivot or stored.schema.dialect.totals:
            return self._as_batch(record, alarm_rate)
        values = self._encode(record)
        if self._states is None:
            index, probability, surprise, rarity, cause = score_one(stored.tables, values)
        else:
            *scored, _ = self._states.follow(np.array([values]), "", self._name_in(record))
            index, probability, surprise, rarity, cause = (part.item() for part in scored)
        number, name = stored.numbers[index], stored.causes[cause]
        return Verdict(number, probability, surprise, rarity, rarity < alarm_rate, name)

    def _as_batch(self, record: Any, alarm_rate: float) -> Verdict:
        """For a model whose records draw on those before them."""
        scorer = self if self._remembers else Scorer(self._stored)
        return Verdict(
            *(part.item() for part in vars(scorer.classify([record], alarm_rate)).values())
        )

    def _name_in(self, record: Any) -> Levels | None:
        by, names = self._stored.by, self._stored.schema.source_names
        if not hasattr(record, "keys"):
            record = dict(zip(names, record, strict=True)) if len(record) == len(names) else {}
        return Levels(np.zeros(1, np.intp), [spelling(record[by])]) if by in record else None
