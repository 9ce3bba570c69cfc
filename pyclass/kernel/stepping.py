"""Scoring one record of a stream in a single call of the kernel."""

from __future__ import annotations

from typing import Any

from pyclass.kernel._native import ffi, lib
from pyclass.kernel.buffers import Reals, pointer
from pyclass.kernel.clock import FIRST_STATE
from pyclass.kernel.tables import Tables


class Stepper:
    """Scores a stream's records one by one. It reuses its buffers, so threads cannot share it."""

    def __init__(self, tables: Tables, horizon: int) -> None:
        self._tables, self._size = tables, tables.n_classes + tables.watch_state
        self._work = ffi.new("double[]", tables.n_classes + tables.score_work)
        self._step = ffi.new("pc_stepping *", (tables.native, self._work, horizon))
        self._paused = ffi.new("uint8_t *")
        self.result = self._step.result

    def stream(self, past: Reals, clock: Reals) -> tuple[Any, Any]:
        """Return a handle on one stream's states, which each step then changes in place."""
        return pointer(past, self._size), pointer(clock, len(FIRST_STATE))

    def pauses(self, stream: tuple[Any, Any], time: float) -> bool:
        """Move only the stream's clock on, and tell whether it has paused."""
        lib.pc_find_pauses(self._paused, stream[1], [time], ffi.NULL, 1, self._step.horizon, 0)
        return bool(self._paused[0])

    def step(self, record: list[float], stream: tuple[Any, Any], time: float, local: float) -> Any:
        """Score a record, move its stream on, and return the `pc_result`. A time may be NaN."""
        lib.pc_step(self._step, record, *stream, time, local)
        return self.result
