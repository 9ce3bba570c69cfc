"""What neighbouring records tell a search about which classes to split."""

from __future__ import annotations

import numpy as np

from pyclass.kernel.buffers import Indices, Reals, Values
from pyclass.kernel.layout import FeatureLayout
from pyclass.kernel.passes import score
from pyclass.kernel.tables import Tables

Pairs = tuple[Indices, Indices]  # of rows that are neighbours


def split_gains(subclasses: Tables, values: Values, memberships: Reals, pairs: Pairs) -> Reals:
    """Return what a split of each class would gain because neighbours share a subclass."""
    count, index = subclasses.n_components // 2, memberships[:, :-1].argmax(axis=1)
    scores = score(subclasses, values, "scores", rough=True)[0]
    rows, halves = np.arange(len(index)), subclasses.abundances.reshape(-1, 2)
    second = (1 + np.tanh((scores[rows, 2 * index + 1] - scores[rows, 2 * index]) / 2)) / 2
    share = (halves[:, 1] / halves.sum(axis=1))[index]
    standard_scores = (second - share) / np.sqrt(share * (1 - share))
    first, other = (side[index[pairs[0]] == index[pairs[1]]] for side in pairs)
    products, owners = standard_scores[first] * standard_scores[other], index[first]
    sums, squares = (np.bincount(owners, terms, count) for terms in (products, products**2))
    correlations = np.clip(sums / (squares + 1), 0, 0.9)
    gains = np.log1p(np.maximum(correlations[owners] * products, -0.9))
    return np.bincount(owners, gains, count).astype(np.float64)


def smooth_values(layout: FeatureLayout, values: Values, pairs: Pairs, rounds: int) -> Reals:
    """Average each normal value with its neighbours', which shows classes that noise hides."""
    result = np.array(values, np.float64)
    for column in [feature.column for feature in layout.features[: layout.n_normal]] * rounds:
        known = np.isfinite(result[:, column])
        cells = np.where(known, result[:, column], 0)
        sums, counts = cells.copy(), known.astype(np.float64)
        for here, there in (pairs, pairs[::-1]):
            sums += np.bincount(here, cells[there], len(cells))
            counts += np.bincount(here, known[there], len(cells))
        result[known, column] = sums[known] / counts[known]
    return result
