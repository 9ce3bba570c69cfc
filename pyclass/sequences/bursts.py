"""What a fit does for a trigger: it learns the thresholds, and varies the examples."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyclass.kernel.buffers import Reals, Values
from pyclass.kernel.trigger import TIMES_NOISE, Trigger, noise_floor
from pyclass.sequences import tuning


def learn_thresholds(levels: Sequence[Reals], span: int, steps: Reals) -> tuple[float, ...]:
    """Return levels that are above the usual noise, and well below the faintest bursts.

    `levels` are those of each recording's blocks, of which a window has `span`. `steps` are the
    channels' precisions.
    """
    floors = np.maximum([noise_floor(own) for own in levels], steps)
    bursts = np.concatenate([_peaks(*pair, span) for pair in zip(levels, floors, strict=True)])
    if not len(bursts):  # Each recording is all burst.
        bursts = np.maximum([own.max(axis=0) for own in levels], steps)
    faint = np.quantile(bursts, tuning.FAINT_BURSTS, axis=0, method="lower")
    least = np.maximum(faint / tuning.BELOW_FAINT, TIMES_NOISE * np.median(floors, axis=0))
    margin = np.quantile((bursts / least).max(axis=1), tuning.FAINT_BURSTS, method="lower")
    return tuple(np.maximum(least * min(margin / tuning.LEAST_MARGIN, 1), steps).tolist())


def _peaks(levels: Reals, floor: Reals, span: int) -> Reals:
    """Return the highest levels in each stretch that stands out, and is no neighbour's tail."""
    tops = np.maximum.reduceat(levels, np.arange(0, len(levels), span))
    heights = np.pad((tops / floor).max(axis=1), 1)
    rivals = np.maximum(np.maximum(heights[:-2], heights[2:]), tuning.BURST_CONTRAST)
    return np.compress(heights[1:-1] >= rivals, tops, axis=0)


class Copies:
    """Gives a burst's window with copies of it, as another day's noise might have had them."""

    def __init__(self, length: int, thresholds: tuple[float, ...]) -> None:
        self._block, self._least = Trigger(length, thresholds).block, np.array(thresholds)
        self._rng = np.random.default_rng(0)

    def __call__(self, window: Values) -> Values:
        copies, places, width = [window], np.arange(len(window)), len(self._least)
        for blocks in tuning.COPY_SHIFTS:
            copy = window.take(places + round(blocks * self._block), axis=0, mode="clip")
            spread = self._least * tuning.COPY_NOISE ** self._rng.random()
            copy[:, :width] += self._rng.normal(0, spread, (len(window), width))
            copies.append(copy)
        return np.concatenate(copies)
