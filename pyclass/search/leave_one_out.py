"""Reclassifying as if each record were new to its own class.

A covariance matrix with many features for its records overfits them: each looks far likelier in
its present class than in any other, so EM moves almost none. Scoring a record with its own share
taken out of the class's statistics gives the true change in the message.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyclass.kernel.buffers import Ints
from pyclass.kernel.leave_one_out import Memberships
from pyclass.kernel.passes import Records, gather
from pyclass.mixture.mixture import Mixture
from pyclass.search import tuning


def leave_one_out_step(mixture: Mixture, records: Records) -> Mixture:
    """A better start for EM, or the same mixture if no block overfits its `records`."""
    sizes = mixture.tables.shapes[:, 2 + mixture.layout.n_normal :].max(axis=1, initial=0)
    if mixture.n_components == 1 or (sizes < _overfitting_sizes(mixture)).all():
        return mixture
    memberships = Memberships(mixture.tables, records)
    for _ in range(tuning.LEAVE_ONE_OUT_ROUNDS):
        mixture = replace(
            mixture, stats=gather(mixture.e_step(), records, memberships.shares).stats
        )
        change = memberships.reassign(
            mixture.tables,
            mixture.tree.blocks,
            mixture.weights,
            mixture.prior.strength,
            _overfitting_sizes(mixture),
            tuning.LEAVE_ONE_OUT_CLASSES,
        )
        if change < 1 + len(records.values) / tuning.LEAVE_ONE_OUT_RECORDS_PER_CHANGE:
            break
    return mixture


def _overfitting_sizes(mixture: Mixture) -> Ints:
    """For each class, the size of block from which overfitting traps its records."""
    sizes = tuning.OVERFIT_ROOTS * np.sqrt(mixture.weights) + 1
    return np.asarray(np.maximum(sizes, tuning.OVERFIT_FEWEST_FEATURES), np.int32)
