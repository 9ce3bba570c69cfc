"""A long table, with one reading a row, as a column for each sensor that holds its latest value."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pyclass.errors import PyclassError, quoted
from pyclass.formats.batches import Header, Levels, Notify, RawBatch, listing
from pyclass.formats.spellings import category_key, tidy
from pyclass.formats.views import DerivedBatch
from pyclass.kernel.buffers import Indices
from pyclass.pipeline.chunks import Chunk
from pyclass.pipeline.stage import DeviceStep, Preparation, States, Survey
from pyclass.pipeline.waits import places_among
from pyclass.records.units import read_as
from pyclass.schema import Column, Schema

MOST_SENSORS = 1000
_USUAL_SENSORS = 32  # This many are assumed until they are known.
_VALUE_NAME = r"_?(state|value|val|reading|payload|measurement)"
_BROKER = re.compile(r"^mqtts?://[^/]*/")
_OF_ONE_READING = "it belongs to one reading"


class Pivot(Preparation):
    """Makes a long table wide. A stream's state is each sensor's last value, as text."""

    name = "pivot"
    joins_senders = True

    def __init__(self, schema: Schema, in_order: bool, note: Notify) -> None:
        self.sensors = dict.fromkeys(column.name for column in schema.columns)
        self.needs = schema.dialect.pivot[:1]  # This is the column of the sensors' names.
        # Values from before a pause would give the forecasts a false start.
        self.restarts = in_order
        self.span = len(self.sensors) or _USUAL_SENSORS
        self._known, self._columns, self._note = schema.columns, schema.dialect.pivot, note
        value = Column(self._columns[1], "categorical")
        self._long = Schema((value,), (value.name,), dialect=schema.dialect)
        self._noted: set[str] = set()
        self._met = set(schema.source_names)
        self.is_open = not self._known  # New sensors get columns.

    @classmethod
    def of(cls, schema: Schema, in_order: bool, note: Notify) -> Pivot | None:
        return cls(schema, in_order, note) if schema.dialect.pivot else None

    @classmethod
    def for_fit(cls, survey: Survey) -> None:
        """Advise a pivot if the table looks long. Only the user can ask for one."""
        batch = survey.head.batch
        if survey.head.times is None or not (found := _advice(batch, survey.unused)):
            return
        value, advice, is_needed = found
        if value in survey.free:
            if is_needed and not survey.answered:
                raise PyclassError(f"{batch.header.origin}: {advice}")
            survey.note(advice)

    def stored_in(self, schema: Schema) -> Schema:
        return replace(schema, dialect=replace(schema.dialect, pivot=self._columns))

    def to_c(self) -> list[DeviceStep]:
        """Return no steps, as a device gives a value for each sensor itself."""
        return []

    def schema(self, given: Schema | None) -> Schema:
        return self._long

    def is_long(self, header: Header) -> bool:
        return all(header.find(name) is not None for name in self._columns)

    def meet(self, batches: Iterable[RawBatch], note: Notify) -> None:
        """Give a column to every sensor of these batches, as a fit needs from its first row."""
        for batch in batches:
            self._sensor_codes(batch)
        self.span = len(self.sensors) or self.span
        firsts: dict[str, str] = {}
        for name in self.sensors:
            if (first := firsts.setdefault(category_key(name, False), name)) != name:
                note(f"took {listing([first, name])} as two sensors; if one, spell it alike")

    def step(self, chunk: Chunk, states: States) -> Chunk:
        batch = chunk.batch
        if self._known and not self.is_long(batch.header):  # It has the sensors' columns already.
            return chunk
        if self.is_open:  # A learner that resumes has met some already.
            self.sensors = self.sensors | {name: None for own in states.values() for name in own}
        sensors, values = self._sensor_codes(batch), self._levels(batch, self._columns[1])
        batch.numbers([batch.header.find(self._columns[1]) or 0])  # This settles the decimal mark.
        texts = [*values.texts, ""]
        given = np.where(values.codes < 0, len(values.texts), values.codes)
        codes = np.empty((len(self.sensors), batch.n_rows), np.int32)
        for number, rows in (chunk.runs if self.restarts else chunk.streams).parts():
            own, places = given[rows], np.arange(len(self.sensors))[:, None]
            last = np.where(sensors[rows] == places, np.arange(len(own), dtype=np.int32), -1)
            last = np.maximum.accumulate(last, axis=1)
            codes[:, rows] = filled = np.where(last < 0, len(texts) + places, own[last])
            texts += [states.get(number, {}).get(name, "") for name in self.sensors]
            if len(own):
                latest = (texts[code] for code in filled[:, -1].tolist())
                states[number] = dict(zip(self.sensors, latest, strict=True))
        wide = {n: Levels(own, texts).compact() for n, own in zip(self.sensors, codes, strict=True)}
        chunk.batch = self._without_words(wide, batch)
        chunk.sensors = Levels(sensors, list(self.sensors))
        return chunk

    def _levels(self, batch: RawBatch, name: str) -> Levels:
        if (at := batch.header.find(name)) is None:
            raise PyclassError(
                f"{batch.header.origin}: no column {name!r} to pivot; choose from "
                f"{listing(batch.header.names)}"
            )
        return batch.levels(at)

    def _sensor_codes(self, batch: RawBatch) -> Indices:
        """Return each row's place among the sensors, or -1."""
        levels = self._levels(batch, self._columns[0])
        names = [name if name in self.sensors else tidy(name) for name in levels.texts]
        if self._columns[0] == "sender":  # A sensor is its topic, wherever the broker may be.
            names = [_BROKER.sub("", name) for name in names]
        if self.is_open:
            met = dict.fromkeys(levels.codes.tolist())
            new = (names[code] for code in met if code >= 0 and names[code])
            every = [*self.sensors | dict.fromkeys(new)]
            self.sensors = dict.fromkeys(every[:MOST_SENSORS] if self._known else every)
        if len(self.sensors) > MOST_SENSORS:
            raise PyclassError(
                f"pivot: column {quoted(self._columns[0])} names {len(self.sensors):,} sensors, "
                f"and the limit is {MOST_SENSORS:,}; give the column of names first, and then the "
                "values'"
            )
        places = places_among(names, list(self.sensors)).take(levels.codes)
        for code in np.unique(levels.codes[(places < 0) & (levels.codes >= 0)]).tolist():
            name = names[code]
            if name and name not in self._met and len(self._met) < 2 * MOST_SENSORS:
                self._met.add(name)
                self._note(f"sensor {quoted(name)} is not in the model; was another renamed?")
        return places

    def _without_words(self, wide: dict[str, Levels], long: RawBatch) -> RawBatch:
        """Make gaps of a numeric sensor's words, so that one fault does not stop the rest."""
        batch = _wide_batch(wide, long)
        numeric = {at: c for at, c in enumerate(self._known) if c.kind != "categorical"}
        read = read_as(batch, numeric)
        values, tallies = read.numbers(list(numeric))
        for (at, column), cells, tally in zip(numeric.items(), values.T, tallies, strict=True):
            if tally[1]:
                levels, words = wide[column.name], read.words(at, cells)
                wide[column.name] = Levels(np.where(words, -1, levels.codes), levels.texts)
                if column.name not in self._noted:
                    self._noted.add(column.name)
                    word = quoted(levels.texts[levels.codes[words.argmax()]])
                    self._note(f"sensor {quoted(column.name)}: {word} is no number; such are gaps")
        return _wide_batch(wide, long) if tallies[:, 1].any() else batch


