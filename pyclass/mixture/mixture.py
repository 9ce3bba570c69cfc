"""A model as a function of its statistics."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from pyclass.kernel.adjust import Adjuster, Length, Prior, log_stirling_rows, sum_tree
from pyclass.kernel.buffers import Reals
from pyclass.kernel.layout import Layout
from pyclass.kernel.passes import Totals, Weighing
from pyclass.kernel.tables import Tables, background_table, log_odds
from pyclass.mixture.coupling import Chain, Coupling
from pyclass.mixture.tree import Tree

NEW = -1  # the tag of a class that nothing has named or numbered yet
# Whether the scale is correlated, and the strength.
PRIOR_CHOICES = ((False, 0.0), (True, 0.0), (False, 8.0), (True, 32.0))
_WILD_PRIOR = 0.01  # of a record, before any is seen
_MOST_WILD = 0.02  # more than this share are better stated as a class, if they can be


class Residue(NamedTuple):
    """The parts of the message that the classes' statistics do not hold."""

    entropy: float = 0.0
    jacobian: float = 0.0
    wild_weight: float = 0.0
    wild_cost: float = 0.0  # under the background alone


@dataclass(frozen=True, eq=False)
class Mixture:
    layout: Layout
    prior: Prior
    tree: Tree
    stats: Reals  # a row for each class
    tags: tuple[int, ...]  # what each class is known by, through every tactic
    residue: Residue = Residue()  # noqa: RUF009 (a tuple)
    coupling: Coupling | None = None  # where neighbours' classes are correlated

    def __reduce__(self) -> tuple[Any, ...]:
        return Mixture, tuple(getattr(self, member.name) for member in fields(self))

    @property
    def n_classes(self) -> int:
        return len(self.stats)

    @property
    def weights(self) -> Reals:
        return self.stats[:, 0]

    @cached_property
    def node_stats(self) -> Reals:
        return sum_tree(self.layout, self.tree, self.stats)

    @property
    def total_weight(self) -> float:
        return float(self.node_stats[-1, 0]) + self.residue.wild_weight

    @cached_property
    def adjuster(self) -> Adjuster:
        return Adjuster(self.layout, self.prior, self.stats)

    @cached_property
    def wild_share(self) -> float:
        if self.prior.snob or not self.layout.has_background:
            return 0.0
        return min(self._wild_frequency, _MOST_WILD)

    @property
    def _wild_frequency(self) -> float:
        return (self.residue.wild_weight + _WILD_PRIOR) / (self.total_weight + 1 + _WILD_PRIOR)

    @cached_property
    def tables(self) -> Tables:
        """For reclassifying the records behind the statistics."""
        return self.compile(self.tree, self.node_stats)

    def final_tables(self) -> Tables:
        """For scoring new records. The background would make all the strangest look alike."""
        tables = self.compile(self.tree, self.node_stats, final=True)
        if isinstance(self.coupling, Chain):
            return replace(tables, transitions=self.coupling.transitions[:-1])
        return tables

    def compile(self, tree: Tree, node_stats: Reals, final: bool = False) -> Tables:
        """Tables for any classes, under this mixture's prior."""
        background = background_table(self.layout, 0.0 if final else self.wild_share)
        return self.adjuster.tables(tree, node_stats, background, final)

    @cached_property
    def parts(self) -> Length:
        parts = self.adjuster.length(self.tree, self.node_stats)
        return parts._replace(labels=self.coupling.cost) if self.coupling else parts

    @cached_property
    def length(self) -> float:
        """Of the whole message, in nits."""
        length = sum(self.parts) - self.residue.entropy - self.residue.jacobian
        if self.layout.n_normal and not self.prior.snob:
            length += math.log(len(PRIOR_CHOICES))
        return length + self._background_cost() + _grouping_cost(self.layout)

    def _background_cost(self) -> float:
        """Saying which records are wild, under a beta prior, and their values."""
        if not self.wild_share:
            return 0.0
        wild, total = self.residue.wild_weight + _WILD_PRIOR, self.total_weight + _WILD_PRIOR
        which = math.lgamma(total + 1) - math.lgamma(wild) - math.lgamma(total - wild + 1)
        seen, share = self._wild_frequency, self.wild_share
        which += wild * math.log(seen / share) + (total - wild) * math.log((1 - seen) / (1 - share))
        return which - math.log(_WILD_PRIOR) + self.residue.wild_cost

    def weighing(self, subclasses: Tables | None = None, overlaps: bool = False) -> Weighing:
        double = self.layout.widest > 1 and self.adjuster.nearly_collinear
        return Weighing(
            self.tables, subclasses, self.prior.snob, overlaps, False, double, self.coupling
        )

    def adjusted(self, totals: Totals) -> Mixture:
        """The mixture for what a pass under this one's tables gathered."""
        entropy, jacobian, wild_weight, wild_cost = totals.sums.tolist()
        wild_cost += wild_weight * log_odds(self.wild_share) if self.wild_share else 0.0
        residue = Residue(entropy, jacobian, wild_weight, wild_cost)
        return Mixture(
            self.layout, self.prior, self.tree, totals.stats, self.tags, residue, totals.coupling
        )

    def with_classes(
        self, origins: Sequence[int], stats: Reals | None = None, entropy: float = 0.0
    ) -> Mixture:
        """Classes that take the places of these. The first from each origin keeps its tag."""
        origins = list(origins)
        tags = [self.tags[k] if origins.index(k) == at else NEW for at, k in enumerate(origins)]
        stats = self.stats[origins] if stats is None else stats
        return replace(
            self,
            tree=self.tree.with_leaves(origins),
            stats=stats,
            coupling=self.coupling and self.coupling.with_classes(origins, stats[:, 0]),
            tags=tuple(tags),
            residue=self.residue._replace(entropy=self.residue.entropy + entropy),
        )

    def by_abundance(self) -> Mixture:
        """Classes of one size go by their means, so that the order owes nothing to the search."""
        keys = [*self.tables.rows[:, 5:].T[::-1].round(2), -self.weights.round(1)]
        return self.with_classes(np.lexsort(keys).tolist())


def _grouping_cost(layout: Layout) -> float:
    """Saying which categorical features may be joined. Normal ones all may, as far as fits."""
    features = layout.n_features - layout.n_numeric
    groups = sum(group.start >= layout.n_numeric for group in layout.groups)
    return _partition_cost(features, groups) if groups < features else 0.0


@lru_cache(64)
def _partition_cost(features: int, groups: int) -> float:
    return math.log(features) + float(log_stirling_rows(features, groups)[-1, -1])
