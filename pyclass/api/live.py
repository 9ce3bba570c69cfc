"""The result columns for records as they come, from a model or from a learner."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

from pyclass.api.scorer import Scorer
from pyclass.mixture.stored import StoredModel
from pyclass.records import Coded, Floats, OutputColumn
from pyclass.records.blocks import Block
from pyclass.records.encoding import Encoder
from pyclass.schema import Schema

if TYPE_CHECKING:
    from pyclass.api.learner import Learner

FIELDS = ("class", "probability", "surprise", "rarity", "anomaly", "cause")
_DIGITS = 7


class Judge(Protocol):
    by: str | None  # the column that names each sequence

    def schema(self) -> Schema | None: ...

    def judge(self, sender: str, block: Block) -> list[OutputColumn]:
        """The kept columns, then `FIELDS`. A sender's blocks come in the order that it sent."""

    def forget(self, sender: str) -> None:
        """The sender has gone; if its name comes again, that is another."""


class Scoring:
    def __init__(self, model: StoredModel, alarm_rate: float, keep: Sequence[str]) -> None:
        self._model, self._alarm_rate, self._keep = model, alarm_rate, keep
        self._encoder, self._scorer = Encoder(model.schema, {}), Scorer(model)
        self.by = model.by
        self._columns = [column.name for column in model.schema.columns]

    def schema(self) -> Schema:
        return self._model.schema

    def judge(self, sender: str, block: Block) -> list[OutputColumn]:
        index, *figures, cause = self._scorer._scored(block, sender)[:5]
        return [
            *(block.text(self._encoder.position(block.header, name)) for name in self._keep),
            Coded(index, self._model.names),
            *(Floats(values, _DIGITS) for values in figures),
            figures[-1] < self._alarm_rate,
            Coded(cause, self._columns),
        ]

    def forget(self, sender: str) -> None:
        self._scorer._forget(sender)


class Learning:
    by: str | None = None

    def __init__(self, learner: Learner, keep: Sequence[str]) -> None:
        self._learner, self._keep = learner, keep

    def schema(self) -> Schema | None:
        return self._learner._schema

    def judge(self, sender: str, block: Block) -> list[OutputColumn]:
        verdicts = self._learner.learn(block)
        figures = verdicts.probability, verdicts.surprise, verdicts.rarity
        return [
            *(block.text(block.header.positions[name]) for name in self._keep),
            self._learner._names(verdicts.label),
            *(Floats(values, _DIGITS) for values in figures),
            verdicts.anomaly,
            verdicts.cause.tolist(),
        ]

    def forget(self, sender: str) -> None:
        """Records are independent, so nothing is kept for a sender."""
