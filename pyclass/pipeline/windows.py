"""The stage that makes a record of each window of samples."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyclass.errors import PyclassError
from pyclass.formats.arrays import Series
from pyclass.formats.batches import Header, Values
from pyclass.formats.views import DerivedBatch
from pyclass.pipeline.chunks import Chunk
from pyclass.pipeline.cutting import cut, first_window
from pyclass.pipeline.stage import Stage, States
from pyclass.records.encoding import Encoder
from pyclass.records.precision import infer_precision
from pyclass.records.selection import Selection, with_names
from pyclass.schema import Schema
from pyclass.schema.windowing import Windowing, rates_differ


class Window(Stage):
    """A window has its features, and then the last value of each of the samples' columns.

    A channel with no precision gets that of the first window.
    """

    name = "window"

    def __init__(self, windowing: Windowing) -> None:
        self.windowing, self.span = windowing, windowing.length
        self._encoder = Encoder(windowing.source, {})

    def schema(self, given: Schema | None) -> Schema | None:
        return given and self.windowing.inputs(given)

    def step(self, chunk: Chunk, states: States) -> Chunk:
        self._check_rate(chunk.batch.header)
        source, samples = self.windowing.source, self._encoder.encode(chunk.batch)
        if not all(channel.precision for channel in source.columns):
            self._infer_precisions(first_window(self.span, samples, chunk.runs, states))
        features, rows, _ = cut(self.windowing.shape, samples, chunk.runs, states)
        names = (column.name for column in self.windowing.features)
        own: dict[str, Series] = dict(zip(names, features.T, strict=True))
        last = Selection(with_names(chunk.batch, source.source_names), rows)
        passed = {name: at for name, at in last.header.positions.items() if name not in own}
        header = replace(
            last.header, names=(*own, *passed), named=True, dialect=last.dialect, n_added=0
        )
        return chunk.summarised(DerivedBatch(header, own, last, passed), rows)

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
