"""Is there a valley of density between two groups of points on a line?"""

from __future__ import annotations

import numpy as np

from pyclass.kernel.buffers import Reals

_STEPS = 24  # from one group's median to the other's; any run of them may be the valley
_STARTS, _ENDS = np.triu_indices(_STEPS + 1, 1)
# A narrow window has more places in which to be empty by chance.
_CHOICE = np.log(_STEPS / (_ENDS - _STARTS))
_QUARTILES = np.array([0.25, 0.5, 0.75])
_TINY = 1e-12


def valley_evidence(places: Reals, counts: Reals, level: float) -> float:
    """In nits, that somewhere between the groups the density is under `level` times that at each.

    `counts` has a row for each group, with each point's share in it. This is a scan statistic: the
    Poisson log-likelihood ratio of the best window against the middle half of either group.
    """
    order = np.argsort(places)
    places, counts = places[order], counts.take(order, axis=1)
    below = counts.cumsum(axis=1) - counts / 2
    quartiles = np.array(
        [np.interp(_QUARTILES * counts[k].sum(), below[k], places) for k in range(2)]
    )
    all_below = below.sum(axis=0)
    edges = np.linspace(quartiles[:, 1].min(), quartiles[:, 1].max(), _STEPS + 1)
    below_edges = np.interp(edges, places, all_below)
    inside, width = below_edges[_ENDS] - below_edges[_STARTS], edges[_ENDS] - edges[_STARTS]
    beside = np.diff(np.interp(quartiles[:, ::2], places, all_below))
    odds = (level * width + _TINY) / (np.diff(quartiles[:, ::2]) + _TINY)
    expected = (inside + beside) / (1 + odds)  # beside the window, if there is no valley
    nits = _log_ratio(inside, expected * odds) + _log_ratio(beside, expected)
    return float((np.where(beside > expected, nits, 0).min(axis=0) - _CHOICE).max())


def _log_ratio(count: Reals, expected: Reals) -> Reals:
    nits: Reals = count * np.log((np.abs(count) + _TINY) / (np.abs(expected) + _TINY))
    return nits
