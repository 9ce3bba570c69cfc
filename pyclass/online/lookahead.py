"""Scoring single records as a learner will, until enough have come to learn them as a batch.

The model is fixed within a mini-batch, so only the states of streams, ranges and the change
detector move. This moves copies of them, and the batch then moves the learner's own.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyclass.errors import PyclassError
from pyclass.formats.arrays import MemoryBatch
from pyclass.formats.batches import Header, Levels
from pyclass.formats.cells import is_value, spelling
from pyclass.kernel.buffers import Reals
from pyclass.kernel.clock import FIRST_STATE
from pyclass.kernel.passes import score_one
from pyclass.kernel.stepping import Stepper
from pyclass.online.learning import Learn
from pyclass.pipeline.clock import Clock
from pyclass.pipeline.scoring import states_of
from pyclass.pipeline.stage import gather
from pyclass.records.categories import NORTH_AMERICA
from pyclass.records.encoding import record_encoder
from pyclass.records.times import read_iso, read_times, read_wall_clock

Record = dict[Any, Any] | list[Any]
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)


@dataclass(slots=True)
class _Stream:
    past: Reals
    handle: tuple[Any, Any]
    run: int
    ranges: Any


class Lookahead:
    """Answers for records that have the form of `like`, which the learner has just taken."""

    def __init__(self, learn: Learn, like: Record) -> None:
        assert learn.online
        self._learn, self._like, self._model = learn, like, learn.online.model
        model, tables, clock = self._model, self._model.tables, learn.pipeline.clock
        names = tuple(map(spelling, self._by_name(like)))
        self._header = Header("the record", clock.columns)
        room = learn.room(Header("the record", names, keyed=True)) or math.inf
        self.left = int(min(learn.online.minibatch_left, room))  # The model may change after these.
        self._encode = record_encoder(model.schema)
        self._sizes = [
            (at, n) for at, c in enumerate(model.schema.columns) if (n := len(c.categories))
        ]
        self._time_form = clock.column and _form(self._by_name(like).get(clock.columns[0]))
        self._stepper, self._streams = Stepper(tables, clock.horizon), dict[str, _Stream]()
        self._ranges = learn.ranges.one_at_a_time(model)
        self._alarms = (detector := learn.online.detector) and detector.one_at_a_time()
        self._classes = tables.classes_alone() if tables.bounds.size else tables
        self._chain = Stepper(self._classes, clock.horizon)

    @classmethod
    def after(cls, learn: Learn, record: Record) -> Lookahead | None:
        """Return one, unless such records need all the stages of a batch."""
        is_nested = any(isinstance(cell, dict | list) for cell in _cells(record))
        return cls(learn, record) if learn.online and not (learn.prepares or is_nested) else None

    def score(self, record: Record) -> tuple[int, float, float, float, int] | None:
        """Return the class, probability, surprise, rarity and cause.

        None leaves the record to a batch: it is faulty, or has a new form, category or stream.
        """
        like, model, tables = self._like, self._model, self._model.tables
        if type(record) is not type(like) or len(record) != len(like):
            return None
        if isinstance(record, dict) and record.keys() != like.keys():  # type: ignore[union-attr]
            return None
        cells = self._by_name(record)
        try:
            values, times = self._encode(record), self._times(cells)
        except PyclassError:
            return None
        device = spelling(cells.get(model.by)) if model.by else ""
        stream = self._streams.get(device) or self._stream(device)
        if not (stream and times) or math.inf in values or -math.inf in values:
            return None
        for at, size in self._sizes:
            if values[at] >= size or (math.isnan(values[at]) and _has_north_america(record)):
                return None
        if not math.isnan(times[0]) and self._stepper.pauses(stream.handle, times[0]):
            stream.past[:], stream.run = 0, -abs(stream.run) - 1
        if self._alarms and self._alarms(self._rarity_by_classes(values, stream)):
            self.left = 1
        if tables.uses_past:
            found = self._stepper.step(values, stream.handle, math.nan, math.nan)
            scored = found.index, found.probability, found.surprise, found.rarity, found.cause
        else:
            scored = score_one(tables, values)
        index, probability, surprise, rarity, cause = scored
        number = model.numbers[index]
        rarity = 0.0 if number in tables.faulty else rarity
        if self._ranges:
            rarity, cause = self._ranges.judge(
                values, rarity, cause, stream.ranges, stream.run, times[1]
            )
        self.left -= 1
        return number, probability, surprise, rarity, cause

    def _rarity_by_classes(self, values: list[float], stream: _Stream) -> float:
        if self._model.drifts or not self._model.tables.uses_past:
            return score_one(self._classes, values)[3]
        handle = self._chain.stream(stream.past.copy(), np.array(FIRST_STATE))
        return float(self._chain.step(values, handle, math.nan, math.nan).rarity)

    def _by_name(self, record: Record) -> dict[Any, Any]:
        if isinstance(record, dict):
            return record
        names = self._model.schema.source_names
        return dict(zip(names, record, strict=True)) if len(record) == len(names) else {}

    def _times(self, cells: dict[Any, Any]) -> tuple[float, float] | None:
        """Return a record's time and its time as written, if they need no other record."""
        clock = self._learn.pipeline.clock
        if not (column := clock.column):
            return math.nan, math.nan
        cell = cells.get(column.names[0])
        if _form(cell) == self._time_form and (times := read_iso(cell, column)):
            return times
        if not (clock.stands_alone and all(name in cells for name in column.names)):
            return None
        own = [cells[name] for name in column.names]
        columns = [Levels(np.zeros(1, np.intp), [spelling(c)], is_value(c)) for c in own]
        batch = MemoryBatch(self._header, columns, 1)
        time, local = read_times(batch, column)[0].item(), read_wall_clock(batch, column).item()
        return None if math.isnan(time) else (time, time if math.isnan(local) else local)

    def _stream(self, device: str) -> _Stream | None:
        learn, table = self._learn, self._learn.pipeline.table
        if (self._model.by and not device) or not (number := table.find(device)):
            return None
        run = table.run_of(number)
        past = states_of(self._model.tables, [run], table.states[learn.name])[0]
        clock = gather(table.states[Clock.name], [number], FIRST_STATE)[0]
        ranges = table.states[learn.ranges.name].get(number)
        ranges = self._ranges.stream(ranges) if self._ranges and ranges is not None else None
        own = self._streams[device] = _Stream(past, self._stepper.stream(past, clock), run, ranges)
        return own


def _has_north_america(record: Record) -> bool:
    """A batch may take that spelling of a gap for a new category."""
    return any(isinstance(cell, str) and cell == NORTH_AMERICA for cell in _cells(record))


def _cells(record: Record) -> Iterable[Any]:
    return record.values() if isinstance(record, dict) else record


def _form(cell: object) -> object:
    return cell.encode(errors="replace").translate(_ZEROS) if type(cell) is str else type(cell)
