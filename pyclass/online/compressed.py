"""A learner's memory as data for the search: recent records, and older ones as statistics."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pyclass.kernel.buffers import Indices, Reals
from pyclass.kernel.layout import FeatureLayout
from pyclass.kernel.passes import EStep, PassResult, Records, RecordTerms, gather
from pyclass.kernel.tables import Tables, log_odds
from pyclass.mixture.generation import draw_records
from pyclass.mixture.mixture import Mixture
from pyclass.online import tuning


@dataclass(frozen=True, eq=False)
class CompressedData:
    """A `Data` for the search, whose E-step gives each summary to the class that fits it best."""

    records: Records
    summaries: Reals  # each row is the statistics of some records that are no longer held
    record_terms: RecordTerms  # of the records behind the summaries
    overlap: Reals  # the entropy of membership between each two summaries: none, once in one class

    @property
    def n_rows(self) -> int:
        return len(self.records.values) + math.ceil(float(self.summaries[:, 0].sum()))

    def times(self, weight: float, layout: FeatureLayout) -> CompressedData:
        """Return the same data, with every weight multiplied by this one."""
        assert self.records.weights is not None
        return CompressedData(
            self.records._replace(weights=self.records.weights * weight),
            layout.scale_stats(self.summaries, weight),
            self.record_terms.times(weight),
            self.overlap * weight,
        )

    def thinned(self, share: float, rng: np.random.Generator) -> CompressedData:
        """Return the same with a random share of the records, which stand for all of them."""
        values, weights, _ = self.records
        if weights is None or (count := math.ceil(share * len(values))) >= len(values):
            return self
        kept = np.sort(rng.choice(len(values), count, replace=False))
        scale = weights.sum() / weights[kept].sum()
        return replace(self, records=Records(values[kept], weights[kept] * scale))

    def sample(self, size: int, rng: np.random.Generator) -> Records:
        return self.records.rows(rng.permutation(len(self.records.values))[:size])

    def owners(self, tables: Tables) -> Indices:
        """Return the class that fits each summary best."""
        owners: Indices = tables.misfits(self.summaries).argmin(axis=1)
        return owners

    def run_pass(self, e_step: EStep) -> PassResult:
        result, layout = gather(e_step, self.records), e_step.tables.layout
        if not self.summaries[:, 0].any():
            return _add_record_terms(result, self.record_terms, e_step.tables)
        owners = self.owners(e_step.tables)
        record_terms, overlap = self._add_summaries(layout, owners, result.stats)
        if e_step.subclasses and result.sub_stats is not None:
            misfits = e_step.subclasses.misfits(self.summaries)
            for summary, k, costs in zip(self.summaries, owners, misfits, strict=True):
                better_half = 2 * k + (costs[2 * k + 1] < costs[2 * k])
                layout.add(result.sub_stats[better_half], summary)
        if result.overlap is not None:
            result.overlap += np.triu(overlap + overlap.T, 1)
        return _add_record_terms(result, record_terms, e_step.tables)

    def summaries_for(self, mixture: Mixture) -> tuple[Reals, RecordTerms]:
        """Pool the summaries into one for each of this mixture's classes, and add their terms."""
        pooled = np.zeros_like(mixture.stats)
        return pooled, self._add_summaries(mixture.layout, self.owners(mixture.tables), pooled)[0]

    def _add_summaries(
        self, layout: FeatureLayout, owners: Indices, stats: Reals
    ) -> tuple[RecordTerms, Reals]:
        """Add each summary to its owner's row of `stats`. Return their terms and their overlap."""
        for summary, k in zip(self.summaries, owners, strict=True):
            layout.add(stats[k], summary)
        membership = np.eye(len(stats))[owners]
        overlap = membership.T @ self.overlap @ membership
        entropy = max(self.record_terms.entropy - float(np.trace(overlap)), 0.0)
        return self.record_terms._replace(entropy=entropy), overlap


def _add_record_terms(result: PassResult, terms: RecordTerms, tables: Tables) -> PassResult:
    """A pass's background cost includes the prior odds, which `Mixture.adjust` then takes out.

    Stored terms have already lost them, so they are put back first.
    """
    share = tables.background_share
    odds = terms.background_weight * log_odds(share) if share else 0.0
    result.terms = result.terms.plus(terms._replace(background_cost=terms.background_cost - odds))
    return result


def simulate_records(
    mixture: Mixture, summaries: Reals, per_class: int, rng: np.random.Generator
) -> Records:
    """Draw records from each class that together weigh as much as its summary."""
    classes = np.flatnonzero(summaries[:, 0] > 0).repeat(per_class)
    return Records(draw_records(mixture.tables, classes, rng), summaries[classes, 0] / per_class)


def estimate_overlap(mixture: Mixture, simulated: Records, entropy: float) -> Reals:
    """Share out a known entropy of membership among pairs of classes, as simulated records do."""
    result = gather(mixture.e_step(overlaps=True), simulated)
    assert result.overlap is not None
    return result.overlap * min(entropy / (result.terms.entropy + 1e-9), tuning.MOST_OVERLAP_SCALE)
