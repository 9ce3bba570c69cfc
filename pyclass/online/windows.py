"""The windows of a learner, which must find its channels from the first sample."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pyclass.errors import PyclassError
from pyclass.formats.batches import Header, RawBatch
from pyclass.mixture.stored import StoredModel
from pyclass.pipeline.chunks import Chunk
from pyclass.pipeline.clock import Clock
from pyclass.pipeline.stage import States
from pyclass.pipeline.windows import Window
from pyclass.records.options import ColumnPlan, ReadOptions
from pyclass.records.selection import Selection
from pyclass.schema import Column, Schema
from pyclass.schema.windowing import Windowing, WindowOptions
from pyclass.sequences.window_tables import channels_of


class LearnerWindow(Window):
    """The window stage of a learner, which finds its channels in the first sample."""

    def __init__(self, options: WindowOptions, given: ReadOptions) -> None:
        assert options.length
        self.options, self.span, self.has_begun = options, options.length, False
        self.clock = Clock()  # Its column is no channel.
        self._given = given
        self._passed: list[str] = []  # These columns give the learner their last value.

    @classmethod
    def of(cls, start: StoredModel, given: WindowOptions | None) -> LearnerWindow | None:
        """Return that of the model that a learner starts from. Arguments may only repeat it."""
        windowing = start.windowing
        own = windowing and WindowOptions(
            windowing.length, windowing.hop, windowing.rate, bool(windowing.trigger), windowing.kind
        )
        differs = not own or any(
            a and a not in ("auto", b) for a, b in zip(given or own, own, strict=True)
        )
        if given and differs:
            has = f"a window of {own.length} and a hop of {own.hop}" if own else "no window"
            raise PyclassError(
                f"start has {has}; leave out window, hop, rate, trigger and features"
            )
        if not (windowing and own):
            return None
        window = cls(own, ReadOptions())
        window._begin(windowing, [])
        return window

    def step(self, chunk: Chunk, states: States) -> Chunk:
        if not self.has_begun and chunk.batch.n_rows:
            self._find_channels(chunk.batch)
        return super().step(chunk, states) if self.has_begun else chunk

    def learnt_columns(self, windows: RawBatch) -> RawBatch:
        """Return the batch with only those of its columns that the learner models."""
        names = (*(column.name for column in self.windowing.features), *self._passed)
        own, positions = windows.header, []
        for name in names:
            if (at := own.find(name)) is None:
                raise PyclassError(f"{own.origin}: no column {name!r}, which earlier samples had")
            positions.append(at)
        header = Header(own.origin, names, True, own.dialect, own.categorical, own.unused)
        return Selection(windows).columns(header, positions)

    def reading(self) -> ReadOptions:
        """Return how to type the first windows, given what was said of the samples."""
        source, features = self.windowing.source, self.windowing.features
        names = source.source_names
        plan, own = (
            ColumnPlan(self._given, Header("the samples", names, source.named)),
            self._passed,
        )
        types: dict[Any, str] = {n: kind for n, kind in plan.kinds.items() if n in own}
        steps: dict[Any, float] = {n: step for n, step in plan.precision.items() if n in own}
        return ReadOptions(
            types | {column.name: column.kind for column in features},
            precision=steps | {column.name: column.precision for column in features},
            missing_value={name: tokens for name, tokens in plan.missing.items() if name in own},
            dialect=self._given.dialect,
            inspects=False,
        )

    def to_map(self) -> dict[str, Any] | None:
        if not self.has_begun:
            return None
        return {"windowing": self.windowing.to_map(), "passed": list(self._passed)}

    def restore(self, entries: dict[str, Any]) -> None:
        """Take up the state that `to_map` gave."""
        self._begin(Windowing.from_map(entries["windowing"]), entries["passed"])

    def _begin(self, windowing: Windowing, passed: list[str]) -> None:
        super().__init__(windowing)
        self._passed, self.has_begun = passed, True

    def _find_channels(self, batch: RawBatch) -> None:
        header = self._given.name_columns(batch.header)
        plan, columns = ColumnPlan(self._given, header), []
        times = [header.find(name) for name in self.clock.columns if name not in plan.kinds]
        for name in plan.used:
            if (at := header.positions[name]) in times:
                continue
            cells = batch.numbers([at])[0][:, 0]
            is_text = np.isnan(cells[0]) and batch.words(at, cells)[0]
            typed = name in header.categorical or name in header.unused
            kind = plan.kinds.get(name, "categorical" if is_text or typed else "real")
            step, missing = plan.precision.get(name, 0.0), plan.missing.get(name, ())
            columns.append(Column(name, kind, step, (), missing))
        source = channels_of(Schema(tuple(columns), header.names, header.named, (), batch.dialect))
        passed = [column.name for column in columns if column not in source.columns]
        windowing = Windowing.of(
            source,
            self.span,
            self.options.hop,
            self.options.rate or header.rate,
            self.options.features,
        )
        self._begin(replace(windowing, trigger=() if self.options.trigger else None), passed)
