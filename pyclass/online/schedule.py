"""How long a mini-batch is, and how long until a review that no alarm calls for."""

from __future__ import annotations

import math

from pyclass.online import tuning


def minibatch_size(
    total_weight: float, n_columns: int, since_change: int | None, drifts: bool = False
) -> int:
    """Return the next mini-batch's size, which is small while the model or a class is young.

    `since_change` counts the records since the classes changed, if they ever have.
    """
    fitting = min(tuning.LONGEST_MINIBATCH, tuning.MINIBATCH_CELLS // n_columns)
    longest = max(fitting, tuning.WIDE_MINIBATCH)
    longest = min(longest, tuning.DRIFTING_MINIBATCH) if drifts else longest
    young = math.inf if since_change is None else max(since_change, tuning.MINIBATCH_AFTER_CHANGE)
    size = min(total_weight * tuning.MINIBATCH_SHARE, young, longest)
    return max(int(size), tuning.SHORTEST_MINIBATCH)


def review_wait(total_weight: float, classes_changed: bool) -> float:
    """Return how many records pass between this review and the next."""
    times = tuning.WAIT_AFTER_CHANGE if classes_changed else tuning.WAIT_AFTER_NO_CHANGE
    return min(max(times * total_weight, tuning.SHORTEST_WAIT), tuning.LONGEST_WAIT)


def detector_rest(clock: int, n_classes: int, minibatch: int, drifts: bool) -> float:
    """Return how long the change detector rests after a review at `clock` records.

    A review prices every pair of classes, so it earns a record's rest for each. The detector rests
    for whole mini-batches, and does not where that would be longer than it has earned.
    """
    earned = math.comb(n_classes, 2) - minibatch
    return min(max(earned, clock * tuning.REST * drifts), tuning.LONGEST_REST)
