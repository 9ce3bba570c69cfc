"""Passes in which each record is scored without its own pull on its class."""

from __future__ import annotations

import numpy as np

from pyclass.kernel._native import ffi, lib
from pyclass.kernel.buffers import Ints, Reals, pointer
from pyclass.kernel.passes import Accumulator, EStep, Records


class LeftOutPasses:
    """Passes over the same records. Each leaves out the memberships that the last one gave."""

    def __init__(self, records: Records, n_components: int, blocks: Ints, strength: float) -> None:
        """Take the tree's `blocks`, of which only those that a class holds are corrected."""
        self._records, self._blocks, self._strength = records, blocks, strength
        strips = -(-len(records.values) // lib.PC_LONGEST_STRIP)
        self.shares = np.zeros((n_components, strips * lib.PC_LONGEST_STRIP), np.float32)

    def run(self, e_step: EStep, weights: Reals, least_sizes: Ints) -> tuple[Reals, float]:
        """Run a pass. Return new statistics, and how far the weighted memberships moved in all.

        `weights` has each class's weight. Its blocks of at least `least_sizes` are corrected.
        """
        count, stride = self.shares.shape
        arrays = (
            pointer(np.ascontiguousarray(weights), count),
            pointer(
                self._blocks[:count], e_step.tables.n_components, e_step.tables.layout.n_features
            ),
            pointer(least_sizes, count),
        )
        left_out = ffi.new("pc_left_out *", (pointer(self.shares), stride, *arrays, self._strength))
        accumulator = Accumulator(e_step)
        accumulator.add(self._records, left_out=left_out)
        return accumulator.totals().stats, accumulator.moved
