"""Answering a stream of single readings, each with every sensor's latest value."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyclass.api.live import Responder
from pyclass.errors import quoted
from pyclass.formats.batches import Levels, RawBatch
from pyclass.formats.output import OutputColumn
from pyclass.records.derived import DerivedBatch
from pyclass.records.pivot import Pivot
from pyclass.schema import Column, Dialect, Schema


class Pivoted:
    """A responder that gives the one within it a column for each sensor, whoever sends it."""

    def __init__(
        self, responder: Responder, pivot: Pivot, dialect: Dialect, note: Callable[[str], None]
    ) -> None:
        self._responder, self._pivot, self._note = responder, pivot, note
        self.by: str | None = pivot.columns[0]  # so that a stream supplies it
        value = Column(pivot.columns[1], "categorical")
        self._schema = Schema((value,), (value.name,), dialect=dialect)
        self._noted: set[str] = set()

    def schema(self) -> Schema:
        return self._schema

    def respond(self, sender: str, batch: RawBatch) -> list[OutputColumn]:
        known = self._responder.schema()
        if not self._pivot.applies_to(batch.header) and known:  # a table with the model's columns
            return self._responder.respond(sender, batch)
        wide = self._pivot.as_they_come(batch, known)
        return self._responder.respond("", self._without_words(wide, known) if known else wide)

    def forget(self, sender: str) -> None:
        """The sensors are one sequence, which no sender's going ends."""

    def _without_words(self, batch: RawBatch, known: Schema) -> RawBatch:
        """One sensor's fault must not end the stream for all."""
        own = {}
        for at, column in enumerate(known.columns):
            values, tallies = batch.numbers([at])
            if column.kind == "categorical" or not tallies[0, 1]:
                continue
            words, levels = batch.words(at, values[:, 0]), batch.levels(at)
            if column.name not in self._noted:
                self._noted.add(column.name)
                word = quoted(levels.texts[levels.codes[words.argmax()]])
                self._note(f"sensor {quoted(column.name)}: {word} is no number; such are gaps")
            own[column.name] = Levels(np.where(words, -1, levels.codes), levels.texts)
        return DerivedBatch(batch.header, own, batch, batch.header.positions) if own else batch
