"""The trigger, which finds the bursts of energy in a run of samples."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyclass.kernel._native import ffi, lib
from pyclass.kernel.buffers import Indices, Reals, Values, pointer

SHORTEST_BURST: int = lib.PC_SHORTEST_BURST
TIMES_NOISE: int = lib.PC_TIMES_NOISE  # The threshold is at least this many times the noise.


class Trigger:
    """Finds bursts in one run of samples. Its `state` is an array, for a checkpoint to hold."""

    def __init__(self, length: int, least: Sequence[float], state: Reals | None = None) -> None:
        self.state = np.zeros(lib.pc_trigger_bytes(len(least)) // 8)
        self._native = ffi.cast("pc_trigger *", pointer(self.state))
        lib.pc_trigger_begin(self._native, length, len(least), pointer(np.array(least, float)))
        self.block: int = self._native.block
        self.lead: int = self._native.lead
        if state is not None:
            self.state[:] = state
            own = self._native
            sizes = own.n_channels, own.length, own.block, own.lead
            is_sound = 0 <= own.filled < self.block and 0 <= own.left <= length
            if not is_sound or sizes != (len(least), length, self.block, self.lead):
                raise ValueError("the trigger's state is not that of this window")

    @property
    def left(self) -> int:
        """The number of samples that the open window still needs, or 0 if none is open."""
        return int(self._native.left)

    def ends(self, samples: Values, levels: Reals | None = None) -> Indices:
        """Take the next samples, and return the places of those that complete a window."""
        channels = np.ascontiguousarray(samples[:, : self._native.n_channels], float)
        ends = np.empty(len(samples), bool)
        lib.pc_find_bursts(
            self._native, pointer(ends), pointer(levels), pointer(channels), len(ends)
        )
        return np.flatnonzero(ends)

    def levels(self, samples: Values) -> Reals:
        """Take the next samples, and return the channels' levels in each block that they end."""
        count = (self._native.filled + len(samples)) // self.block
        self.ends(samples, levels := np.empty((count, self._native.n_channels)))
        return levels


def noise_floor(levels: Reals) -> Reals:
    """Return each channel's mean level in those blocks that are like the quietest tenth."""
    is_quiet = levels <= TIMES_NOISE * np.quantile(levels, 0.1, axis=0, method="lower")
    return np.asarray(levels.mean(axis=0, where=is_quiet))
