"""Which features may covary. A pass gathers joint statistics only within a group."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.kernel.layout import MOST_GROUPED, Feature, FeatureLayout
from pyclass.kernel.passes import Records
from pyclass.mixture.features import is_constant
from pyclass.search import tuning
from pyclass.search.settings import Settings


def first_layout(
    n_columns: int,
    features: list[Feature],
    sample: Records,
    settings: Settings,
    apart: Callable[[Feature], bool] = is_constant,
    total_weight: float = math.inf,
) -> FeatureLayout:
    """Group the normal features, but for those that `apart` picks out.

    Categorical features stay alone until joining them pays: see joints.py. The sample says no more
    than the `total_weight` of all the records, which in a slow log is far under their number.
    """
    free = [f for f in features if f.family.normal and not apart(f)]
    if settings.snob or settings.covariance == "independent" or len(free) < 2:
        return FeatureLayout(n_columns, [[feature] for feature in features])
    grouped = {feature.key for feature in free}
    rest = [[feature] for feature in features if feature.key not in grouped]
    if settings.covariance == "full" or len(free) <= tuning.ALWAYS_GROUPED:
        return FeatureLayout(n_columns, [free, *rest])
    size = len(free) if len(free) <= MOST_GROUPED else max(tuning.GROUP_PRODUCTS // len(free), 2)
    worth = math.ceil(min(len(sample.values), total_weight))
    borne_out = tuning.GROUP_FEATURES_PER_ROW * worth
    size, groups = min(size, max(borne_out, tuning.ALWAYS_GROUPED)), []
    for start in range(0, len(free), tuning.GROUP_COMPARED_FEATURES):
        some = free[start : start + tuning.GROUP_COMPARED_FEATURES]
        ungrouped = FeatureLayout(n_columns, [[feature] for feature in some])
        values = ungrouped.encode(sample.values[: tuning.GROUP_ROWS])
        groups += [[some[j] for j in group] for group in _most_correlated(values, size, worth)]
    return FeatureLayout(n_columns, groups + rest)


def _most_correlated(values: Reals, size: int, worth: int) -> list[list[int]]:
    """Join columns, the most correlated first, while a group has room."""
    clipped = np.clip(np.nan_to_num(values), -tuning.GROUP_CLIP, tuning.GROUP_CLIP)
    clipped -= clipped.mean(axis=0)
    clipped /= np.sqrt((clipped**2).sum(axis=0)) + tuning.TINY
    correlations = np.abs(np.tril(clipped.T @ clipped, -1))
    # This is the largest that noise gives, in records that are worth so many independent ones.
    chance = np.sqrt(2 * np.log(correlations.size) / min(len(values), worth))
    firsts, seconds = np.nonzero(correlations > min(chance, tuning.GROUP_SURE_CORRELATION))
    order = np.argsort(-correlations[firsts, seconds], kind="stable")
    group_of = [[j] for j in range(values.shape[1])]
    for a, b in zip(firsts[order].tolist(), seconds[order].tolist(), strict=True):
        if group_of[a] is not group_of[b] and len(group_of[a]) + len(group_of[b]) <= size:
            joined = sorted(group_of[a] + group_of[b])
            for j in joined:
                group_of[j] = joined
    return [group for j, group in enumerate(group_of) if group[0] == j]
