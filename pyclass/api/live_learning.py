"""A learner's way of answering a stream."""

from __future__ import annotations

from collections.abc import Sequence

from pyclass.api.learner import Learner, by_of, class_names, forget_sender, learn_from, schema_of
from pyclass.api.live import DIGITS
from pyclass.formats.batches import RawBatch
from pyclass.formats.output import Floats, OutputColumn
from pyclass.schema import Schema


class Learning:
    def __init__(self, learner: Learner, keep: Sequence[str]) -> None:
        self._learner, self._keep = learner, keep
        self.by = by_of(learner)

    def schema(self) -> Schema | None:
        return schema_of(self._learner)

    def respond(self, sender: str, batch: RawBatch) -> list[OutputColumn]:
        verdicts = learn_from(self._learner, batch, sender)
        figures = verdicts.probability, verdicts.surprise, verdicts.rarity
        return [
            *(batch.text(batch.header.positions[name]) for name in self._keep),
            class_names(self._learner, verdicts.label),
            *(Floats(values, DIGITS) for values in figures),
            verdicts.anomaly,
            verdicts.cause.tolist(),
        ]

    def forget(self, sender: str) -> None:
        forget_sender(self._learner, sender)
