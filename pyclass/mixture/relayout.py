"""The same statistics for features that have a new unit, or more categories."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.kernel.layout import MEAN, SCATTER, Feature, FeatureLayout


def with_features(layout: FeatureLayout, features: Sequence[Feature]) -> FeatureLayout:
    """Other features in the same places."""
    return FeatureLayout(layout.n_columns, [features[g.start : g.stop] for g in layout.groups])


def convert_stats(stats: Reals, old: FeatureLayout, new: FeatureLayout) -> Reals:
    """Rows of statistics under a layout from `with_features`."""
    result = np.zeros((len(stats), new.stats_size))
    result[:, : new.counts_start] = stats[:, : old.counts_start]
    pairs = list(zip(old.features, new.features, strict=True))[: new.n_normal]
    slopes, offsets = np.reshape([_conversion(*pair) for pair in pairs], (-1, 2)).T
    univariates = new.univariates(result)[:, : new.n_normal]
    univariates[..., MEAN] = univariates[..., MEAN] * slopes + offsets
    univariates[..., SCATTER] *= slopes**2
    for group in new.groups:
        if group.start >= new.n_numeric:
            counts = old.counts(stats, group)
            for axis, j in enumerate(reversed(group), 1):
                known = old.features[j].levels
                added = new.features[j].levels - old.features[j].levels
                counts = np.insert(counts, [known] * added, 0, axis) if added else counts
            new.counts(result, group)[:] = counts
        elif len(group) > 1:
            means, scatter = new.moments(result, group)
            means[:] = means * slopes[group] + offsets[group]
            scatter *= np.outer(slopes[group], slopes[group])[np.tril_indices(len(group))]
    return result


def _conversion(old: Feature, new: Feature) -> tuple[float, float]:
    """The slope and offset from one standard value to the other."""
    shift = math.log(old.origin / new.origin) if new.family.logarithmic else old.origin - new.origin
    return new.scale / old.scale, shift * new.scale
