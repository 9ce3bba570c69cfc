"""The windows of a learner, which must find its channels from the first sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyclass.api.windows import WindowOptions
from pyclass.errors import PyclassError
from pyclass.formats.batches import Header, RawBatch
from pyclass.mixture.stored import StoredModel
from pyclass.pipeline.cutting import Cutter
from pyclass.pipeline.window_batches import BatchCutter, WindowBatch, passed_columns
from pyclass.records import ReadOptions
from pyclass.records.options import ColumnPlan
from pyclass.schema import Column, Schema
from pyclass.schema.windowing import Windowing
from pyclass.sequences.window_tables import channels_of


class LearnerWindows:
    def __init__(self, options: WindowOptions, by: str | None) -> None:
        self.options, self.by = options, by
        self.cutter: BatchCutter | None = None
        self.passed: list[str] = []  # the columns that give the learner their last value
        self._inputs: tuple[Schema, Schema] | None = None

    def begin(self, windowing: Windowing, passed: list[str], held: Cutter | None = None) -> None:
        self.cutter, self.passed = BatchCutter(windowing, self.by, held), passed

    def cut(
        self, batch: RawBatch, sender: str, reading: ReadOptions, keep: Sequence[str] = ()
    ) -> WindowBatch:
        """`batch` must not be empty."""
        if self.cutter is None:
            self._find_channels(batch, reading)
        assert self.cutter
        return self.cutter.cut(batch, sender, [*self.passed, *keep])

    def forget(self, sender: str) -> None:
        if self.cutter:
            self.cutter.forget(sender)

    def inputs(self, schema: Schema) -> Schema:
        """The same object for as long as `schema` is, which spares a stream much work."""
        assert self.cutter
        if self._inputs is None or self._inputs[0] is not schema:
            self._inputs = schema, self.cutter.windowing.inputs(schema)
        return self._inputs[1]

    def arguments(self) -> dict[str, Any]:
        return dict(zip(("window", "hop", "rate", "by"), (*self.options, self.by), strict=True))

    def reading(self, given: ReadOptions) -> ReadOptions:
        """How to type the first windows, given what was said of the samples."""
        assert self.cutter
        source, features = self.cutter.windowing.source, self.cutter.windowing.features
        plan = ColumnPlan(given, _header_of(source))
        own = set(self.passed)
        types: dict[Any, str] = {n: kind for n, kind in plan.kinds.items() if n in own}
        steps: dict[Any, float] = {n: step for n, step in plan.precision.items() if n in own}
        return ReadOptions(
            types | {column.name: column.kind for column in features},
            precision=steps | {column.name: column.precision for column in features},
            missing_value={name: tokens for name, tokens in plan.missing.items() if name in own},
            dialect=given.dialect,
            inspects=False,
        )

    def to_map(self) -> dict[str, Any] | None:
        if not self.cutter:
            return None
        return {
            "windowing": self.cutter.windowing.to_map(),
            "passed": list(self.passed),
            "held": self.cutter.cutter.to_map(),
        }

    def restore(self, entries: dict[str, Any] | None) -> None:
        if entries:
            held = Cutter.from_map(entries["held"])
            self.begin(Windowing.from_map(entries["windowing"]), entries["passed"], held)

    def _find_channels(self, batch: RawBatch, reading: ReadOptions) -> None:
        header = reading.name_columns(batch.header)
        if self.by and header.find(self.by) is None:
            raise PyclassError(f"{header.origin}: no column {self.by!r}, which by names")
        plan = ColumnPlan(
            replace(reading, side={self.by: "categorical"} if self.by else {}), header
        )
        columns = []
        for name in plan.used:
            at = header.positions[name]
            cells = batch.numbers([at])[0][:, 0]
            is_text = np.isnan(cells[0]) and batch.words(at, cells)[0]
            typed = name in header.categorical or name in header.unused
            kind = plan.kinds.get(name, "categorical" if is_text or typed else "real")
            step, missing = plan.precision.get(name, 0.0), plan.missing.get(name, ())
            columns.append(Column(name, kind, step, (), missing))
        source = channels_of(Schema(tuple(columns), header.names, header.named, (), batch.dialect))
        length, hop, rate = self.options
        assert length
        passed = [column.name for column in columns if column not in source.columns]
        self.begin(Windowing.of(source, length, hop, rate or header.rate), passed)


def windows_from(start: StoredModel, given: LearnerWindows | None) -> LearnerWindows | None:
    """Those of the model that a learner starts from. Arguments may only repeat them."""
    windowing = start.windowing
    own = windowing and WindowOptions(windowing.length, windowing.hop, windowing.rate)
    if given and not (own and all(a in (None, b) for a, b in zip(given.options, own, strict=True))):
        has = f"a window of {own.length} and a hop of {own.hop}" if own else "no window"
        raise PyclassError(f"start has {has}; leave out window, hop and rate, which it settles")
    if not (windowing and own):
        return None
    windows = LearnerWindows(own, (given and given.by) or start.by)
    windows.begin(windowing, passed_columns(windowing, start.schema))
    return windows


def _header_of(source: Schema) -> Header:
    return Header("the samples", source.source_names, source.named)
