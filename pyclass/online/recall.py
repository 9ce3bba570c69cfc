"""The past as a search can use it: recent records, and older ones as statistics."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyclass.kernel.buffers import Indices, Reals
from pyclass.kernel.layout import FeatureLayout
from pyclass.kernel.passes import EStep, PassResult, Records, RecordTerms, gather
from pyclass.kernel.tables import Tables, log_odds
from pyclass.mixture.generation import draw_records
from pyclass.mixture.mixture import Mixture


@dataclass(frozen=True, eq=False)
class Recall:
    """A lump is the statistics of some records. A pass gives it whole to the class that fits it."""

    records: Records
    lumps: Reals
    record_terms: RecordTerms  # of the records behind the lumps
    overlap: Reals  # the entropy that each pair of lumps shares, and loses in one class

    @property
    def n_rows(self) -> int:
        return len(self.records.values) + math.ceil(float(self.lumps[:, 0].sum()))

    def sample(self, size: int, rng: np.random.Generator) -> Records:
        return self.records.rows(rng.permutation(len(self.records.values))[:size])

    def owners(self, tables: Tables) -> Indices:
        owners: Indices = tables.misfits(self.lumps).argmin(axis=1)
        return owners

    def run_pass(self, e_step: EStep) -> PassResult:
        totals, layout = gather(e_step, self.records), e_step.tables.layout
        if not self.lumps[:, 0].any():
            return _with_residue(totals, self.record_terms, e_step.tables)
        owners = self.owners(e_step.tables)
        record_terms, shared = self._deal(layout, owners, totals.stats)
        if e_step.subclasses and totals.sub_stats is not None:
            misfits = e_step.subclasses.misfits(self.lumps)
            for lump, k, costs in zip(self.lumps, owners, misfits, strict=True):
                layout.add(totals.sub_stats[2 * k + (costs[2 * k + 1] < costs[2 * k])], lump)
        if totals.overlap is not None:
            totals.overlap += np.triu(shared + shared.T, 1)
        return _with_residue(totals, record_terms, e_step.tables)

    def regrouped(self, mixture: Mixture) -> tuple[Reals, RecordTerms]:
        """One lump for each of the mixture's classes, and their residue."""
        lumps = np.zeros_like(mixture.stats)
        return lumps, self._deal(mixture.layout, self.owners(mixture.tables), lumps)[0]

    def _deal(
        self, layout: FeatureLayout, owners: Indices, stats: Reals
    ) -> tuple[RecordTerms, Reals]:
        """Add the lumps to `stats`. Returns their residue then, and the classes' overlap."""
        for lump, k in zip(self.lumps, owners, strict=True):
            layout.add(stats[k], lump)
        inside = np.eye(len(stats))[owners]
        shared = inside.T @ self.overlap @ inside
        entropy = max(self.record_terms.entropy - float(np.trace(shared)), 0.0)
        return self.record_terms._replace(entropy=entropy), shared


def _with_residue(totals: PassResult, record_terms: RecordTerms, tables: Tables) -> PassResult:
    """A pass's wild cost includes the odds of being wild, so one that joins it must too."""
    share = tables.background_share
    odds = record_terms.background_weight * log_odds(share) if share else 0.0
    cost = record_terms.background_cost - odds
    totals.terms = totals.terms.plus(record_terms._replace(background_cost=cost))
    return totals


def stand_ins(mixture: Mixture, lumps: Reals, rng: np.random.Generator, each: int = 256) -> Records:
    """Simulated records with the weight of each class's lump, for what statistics cannot tell."""
    classes = np.flatnonzero(lumps[:, 0] > 0).repeat(each)
    return Records(draw_records(mixture.tables, classes, rng), lumps[classes, 0] / each)


def overlap_of(mixture: Mixture, simulated: Records, entropy: float) -> Reals:
    """Simulation says how the entropy is shared among pairs; its total is known."""
    totals = gather(mixture.e_step(overlaps=True), simulated)
    assert totals.overlap is not None
    return totals.overlap * min(entropy / (totals.terms.entropy + 1e-9), 2.0)