def _wide_batch(wide: dict[str, Levels], long: RawBatch) -> RawBatch:
    passed = {name: at for name, at in long.header.positions.items() if name not in wide}
    unused = dict.fromkeys(passed, _OF_ONE_READING)
    header = Header(long.header.origin, (*wide, *passed), dialect=long.dialect, unused=unused)
    return DerivedBatch(header, wide, long, passed)


def _advice(batch: RawBatch, clock: Iterable[str]) -> tuple[str, str, bool] | None:
    """Return a long-looking table's column of values, the advice, and whether it is a must.

    It is a must if some sensors give words and others numbers.
    """
    names = [name for name in batch.header.names if name not in clock]
    value = next((n for n in names if re.fullmatch(_VALUE_NAME, n.lower())), None)
    if value is None or batch.n_rows < 4:
        return None
    positions = [batch.header.positions[name] for name in names]
    values, tallies = batch.numbers(positions)
    at = names.index(value)
    if not tallies[at, 0] or (tallies[:, 0] > 0).sum() > 1:
        return None  # A long table has no other readings.
    for key, name in zip(positions, names, strict=True):
        codes = batch.levels(key).codes if name != value else np.zeros(0, int)
        if 1 < len(sensors := np.unique(codes)) <= min(batch.n_rows // 2, MOST_SENSORS):
            worded = np.unique(codes[batch.words(positions[at], values[:, at])])
            numeric = np.unique(codes[~np.isnan(values[:, at])])
            advice = (
                f"each row seems to hold one reading of one of {len(sensors):,} sensors; for a "
                f"column for each, give --pivot {name}={value} (pivot)"
            )
            return value, advice, bool(np.setdiff1d(worded, numeric).size)
    return None
