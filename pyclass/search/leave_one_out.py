"""Reclassifying as if each record were new to its own class.

A covariance matrix with many features for its records overfits them: each looks far likelier in
its present class than in any other, so EM moves almost none. Scoring a record with its own share
taken out of the class's statistics gives the true change in the message.
"""

from __future__ import annotations

import numpy as np

from pyclass.kernel.buffers import Ints
from pyclass.kernel.leave_one_out import LeftOutPasses
from pyclass.kernel.passes import Records
from pyclass.mixture.mixture import Mixture
from pyclass.search import tuning


def leave_one_out_step(mixture: Mixture, records: Records) -> Mixture:
    """Return a better start for EM, or the same mixture if no block overfits its `records`."""
    if mixture.n_components == 1 or mixture.layout.widest < tuning.OVERFIT_FEWEST_FEATURES:
        return mixture
    if mixture.is_tied:  # a record pulls on every class's covariance alike
        return mixture
    sizes = mixture.tables.shapes[:, 2 + mixture.layout.n_normal :].max(axis=1)
    if (sizes < _overfitting_sizes(mixture)).all():
        return mixture
    passes = LeftOutPasses(
        records, mixture.n_components, mixture.tree.blocks, mixture.adjuster.prior.strength
    )
    # The first pass is a plain one, as no memberships are known yet.
    least_sizes = np.full(mixture.n_components, mixture.layout.widest + 1, np.int32)
    settled = 1 + mixture.total_weight / tuning.LEAVE_ONE_OUT_RECORDS_PER_CHANGE
    for _ in range(tuning.LEAVE_ONE_OUT_ROUNDS):
        stats, moved = passes.run(mixture.e_step(), mixture.weights, least_sizes)
        mixture = mixture.with_stats(stats)
        if moved < settled:
            break
        least_sizes = _overfitting_sizes(mixture)
    return mixture


def _overfitting_sizes(mixture: Mixture) -> Ints:
    """Return, for each class, the size of block from which overfitting traps its records."""
    sizes = tuning.OVERFIT_ROOTS * np.sqrt(mixture.weights) + 1
    return np.asarray(np.maximum(sizes, tuning.OVERFIT_FEWEST_FEATURES), np.int32)
