"""How badly classes fit other records, judged from statistics, a feature at a time."""

from __future__ import annotations

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.mixture.mixture import Mixture


def misfits(mixture: Mixture, stats: Reals) -> Reals:
    """For each row of `stats` and each class, the cost of those records in it, less a constant."""
    layout, tables, n_normal = mixture.layout, mixture.tables, mixture.layout.n_normal
    solos = layout.solos(stats)
    known, means = solos[:, :n_normal, 0], solos[:, :n_normal, 1]
    variances = layout.variances(layout.merged(mixture.stats, _one_typical_record(mixture)))
    costs: Reals = (known * (means**2 + layout.variances(stats))) @ (0.5 / variances).T
    costs -= (known * means) @ (tables.means / variances).T
    costs += known @ (tables.means**2 / variances + np.log(variances)).T / 2
    for j in range(n_normal, layout.n_numeric):
        terms = np.column_stack([np.ones(len(stats)), solos[:, j, 1:3]])
        costs -= (solos[:, j, :1] * terms) @ tables.natural(j).T
    for group in layout.groups:
        if group.start >= layout.n_numeric:
            counts = layout.counts(stats, group).reshape(len(stats), -1)
            costs -= counts @ tables.log_chances(group).reshape(mixture.n_classes, -1).T
    return costs


def _one_typical_record(mixture: Mixture) -> Reals:
    """Added to each class, so that none seems to have no spread."""
    whole = mixture.node_stats[-1]
    return np.tile(mixture.layout.decayed(whole, 1 / max(whole[0], 1e-9)), (mixture.n_classes, 1))
