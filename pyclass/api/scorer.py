"""Scoring records against a model as they arrive."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.api.arguments import positive
from pyclass.api.verdicts import Verdict, Verdicts, joined, verdicts_of
from pyclass.kernel.passes import VERDICT, score, score_one
from pyclass.mixture.stored import StoredModel
from pyclass.records import record_encoder
from pyclass.records.blocks import Block, Levels
from pyclass.records.cells import spelling
from pyclass.records.encoding import Encoder, position_of
from pyclass.records.sources import read_blocks
from pyclass.spatial.states import States

ALARM_RATE = 0.001


class Scorer:
    """Made by `Model.scorer`. For a sequence model it keeps a state for each sequence."""

    def __init__(self, stored: StoredModel) -> None:
        self._stored = stored
        self._encode, self._encoder = record_encoder(stored.schema), Encoder(stored.schema, {})
        self._states = States(stored.tables) if stored.tables.transitions.size else None

    def classify(self, source: Any, alarm_rate: float = ALARM_RATE) -> Verdicts:
        positive("alarm_rate", alarm_rate, below=1)
        stored = self._stored
        blocks = read_blocks(source, stored.schema.dialect, wanted=stored.schema)
        return joined(verdicts_of(stored, self._scored(b)[:5], alarm_rate) for b in blocks)

    def classify_one(self, record: Any, alarm_rate: float = ALARM_RATE) -> Verdict:
        if alarm_rate is not ALARM_RATE:
            positive("alarm_rate", alarm_rate, below=1)
        stored, values = self._stored, self._encode(record)
        if self._states is None:
            index, probability, surprise, rarity, cause = score_one(stored.tables, values)
        else:
            scored = self._states.follow(np.array([values]), "", self._name_in(record))
            index, probability, surprise, rarity, cause = (part.item() for part in scored[:5])
        number, name = stored.mixture.tags[index], stored.causes[cause]
        return Verdict(number, probability, surprise, rarity, rarity < alarm_rate, name)

    def _name_in(self, record: Any) -> Levels | None:
        by, names = self._stored.by, self._stored.schema.source_names
        if not hasattr(record, "keys"):
            record = dict(zip(names, record, strict=True)) if len(record) == len(names) else {}
        return Levels(np.zeros(1, np.intp), [spelling(record[by])]) if by in record else None

    def _scored(self, block: Block, sender: str = "") -> list[NDArray[Any]]:
        """Index, probability, surprise, rarity and cause; and in a sequence, what the past adds."""
        values = self._encoder.encode(block)
        if self._states is None:
            return score(self._stored.tables, values, *VERDICT)
        by = self._stored.by
        at = position_of(by, self._stored.schema, block.header) if by else None
        return self._states.follow(values, sender, None if at is None else block.levels(at))

    def _forget(self, sender: str) -> None:
        if self._states:
            self._states.forget(sender)
