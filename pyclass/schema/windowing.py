"""How a model turns raw samples into records: one for each window, with a few features of each
channel. docs/reference/windows.md defines them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

from pyclass.errors import PyclassError
from pyclass.kernel.trigger import SHORTEST_BURST
from pyclass.kernel.windows import (
    LONGEST_FRAME,
    LONGEST_WINDOW,
    MOST_BANDS,
    MOST_OVERLAP,
    PARTS,
    SHORTEST_SPECTRA,
    STEPS,
    WindowShape,
    spectra_plan,
)
from pyclass.schema.columns import Column, Schema

SHORTEST_WINDOW = 4
_USUAL_BANDS = 6
_PAIRS_FOR_MORE = 32  # a further band must have this many differences in a window, or it is noise
_SHARED_BANDS = 16  # The channels share so many bands of a spectrum,
_FEWEST_BANDS = 2  # but each has at least so many,
_NARROWEST, _WIDEST = 4, 32  # and they have from so many bins to so many, on average.
_WIDENING = 9  # The last band is about so many times as wide as the first, as with mels.
_DECIBEL_STEP = 0.1
_FINEST = 1e-15  # of precisions: a device squares them in single precision


class WindowOptions(NamedTuple):
    """The user's arguments for a window."""

    length: int | None  # None is for the labels to choose
    hop: int | None
    rate: float | None
    trigger: bool = False
    features: str = "auto"


def check_window(length: int, hop: int) -> None:
    """Refuse a length or a hop that is outside the kernel's limits."""
    if not SHORTEST_WINDOW <= length <= LONGEST_WINDOW:
        raise PyclassError(
            f"window must be from {SHORTEST_WINDOW} to {LONGEST_WINDOW:,} samples, not {length:,}"
        )
    if not length / MOST_OVERLAP <= hop < 2**31:
        least = math.ceil(length / MOST_OVERLAP)
        raise PyclassError(f"hop must be from {least} to 2**31 samples for this window, not {hop}")


def rates_differ(one: float | None, other: float | None) -> bool:
    """Tell whether two sample rates are both known, and differ by over 1%."""
    return bool(one and other and abs(one / other - 1) > 0.01)


