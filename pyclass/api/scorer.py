"""Scoring records against a model as they arrive."""

from __future__ import annotations

from typing import Any

from pyclass.api.arguments import positive
from pyclass.api.verdicts import Verdict, Verdicts, joined, verdicts_of
from pyclass.kernel.buffers import Values
from pyclass.kernel.passes import score, score_one
from pyclass.mixture.classification import Classification
from pyclass.records import read_batches, record_encoder

ALARM_RATE = 0.001


class Scorer:
    """Made by `Model.scorer`."""

    def __init__(self, stored: Classification) -> None:
        self._stored = stored
        self._encode = record_encoder(stored.schema)

    def classify(self, source: Any, alarm_rate: float = ALARM_RATE) -> Verdicts:
        positive("alarm_rate", alarm_rate, below=1)
        batches = read_batches(source, self._stored.schema)
        return joined(self._judge(batch.values, alarm_rate) for batch in batches)

    def classify_one(self, record: Any, alarm_rate: float = ALARM_RATE) -> Verdict:
        if alarm_rate is not ALARM_RATE:
            positive("alarm_rate", alarm_rate, below=1)
        stored = self._stored
        index, probability, surprise, rarity, cause = score_one(stored.tables, self._encode(record))
        number, name = stored.mixture.tags[index], stored.causes[cause]
        return Verdict(number, probability, surprise, rarity, rarity < alarm_rate, name)

    def _judge(self, values: Values, alarm_rate: float) -> Verdicts:
        wanted = "index", "probability", "surprise", "rarity", "cause"
        return verdicts_of(self._stored, score(self._stored.tables, values, *wanted), alarm_rate)
