"""The arithmetic that scores flags and alarms against known faults."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_FALSE_ALARM = 0.11  # Its cost in NAB's standard profile, where a miss costs 1.


def stretches(marks: ArrayLike) -> list[range]:
    """Return the rows of each run of one positive mark."""
    marks = np.asarray(marks, int)
    edges = np.flatnonzero(np.diff(marks, prepend=0, append=0))
    return [range(a, b) for a, b in pairwise(edges) if marks[a] > 0]


def onsets(flags: ArrayLike, quiet: int = 60) -> NDArray[np.intp]:
    """Return the flagged rows that have no other flag in the `quiet` rows before them."""
    rows = np.flatnonzero(flags)
    return rows[np.diff(rows, prepend=-quiet - 1) > quiet]


def f1(flags: NDArray[np.bool_], faulty: NDArray[np.bool_]) -> tuple[int, int]:
    """Return F1 as a total and a count, which can be added over several logs."""
    return 2 * (flags & faulty).sum(), flags.sum() + faulty.sum()


def caught(blamed: NDArray[Any], healthy: NDArray[Any], columns: list[str]) -> bool:
    """Say whether a row is blamed on one of `columns` that was not before the fault was planted."""
    return bool((np.isin(blamed, columns) & ~np.isin(healthy, columns)).any())


def probation(length: int) -> int:
    """Return how many rows at the start of a stream NAB leaves unscored."""
    return min(int(0.15 * length), 750)


def nab(windows: ArrayLike, alarms: ArrayLike) -> tuple[float, int]:
    """Return the standard score of Lavin and Ahmad (2015) for one stream, as a total and a count.

    `windows` has a positive number for each row of a labelled window, and `alarms` lists rows.
    Summed over streams, the total over the count is 0 for silence and 1 at best.
    """
    windows, alarms = np.asarray(windows), np.unique(np.asarray(alarms, int))
    start = probation(len(windows))
    alarms, spans = alarms[alarms >= start], stretches(windows)
    scored, total = [span for span in spans if span.stop > start], 0.0
    for span in scored:
        # The first alarm earns from 1 at the window's start to 0 at its end, and spares a miss.
        if len(inside := alarms[(alarms >= span.start) & (alarms < span.stop)]):
            total += 1 + np.tanh(2.5 * (span.stop - inside[0]) / len(span)) / np.tanh(2.5)
    for row in alarms[windows[alarms] <= 0]:
        # A false alarm costs less within three widths of the end of a window.
        late = [(row - s[-1]) / max(len(s) - 1, 1) for s in spans if s.stop <= row]
        total -= _FALSE_ALARM * (np.tanh(2.5 * late[-1]) if late and late[-1] <= 3 else 1)
    return total, 2 * len(scored)
