"""The result columns for records as they come, and a model's way of giving them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from pyclass.api.scorer import BatchScorer
from pyclass.formats.batches import RawBatch
from pyclass.formats.output import Coded, Floats, OutputColumn
from pyclass.mixture.stored import StoredModel
from pyclass.schema import Schema

FIELDS = ("class", "probability", "surprise", "rarity", "anomaly", "cause")
DIGITS = 7


class Responder(Protocol):
    """Whatever answers a stream: `Scoring`, or a learner's `Learning`."""

    by: str | None  # the column that names each sequence

    def schema(self) -> Schema | None: ...

    def respond(self, sender: str, batch: RawBatch) -> list[OutputColumn]:
        """The kept columns, then `FIELDS`. A sender's batches come in the order that it sent."""

    def forget(self, sender: str) -> None:
        """The sender has gone; if its name comes again, that is another."""


class Scoring:
    def __init__(self, model: StoredModel, alarm_rate: float, keep: Sequence[str]) -> None:
        self._model, self._alarm_rate, self._keep = model, alarm_rate, keep
        self._scorer = BatchScorer(model)
        self.by = model.by
        self.n_records = self.n_flagged = 0
        self._columns = [column.name for column in model.schema.columns]

    def schema(self) -> Schema:
        return self._model.inputs

    def respond(self, sender: str, batch: RawBatch) -> list[OutputColumn]:
        scores, encoder = self._scorer.score(batch, sender), self._scorer.encoder
        figures = scores.probability, scores.surprise, scores.rarity
        anomaly = scores.rarity < self._alarm_rate
        self.n_records += len(anomaly)
        self.n_flagged += int(anomaly.sum())
        return [
            *(batch.text(encoder.position(batch.header, name)) for name in self._keep),
            Coded(scores.places, self._model.names),
            *(Floats(values, DIGITS) for values in figures),
            anomaly,
            Coded(scores.cause, self._columns),
        ]

    def forget(self, sender: str) -> None:
        self._scorer.forget(sender)
