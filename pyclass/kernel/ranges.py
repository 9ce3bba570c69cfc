"""The ranges that a learner has seen: see csrc/host/series/ranges.h."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from pyclass.kernel._native import ffi, lib
from pyclass.kernel.buffers import Ints, Reals, Values, pointer
from pyclass.kernel.chain import sequence_pointer
from pyclass.kernel.layout import Feature, FeatureLayout

# This is a `pc_extent`. Each pair is a least and a most.
EXTENT = np.dtype(
    [
        *((name, float, 2) for name in ("tested", "era", "latest")),
        *((name, float) for name in ("count", "era_count", "wait", "is_held")),
    ]
)
EXTENT_SIZE: int = ffi.sizeof("pc_extent") // ffi.sizeof("double")
WEEK_SIZE: int = ffi.sizeof("pc_week") // ffi.sizeof("double")
PAST_SIZE: int = ffi.sizeof("pc_past") // ffi.sizeof("double") - WEEK_SIZE  # Its week comes last.
# A record that is as rare as the alarm rate weighs 1, and one as rare as its square weighs 2. An
# alarm takes this weight, which chance gathers less often than it puts three flags together.
EVIDENCE: int = lib.PC_EVIDENCE


class Blame(NamedTuple):
    """The arrays that are changed in place for each record that a range makes rarer."""

    rarity: Reals
    expected: Reals  # This is in the cause's unit.
    cause: Ints
    test: Ints

    @classmethod
    def unused(cls, count: int) -> Blame:
        """Return one for records that ranges only take in. No range makes them rarer."""
        return cls(np.zeros(count), np.full(count, np.nan), *np.zeros((2, count), np.int32))


def ranged_features(layout: FeatureLayout) -> list[Feature]:
    """Return the features that have a range, in the order of their columns."""
    unbounded = (feature for feature in layout.features if feature.family.unbounded)
    return sorted(unbounded, key=lambda feature: feature.column)


class RangeTest:
    """Tests some records against ranges, which then take them in. A past starts as NaN."""

    def __init__(
        self, features: list[Feature], values: Values, longest_era: float, blame: Blame
    ) -> None:
        count, width = self._count, _ = values.shape
        if any(feature.column >= width for feature in features):
            raise ValueError("the records lack a column that has a range")
        self._n_tested = len(features)
        self._arrays = (
            pointer(np.ascontiguousarray(values, np.float64)),
            pointer(np.array([feature.column for feature in features], np.int32)),
            pointer(np.array([math.exp(feature.log_precision) for feature in features])),
            longest_era,
            *(pointer(array, count) for array in blame),
        )
        self.job: Any = ffi.new("pc_ranging *", (count, width, len(features), *self._arrays))

    def against_extents(self, extents: Reals, margin: float) -> None:
        """Test against the ranges of all streams together. `margin` is in ranges."""
        states = pointer(extents, self._n_tested, EXTENT_SIZE)
        lib.pc_follow_extents(self.job, ffi.cast("pc_extent *", states), margin)

    def against_pasts(self, pasts: Reals, streams: Ints | None, runs: Reals, times: Reals) -> None:
        """Test against each stream's own ranges."""
        states = pointer(pasts, len(pasts), self._n_tested, PAST_SIZE + WEEK_SIZE)
        lib.pc_follow_pasts(
            self.job,
            ffi.cast("pc_past *", states),
            sequence_pointer(streams, self._count, len(pasts)),
            pointer(runs, self._count),
            pointer(times, self._count),
        )
