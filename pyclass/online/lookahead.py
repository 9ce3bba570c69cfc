"""Scoring single records as a learner will, until enough have come to learn them as a batch.

The model is fixed within a mini-batch, so only the states of streams, ranges and the change
detector move. This moves copies of them, and the batch then moves the learner's own.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from pyclass.errors import PyclassError
from pyclass.formats.arrays import MemoryBatch
from pyclass.formats.batches import Header, Levels
from pyclass.formats.cells import is_value, spelling
from pyclass.kernel.clock import FIRST_STATE
from pyclass.kernel.stepping import CHANGED, LearnerStepper
from pyclass.online.learning import Learn
from pyclass.pipeline.clock import Clock
from pyclass.pipeline.scoring import states_of
from pyclass.pipeline.stage import gather
from pyclass.records.categories import NORTH_AMERICA
from pyclass.records.encoding import record_encoder
from pyclass.records.times import read_iso, read_times, read_wall_clock

Record = dict[Any, Any] | list[Any]
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)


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
        self._encode = record_encoder(model.schema, booleans=False)
        self._coded = [at for at, column in enumerate(model.schema.columns) if column.categories]
        self._column, self._streams = clock.column, dict[str, Any]()
        self._time_form = clock.column and _form(self._by_name(like).get(clock.columns[0]))
        self._keys = like.keys() if isinstance(like, dict) else None
        ends = [len(column.categories) or math.inf for column in model.schema.columns]
        faults = [number in tables.faulty for number in model.numbers]
        self._stepper = LearnerStepper(tables, clock.horizon, ends, faults)
        learn.ranges.lend(model, self._stepper)
        if detector := learn.online.detector:
            detector.lend(self._stepper)
        self._numbers, self._causes = model.numbers, learn.causes

    @classmethod
    def after(cls, learn: Learn, record: Record) -> Lookahead | None:
        """Return one, unless such records need all the stages of a batch."""
        is_nested = any(isinstance(cell, dict | list) for cell in _cells(record))
        return cls(learn, record) if learn.online and not (learn.prepares or is_nested) else None

    def score(self, record: Record) -> tuple[int, float, float, float, bool, str] | None:
        """Return the fields of the record's verdict.

        None leaves the record to a batch: it is faulty, or has a new form, category or stream.
        """
        if type(record) is dict:
            if (cells := record).keys() != self._keys:
                return None
        elif self._keys is None and len(record) == len(self._like):
            cells = self._by_name(record)
        else:
            return None
        try:
            values, times = self._encode(record), self._times(cells)
        except PyclassError:
            return None
        device = spelling(cells.get(by)) if (by := self._model.by) else ""
        stream = self._streams.get(device) or self._stream(device)
        for at in self._coded:
            if math.isnan(values[at]) and _has_north_america(record):
                return None
        if not (stream and times and (outcome := self._stepper.step(stream, values, *times))):
            return None
        self.left = 0 if outcome == CHANGED else self.left - 1
        found = self._stepper.result
        number, rarity, cause = self._numbers[found.index], found.rarity, self._causes[found.cause]
        is_anomaly = rarity < self._learn.alarm_rate
        return number, found.probability, found.surprise, rarity, is_anomaly, cause

    def _by_name(self, record: Record) -> dict[Any, Any]:
        if isinstance(record, dict):
            return record
        names = self._model.schema.source_names
        return dict(zip(names, record, strict=True)) if len(record) == len(names) else {}

    def _times(self, cells: dict[Any, Any]) -> tuple[float, float] | None:
        """Return a record's time and its time as written, if they need no other record."""
        if not (column := self._column):
            return math.nan, math.nan
        cell = cells.get(column.names[0])
        if _form(cell) == self._time_form and (times := read_iso(cell, column)):
            return times
        clock = self._learn.pipeline.clock
        if not (clock.stands_alone and all(name in cells for name in column.names)):
            return None
        own = [cells[name] for name in column.names]
        columns = [Levels(np.zeros(1, np.intp), [spelling(c)], is_value(c)) for c in own]
        batch = MemoryBatch(self._header, columns, 1)
        time, local = read_times(batch, column)[0].item(), read_wall_clock(batch, column).item()
        return None if math.isnan(time) else (time, time if math.isnan(local) else local)

    def _stream(self, device: str) -> Any:
        learn, table = self._learn, self._learn.pipeline.table
        if (self._model.by and not device) or not (number := table.find(device)):
            return None
        run = table.run_of(number)
        past = states_of(self._model.tables, [run], table.states[learn.name])[0]
        clock = gather(table.states[Clock.name], [number], FIRST_STATE)[0]
        ranges = table.states[learn.ranges.name].get(number)
        own = self._streams[device] = self._stepper.stream(past, clock, run, ranges)
        return own


def _has_north_america(record: Record) -> bool:
    """Tell whether a cell is "NA", which a batch may take for a new category and not a gap."""
    return any(isinstance(cell, str) and cell == NORTH_AMERICA for cell in _cells(record))


def _cells(record: Record) -> Iterable[Any]:
    return record.values() if isinstance(record, dict) else record


def _form(cell: object) -> object:
    return cell.encode(errors="replace").translate(_ZEROS) if type(cell) is str else type(cell)
