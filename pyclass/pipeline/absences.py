"""The stage that reports the columns and streams that stop. See docs/reference/episodes.md."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from pyclass.kernel import rhythms as kernel
from pyclass.kernel.buffers import Reals
from pyclass.kernel.rhythms import LAST, OUT, RECORDS, SEEN, Rhythms, learn_wait, limit_of
from pyclass.mixture.stored import StoredModel
from pyclass.pipeline.chunks import Absence, Chunk
from pyclass.pipeline.scoring import Judge
from pyclass.pipeline.stage import Stage, States
from pyclass.pipeline.waits import UsualWaits, has_values, places_among

_SHORTEST_WAIT = 0.1  # Records that arrive within so many seconds have come together.
_SHORTEST_SILENCE = 3.0  # A network may hold records up for so many seconds.


@dataclass
class WallClock:
    """The rhythm in which records arrive."""

    rhythm: Reals = field(default_factory=lambda: np.zeros(LAST))
    waited: float = (
        0.0  # These are the sum of its waits, and how far the time column moved in them.
    )
    moved: float = 0.0
    is_out: bool = False

    def __post_init__(self) -> None:
        self.begin()

    def begin(self, silence: float = 0.0) -> None:
        self._heard = time.monotonic() - silence
        self._mark: tuple[float, float, float] | None = None

    @property
    def silence(self) -> float:
        return time.monotonic() - self._heard

    def hear(self, source_time: float) -> None:
        """Note an arrival, and learn its wait unless the process was busy with a backlog."""
        self._heard, self.is_out = time.monotonic(), False
        if self._mark and self._heard - self._mark[0] < _SHORTEST_WAIT:
            return
        mark = self._heard, time.process_time(), source_time
        wait, busy, moved = np.subtract(mark, self._mark or mark).tolist()
        if 2 * busy < wait:
            learn_wait(self.rhythm, wait)
            self.waited, self.moved = self.waited + wait, self.moved + moved
        self._mark = mark

    def is_overdue(self, limit_by_time: float) -> bool:
        """Tell whether the silence is past the limits of both the arrivals and the time column."""
        own = limit_of(self.rhythm)
        pace = self.waited / self.moved if own < math.inf and self.moved else 1
        limits = [limit for limit in (own, pace * limit_by_time) if limit < math.inf]
        return bool(limits) and self.silence > max(_SHORTEST_SILENCE, *limits)


class Absences(Stage):
    """Gives a chunk its absences. A stream's state is its slot among the rhythms.

    Those that begin or end with no record go to the `listeners`.
    """

    name = "absences"
    restarts = saved = False

    def __init__(self, judge: Judge) -> None:
        self.listeners: list[Callable[[list[Absence]], None]] = []
        self.rhythms, self.wall = Rhythms(), WallClock()
        self._judge, model = judge, judge.model
        self._model: StoredModel | None = None  # The columns are this one's.
        self._waits, self._usual = _waits_of(model), np.zeros((0, 2, LAST))
        # Each slot has its stream's name and live sender.
        self._owners: list[tuple[str, str | None]] = [(name, "") for name in self._waits.devices]
        self._awaited = {name: slot for slot, name in enumerate(self._waits.devices)}
        self._free: list[int] = []
        self._has_begun = self._is_live = False
        self._columns: dict[str, int] = {}
        self.rhythms.reserve(len(self._owners), 0)
        self.rhythms.source[:LAST] = self._waits.source

    def step(self, chunk: Chunk, states: States) -> Chunk:
        if not len(chunk.rows):
            return chunk
        assert chunk.scores
        found = []
        if self.wall.is_out:
            found.append(self._absence(0, -1, -1, "returned", math.nan, self.wall.silence))
        self._is_live |= bool(chunk.batch.live_sender)
        # A learner settles its columns and its streams only when its warm-up ends.
        if (start := int((chunk.scores.label < 0).sum())) < len(chunk.rows):
            for row, slot, column, is_over, *extent in self._follow(chunk, start, states):
                if slot >= 0 or start + row or not self.wall.is_out:  # One pause is one event.
                    where = int(start + row), int(slot), int(column)
                    found.append(self._absence(*where, "returned" if is_over else None, *extent))
        chunk.absences = self._wanted(found)
        self.wall.hear(float(self.rhythms.source[LAST]))
        return chunk

    def wait(self) -> None:
        if not self.wall.is_out and self.wall.is_overdue(limit_of(self.rhythms.source)):
            self.wall.is_out, self._is_live = True, True
            self._tell([self._absence(-1, -1, -1, None, math.nan, self.wall.silence)])

    def end(self, numbers: Collection[int], states: States) -> None:
        found = []
        for slot in (states.pop(number) for number in numbers if number in states):
            found += self._closed(slot)
            self.rhythms.forget(slot)
            self._free.append(slot)
        self._tell(found)

    def finish(self) -> None:
        """Report the devices that never came, and close every absence, as the input has ended."""
        found, (source, streams) = [], (self.rhythms.source, self.rhythms.streams)
        for slot in self._awaited.values():
            if not streams[slot, OUT] and source[kernel.ACTIVE] > limit_of(streams[slot]):
                streams[slot, OUT] = True
                found.append(self._absence(-1, slot, -1, None, math.nan, source[LAST]))
            found += self._closed(slot)
            streams[slot, OUT] = False
        if self.wall.is_out:
            self.wall.is_out = False
            found.append(self._absence(-1, -1, -1, "ended", math.nan, self.wall.silence))
        self._tell(found)

    def to_map(self, states: States) -> dict[str, Any]:
        return {
            "slots": [*map(list, states.items())],
            "rhythms": vars(self.rhythms),
            "wall": asdict(self.wall),
            "silence": self.wall.silence if self.wall.is_out else 0.0,
            "owners": [*map(list, self._owners)],
            "awaited": self._awaited,
            "free": self._free,
            "has_begun": self._has_begun,
            "is_live": self._is_live,
            "columns": list(self._columns),
        }

    def restore(self, entries: dict[str, Any], states: States) -> None:
        """Go on from saved rhythms. The time for which no command ran is no silence."""
        self.wall, self._is_live = WallClock(**entries["wall"]), entries["is_live"]
        self.wall.begin(entries["silence"])
        if entries["has_begun"]:
            states.update(entries["slots"])
            self.rhythms, self._has_begun = Rhythms(**entries["rhythms"]), True
            self._owners, self._awaited = entries["owners"], entries["awaited"]
            self._free, self._columns = entries["free"], dict.fromkeys(entries["columns"], -1)

    def _adopt(self, model: StoredModel, states: States) -> None:
        """Watch a new model's columns. Each keeps its rhythms by name, and the rest are cleared."""
        self._model, columns = model, _watched(model)
        if self._judge.learns and columns == self._columns:
            return
        if list(columns) != list(self._columns):
            closed = (absence for slot in states.values() for absence in self._closed(slot))
            self._tell([a for a in closed if a.cause and a.cause not in columns])
            places = {name: at for at, name in enumerate(self._columns)}
            padded = np.pad(self.rhythms.columns, ((0, 0), (0, 1), (0, 0)))
            self.rhythms.columns = padded.take([places.get(name, -1) for name in columns], axis=1)
        self._columns, self._waits = columns, _waits_of(model)
        usual = [self._waits.columns.get(name, np.zeros((2, LAST))) for name in columns]
        self._usual = np.reshape(usual, (-1, 2, LAST))

    def _begin(self, chunk: Chunk) -> None:
        """Start each device from its stored rhythm, if the clock is of that kind and names come."""
        self._has_begun = True
        if self._waits.is_timed == (chunk.times is not None) and any(chunk.names):
            for name, slot in self._awaited.items():
                self.rhythms.streams[slot, :LAST] = self._waits.devices[name]
                if self._is_live:
                    self.rhythms.expect(slot)
                    self._owners[slot] = name, None

    def _admit(self, name: str, sender: str) -> int:
        """Return the slot of a new stream, whose columns start from the training log's rhythms."""
        if (slot := self._awaited.pop(name, None)) is None:
            slot = self._free.pop() if self._free else len(self._owners)
            self.rhythms.reserve(slot + 1, 0)
        self._owners[slot : slot + 1] = [(name, sender)]
        own, is_known = self.rhythms.columns[slot, : len(self._usual)], name in self._waits.devices
        own[:, :LAST] = self._usual[:, 0]
        own[:, kernel.BY_TIME : kernel.BY_TIME + LAST] = self._usual[:, 1]
        for column, devices in self._waits.lacking.items():
            if column in self._columns and (name in devices or not is_known):
                own[list(self._columns).index(column)] = 0
        return slot

    def _follow(self, chunk: Chunk, start: int, states: States) -> list[list[float]]:
        model, values, sensors = self._judge.model, chunk.values, None
        assert model and values is not None
        if not self._has_begun:
            self._begin(chunk)
        if model is not self._model:
            self._adopt(model, states)
        for number, name in zip(chunk.streams.numbers, chunk.names, strict=True):
            if number not in states:
                states[number] = self._admit(name, chunk.batch.live_sender)
        slots = np.array([states[number] for number in chunk.streams.numbers], np.int32)
        if chunk.sensors is not None:
            sensors = places_among(chunk.sensors.texts, list(self._columns))[chunk.sensors.codes]
        present = has_values(values.take(list(self._columns.values()), axis=1), sensors)
        times = None if chunk.times is None else chunk.times[start:]
        places = chunk.streams.places(len(values))[start:]
        return self.rhythms.follow(slots[places], times, present[start:])

    def ongoing(self) -> list[Absence]:
        """Return the absences that have begun and not yet ended."""
        found = [absence for slot in range(len(self._owners)) for absence in self._closed(slot)]
        if self.wall.is_out:
            found.append(self._absence(-1, -1, -1, None, math.nan, self.wall.silence))
        return [absence._replace(reason=None) for absence in self._wanted(found)]

    def _closed(self, slot: int) -> list[Absence]:
        own, now = self.rhythms.streams[slot], self.rhythms.source[LAST]
        columns, extents = self.rhythms.columns[slot], {}
        for at in np.flatnonzero(columns[:, kernel.COLUMN_OUT]).tolist():
            extents[at] = own[RECORDS] - columns[at, LAST], now - columns[at, kernel.COLUMN_SEEN]
        if own[OUT]:
            extents[-1] = math.nan, now - own[SEEN]
        return [self._absence(-1, slot, at, "ended", *extent) for at, extent in extents.items()]

    def _absence(
        self, place: int, slot: int, column: int, reason: str | None, *extent: float
    ) -> Absence:
        name, sender = self._owners[slot] if slot >= 0 else ("", None if self._is_live else "")
        length, seconds = extent
        is_timed = slot < 0 or self.rhythms.source[kernel.TIMED]
        return Absence(
            place,
            name,
            sender,
            list(self._columns)[column] if column >= 0 else None,
            reason,
            None if math.isnan(length) else int(length),
            round(float(seconds), 3) if is_timed else None,
        )

    def _wanted(self, found: list[Absence]) -> list[Absence]:
        """Drop the silences of recordings and of a labelled model's streams, which may stop."""
        model = self._judge.model
        may_stop = model and (model.labels or (model.windowing and model.by))
        return [absence for absence in found if absence.cause or not may_stop]

    def _tell(self, found: list[Absence]) -> None:
        for listener in self.listeners if (found := self._wanted(found)) else ():
            listener(found)


def _waits_of(model: StoredModel | None) -> UsualWaits:
    return UsualWaits.of(model.schema if model and not model.windowing else None)


def _watched(model: StoredModel) -> dict[str, int]:
    """Return the place of each column among the values. One feature stands for each channel."""
    places = {column.name: at for at, column in enumerate(model.schema.columns)}
    if not model.windowing:
        return places
    channels: dict[str, int] = {}
    for feature, statistic in model.windowing.statistics.items():
        if statistic == "mean":  # That is each channel's first.
            channel = feature.removesuffix(" mean")
        if (at := places.pop(feature, None)) is not None and statistic != "correlation":
            channels.setdefault(channel, at)
    return channels | places
