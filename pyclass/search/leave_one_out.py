"""Reclassifying as if each record were new to its own class.

A large covariant block bends towards every record behind it, so ordinary passes move almost none.
Leaving a record out of its class's statistics gives the true change in the message.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyclass.kernel.buffers import Ints, Reals
from pyclass.kernel.passes import Records, gather, score
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.tree import ABSENT

_ROUNDS = 10
_RIVALS = 4  # classes that a record may move among


def leave_one_out_step(mixture: Mixture, records: Records) -> Mixture:
    """A better start for passes, where the mixture's statistics are those of `records`."""
    sizes = mixture.tables.shapes[:, 2 + mixture.layout.n_normal :].max(axis=1, initial=0)
    if mixture.n_classes == 1 or (sizes < _bending_sizes(mixture)).all():
        return mixture
    values = mixture.layout.encode(records.values)
    weights = np.ones(len(values)) if records.weights is None else records.weights
    shares = _shares(score(mixture.tables, records.values, "scores", rough=True)[0], records.labels)
    for _ in range(_ROUNDS):
        mixture = replace(mixture, stats=gather(mixture.e_step(), records, shares).stats)
        scores = score(mixture.tables, records.values, "scores", rough=True)[0]
        bar = np.sort(scores[:, :-1], axis=1)[:, -min(_RIVALS, mixture.n_classes)]
        for k, least in enumerate(_bending_sizes(mixture).tolist()):
            rows = np.flatnonzero(scores[:, k] >= bar)
            for members, factor in mixture.tables.normal_blocks(k, least):
                if mixture.tree.blocks[k, members[0]] != ABSENT:
                    own = shares[rows, k] * weights[rows]
                    scores[rows, k] += _correction(mixture, k, members, factor, values[rows], own)
        previous, shares = shares, _shares(scores, records.labels)
        if np.abs(shares - previous).sum() < 1 + len(shares) / 2000:
            break
    return mixture


def _shares(scores: Reals, labels: Ints | None) -> Reals:
    if labels is not None:
        others = labels[:, None] != np.arange(scores.shape[1] - 1)
        scores[:, :-1][others & (labels >= 0)[:, None]] = -np.inf
    odds: Reals = np.exp(scores - scores.max(axis=1, keepdims=True))
    odds /= odds.sum(axis=1, keepdims=True)
    return odds


def _bending_sizes(mixture: Mixture) -> Ints:
    """For each class, the block at which a record gains nits merely from being behind it."""
    return np.asarray(np.maximum(2 * np.sqrt(mixture.weights) + 1, 9), np.int32)


def _correction(
    mixture: Mixture, k: int, members: Ints, factor: Reals, values: Reals, own: Reals
) -> Reals:
    """From a block's normal score to its predictive one, with `own` of each record taken out."""
    d, n = len(members), max(mixture.weights[k], 1.0)
    h = d + 1 + mixture.prior.strength
    squares = (((values[:, members] - mixture.tables.means[k, members]) @ factor.T) ** 2).sum(
        axis=1
    )
    reach, left = squares / (h + n - 1), np.maximum(n - own, 1)
    shrinkage = np.maximum(1 - (n - left) * n / left * reach, 1e-6)

    def peak(count: float) -> float:
        gammas = math.lgamma((h + count) / 2) - math.lgamma((h + count - d) / 2)
        return gammas + d / 2 * math.log(2 * count / (count + 1) / (h + n - 1))

    predictive = peak(n) - (n - left) * (peak(n + 1) - peak(n)) - np.log(shrinkage) / 2
    predictive -= (h + left) / 2 * np.log1p(n * n / left / (left + 1) * reach / shrinkage)
    correction: Reals = predictive + squares / 2
    return np.nan_to_num(correction)  # a record with a gap here stays as it is
