"""Keeping up the Markov chain of a learner that started from a hidden Markov model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.kernel.passes import Accumulator, PassResult, Records
from pyclass.kernel.tables import Tables
from pyclass.mixture.coupling import Chain
from pyclass.mixture.mixture import Mixture
from pyclass.online import tuning
from pyclass.online.runs import Runs
from pyclass.pipeline.chunks import Groups
from pyclass.search import moves
from pyclass.sequences.drifting import with_chain
from pyclass.sequences.passes import Sequences, Smoother
from pyclass.sequences.stretches import Stretches


def gather_in_order(
    mixture: Mixture, records: Records, groups: Groups, runs: Runs, scoring: Tables
) -> PassResult:
    """Run the E-step of a mini-batch whose sequences go on from where `scoring` left them."""
    assert isinstance(mixture.coupling, Chain)
    met, sequences = groups.numbers, groups.places(len(records.values))
    named = records._replace(values=np.column_stack([records.values, sequences]))
    data = Sequences(len(sequences), named.rows, records.values.shape[1], len(met))
    smoother = Smoother(data, mixture.tables, mixture.coupling.transitions, rough=False)
    chances = runs.chances_before(scoring, met)
    # The trellis takes a first chance of 0 for a sequence that has not begun.
    chances[:, 0] += 1e-100 * chances.sum(axis=1)
    smoother.trellis.states[: len(met), : mixture.n_components] = chances
    accumulator = Accumulator(mixture.e_step())
    for _, part, memberships in smoother:
        accumulator.add(part, memberships)
    # The trellis counts every record as one.
    weight = 1.0 if records.weights is None else float(records.weights.mean())
    chain = Chain(weight * smoother.trellis.counts)
    return accumulator.totals().with_neighbours(weight * smoother.entropy, chain)


def classes_kept_apart(mixture: Mixture, latest: Stretches) -> set[int]:
    """Return the numbers of the classes that no merge pays for, when the chain is priced too."""
    result = Sequences.of_stretches(latest).run_pass(mixture.e_step(overlaps=True))
    assert result.overlap is not None
    overlap = result.overlap * mixture.total_weight / len(latest.values)
    merging = {
        k for move in moves.merges(mixture, overlap, 0) if move.gain > 0 for k in move.removed
    }
    return {number for k, number in enumerate(mixture.tags) if k not in merging}


def carry_chain(chain: Chain, flow: Reals, new: Mixture, latest: Stretches) -> Mixture:
    """Give `new` a chain. `flow[i, k]` is the weight that went from old class i to new class k.

    Older transitions follow that weight. The latest are counted again, as only they can tell how
    a new class comes and goes.
    """
    shares = flow / np.maximum(flow.sum(axis=1, keepdims=True), 1e-300)
    carried = np.vstack([shares.T @ chain.counts[:-1], chain.counts[-1]]) @ shares
    recounted = with_chain(new, Sequences.of_stretches(latest), tuning.RECOUNT_STEPS)
    assert isinstance(recounted.coupling, Chain)
    growth = new.total_weight / len(latest.values)
    counts = carried * max(1 - 1 / growth, 0) + recounted.coupling.counts * min(growth, 1)
    terms = new.record_terms._replace(entropy=recounted.record_terms.entropy * growth)
    return replace(new, coupling=Chain(counts), record_terms=terms)
