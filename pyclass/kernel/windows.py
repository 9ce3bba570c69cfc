"""The features of windows of samples."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pyclass.kernel._native import ffi, lib
from pyclass.kernel.buffers import Indices, Reals, Values, pointer
from pyclass.kernel.passes import describe_records, exact_path

LONGEST_WINDOW: int = lib.PC_LONGEST_WINDOW
MOST_BANDS: int = lib.PC_MOST_BANDS
MOST_OVERLAP: int = lib.PC_MOST_OVERLAP  # windows that hold one sample
PARTS: int = lib.PC_PARTS  # of a window, each with a spectrum
STEPS: int = lib.PC_STEPS  # of a window, each with a mean
LONGEST_FRAME: int = lib.PC_LONGEST_FRAME
SHORTEST_SPECTRA: int = lib.PC_SHORTEST_SPECTRA  # samples in a window


class WindowShape(NamedTuple):
    """The sizes from which the kernel makes a window's features."""

    length: int
    hop: int
    n_bands: int
    noise: tuple[float, ...]  # for each channel, the variance of rounding
    edges: tuple[int, ...] = ()  # of the bands of spectra, in bins; octaves have none

    def count(self, n_samples: int) -> int:
        """Count the whole windows in this many samples."""
        return max((n_samples - self.length) // self.hop + 1, 0)

    @property
    def n_pairs(self) -> int:
        """The most channels before it that a channel is correlated with."""
        return int(min(len(self.noise) - 1, lib.PC_MOST_PAIRS)) if self.edges else 1

    @property
    def width(self) -> int:
        """How many places C gives each channel. The first channels leave some pairs' unused."""
        others = STEPS - 1 + PARTS * self.n_bands if self.edges else self.n_bands
        return int(lib.PC_WINDOW_CORRELATION + self.n_pairs + others)

    @property
    def places(self) -> Indices:
        """Where the features are among those places."""
        pairs = np.arange(self.width) - lib.PC_WINDOW_CORRELATION
        return np.flatnonzero((pairs < np.c_[: len(self.noise)]) | (pairs >= self.n_pairs))


@lru_cache(maxsize=8)
def spectra_plan(shape: WindowShape) -> tuple[Any, ...]:
    """Return C's plan, or NULL for impossible edges, and then the arrays that it points to."""
    plan, edges = ffi.new("pc_spectra *"), ffi.new("int32_t[]", shape.edges)
    cosines = ffi.new("double[]", LONGEST_FRAME // 2 + 1)
    if not lib.pc_plan_spectra(plan, shape.length, len(shape.noise), shape.n_bands, edges):
        return (ffi.NULL,)
    lib.pc_fill_cosines(plan, cosines)
    return plan, edges, cosines


def window_features(shape: WindowShape, samples: Values) -> Reals:
    """Return the features of each whole window. The channels are the first columns."""
    n_channels, count = len(shape.noise), shape.count(len(samples))
    features, noise = np.empty((count, n_channels * shape.width)), pointer(np.array(shape.noise))
    native, path = ffi.new("pc_windowing *", (*shape[:3], n_channels, noise)), exact_path()
    if shape.edges:
        plan = spectra_plan(shape)
        work = pointer(np.empty(9 * n_channels * plan[0].size + 16))
        native.spectra, native.work = plan[0], work
    cut = path.spectra if shape.edges else path.windows
    cut(native, pointer(features), describe_records(samples, n_channels), count)
    places = shape.places
    return features if len(places) == features.shape[1] else features.take(places, axis=1)
