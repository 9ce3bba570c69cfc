"""The features of windows of samples."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyclass.kernel._native import ffi, lib
from pyclass.kernel.buffers import Reals, Values, pointer
from pyclass.kernel.passes import describe_records, exact_path

LONGEST_WINDOW: int = lib.PC_LONGEST_WINDOW
MOST_BANDS: int = lib.PC_MOST_BANDS
MOST_OVERLAP: int = lib.PC_MOST_OVERLAP  # windows that hold one sample


UNUSED_PLACE: int = lib.PC_WINDOW_CORRELATION  # the first channel has none, but C leaves it room


class WindowShape(NamedTuple):
    length: int
    hop: int
    n_bands: int
    noise: tuple[float, ...]  # for each channel, the variance of rounding

    def count(self, n_samples: int) -> int:
        """Of the whole windows in so many samples."""
        return max((n_samples - self.length) // self.hop + 1, 0)


def window_features(shape: WindowShape, samples: Values) -> Reals:
    """A row for each whole window. The channels are the first columns of `samples`."""
    n_channels, count = len(shape.noise), shape.count(len(samples))
    features = np.empty((count, n_channels * (lib.PC_FIRST_BAND + shape.n_bands)))
    noise = pointer(np.array(shape.noise))
    native = ffi.new("pc_windowing *", (*shape[:3], n_channels, noise))
    exact_path().windows(native, pointer(features), describe_records(samples, n_channels), count)
    return np.delete(features, UNUSED_PLACE, axis=1)
