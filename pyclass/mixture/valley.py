"""Is there a valley of density between two groups of points on a line?"""

from __future__ import annotations

import numpy as np

from pyclass.kernel.buffers import Reals

_STEPS = 24  # from one group's median to the other's; any inner run of them may be the valley
_STARTS, _ENDS = np.add(np.triu_indices(_STEPS - 1, 1), 1)
_DEPTHS = np.array([0.1, 0.3, 0.5, 0.7])[:, None, None]  # a valley's density, over that beside it
# A valley is likelier to begin and end far from the medians.
_PRIOR = _STARTS * (_STEPS - _ENDS)
_LOG_PRIOR = np.log(_PRIOR / _PRIOR.sum() / len(_DEPTHS))
_QUARTILES = np.array([0.25, 0.5, 0.75])
_TINY = 1e-12


def valley_evidence(places: Reals, counts: Reals) -> float:
    """Return the log Bayes factor of a valley between the groups. It is negative against one.

    `counts` has a row for each group, with each point's share in it. The count in a window is
    compared with that in the middle half of either group, and the weaker of the two likelihood
    ratios is averaged over windows and depths.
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
    odds = (width + _TINY) / (np.diff(quartiles[:, ::2]) + _TINY)  # of the window, with no valley
    nits = inside * np.log(_DEPTHS) - (inside + beside) * np.log((1 + _DEPTHS * odds) / (1 + odds))
    return float(np.logaddexp.reduce(nits.min(axis=1) + _LOG_PRIOR, axis=None))