@dataclass(frozen=True)
class Windowing:
    """How a model cuts its channels into windows, and which features it takes from each."""

    source: Schema  # its columns are the channels
    length: int
    hop: int
    n_bands: int
    rate: float | None = None  # samples a second
    trigger: tuple[float, ...] | None = None  # Each channel's least threshold, once it is learnt.
    edges: tuple[int, ...] = ()  # of the bands of spectra, in bins; octaves have none

    @classmethod
    def of(
        cls, source: Schema, length: int, hop: int | None, rate: float | None, features: str
    ) -> Windowing:
        """Plan the features, which are spectra unless octaves are asked for or needed."""
        check_window(length, hop or length)
        if features != "octaves" and length >= SHORTEST_SPECTRA:
            edges = _band_edges(length, len(source.columns))
            return cls(source, length, hop or length, len(edges) - 1, rate, edges=edges)
        usual = min(length.bit_length() - 2, _USUAL_BANDS)
        most = min((length // _PAIRS_FOR_MORE).bit_length() - 1, MOST_BANDS)
        return cls(source, length, hop or length, max(usual, most), rate)

    @property
    def kind(self) -> str:
        return "spectra" if self.edges else "octaves"

    @cached_property
    def shape(self) -> WindowShape:
        noise = tuple(max(c.precision, _FINEST) ** 2 / 12 for c in self.source.columns)
        return WindowShape(self.length, self.hop, self.n_bands, noise, self.edges)

    @cached_property
    def bands(self) -> tuple[str, ...]:
        """The bands' names, which rise for spectra and fall from half the rate for octaves."""
        periods: list[tuple[float, float]] = [(2 << n, 4 << n) for n in range(self.n_bands)]
        if self.edges:
            n_bins = self.edges[-1] - 1
            ends = [2 * n_bins / min(edge - 0.5, n_bins) for edge in self.edges]
            periods = [(short, long) for long, short in pairwise(ends)]
        if not self.rate:
            return tuple(f"period {short:.3g}-{long:.3g}" for short, long in periods)
        return tuple(f"{_hertz(self.rate / a)}-{_hertz(self.rate / b)} Hz" for b, a in periods)

    def band_names(self, channel: str) -> list[list[str]]:
        """Return the names of a channel's bands, for each part of the window. Octaves have one."""
        parts = [f" part {n + 1}" for n in range(PARTS)] if self.edges else [""]
        return [[f"{channel} {band}{part}" for band in self.bands] for part in parts]

    @cached_property
    def features(self) -> tuple[Column, ...]:
        """The features of each channel in turn. A model may use only some."""
        return tuple(column for _, column in self._features())

    @cached_property
    def statistics(self) -> dict[str, str]:
        """What each feature is: "mean", "rms", "kurtosis", "correlation", "shape" or "band"."""
        return {column.name: statistic for statistic, column in self._features()}

    def _features(self) -> Iterator[tuple[str, Column]]:
        names = [channel.name for channel in self.source.columns]
        for at, (name, noise) in enumerate(zip(names, self.shape.noise, strict=True)):
            step = math.sqrt(noise / self.length)  # about how far rounding moves a window's figure
            yield "mean", Column(f"{name} mean", "real", step)
            yield "rms", Column(f"{name} rms", "positive", step)
            yield "kurtosis", Column(f"{name} kurtosis", "positive", 1 / self.length)
            for other in names[:at][::-1][: self.shape.n_pairs]:
                yield "correlation", Column(f"{other} {name} correlation", "real", 1 / self.length)
            for n in range(1, STEPS) if self.edges else ():
                yield "shape", Column(f"{name} shape {n}", "real", 1 / self.length)
            level = ("real", _DECIBEL_STEP) if self.edges else ("positive", step)
            for part in self.band_names(name):
                yield from (("band", Column(band, *level)) for band in part)

    def inputs(self, schema: Schema) -> Schema:
        """Return what a model reads: the channels, then the columns that give a last value."""
        features = {column.name for column in self.features}
        others = tuple(column for column in schema.columns if column.name not in features)
        columns = self.source.columns + others
        return replace(self.source, columns=columns, by_value=schema.by_value, stages=schema.stages)

    def places(self, schema: Schema) -> list[int]:
        """Return each column's place among the kernel's features and then the other inputs."""
        others = self.inputs(schema).columns[len(self.source.columns) :]
        first = self.shape.width * len(self.source.columns)
        places = [*self.shape.places.tolist(), *range(first, first + len(others))]
        known = {c.name: at for c, at in zip(self.features + others, places, strict=True)}
        return [known[column.name] for column in schema.columns]

    def to_map(self) -> dict[str, Any]:
        sizes: dict[str, Any] = {"length": self.length, "hop": self.hop, "bands": self.n_bands}
        sizes |= {} if self.trigger is None else {"trigger": list(self.trigger)}
        sizes |= {"edges": list(self.edges)} if self.edges else {}
        return {"source": self.source.to_map(), **sizes, "rate": self.rate}

    @classmethod
    def from_map(cls, entries: Any) -> Windowing:
        length, hop, n_bands = (int(entries[key]) for key in ("length", "hop", "bands"))
        source, rate = Schema.from_map(entries["source"]), entries["rate"]
        check_window(length, hop)
        if (trigger := entries.get("trigger")) is not None:
            trigger = tuple(map(float, trigger))
            fits = len(trigger) in (0, len(source.columns)) and hop == length >= SHORTEST_BURST
            if not (fits and all(0 < level < math.inf for level in trigger)):
                raise PyclassError("its trigger is invalid")
        edges = tuple(map(int, entries.get("edges", ())))
        found = cls(source, length, hop, n_bands, rate and float(rate), trigger, edges)
        if edges:
            fits = len(edges) == n_bands + 1 and 0 < min(edges) <= max(edges) <= LONGEST_FRAME
            sound = fits and spectra_plan(found.shape)[0]
        else:
            sound = 0 < n_bands <= MOST_BANDS and length >> n_bands
        if not (sound and source.columns and (rate is None or 0 < rate < math.inf)):
            raise PyclassError("its window is invalid")
        return found


def _band_edges(length: int, n_channels: int) -> tuple[int, ...]:
    n_bins = min(1 << (length.bit_length() - 2), LONGEST_FRAME) // 2
    shared = min(_SHARED_BANDS // n_channels, n_bins // _NARROWEST)
    count = max(shared, n_bins // _WIDEST, _FEWEST_BANDS)
    edges = [1]
    for band in range(1, count + 1):
        share = (_WIDENING ** (band / count) - 1) / (_WIDENING - 1)
        edges.append(max(1 + round(n_bins * share), edges[-1] + 1))
    return tuple(edges)


def _hertz(frequency: float) -> str:
    return f"{frequency:.0f}" if frequency >= 100 else f"{frequency:.3g}"
