"""Which features may covary. A pass gathers joint statistics only within a group."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.kernel.layout import MOST_GROUPED, Feature, FeatureLayout
from pyclass.kernel.passes import Records
from pyclass.mixture.features import is_constant
from pyclass.search.settings import Settings

_MOST_PRODUCTS = 1 << 16  # about twice those that a class keeps; wider tables get smaller groups
_MOST_COMPARED = 1024  # features whose correlations are looked at together


def first_layout(
    n_columns: int,
    features: list[Feature],
    sample: Records,
    settings: Settings,
    apart: Callable[[Feature], bool] = is_constant,
) -> FeatureLayout:
    """Normal features are grouped. Categorical ones stay apart until joining them pays."""
    free = [f for f in features if f.family.normal and not apart(f)]
    if settings.snob or settings.covariance == "independent" or len(free) < 2:
        return FeatureLayout(n_columns, [[feature] for feature in features])
    grouped = {feature.key for feature in free}
    rest = [[feature] for feature in features if feature.key not in grouped]
    if settings.covariance == "full" or len(free) <= MOST_GROUPED:
        return FeatureLayout(n_columns, [free, *rest])
    size = max(min(MOST_GROUPED, _MOST_PRODUCTS // len(free)), 2)
    groups = []
    for start in range(0, len(free), _MOST_COMPARED):
        some = free[start : start + _MOST_COMPARED]
        values = FeatureLayout(n_columns, [[feature] for feature in some]).encode(
            sample.values[:2048]
        )
        groups += [[some[j] for j in group] for group in _most_correlated(values, size)]
    return FeatureLayout(n_columns, groups + rest)


def _most_correlated(values: Reals, size: int) -> list[list[int]]:
    """Join columns, the most correlated first, while a group has room."""
    tame = np.clip(np.nan_to_num(values), -4, 4)
    tame -= tame.mean(axis=0)
    tame /= np.sqrt((tame**2).sum(axis=0)) + 1e-30
    strengths = np.abs(np.tril(tame.T @ tame, -1))
    chance = np.sqrt(2 * np.log(strengths.size) / len(values))
    firsts, seconds = np.nonzero(strengths > min(chance, 0.9))
    order = np.argsort(-strengths[firsts, seconds], kind="stable")
    group_of = [[j] for j in range(values.shape[1])]
    for a, b in zip(firsts[order].tolist(), seconds[order].tolist(), strict=True):
        if group_of[a] is not group_of[b] and len(group_of[a]) + len(group_of[b]) <= size:
            joined = sorted(group_of[a] + group_of[b])
            for j in joined:
                group_of[j] = joined
    return [group for j, group in enumerate(group_of) if group[0] == j]
