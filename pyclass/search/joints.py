"""Joint attributes: which categorical features to count together, so that they may form blocks."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyclass.kernel.adjust import linked_units, log_gamma
from pyclass.kernel.buffers import Indices, Ints, Reals
from pyclass.kernel.layout import FeatureLayout
from pyclass.kernel.passes import EStep, Records, gather, score
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.tree import ABSENT, name_blocks
from pyclass.search import tuning


def with_joints(mixture: Mixture, sample: Records) -> Mixture | None:
    """Return a start that groups the features which depend on each other within classes.

    Return None if no pair is worth joining.
    """
    layout, sample = mixture.layout, sample.rows(slice(tuning.JOINT_ROWS))
    levels = np.array([feature.levels for feature in layout.features])
    # A feature must fit a table with the smallest partner: two levels, and one for "missing".
    features = np.flatnonzero((levels > 1) & (3 * (levels + 1) <= tuning.JOINT_CELLS))
    features = features[np.cumsum(levels[features]) <= tuning.JOINT_COMPARED_LEVELS]
    if len(features) < 2:
        return None
    gains = np.tril(_pair_gains(mixture, sample, features, levels[features]), -1)
    before = linked_units(mixture.tree.blocks)
    units = before.copy()
    firsts, seconds = np.nonzero(gains > 0)
    for at in np.argsort(-gains[firsts, seconds], kind="stable"):
        both = np.isin(units, units[features[[firsts[at], seconds[at]]]])
        if math.prod((levels[both] + 1).tolist()) <= tuning.JOINT_CELLS:
            units[both] = units[both].min()
    return None if (units == before).all() else _regroup(mixture, units, sample)


def without_unused_joints(mixture: Mixture, sample: Records) -> Mixture | None:
    """Return a start without the groups that no block uses, or None if all are used."""
    layout, units = mixture.layout, linked_units(mixture.tree.blocks)
    unused = (units != layout.group_of)[layout.n_numeric :].any()
    return _regroup(mixture, units, sample.rows(slice(tuning.JOINT_ROWS))) if unused else None


def displaces(joined: Mixture, best: Mixture) -> bool:
    """Tell whether a model with more joint attributes is the better one.

    A joint attribute can stand in for classes of categories, and hide them. So clear-cut classes
    are merged wholesale only if that saves more than their parameters could cost.
    """
    layout, weight, margin = best.layout, best.total_weight, tuning.JOINT_GAIN_NITS
    clear_cut = (
        not layout.n_numeric and best.record_terms.entropy < tuning.CLEAR_CUT_ENTROPY * weight
    )
    lost = best.n_components - joined.n_components
    if clear_cut and lost > tuning.CLEAR_CUT_LOSS * best.n_components:
        margin += (lost + 1) * layout.n_features * math.log1p(weight) * tuning.CLEAR_CUT_MARGIN
    return joined.length < best.length - margin


def _pair_gains(mixture: Mixture, sample: Records, features: Indices, levels: Indices) -> Reals:
    """Return what a joint attribute would save for each pair, less the cost of naming it."""
    codes = mixture.layout.encode(sample.values)[:, features].repeat(levels, axis=1)
    one_hot = (codes == np.concatenate(list(map(np.arange, levels)))).astype(np.float64)
    weighted = one_hot if sample.weights is None else one_hot * sample.weights[:, None]
    index = score(mixture.tables, sample.values, "index")[0]
    counts = [weighted[index == k].T @ one_hot[index == k] for k in range(mixture.n_components)]
    within = sum(np.maximum(_log_bayes_factors(table, levels), 0) - math.log(2) for table in counts)
    shared = mixture.tree.blocks[-1, features] != ABSENT
    gains = np.where(
        np.outer(shared, shared), _log_bayes_factors(np.sum(counts, axis=0), levels), within
    )
    return gains - 2 * math.log(len(features))


def _log_bayes_factors(counts: Reals, levels: Indices) -> Reals:
    """Return, for each pair of features, the ln Bayes factor of one joint table over two.

    `counts` is for every pair of levels. The Dirichlet prior is the one that the kernel uses.
    """
    starts, pseudo = np.cumsum(levels) - levels, 1 / levels.repeat(levels)[:, None]

    def evidence(table: Reals, prior: Reals) -> Reals:
        return np.add.reduceat(log_gamma(table + prior) - log_gamma(prior), starts)

    margins = np.add.reduceat(counts, starts, axis=1)
    joint = np.add.reduceat(evidence(counts, pseudo * pseudo.T), starts, axis=1)
    alone = evidence(margins, pseudo)
    return joint - alone - alone.T + log_gamma(np.add.reduceat(margins, starts) + 1)


def _regroup(mixture: Mixture, units: Ints, sample: Records) -> Mixture:
    """Return the same classes with their categorical features grouped anew, from the sample.

    Features with the same number in `units` share a group.
    """
    old, numeric = mixture.layout, mixture.layout.n_numeric
    groups = [list(group) for group in old.groups if group.start < numeric]
    groups += [np.flatnonzero(units == first).tolist() for first in np.unique(units[numeric:])]
    layout = FeatureLayout(old.n_columns, [[old.features[j] for j in group] for group in groups])
    tree = mixture.tree.with_blocks(name_blocks(mixture.tree.blocks[:, np.concatenate(groups)]))
    stats = np.zeros((mixture.n_components, layout.stats_size))
    stats[:, : layout.counts_start] = mixture.stats[:, : old.counts_start]
    filler = replace(mixture, layout=layout, tree=tree, stats=stats)
    probabilities, background = score(mixture.tables, sample.values, "probabilities", "background")
    memberships = np.column_stack([probabilities * (1 - background[:, None]), background])
    return replace(filler, stats=gather(EStep(filler.tables), sample, memberships).stats)
