"""Whether a date such as 05/06/2025 has its day or its month first."""

from collections.abc import Mapping, Sequence

import numpy as np

from pyclass.formats.times import DAY, period_of
from pyclass.kernel.buffers import Reals

MOST = 0.9  # the share of a column's cells that must be times


def possible_formats(readings: Mapping[str, Reals], last: Sequence[float] = ()) -> list[str]:
    """Return the one or two formats that the values allow, and under which the clock runs on.

    `readings` has the seconds under each format. The first two formats swap day and month. Any
    other, such as one with the year first, is rare and has to do better than both. `last` has the
    time before these under each format.
    """
    usual, counts = list(readings)[:2], {way: count_times(s) for way, s in readings.items()}
    best = max(counts[way] for way in usual)
    if best < MOST * max(counts.values()):
        return [max(counts, key=counts.__getitem__)]
    left = [w for w in readings if counts[w] >= best and (w in usual or not period_of(w))]
    steps = {way: np.diff(readings[way][~np.isnan(readings[way])]) for way in left}
    before = dict(zip(readings, last, strict=False))
    # Under the wrong format, a step across midnight takes a month.
    short = {
        way: (np.abs(np.diff(readings[way], prepend=before.get(way, np.nan))) <= DAY / 2).sum()
        for way in left
    }
    left = [way for way in left if short[way] == max(short.values())]
    left = [way for way in left if way in usual] or left[:1]
    return [way for way in left if (steps[way] >= 0).all() or (steps[way] <= 0).all()] or left


def longest_gap(seconds: Reals) -> float:
    return float(np.diff(np.sort(seconds[~np.isnan(seconds)])).max(initial=0))


def count_times(seconds: Reals) -> int:
    return len(seconds) - int(np.count_nonzero(np.isnan(seconds)))
