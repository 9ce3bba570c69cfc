"""The message length, term by term. docs/internals/mathematics.md gives the formula of each.

To add a term, give it a field in `LengthTerms`, price it in `length_terms` and add it to `total`.
One that needs a sum over records also needs a field in `RecordTerms`, and in `pc_pass_result` for
csrc/host/tile/tile_pass.h to fill; the model file stores those fields, so that needs a new version.
The search accepts a move by this total, but ranks them by the estimates in search/moves.py.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

from pyclass.kernel.adjust import Adjuster, Prior, log_stirling_rows
from pyclass.kernel.buffers import Reals
from pyclass.kernel.layout import FeatureLayout
from pyclass.kernel.passes import RecordTerms
from pyclass.mixture import outliers
from pyclass.mixture.coupling import Coupling
from pyclass.mixture.tree import Tree

# The priors on covariances that a message may choose among, as (correlated scale, strength).
PRIOR_CHOICES = ((False, 0.0), (True, 0.0), (False, 8.0), (True, 32.0))
# The last may go on to tie the classes, at odds so long that a tie must clearly pay. It still
# serves where one class is priced or learnt alone.
TIED_CHOICE, TIED_ODDS = PRIOR_CHOICES[-1], 1e-3


class LengthTerms(NamedTuple):
    """The terms of the message, in nits. csrc/core/adjust/length.c prices the first three."""

    labels: float  # the abundances and each record's class; given its neighbours', if coupled
    structure: float  # the tree, the features that each node holds, and the prior's scale
    values: float  # every block's parameters, and the values given them
    entropy: float  # comes off: a record that fits several classes need not name one exactly
    common: float  # comes off: ln of the factors that every class shares, such as a Jacobian
    prior_choice: float  # which of PRIOR_CHOICES, and whether the classes are tied
    background: float  # which records are outliers, and their values
    grouping: float  # which categorical features may be joined; `values` pays for normal ones

    @property
    def total(self) -> float:
        classes = self.labels + self.structure + self.values - self.entropy - self.common
        return classes + self.prior_choice + self.background + self.grouping


def length_terms(
    adjuster: Adjuster,
    tree: Tree,
    node_stats: Reals,
    records: RecordTerms,
    coupling: Coupling | None,
) -> LengthTerms:
    """Price each term of the message for this tree and these statistics."""
    layout, prior = adjuster.layout, adjuster.prior
    priced = adjuster.length(tree, node_stats)
    total_weight = float(node_stats[-1, 0]) + records.background_weight
    return LengthTerms(
        labels=coupling.cost if coupling else priced.labels,
        structure=priced.structure,
        values=priced.values,
        entropy=records.entropy,
        common=records.common,
        prior_choice=_prior_choice(prior) if layout.n_normal and not prior.snob else 0.0,
        background=_background(records, total_weight) if has_background(layout, prior) else 0.0,
        grouping=_grouping(layout),
    )


@lru_cache(256)
def _prior_choice(prior: Prior) -> float:
    may_tie = (prior.correlated, prior.strength) == TIED_CHOICE
    return math.log(len(PRIOR_CHOICES) * (1 + may_tie * TIED_ODDS))


def has_background(layout: FeatureLayout, prior: Prior) -> bool:
    return layout.has_background and not prior.snob


def _background(records: RecordTerms, total_weight: float) -> float:
    """Price which records are outliers: a beta-binomial, plus the loss if coded as rarer."""
    prior = outliers.BACKGROUND_PRIOR
    outlying, total = records.background_weight + prior, total_weight + prior
    which = math.lgamma(total + 1) - math.lgamma(outlying) - math.lgamma(total - outlying + 1)
    seen = outliers.background_frequency(records.background_weight, total_weight)
    coded = outliers.background_share(records.background_weight, total_weight)
    rest = total - outlying
    which += outlying * math.log(seen / coded) + rest * math.log((1 - seen) / (1 - coded))
    return which - math.log(prior) + records.background_cost


def _grouping(layout: FeatureLayout) -> float:
    features = layout.n_features - layout.n_numeric
    groups = features and sum(group.start >= layout.n_numeric for group in layout.groups)
    return _partition_cost(features, groups) if groups < features else 0.0


@lru_cache(64)
def _partition_cost(features: int, groups: int) -> float:
    return math.log(features) + float(log_stirling_rows(features, groups)[-1, -1])
