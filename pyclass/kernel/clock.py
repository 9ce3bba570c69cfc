"""Pauses in streams: see csrc/host/series/clock.h."""

from __future__ import annotations

import numpy as np

from pyclass.kernel._native import lib
from pyclass.kernel.buffers import Flags, Ints, Reals, pointer
from pyclass.kernel.chain import sequence_pointer

LAST: int = lib.PC_CLOCK_LAST
SOURCE: int = lib.PC_CLOCK_SOURCE
FIRST_STATE = (np.nan, *[0.0] * (lib.PC_CLOCK_STATE - 1))


def find_pauses(
    times: Reals, streams: Ints | None, states: Reals, horizon: int, source: int
) -> tuple[Flags, int]:
    """Return which records follow a pause, and how often time ran back. `states` is moved on."""
    count = len(times)
    pauses = np.empty(count, bool)
    n_back = lib.pc_find_pauses(
        pointer(pauses),
        pointer(states, len(states), len(FIRST_STATE)),
        pointer(np.ascontiguousarray(times, np.float64)),
        sequence_pointer(streams, count, len(states)),
        count,
        horizon,
        source,
    )
    return pauses, n_back
