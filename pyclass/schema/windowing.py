"""How a model turns raw samples into records: one for each window, with a few features of each
channel. docs/reference/windows.md defines them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from pyclass.errors import PyclassError
from pyclass.kernel.trigger import SHORTEST_BURST
from pyclass.kernel.windows import (
    LONGEST_WINDOW,
    MOST_BANDS,
    MOST_OVERLAP,
    UNUSED_PLACE,
    WindowShape,
)
from pyclass.schema.columns import Column, Schema

SHORTEST_WINDOW = 4
_USUAL_BANDS = 6
_PAIRS_FOR_MORE = 32  # a further band must have this many differences in a window, or it is noise
_FINEST = 1e-15  # of precisions: a device squares them in single precision


class WindowOptions(NamedTuple):
    length: int | None  # None is for the labels to choose
    hop: int | None
    rate: float | None
    trigger: bool = False


def check_window(length: int, hop: int) -> None:
    if not SHORTEST_WINDOW <= length <= LONGEST_WINDOW:
        raise PyclassError(
            f"window must be from {SHORTEST_WINDOW} to {LONGEST_WINDOW:,} samples, not {length:,}"
        )
    if not length / MOST_OVERLAP <= hop < 2**31:
        least = math.ceil(length / MOST_OVERLAP)
        raise PyclassError(f"hop must be from {least} to 2**31 samples for this window, not {hop}")


def rates_differ(one: float | None, other: float | None) -> bool:
    """By over 1%, where both are known."""
    return bool(one and other and abs(one / other - 1) > 0.01)


@dataclass(frozen=True)
class Windowing:
    source: Schema  # its columns are the channels
    length: int
    hop: int
    n_bands: int
    rate: float | None = None  # samples a second
    trigger: tuple[float, ...] | None = None  # Each channel's least threshold, once it is learnt.

    @classmethod
    def of(cls, source: Schema, length: int, hop: int | None, rate: float | None) -> Windowing:
        usual = min(length.bit_length() - 2, _USUAL_BANDS)
        most = min((length // _PAIRS_FOR_MORE).bit_length() - 1, MOST_BANDS)
        check_window(length, hop or length)
        return cls(source, length, hop or length, max(usual, most), rate)

    @cached_property
    def shape(self) -> WindowShape:
        noise = tuple(max(c.precision, _FINEST) ** 2 / 12 for c in self.source.columns)
        return WindowShape(self.length, self.hop, self.n_bands, noise)

    @cached_property
    def bands(self) -> tuple[str, ...]:
        """Their names: octaves, from half the rate down."""
        periods = [(2 << band, 4 << band) for band in range(self.n_bands)]
        if not self.rate:
            return tuple(f"period {short}-{long}" for short, long in periods)
        return tuple(f"{_hertz(self.rate / a)}-{_hertz(self.rate / b)} Hz" for b, a in periods)

    @cached_property
    def features(self) -> tuple[Column, ...]:
        """Of every channel in turn. A model may use only some."""
        return tuple(column for _, column in self._features())

    @cached_property
    def statistics(self) -> dict[str, str]:
        """What each feature is: "mean", "rms", "kurtosis", "correlation" or "band"."""
        return {column.name: statistic for statistic, column in self._features()}

    def _features(self) -> Iterator[tuple[str, Column]]:
        names = [channel.name for channel in self.source.columns]
        for at, (name, noise) in enumerate(zip(names, self.shape.noise, strict=True)):
            step = math.sqrt(noise / self.length)  # about how far rounding moves a window's figure
            yield "mean", Column(f"{name} mean", "real", step)
            yield "rms", Column(f"{name} rms", "positive", step)
            yield "kurtosis", Column(f"{name} kurtosis", "positive", 1 / self.length)
            if at:
                paired = f"{names[at - 1]} {name} correlation"
                yield "correlation", Column(paired, "real", 1 / self.length)
            for band in self.bands:
                yield "band", Column(f"{name} {band}", "positive", step)

    def inputs(self, schema: Schema) -> Schema:
        """What a model of this schema reads: the channels, then columns that give a last value."""
        features = {column.name for column in self.features}
        others = tuple(column for column in schema.columns if column.name not in features)
        columns = self.source.columns + others
        return replace(self.source, columns=columns, by_value=schema.by_value, stages=schema.stages)

    def places(self, schema: Schema) -> list[int]:
        """Where each of its columns is among C's features, followed by the other inputs."""
        others = self.inputs(schema).columns[len(self.source.columns) :]
        known = {column.name: at for at, column in enumerate(self.features + others)}
        return [known[c.name] + (known[c.name] >= UNUSED_PLACE) for c in schema.columns]

    def to_map(self) -> dict[str, Any]:
        sizes: dict[str, Any] = {"length": self.length, "hop": self.hop, "bands": self.n_bands}
        sizes |= {} if self.trigger is None else {"trigger": list(self.trigger)}
        return {"source": self.source.to_map(), **sizes, "rate": self.rate}

    @classmethod
    def from_map(cls, entries: Any) -> Windowing:
        length, hop, n_bands = (int(entries[key]) for key in ("length", "hop", "bands"))
        source, rate = Schema.from_map(entries["source"]), entries["rate"]
        check_window(length, hop)
        sound = 0 < n_bands <= MOST_BANDS and length >> n_bands and source.columns
        if (trigger := entries.get("trigger")) is not None:
            trigger = tuple(map(float, trigger))
            fits = len(trigger) in (0, len(source.columns)) and hop == length >= SHORTEST_BURST
            if not (fits and all(0 < level < math.inf for level in trigger)):
                raise PyclassError("its trigger is invalid")
        if not sound or not (rate is None or 0 < rate < math.inf):
            raise PyclassError("its window is invalid")
        return cls(source, length, hop, n_bands, rate and float(rate), trigger)


def _hertz(frequency: float) -> str:
    return f"{frequency:.0f}" if frequency >= 100 else f"{frequency:.3g}"
