"""What a learner does with each record's nits. See csrc/host/series/nits.h."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyclass.kernel._native import ffi, lib
from pyclass.kernel.buffers import Reals, pointer


class ChangeSums(NamedTuple):
    """The running sums of the three CUSUM tests for a change. See `pc_change_sums`."""

    excess: float
    rare: float
    alike: float


class ChangeRules(NamedTuple):
    """The allowances and thresholds of those tests. See `pc_change_rules`."""

    allowed_nits: float
    rare_nits: float
    allowed_rare_share: float
    alike_nits: float
    alike_gain: float
    unlike_loss: float
    thresholds: ChangeSums


def scan_changes(
    sums: ChangeSums, rules: ChangeRules, last_nits: float, nits: Reals
) -> tuple[ChangeSums, int]:
    """Add records until one takes a sum over its threshold. Return the sums and the count."""
    found, given = ffi.new("pc_change_sums *", sums), ffi.new("pc_change_rules *", rules)
    source = pointer(np.ascontiguousarray(nits, np.float64))
    taken = lib.pc_scan_changes(found, given, last_nits, source, len(nits))
    return ChangeSums(found.excess, found.rare, found.alike), taken


def undo_calibration(nits: Reals, table: Reals) -> Reals:
    """Return the model's own nits, from those that a calibration table gave."""
    own, source = np.empty(len(nits)), pointer(np.ascontiguousarray(nits, np.float64))
    lib.pc_undo_calibration(pointer(own), source, len(nits), pointer(table), len(table) // 2)
    return own
