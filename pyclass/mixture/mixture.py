"""A mixture model as a function of its sufficient statistics."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pyclass.kernel.adjust import Adjuster, Prior, Purpose, sum_tree
from pyclass.kernel.buffers import Ints, Reals
from pyclass.kernel.caching import cached_property, replace
from pyclass.kernel.layout import FeatureLayout
from pyclass.kernel.passes import EStep, PassResult, RecordTerms
from pyclass.kernel.tables import Tables, background_table, log_odds
from pyclass.mixture import outliers
from pyclass.mixture.coupling import Chain, Coupling
from pyclass.mixture.length import LengthTerms, has_background, length_terms
from pyclass.mixture.tree import Tree
from pyclass.mixture.tying import TiedAdjuster

NEW = -1  # the tag of a class that nothing has named or numbered yet


@dataclass(frozen=True, eq=False)
class Mixture:
    """Components with their statistics, from which their tables and message length follow."""

    layout: FeatureLayout
    prior: Prior
    tree: Tree
    stats: Reals  # a row of weighted sufficient statistics for each component
    tags: tuple[int, ...]  # the number of each one's class, or NEW; it follows it through any move
    record_terms: RecordTerms = RecordTerms()  # noqa: RUF009 (a tuple)
    coupling: Coupling | None = None  # where neighbours' classes are correlated

    def __reduce__(self) -> tuple[Any, ...]:
        return Mixture, tuple(getattr(self, member.name) for member in fields(self))

    @property
    def n_components(self) -> int:
        return len(self.stats)

    @cached_property
    def numbers(self) -> tuple[int, ...]:
        """The classes' numbers. Components that have the same number are one class."""
        distinct = set(self.tags)
        alone = NEW in distinct or len(distinct) == len(self.tags)
        return self.tags if alone else tuple(sorted(distinct))

    @cached_property
    def owners(self) -> Ints:
        """The place of each component's class in `numbers`; empty if each is a class itself."""
        grouped = self.tags if len(self.numbers) < len(self.tags) else ()
        return np.array([self.numbers.index(tag) for tag in grouped], np.int32)

    @property
    def weights(self) -> Reals:
        return self.stats[:, 0]

    @cached_property
    def node_stats(self) -> Reals:
        return sum_tree(self.layout, self.tree, self.stats)

    @cached_property
    def total_weight(self) -> float:
        return float(self.node_stats[-1, 0]) + self.record_terms.background_weight

    @property
    def is_mostly_outliers(self) -> bool:
        return outliers.classes_have_failed(self.record_terms.background_weight, self.total_weight)

    @cached_property
    def adjuster(self) -> Adjuster:
        return (TiedAdjuster if self.prior.tied else Adjuster)(self.layout, self.prior, self.stats)

    @cached_property
    def is_tied(self) -> bool:
        return isinstance(self.adjuster, TiedAdjuster) and self.adjuster.ties(self.tree)

    @cached_property
    def background_share(self) -> float:
        if not has_background(self.layout, self.prior):
            return 0.0
        return outliers.background_share(self.record_terms.background_weight, self.total_weight)

    @cached_property
    def tables(self) -> Tables:
        """The tables for the E-step on the records behind the statistics."""
        return self.compile(self.tree, self.node_stats)

    def final_tables(self, purpose: Purpose = Purpose.SCORING) -> Tables:
        """Return tables for new records, with no background to make all outliers look alike."""
        tables = replace(self.compile(self.tree, self.node_stats, purpose), owners=self.owners)
        if not isinstance(self.coupling, Chain):
            return tables
        transitions = self.coupling.transitions[:-1]
        if self.owners.size:  # live scoring keeps one chance for each class
            transitions = tables.shares_of_class @ tables.by_class(transitions)
        return replace(tables, transitions=transitions)

    def compile(self, tree: Tree, node_stats: Reals, purpose: Purpose = Purpose.PASS) -> Tables:
        """Return tables for any classes, under this mixture's prior."""
        background = background_table(
            self.layout, self.background_share if purpose is Purpose.PASS else 0.0
        )
        return self.adjuster.tables(tree, node_stats, background, purpose)

    @cached_property
    def terms(self) -> LengthTerms:
        return length_terms(
            self.adjuster, self.tree, self.node_stats, self.record_terms, self.coupling
        )

    @cached_property
    def length(self) -> float:
        """The length of the whole message, in nits."""
        return self.terms.total

    def e_step(self, subclasses: Tables | None = None, overlaps: bool = False) -> EStep:
        """Return the description of a pass under this mixture's tables."""
        return EStep(
            self.tables,
            subclasses,
            total=self.prior.snob,
            overlaps=overlaps,
            double=self.layout.widest > 1 and self.adjuster.nearly_collinear,
            coupling=self.coupling,
        )

    def adjust(self, result: PassResult) -> Mixture:
        """Do the M-step: return the mixture for what a pass under these tables gathered."""
        terms, coupling = result.terms, result.coupling
        if self.background_share:  # length.py prices which records are outliers, so not twice
            odds = terms.background_weight * log_odds(self.background_share)
            terms = terms._replace(background_cost=terms.background_cost + odds)
        assert coupling is None or isinstance(coupling, Coupling)
        return Mixture(self.layout, self.prior, self.tree, result.stats, self.tags, terms, coupling)

    def with_classes(
        self, origins: Sequence[int], stats: Reals | None = None, entropy: float = 0.0
    ) -> Mixture:
        """Return a mixture whose class k takes the place in the tree of class `origins[k]`.

        The first class from each origin keeps its tag. `entropy` is what the change adds to that
        of the memberships.
        """
        origins = list(origins)
        tags = [self.tags[k] if origins.index(k) == at else NEW for at, k in enumerate(origins)]
        stats = self.stats[origins] if stats is None else stats
        coupling = self.coupling and self.coupling.with_classes(origins, stats[:, 0])
        terms = self.record_terms._replace(entropy=self.record_terms.entropy + entropy)
        tree = self.tree.with_leaves(origins)
        return Mixture(self.layout, self.prior, tree, stats, tuple(tags), terms, coupling)

    def with_stats(self, stats: Reals) -> Mixture:
        return Mixture(
            self.layout, self.prior, self.tree, stats, self.tags, self.record_terms, self.coupling
        )

    def with_blocks(self, blocks: Ints) -> Mixture:
        return self._restated(self.prior, self.tree.with_blocks(blocks))

    def with_prior(self, prior: Prior) -> Mixture:
        return self._restated(prior, self.tree)

    def _restated(self, prior: Prior, tree: Tree) -> Mixture:
        """Return the same nodes under another prior or other blocks, and reuse their sums."""
        other = Mixture(
            self.layout, prior, tree, self.stats, self.tags, self.record_terms, self.coupling
        )
        vars(other)["node_stats"] = self.node_stats
        if prior == self.prior:
            vars(other)["adjuster"] = self.adjuster
        return other

    def by_abundance(self) -> Mixture:
        """Sort the classes, largest first. Ties go by the parameters, and not by the search."""
        keys = [*self.tables.parameters.T[::-1].round(2), -self.weights.round(1)]
        return self.with_classes(np.lexsort(keys).tolist())
