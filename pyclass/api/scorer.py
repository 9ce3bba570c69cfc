"""Scoring records against a model as they arrive."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pyclass.api.arguments import positive
from pyclass.api.verdicts import Verdict, Verdicts, verdicts_of
from pyclass.errors import PyclassError
from pyclass.formats.arrays import MemoryBatch
from pyclass.formats.batches import Header, Levels
from pyclass.formats.cells import is_value, spelling
from pyclass.formats.request import warn
from pyclass.kernel.buffers import Reals
from pyclass.kernel.passes import score_one
from pyclass.mixture.habits import Habits
from pyclass.mixture.stored import StoredModel
from pyclass.pipeline.pipeline import Pipeline
from pyclass.pipeline.scoring import ALARM_RATE, Score, states_of
from pyclass.pipeline.stage import Preparation
from pyclass.records.encoding import record_encoder
from pyclass.records.times import read_wall_clock

Cells = Mapping[str, Any]
_ONE_ROW = np.zeros(1, np.intp)
_NO_CELLS: Cells = {}


class Scorer:
    """Scores a live stream, and carries each stream's past from one call to the next.

    `Model.scorer` makes one. It is not safe to share between threads.
    """

    def __init__(self, stored: StoredModel, remembers: bool = True, goes_on: bool = True) -> None:
        self._goes_on = goes_on
        self._stored, self._score, self._remembers = stored, Score(stored), remembers
        self._pipeline = Pipeline.of(stored, [self._score], warn)
        self._prepares = any(isinstance(stage, Preparation) for stage in self._pipeline.stages)
        self._follows = remembers and stored.tables.uses_past
        self._header = Header("the record", ())

    def classify(self, source: Any, alarm_rate: float = ALARM_RATE) -> Verdicts:
        """Score the next records, as `Model.classify` does."""
        self._score.alarm_rate = positive("alarm_rate", alarm_rate, below=1)
        deliveries = self._pipeline.read(source, self._stored.inputs.dialect)
        chunks = self._pipeline.run(deliveries, is_all=not self._goes_on)
        return verdicts_of(chunks, self._score, bool(self._stored.windowing))

    def classify_one(self, record: Any, alarm_rate: float = ALARM_RATE) -> Verdict:
        """Score the next record, which is a mapping or a sequence of values."""
        if type(alarm_rate) is not float or not 0 < alarm_rate < 1:
            positive("alarm_rate", alarm_rate, below=1)
        stored = self._stored
        if stored.windowing:
            raise PyclassError(
                "this model judges windows, not one sample; give samples to scorer().classify, "
                "which answers whenever they complete one"
            )
        if (
            stored.by
            and not stored.schema.dialect.pivot
            and isinstance(record, list | tuple)
            and len(record) == len(self._untimed)
        ):
            record = (
                record
                if hasattr(record, "_fields")
                else dict(zip(self._untimed, record, strict=True))
            )
        if self._prepares:
            return self._as_batch(record, alarm_rate)
        values, past, cells = self._encode(record), None, _NO_CELLS
        if self._follows or stored.habits:
            cells = self._by_name(record)
        if self._follows:
            if stored.by and cells and stored.by not in cells:
                return self._as_batch(record, alarm_rate)
            past = self._past(cells)
        index, probability, surprise, rarity, cause = score_one(stored.tables, values, past)
        if cells and stored.habits:
            rarity, cause = self._by_habits(stored.habits, values, cells, rarity, cause)
        number, name = stored.numbers[index], stored.causes[cause]
        rarity = 0.0 if number in stored.tables.faulty else rarity
        return Verdict(number, probability, surprise, rarity, rarity < alarm_rate, name)

    def _by_habits(
        self, habits: Habits, values: list[float], cells: Cells, rarity: float, cause: int
    ) -> tuple[float, int]:
        times, column = np.full(1, np.nan), self._pipeline.clock.column
        if habits.needs_times and column:
            times = read_wall_clock(self._batch(cells, column.names), column)
        devices = habits.devices([spelling(cells.get(self._stored.by or "", ""))])
        blame = np.array([rarity]), np.array([cause], np.int32), np.zeros(1, np.int32), np.zeros(1)
        habits.judge(np.array([values]), times, devices, *blame)
        return blame[0].item(), blame[1].item()

    def _batch(self, cells: Cells, wanted: Sequence[str]) -> MemoryBatch:
        """Return those of these columns that the record has."""
        names, header = tuple(name for name in wanted if name in cells), self._header
        if names != header.names:
            header = self._header = Header(header.origin, names)
        columns = [Levels(_ONE_ROW, [spelling(cells[n])], is_value(cells[n])) for n in names]
        return MemoryBatch(header, columns, 1)

    @cached_property
    def _encode(self) -> Callable[[Any], list[float]]:
        return record_encoder(self._stored.schema)

    @cached_property
    def _untimed(self) -> list[str]:
        """The model's columns and `by`, in the source's order."""
        own = {self._stored.by, *(column.name for column in self._stored.schema.columns)}
        return [name for name in self._stored.schema.source_names if name in own]

    def _as_batch(self, record: Any, alarm_rate: float) -> Verdict:
        scorer = self if self._remembers else Scorer(self._stored)
        verdicts = scorer.classify(
            [dict(record) if hasattr(record, "keys") else record], alarm_rate
        )
        return Verdict(*(part.item() for part in vars(verdicts).values()))

    def _by_name(self, record: Any) -> Cells:
        if hasattr(record, "keys"):
            return dict(record)
        names = getattr(record, "_fields", self._stored.schema.source_names)
        return dict(zip(names, record, strict=True)) if len(record) == len(names) else {}

    def _past(self, cells: Cells) -> Reals:
        """Return the state of a record's run. The pipeline is asked only which run that is."""
        pipeline = self._pipeline
        run = pipeline.run_of(self._batch(cells, pipeline.further()))
        states = pipeline.table.states[Score.name]
        past: Reals = states_of(self._stored.tables, [run], states)[0]
        states[run] = past
        return past
