"""Reclassifying as if each record were new to its own class.

A covariance matrix with many features for its records overfits them: each looks far likelier in
its present class than in any other, so EM moves almost none. Scoring a record with its own share
taken out of the class's statistics gives the true change in the message.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyclass.kernel.buffers import Ints, Reals
from pyclass.kernel.passes import Records, gather, score
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.tree import ABSENT
from pyclass.search import tuning


def leave_one_out_step(mixture: Mixture, records: Records) -> Mixture:
    """A better start for EM, or the same mixture if no block overfits its `records`."""
    sizes = mixture.tables.shapes[:, 2 + mixture.layout.n_normal :].max(axis=1, initial=0)
    if mixture.n_components == 1 or (sizes < _overfitting_sizes(mixture)).all():
        return mixture
    values = mixture.layout.encode(records.values)
    weights = np.ones(len(values)) if records.weights is None else records.weights
    scores = score(mixture.tables, records.values, "scores", rough=True)[0]
    memberships = _memberships(scores, records.labels)
    for _ in range(tuning.LEAVE_ONE_OUT_ROUNDS):
        mixture = replace(mixture, stats=gather(mixture.e_step(), records, memberships).stats)
        scores = score(mixture.tables, records.values, "scores", rough=True)[0]
        n_best = min(tuning.LEAVE_ONE_OUT_CLASSES, mixture.n_components)
        bar = np.sort(scores[:, :-1], axis=1)[:, -n_best]
        for k, least in enumerate(_overfitting_sizes(mixture).tolist()):
            rows = np.flatnonzero(scores[:, k] >= bar)
            for members, factor in mixture.tables.normal_blocks(k, least):
                if mixture.tree.blocks[k, members[0]] != ABSENT:
                    own = memberships[rows, k] * weights[rows]
                    scores[rows, k] += _correction(mixture, k, members, factor, values[rows], own)
        previous, memberships = memberships, _memberships(scores, records.labels)
        change = np.abs(memberships - previous).sum()
        if change < 1 + len(memberships) / tuning.LEAVE_ONE_OUT_RECORDS_PER_CHANGE:
            break
    return mixture


def _memberships(scores: Reals, labels: Ints | None) -> Reals:
    """From log scores for the classes and the background. A labelled record keeps its class."""
    if labels is not None:
        others = labels[:, None] != np.arange(scores.shape[1] - 1)
        scores[:, :-1][others & (labels >= 0)[:, None]] = -np.inf
    odds: Reals = np.exp(scores - scores.max(axis=1, keepdims=True))
    odds /= odds.sum(axis=1, keepdims=True)
    return odds


def _overfitting_sizes(mixture: Mixture) -> Ints:
    """For each class, the size of block from which overfitting traps its records."""
    sizes = tuning.OVERFIT_ROOTS * np.sqrt(mixture.weights) + 1
    return np.asarray(np.maximum(sizes, tuning.OVERFIT_FEWEST_FEATURES), np.int32)


def _correction(
    mixture: Mixture, k: int, members: Ints, factor: Reals, values: Reals, own: Reals
) -> Reals:
    """What turns each record's normal log density in a block into a leave-one-out one.

    That is the Student t predictive of class `k`, less the weight `own` that the record has in it.
    Taking a record out changes the scatter matrix by rank one, so no new factor is needed.
    """
    d, n = len(members), max(mixture.weights[k], 1.0)
    h = d + 1 + mixture.prior.strength  # the prior's degrees of freedom
    squares = (((values[:, members] - mixture.tables.means[k, members]) @ factor.T) ** 2).sum(
        axis=1
    )
    leverage, left = squares / (h + n - 1), np.maximum(n - own, 1)
    # The ratio of the determinants of the scatter matrix, without the record and with it.
    shrinkage = np.maximum(1 - (n - left) * n / left * leverage, tuning.ROUNDING)

    def log_peak(count: float) -> float:
        gammas = math.lgamma((h + count) / 2) - math.lgamma((h + count - d) / 2)
        return gammas + d / 2 * math.log(2 * count / (count + 1) / (h + n - 1))

    predictive = log_peak(n) - (n - left) * (log_peak(n + 1) - log_peak(n)) - np.log(shrinkage) / 2
    predictive -= (h + left) / 2 * np.log1p(n * n / left / (left + 1) * leverage / shrinkage)
    correction: Reals = predictive + squares / 2
    return np.nan_to_num(correction)  # a record with a missing value here stays as it is
