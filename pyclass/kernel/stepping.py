"""Scoring one record of a stream in a single call of the kernel."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from pyclass.kernel._native import ffi, lib
from pyclass.kernel.buffers import Reals, pointer
from pyclass.kernel.clock import FIRST_STATE
from pyclass.kernel.nits import ChangeRules, ChangeSums
from pyclass.kernel.ranges import EXTENT_SIZE, PAST_SIZE, WEEK_SIZE, RangeTest
from pyclass.kernel.tables import Tables

CHANGED: int = lib.PC_AHEAD_CHANGED


class Stepper:
    """Scores a stream's records one by one. It reuses its buffers, so threads cannot share it."""

    def __init__(self, tables: Tables, horizon: int) -> None:
        self._tables, self._size = tables, tables.n_classes + tables.watch_state
        self._work = ffi.new("double[]", tables.n_classes + tables.score_work)
        self._step = ffi.new("pc_stepping *", (tables.native, self._work, horizon))
        self.result = self._step.result

    def stream(self, past: Reals, clock: Reals) -> tuple[Any, Any]:
        """Return a handle on one stream's states, which each step then changes in place."""
        return pointer(past, self._size), pointer(clock, len(FIRST_STATE))

    def step(self, record: list[float], stream: tuple[Any, Any], time: float, local: float) -> Any:
        """Score a record, move its stream on, and return the `pc_result`. A time may be NaN."""
        lib.pc_step(self._step, record, *stream, time, local)
        return self.result


class LearnerStepper:
    """Scores records as a learner does: see csrc/host/series/lookahead.h.

    Attributes:
        step: Call it with a stream, a record with a value for each column, its time and its local
            time. It returns 0 for a record that it refuses, and `CHANGED` at a change.
        result: The `pc_result` of the last record.
    """

    def __init__(
        self, tables: Tables, horizon: int, ends: Sequence[float], faults: Sequence[bool]
    ) -> None:
        classes = tables.classes_alone() if tables.bounds.size else tables
        work = np.empty(max(own.n_classes + own.score_work for own in (tables, classes)))
        own = (
            (tables.native, pointer(work), horizon),
            pointer(np.array(ends, float), tables.layout.n_columns),
            pointer(np.array(faults, bool), tables.n_classes),
            classes.native,
            pointer(np.empty(classes.n_classes)),
        )
        self._ahead = ffi.new("pc_lookahead *", own)
        self._size = tables.n_classes + tables.watch_state
        self._kept: list[Any] = [tables, classes, own]  # The kernel points into these.
        self.step, self.result = partial(lib.pc_look_ahead, self._ahead), self._ahead.step.result

    def detect_changes(self, sums: ChangeSums, rules: ChangeRules, last_nits: float) -> None:
        """Run the change detector on from these sums."""
        ahead, own = self._ahead, ffi.new("pc_change_rules *", rules)
        ahead.sums, ahead.rules, ahead.last_nits = sums, own, last_nits
        self._kept.append(own)

    def test_ranges(self, test: RangeTest, extents: Reals, margin: float) -> None:
        """Test the records against a copy of these extents, and their streams' own ranges."""
        ahead, own = self._ahead, pointer(extents.copy(), test.job.n_tested, EXTENT_SIZE)
        ahead.ranging, ahead.extents, ahead.margin = test.job, ffi.cast("pc_extent *", own), margin
        self._kept += [test, own]

    def stream(self, past: Reals, clock: Reals, run: int, ranges: Reals | None) -> Any:
        """Return a handle on one stream. It changes `past` and `clock`, and copies the ranges."""
        own = [pointer(past, self._size), pointer(clock, len(FIRST_STATE)), run]
        if ranges is not None and self._ahead.extents:
            weekly = np.zeros((self._ahead.ranging.n_tested, PAST_SIZE + WEEK_SIZE))
            weekly[:, : ranges.shape[1]] = ranges
            own.append(ffi.from_buffer("pc_past[]", weekly))
        self._kept.append(own)
        return ffi.new("pc_stream *", own)
