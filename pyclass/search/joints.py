"""Joint attributes: which categorical features to count together, so that they may form blocks."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyclass.kernel.adjust import log_gamma
from pyclass.kernel.buffers import Indices, Ints, Reals
from pyclass.kernel.layout import FeatureLayout
from pyclass.kernel.passes import EStep, Records, gather, score
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.tree import ABSENT, linked_units, name_blocks

_MOST_CELLS = 256  # of one group, with a digit for gaps
_MOST_LEVELS = 1024  # of all the features that are compared
_MOST_ROWS = 8192


def with_joints(mixture: Mixture, sample: Records) -> Mixture | None:
    """A start in which the features that depend on each other within classes are grouped."""
    layout, sample = mixture.layout, sample.rows(slice(_MOST_ROWS))
    levels = np.array([feature.levels for feature in layout.features])
    features = np.flatnonzero((levels > 1) & (3 * (levels + 1) <= _MOST_CELLS))
    features = features[np.cumsum(levels[features]) <= _MOST_LEVELS]
    if len(features) < 2:
        return None
    gains = np.tril(_gains(mixture, sample, features, levels[features]), -1)
    before = linked_units(mixture.tree.blocks)
    units = before.copy()
    firsts, seconds = np.nonzero(gains > 0)
    for at in np.argsort(-gains[firsts, seconds], kind="stable"):
        both = np.isin(units, units[features[[firsts[at], seconds[at]]]])
        if math.prod((levels[both] + 1).tolist()) <= _MOST_CELLS:
            units[both] = units[both].min()
    return None if (units == before).all() else _regrouped(mixture, units, sample)


def without_idle_joints(mixture: Mixture, sample: Records) -> Mixture | None:
    """A start in which features are grouped only as far as some block joins them."""
    layout, units = mixture.layout, linked_units(mixture.tree.blocks)
    idle = (units != layout.group_of)[layout.n_numeric :].any()
    return _regrouped(mixture, units, sample.rows(slice(_MOST_ROWS))) if idle else None


def displaces(joined: Mixture, best: Mixture) -> bool:
    """Whether a model with more joint attributes is the better one.

    A joint attribute can stand in for classes of categories, and hide them. So clear-cut classes
    are merged for it only if that saves more than their parameters could cost.
    """
    layout, weight, margin = best.layout, best.total_weight, 1.0
    clear_cut = not layout.n_numeric and best.record_terms.entropy < 0.1 * weight
    if clear_cut and (lost := best.n_classes - joined.n_classes) > 0:
        margin += (lost + 1) * layout.n_features * math.log1p(weight) * 0.75
    return joined.length < best.length - margin


def _gains(mixture: Mixture, sample: Records, features: Indices, levels: Indices) -> Reals:
    """For each pair of features, what a joint attribute would save, less the cost of naming it."""
    codes = mixture.layout.encode(sample.values)[:, features].repeat(levels, axis=1)
    marks = (codes == np.concatenate(list(map(np.arange, levels)))).astype(np.float64)
    weighted = marks if sample.weights is None else marks * sample.weights[:, None]
    index = score(mixture.tables, sample.values, "index")[0]
    counts = [weighted[index == k].T @ marks[index == k] for k in range(mixture.n_classes)]
    within = sum(np.maximum(_savings(table, levels), 0) - math.log(2) for table in counts)
    shared = mixture.tree.blocks[-1, features] != ABSENT
    gains = np.where(np.outer(shared, shared), _savings(np.sum(counts, axis=0), levels), within)
    return gains - 2 * math.log(len(features))


def _savings(counts: Reals, levels: Indices) -> Reals:
    """From the counts of every pair of levels, under the prior that the kernel uses."""
    starts, pseudo = np.cumsum(levels) - levels, 1 / levels.repeat(levels)[:, None]

    def evidence(table: Reals, prior: Reals) -> Reals:
        return np.add.reduceat(log_gamma(table + prior) - log_gamma(prior), starts)

    margins = np.add.reduceat(counts, starts, axis=1)
    joint = np.add.reduceat(evidence(counts, pseudo * pseudo.T), starts, axis=1)
    alone = evidence(margins, pseudo)
    return joint - alone - alone.T + log_gamma(np.add.reduceat(margins, starts) + 1)


def _regrouped(mixture: Mixture, units: Ints, sample: Records) -> Mixture:
    """The same classes, with statistics from the sample, and categorical features in `units`."""
    old, numeric = mixture.layout, mixture.layout.n_numeric
    groups = [list(group) for group in old.groups if group.start < numeric]
    groups += [np.flatnonzero(units == first).tolist() for first in np.unique(units[numeric:])]
    layout = FeatureLayout(old.n_columns, [[old.features[j] for j in group] for group in groups])
    tree = mixture.tree.with_blocks(name_blocks(mixture.tree.blocks[:, np.concatenate(groups)]))
    stats = np.zeros((mixture.n_classes, layout.stats_size))
    stats[:, : layout.counts_start] = mixture.stats[:, : old.counts_start]
    filler = replace(mixture, layout=layout, tree=tree, stats=stats)
    chances, wild = score(mixture.tables, sample.values, "probabilities", "background")
    memberships = np.column_stack([chances * (1 - wild[:, None]), wild])
    return replace(filler, stats=gather(EStep(filler.tables), sample, memberships).stats)
