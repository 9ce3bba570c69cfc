"""The same statistics for other features, or for fewer records."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.kernel.layout import KNOWN, MEAN, SCATTER, Feature, FeatureLayout


def with_features(layout: FeatureLayout, features: Sequence[Feature]) -> FeatureLayout:
    """Return a layout with other features in the same places."""
    return FeatureLayout(layout.n_columns, [features[g.start : g.stop] for g in layout.groups])


def convert_stats(stats: Reals, old: FeatureLayout, new: FeatureLayout) -> Reals:
    """Convert rows of statistics to a layout that `with_features` made."""
    result = np.zeros((len(stats), new.stats_size))
    result[:, : new.counts_start] = stats[:, : old.counts_start]
    slopes, offsets = unit_conversions(old, new)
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


def unit_conversions(old: FeatureLayout, new: FeatureLayout) -> Reals:
    """Return a row of slopes and one of offsets, from each normal feature's old units to new."""
    pairs = list(zip(old.features, new.features, strict=True))[: new.n_normal]
    return np.reshape([_conversion(*pair) for pair in pairs], (-1, 2)).T


def _conversion(old: Feature, new: Feature) -> tuple[float, float]:
    """Return the slope and offset from one standard value to the other."""
    shift = math.log(old.origin / new.origin) if new.family.logarithmic else old.origin - new.origin
    return new.scale / old.scale, shift * new.scale


def copy_stats(stats: Reals, old: FeatureLayout, into: Reals, new: FeatureLayout) -> None:
    """Copy the weights and every group's statistics, into a layout that has further groups."""
    into[..., 0] = stats[..., 0]
    places = [new.place_of[feature.key] for feature in old.features]
    new.univariates(into)[..., places[: old.n_numeric], :] = old.univariates(stats)
    for group in old.groups:
        moved = new.group(places[group.start])
        if group.start >= old.n_numeric:
            new.counts(into, moved)[:] = old.counts(stats, group)
        elif len(group) > 1:
            for target, source in zip(
                new.moments(into, moved), old.moments(stats, group), strict=True
            ):
                target[:] = source


def subtract_stats(layout: FeatureLayout, stats: Reals, part: Reals) -> Reals:
    """Return rows of statistics without the records behind `part`.

    A row stays whole if most of its weight or scatter would go, as `part` may have been gathered
    with slightly other memberships, and what was left would then be mostly that error.
    """
    rest = stats - part
    whole, removed, left = map(layout.univariates, (stats, part, rest))
    known = np.maximum(left[..., KNOWN], 1e-9)
    normal = np.arange(layout.n_numeric) < layout.n_normal
    shifts = whole[..., MEAN:] - removed[..., MEAN:]
    means = whole[..., MEAN:] + shifts * (removed[..., KNOWN] / known)[..., None]
    left[:, ~normal, MEAN:] = means[:, ~normal]
    left[:, normal, MEAN] = means[:, normal, 0]
    levers = whole[..., KNOWN] * removed[..., KNOWN] / known
    left[:, normal, SCATTER] -= (levers * shifts[..., 0] ** 2)[:, normal]
    ratio = (part[:, 0] / np.maximum(rest[:, 0], 1e-9))[:, None]
    for group in layout.groups:
        if group.start < layout.n_normal and len(group) > 1:
            (shift, scatter), (rows, columns) = (
                layout.moments(rest, group),
                np.tril_indices(len(group)),
            )
            scatter -= stats[:, :1] * ratio * shift[:, rows] * shift[:, columns]
            shift[:] = layout.moments(stats, group)[0] + shift * ratio
    rest[:, layout.counts_start :] = np.maximum(rest[:, layout.counts_start :], 0)
    sound = (left[:, normal, SCATTER] + layout.rounding >= whole[:, normal, SCATTER] / 2).all(
        axis=1
    )
    sound &= (rest[:, 0] >= stats[:, 0] / 2) & (left[..., KNOWN] >= whole[..., KNOWN] / 2).all(
        axis=1
    )
    return np.where(sound[:, None], rest, stats)
