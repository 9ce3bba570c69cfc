"""Noticing that the stream has changed, so that the classes need a review now."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from pyclass.kernel.buffers import Reals
from pyclass.kernel.nits import ChangeRules, ChangeSums, scan_changes
from pyclass.kernel.stepping import LearnerStepper
from pyclass.mixture.mixture import Mixture
from pyclass.online import tuning


@dataclass
class ChangeDetector:
    """Runs three CUSUM tests on the records' nits, and a test of each class's variances.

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
        """Take in records up to the first alarm, and return their count, or None if none alarms."""
        rules = self._rules()
        before = ChangeSums(self.excess_sum, self.rare_sum, self.alike_sum)
        sums, taken = scan_changes(before, rules, self.last_nits, nits)
        self.excess_sum, self.rare_sum, self.alike_sum = sums
        self.last_nits = float(nits[taken - 1])
        self.since_reset += taken
        misfit = sums.excess > rules.thresholds.excess or sums.rare > rules.thresholds.rare
        self.blames_alike = not misfit
        return taken if misfit or sums.alike > rules.thresholds.alike else None

    def lend(self, stepper: LearnerStepper) -> None:
        """Let the stepper foretell the alarms of `scan`, with a copy of the sums."""
        sums = ChangeSums(self.excess_sum, self.rare_sum, self.alike_sum)
        stepper.detect_changes(sums, self._rules(), self.last_nits)

    def _rules(self) -> ChangeRules:
        allowed, rare = tuning.ALLOWED_NITS, tuning.RARE_NITS
        excess_threshold = self.rare_threshold * (rare - allowed)  # what as many rare ones add
        return ChangeRules(
            allowed,
            rare,
            tuning.ALLOWED_RARE_RATE * math.exp(-rare),
            tuning.ALIKE_NITS,
            tuning.ALIKE_GAIN,
            tuning.UNLIKE_LOSS,
            ChangeSums(excess_threshold, self.rare_threshold, self.alike_threshold),
        )

    def sees_narrowing(self, mixture: Mixture, minibatch_stats: Reals) -> bool:
        """Tell whether a class's latest records are far narrower than the class, in some column."""
        too_few = minibatch_stats[:, 0].max() <= tuning.NARROW_VALUES
        if too_few or self.since_reset <= self.alike_threshold:
            return False
        layout = mixture.layout
        n_values = layout.univariates(minibatch_stats)[:, : layout.n_normal, 0]
        limits = layout.variances(mixture.stats) * tuning.NARROW_VARIANCE
        narrow = (layout.variances(minibatch_stats) < limits) & (n_values > tuning.NARROW_VALUES)
        return bool(narrow.any())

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
