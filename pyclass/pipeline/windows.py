"""The stage that makes a record of each window of samples."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from pyclass.errors import PyclassError
from pyclass.formats.arrays import Series
from pyclass.formats.batches import Header, Values
from pyclass.formats.views import DerivedBatch
from pyclass.kernel.trigger import TIMES_NOISE, Trigger, noise_floor
from pyclass.pipeline.chunks import Chunk, Groups
from pyclass.pipeline.cutting import Cutter, CutWindows, first_window
from pyclass.pipeline.stage import Stage, States
from pyclass.records.encoding import Encoder
from pyclass.records.precision import infer_precision
from pyclass.records.selection import Selection, with_names
from pyclass.schema import Schema
from pyclass.schema.windowing import Windowing, rates_differ


class Window(Stage):
    """Makes a record of each window: its features, and the last value of each source column.

    A channel with no precision, or no threshold for its trigger, gets it from the first window.
    """

    name = "window"

    def __init__(self, windowing: Windowing) -> None:
        self.windowing, self.span = windowing, windowing.length
        self._encoder = Encoder(windowing.source, {})

    def schema(self, given: Schema | None) -> Schema | None:
        return given and self.windowing.inputs(given)

    def step(self, chunk: Chunk, states: States) -> Chunk:
        self._check_rate(chunk.batch.header)
        samples, ended = self._encoder.encode(chunk.batch), set(chunk.ended)
        if chunk.marks is not None:
            samples = np.c_[samples, chunk.marks]
        if self._is_unsettled:
            self._settle(first_window(self.span, samples, chunk.runs, states, ended))
        return self._records(chunk, self._cutter().cut(samples, chunk.runs, states, ended))

    def owing(self, chunk: Chunk, states: States) -> set[int]:
        """Return those of a chunk's runs that would give a window if they ended now."""
        cutter = self._cutter()
        return {run for run in chunk.runs.numbers if cutter.owes(states.get(run))}

    def last(self, row: Chunk, states: States) -> Chunk | None:
        """Return the window that a run owes, given its last row."""
        state = states.pop(row.runs.numbers[0])
        if self._is_unsettled:
            self._settle(np.concatenate(state[1]))
        windows = self._cutter().last(state)
        return self._records(row, windows) if len(windows.rows) else None

    def _cutter(self) -> Cutter:
        return Cutter(self.windowing.shape, self.windowing.trigger)

    def _records(self, chunk: Chunk, windows: CutWindows) -> Chunk:
        (features, rows, marks), source = windows, self.windowing.source
        names = (column.name for column in self.windowing.features)
        own: dict[str, Series] = dict(zip(names, features.T, strict=True))
        last = Selection(with_names(chunk.batch, source.source_names), rows)
        passed = {name: at for name, at in last.header.positions.items() if name not in own}
        header = replace(
            last.header, names=(*own, *passed), named=True, dialect=last.dialect, n_added=0
        )
        records = chunk.summarised(DerivedBatch(header, own, last, passed), rows)
        records.marks = marks[:, 0].astype(np.intp) if marks.shape[1] else None
        return records

    def _check_rate(self, header: Header) -> None:
        rate = self.windowing.rate
        if rates_differ(header.rate, rate):
            raise PyclassError(
                f"{header.origin}: it has {header.rate:g} samples a second, and the model is for "
                f"{rate:g}; resample it"
            )

    @property
    def _is_unsettled(self) -> bool:
        windowing = self.windowing
        return windowing.trigger == () or not all(c.precision for c in windowing.source.columns)

    def _settle(self, samples: Values | None) -> None:
        if samples is None:
            return
        source, least = self.windowing.source, self.windowing.trigger
        channels = tuple(
            replace(c, precision=c.precision or infer_precision(np.sort(v[np.isfinite(v)])))
            for c, v in zip(source.columns, samples.astype(float).T, strict=False)
        )
        if least == ():
            steps = [channel.precision for channel in channels]
            levels = Trigger(self.span, steps).levels(samples)
            floor = noise_floor(levels) if len(levels) else 0
            least = tuple((TIMES_NOISE * np.maximum(floor, steps)).tolist())
        source = replace(source, columns=channels)
        self.windowing = replace(self.windowing, source=source, trigger=least)


class Endings(Stage):
    """Holds the last row of each run that owes a window, and hands it over when the run ends."""

    name = "endings"
    saved = False

    def __init__(self, pass_on: Callable[[Chunk], None]) -> None:
        self._pass_on = pass_on

    @staticmethod
    def hold(chunk: Chunk, owing: Collection[int], states: States) -> None:
        for number, rows in chunk.runs.parts():
            states.pop(number, None)
            if number in owing:
                at = np.array([len(chunk.rows) - 1]) if isinstance(rows, slice) else rows[-1:]
                row = states[number] = chunk.summarised(Selection(chunk.batch, at), at)
                own = int(row.streams.places(1)[0])
                row.streams, row.names = Groups([row.streams.numbers[own]]), [row.names[own]]
                row.runs = Groups([number])

    def end(self, numbers: Collection[int], states: States) -> None:
        for number in numbers:
            if number in states:
                self._pass_on(states.pop(number))
