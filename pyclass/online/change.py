"""Noticing that the stream has changed, so that the classes need a review now."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.mixture.mixture import Mixture
from pyclass.online import tuning


@dataclass
class ChangeDetector:
    """Three CUSUM tests on the records' nits (-ln rarity), and a test of each class's variances.

    Two sums find records that fit too badly: a run of mildly surprising ones, or rare ones
    scattered among the usual. The third sum and the variances find records that are too alike,
    as from a stuck sensor: a narrow regime inside a class surprises nobody.
    """

    rare_threshold: int = field(default_factory=lambda: tuning.RARE_THRESHOLD)
    alike_threshold: int = field(default_factory=lambda: tuning.ALIKE_THRESHOLD)
    excess_sum: float = 0.0  # of nits above the allowance
    rare_sum: float = 0.0  # of rare records, beyond those allowed
    alike_sum: float = 0.0  # of records that score like the one before
    last_nits: float = 0.0
    since_reset: int = 0  # records
    blames_alike: bool = False  # would an alarm now be for records that are too alike?

    def scan(self, nits: Reals) -> int | None:
        """Take in records up to the first alarm. Returns how many that was, or None if no alarm."""
        allowed, rare_nits = tuning.ALLOWED_NITS, tuning.RARE_NITS
        excess = _cusum(np.minimum(nits, rare_nits) - allowed, self.excess_sum)
        allowed_rate = tuning.ALLOWED_RARE_RATE * np.exp(-rare_nits)
        rare = _cusum((nits > rare_nits) - allowed_rate, self.rare_sum)
        is_alike = np.abs(np.diff(nits, prepend=self.last_nits)) < tuning.ALIKE_NITS
        alike = _cusum(np.where(is_alike, tuning.ALIKE_GAIN, -tuning.UNLIKE_LOSS), self.alike_sum)
        excess_threshold = self.rare_threshold * (rare_nits - allowed)  # what as many rare ones add
        misfit = (excess > excess_threshold) | (rare > self.rare_threshold)
        alarm = misfit | (alike > self.alike_threshold)
        last = int(alarm.argmax()) if alarm.any() else len(nits) - 1
        self.excess_sum, self.rare_sum = float(excess[last]), float(rare[last])
        self.alike_sum, self.last_nits = float(alike[last]), float(nits[last])
        self.since_reset += last + 1
        self.blames_alike = not misfit[last]
        return last + 1 if alarm[last] else None

    def sees_narrowing(self, mixture: Mixture, minibatch_stats: Reals) -> bool:
        """Are a class's latest records far narrower than the class, in some column?"""
        layout = mixture.layout
        n_values = layout.univariates(minibatch_stats)[:, : layout.n_normal, 0]
        limits = layout.variances(mixture.stats) * tuning.NARROW_VARIANCE
        narrow = (layout.variances(minibatch_stats) < limits) & (n_values > tuning.NARROW_VALUES)
        return self.since_reset > self.alike_threshold and bool(narrow.any())

    def reset(self, classes_changed: bool) -> None:
        """Start again after a review. A false alarm doubles the threshold that it crossed."""
        if classes_changed:
            self.rare_threshold = tuning.RARE_THRESHOLD
            self.alike_threshold = tuning.ALIKE_THRESHOLD
        elif self.blames_alike:
            self.alike_threshold *= 2  # without bound: slowly varying readings are always alike
        else:
            self.rare_threshold = min(2 * self.rare_threshold, tuning.HIGHEST_RARE_THRESHOLD)
        self.excess_sum = self.rare_sum = self.alike_sum = 0.0
        self.since_reset = 0


def _cusum(increments: Reals, start: float) -> Reals:
    """Running sums that never fall below zero."""
    sums = start + np.cumsum(increments)
    return sums - np.minimum(np.minimum.accumulate(sums), 0)
