"""Scoring records against a model as they arrive."""

from __future__ import annotations

import math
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
from pyclass.kernel.clock import FIRST_STATE
from pyclass.kernel.passes import score_one
from pyclass.kernel.stepping import Stepper
from pyclass.mixture.stored import StoredModel
from pyclass.pipeline.clock import Clock
from pyclass.pipeline.pipeline import Pipeline
from pyclass.pipeline.scoring import ALARM_RATE, Score, states_of
from pyclass.pipeline.stage import Preparation, gather
from pyclass.pipeline.streams import MOST_STREAMS
from pyclass.records.encoding import record_encoder
from pyclass.records.times import read_iso, read_wall_clock

Cells = Mapping[str, Any]
_ONE_ROW = np.zeros(1, np.intp)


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
        self._streams: dict[int, tuple[Any, Any]] = {}  # A batch replaces the states behind these.

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the handles on the kernel, which a copy makes for itself."""
        own = {k: v for k, v in vars(self).items() if k not in ("_stepper", "_encode")}
        return own | {"_streams": {}}

    def classify(self, source: Any, alarm_rate: float = ALARM_RATE) -> Verdicts:
        """Score the next records of the stream, in the light of those that came before.

        Args:
            source: Records with the model's columns, in any form that `fit` takes.
            alarm_rate: A record is an anomaly if its rarity is below this.

        Returns:
            A verdict for each record, or for each window that these samples complete.
        """
        self._score.alarm_rate = positive("alarm_rate", alarm_rate, below=1)
        self._streams.clear()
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
        values = self._encode(record)
        if not (self._follows or stored.habits):
            index, probability, surprise, rarity, cause = score_one(stored.tables, values)
        else:
            cells = record if type(record) is dict else self._by_name(record)
            if self._follows and stored.by and cells and stored.by not in cells:
                return self._as_batch(record, alarm_rate)
            index, probability, surprise, rarity, cause = self._in_time(values, cells)
        number, name = stored.numbers[index], stored.causes[cause]
        rarity = 0.0 if number in stored.tables.faulty else rarity
        return Verdict(number, probability, surprise, rarity, rarity < alarm_rate, name)

    def _in_time(self, values: list[float], cells: Cells) -> tuple[int, float, float, float, int]:
        """Do as `score_one`, given the record's time, its device and any past."""
        stored, (time, local) = self._stored, self._times(cells)
        device = spelling(cells.get(stored.by)) if stored.by else ""
        if self._follows:
            has_own = stored.fleet and device in stored.fleet.places
            stream = self._stream(device)
            found = self._stepper.step(values, stream, time, math.nan if has_own else local)
            scored = found.index, found.probability, found.surprise, found.rarity, found.cause
            if not has_own:  # The kernel has held it to the fleet's habits.
                return scored
        else:
            scored = score_one(stored.tables, values)
        assert stored.habits
        return *scored[:3], *stored.habits.judge_one(values, local, device, *scored[3:])

    def _times(self, cells: Cells) -> tuple[float, float]:
        """Return a record's time, and its time as written. Either may be NaN."""
        clock = self._pipeline.clock
        if (column := clock.column) and (times := read_iso(cells.get(column.names[0]), column)):
            return times
        if cells.keys().isdisjoint(clock.columns):
            return math.nan, math.nan
        batch, time, local = self._batch(cells, clock.columns), None, math.nan
        if self._follows:
            time = clock.read(batch, self._pipeline.table.states[clock.name])
            if column and column.other_format:  # The clock may have changed its states.
                self._streams.clear()
        if self._stored.habits and clock.column:
            local = read_wall_clock(batch, clock.column).item()
        return math.nan if time is None else time.item(), local

    def _stream(self, device: str) -> tuple[Any, Any]:
        """Return a handle on a stream's states, which stay in the pipeline's table."""
        stream, run = self._pipeline.stream_named(device)
        if (handle := self._streams.get(stream)) is None:
            pasts, clocks = (self._pipeline.table.states[stage.name] for stage in (Score, Clock))
            pasts[run] = states_of(self._stored.tables, [run], pasts)[0]
            clocks[stream] = gather(clocks, [stream], FIRST_STATE)[0]
            if len(self._streams) > MOST_STREAMS:
                self._streams.clear()
            handle = self._streams[stream] = self._stepper.stream(pasts[run], clocks[stream])
        return handle

    @cached_property
    def _stepper(self) -> Stepper:
        return Stepper(self._stored.tables, self._pipeline.clock.horizon)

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
        """The names of the model's columns and of `by`, in the source's order."""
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
