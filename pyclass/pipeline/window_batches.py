"""Batches of samples as batches of windows, which the rest of the package takes for records."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyclass.errors import PyclassError
from pyclass.formats.arrays import Series
from pyclass.formats.batches import Header, Levels, RawBatch, Values
from pyclass.formats.matching import position_of
from pyclass.kernel.buffers import Indices
from pyclass.pipeline.cutting import Cutter
from pyclass.records.derived import DerivedBatch
from pyclass.records.encoding import Encoder
from pyclass.records.precision import infer_precision
from pyclass.records.sender_batch import SenderBatch
from pyclass.records.sources import read_raw_batches
from pyclass.schema import Schema
from pyclass.schema.windowing import Windowing, rates_differ

RECORDING = "(recording)"  # a column that names each window's file and its value of `by`


class WindowBatch(DerivedBatch):
    """Some columns of its own, and then the last values of some of the samples' columns."""

    def __init__(
        self, own: dict[str, Series], samples: RawBatch, rows: Indices, passed: dict[str, int]
    ) -> None:
        given = {samples.header.names[at]: name for name, at in passed.items()}
        header = Header(
            samples.header.origin,
            (*own, *passed),
            dialect=samples.dialect,
            categorical=frozenset(given[n] for n in samples.header.categorical if n in given),
            unused={given[n]: why for n, why in samples.header.unused.items() if n in given},
        )
        super().__init__(header, own, SenderBatch(samples).rows(rows), passed)
        self.rows, self.begins_file, self._parts = rows, samples.begins_file, (own, samples, passed)

    def only(self, names: Sequence[str]) -> WindowBatch:
        """With no last values but these."""
        own, samples, passed = self._parts
        kept = {name: at for name, at in passed.items() if name in names}
        return WindowBatch(own, samples, self.rows, kept)


class BatchCutter:
    """Cuts each sender's batches. A channel with no precision gets that of the first window."""

    def __init__(self, windowing: Windowing, by: str | None, cutter: Cutter | None = None) -> None:
        self.windowing, self.by, self.cutter = windowing, by, cutter or Cutter()
        self._encoder, self._n_files = Encoder(windowing.source, {}), 0

    def cut(
        self, batch: RawBatch, sender: str, passed: Sequence[str], named: bool = False
    ) -> WindowBatch:
        """With the last value of each `passed` column, and of `by` if the batch has it. `named`
        adds the column RECORDING."""
        self._check_rate(batch.header)
        if batch.begins_file:
            self.forget(sender)
            self._n_files += 1
        source, samples = self.windowing.source, self._encoder.encode(batch)
        positions = {name: self._encoder.position(batch.header, name) for name in passed}
        names, codes = None, None
        if self.by and (at := position_of(self.by, source, batch.header)) is not None:
            positions[self.by], levels = at, batch.levels(at)
            names, codes = [*levels.texts, ""], levels.codes
        if not all(channel.precision for channel in source.columns):
            first = self.cutter.first_window(self.windowing.length, samples, sender, names, codes)
            self._infer_precisions(first)
        features, rows, _ = self.cutter.cut(self.windowing.shape, samples, sender, names, codes)
        columns = (column.name for column in self.windowing.features)
        own: dict[str, Series] = dict(zip(columns, features.T, strict=True))
        if named:
            texts = [f"{self._n_files} {name}" for name in names or [""]]
            places = np.zeros(len(rows), np.intp) if codes is None else codes[rows] % len(texts)
            own[RECORDING] = Levels(places, texts)
        return WindowBatch(own, batch, rows, {n: at for n, at in positions.items() if n not in own})

    def forget(self, sender: str) -> None:
        self.cutter.forget(sender)

    def _check_rate(self, header: Header) -> None:
        rate = self.windowing.rate
        if rates_differ(header.rate, rate):
            raise PyclassError(
                f"{header.origin}: it has {header.rate:g} samples a second, and the model is for "
                f"{rate:g}; resample it"
            )

    def _infer_precisions(self, samples: Values | None) -> None:
        if samples is None:
            return
        source = self.windowing.source
        channels = tuple(
            replace(c, precision=c.precision or infer_precision(np.sort(v[np.isfinite(v)])))
            for c, v in zip(source.columns, samples.astype(float).T, strict=True)
        )
        self.windowing = replace(self.windowing, source=replace(source, columns=channels))


def passed_columns(windowing: Windowing, schema: Schema) -> list[str]:
    """The columns of a model that take their last value."""
    return [c.name for c in windowing.inputs(schema).columns[len(windowing.source.columns) :]]


def read_windows(
    source: Any, cutter: BatchCutter, schema: Schema, named: bool = False
) -> Iterator[tuple[WindowBatch, Indices]]:
    """A source's windows for a model of this schema, with the row in it that ends each."""
    inputs, done = cutter.windowing.inputs(schema), 0
    passed = passed_columns(cutter.windowing, schema)
    for batch in read_raw_batches(source, inputs.dialect, wanted=inputs, further=[cutter.by]):
        windows = cutter.cut(batch, "", passed, named)
        yield windows, done + windows.rows
        done += batch.n_rows
