"""The distribution of a score, from a sample of it, out to rates that the sample cannot show.

The bulk is taken as seen. The top scores get a generalised Pareto tail, averaged over the shapes
and scales that they allow, so that the fewer they are, the heavier it is.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.buffers import Reals

# The tail is fitted to this many of the top scores, or this share of all if that is fewer. More
# would reach into the bulk, which says little about the tail.
_TAIL_RECORDS, _TAIL_SHARE = 128, 0.25
# A model that is right gives nits of shape 0 and scale 1, and half of the prior is on that. In the
# rest the scale is log-normal, and the shape exponential either side of 0, with these means.
_HEAVY_SHAPE, _LIGHT_SHAPE, _LOG_SCALE_DEVIATION = 0.3, 0.1, 1.5
_SHAPES = np.arange(-0.36, 1.8, 0.08)[:, None]
_LOG_SCALES = np.linspace(-2, 2, 33)  # about that of the median excess
_FEWEST_SEEN = 4  # records: the fitted tail may not fall clearly below what this many have shown
_DOUBT = 1.5  # "clearly", in standard errors
_REACH = 10.0  # nits past the rarest rate seen. From there on, the model's own tail takes over
_KNOT_NITS = 1.0  # between knots, which are joined by straight lines
_LEAST_STEP = 0.01  # nits: closer knots would be one to a device's single precision
_FURTHEST = 1e12  # nits
_TAIL_POINTS = np.linspace(0, 1, 160)  # at which it is worked out, as shares of a log scale
_LEAST_LOG = -80.0  # of a chance. Any less would be subnormal, and so slow


def _log_prior() -> Reals:
    """Return the log prior of each shape, at the likeliest scale."""
    shapes = -np.maximum(_SHAPES / _HEAVY_SHAPE, -_SHAPES / _LIGHT_SHAPE)
    step = (_LOG_SCALES[1] - _LOG_SCALES[0]) / _LOG_SCALE_DEVIATION
    scale: float = np.log(step / np.sqrt(2 * np.pi)) - np.logaddexp.reduce(shapes, axis=None)
    return shapes + scale


_LOG_PRIOR = _log_prior()


def calibration_table(nits: Reals, counts: Reals | None = None) -> Reals:
    """Return rising pairs of a model's own -ln rarity and the true one, from held-out nits."""
    scores, counts = tally(np.minimum(nits, _FURTHEST).round(6), counts)
    scores, counts = scores[::-1], counts[::-1]
    if not len(scores):
        return np.empty(0)
    reached = np.cumsum(counts)  # the records with at least each score
    total = float(reached[-1])
    start = int(reached.searchsorted(min(_TAIL_RECORDS, _TAIL_SHARE * total), "right"))
    halvings = np.arange(1, np.log2(max(total / _FEWEST_SEEN, 1)))
    seen = np.unique([start, *reached.searchsorted(total / 2**halvings)])[::-1]
    own, true = scores[seen], np.log((total + 1) / (reached[seen] + 1))

    excesses, tail_nits = _tail(scores[:start] - scores[start], counts[:start])
    tail_own = scores[start] + excesses
    tail_true = np.log((total + 1) / (counts[:start].sum() + 1)) + tail_nits
    fewest = np.maximum(reached[seen] - _DOUBT * np.sqrt(reached[seen]), 0)
    fitted = np.minimum(np.interp(own, tail_own, tail_true), np.log((total + 1) / (fewest + 1e-9)))
    true = np.where(seen < start, fitted, true)
    wanted = np.arange(true[-1] + _KNOT_NITS / 2, np.log(total + 1) + _REACH, _KNOT_NITS)
    further = np.interp(wanted, tail_true, tail_own)
    return _rising(np.append(own, further), np.append(true, wanted))


def tally(values: Reals, weights: Reals | None = None) -> tuple[Reals, Reals]:
    """Return the distinct values in rising order, and the weight of each."""
    if weights is None or not len(weights) or weights.min() == weights.max():  # a sort is enough
        distinct, counts = np.unique(values, return_counts=True)
        return distinct, counts * (np.ones(1) if weights is None else weights[:1])
    distinct, places = np.unique(values, return_inverse=True)
    return distinct, np.bincount(places, weights).astype(np.float64)


def _tail(excesses: Reals, counts: Reals) -> tuple[Reals, Reals]:
    """Return rising excesses, and -ln of the posterior chance that a new one is beyond each."""
    typical = (
        float(excesses[np.cumsum(counts).searchsorted(counts.sum() / 2)]) if len(counts) else 1
    )
    if len(excesses) > _TAIL_RECORDS:  # Those within a few percent of each other count as one.
        firsts = np.flatnonzero(np.diff((16 * np.log(excesses)).round(), prepend=np.inf))
        totals, counts = np.add.reduceat([excesses * counts, counts], firsts, axis=1)
        excesses = totals / counts
    log_scales = np.log(typical) + _LOG_SCALES
    growth = _SHAPES * np.exp(-log_scales)
    log_prior = _LOG_PRIOR - (log_scales / _LOG_SCALE_DEVIATION) ** 2 / 2
    sums = _log_bases(growth, excesses) @ counts.astype(np.float32)
    survivals = sums.reshape(growth.shape) / -_SHAPES
    log_likelihoods = (1 + _SHAPES) * survivals - log_scales * counts.sum()
    log_weights = np.append(log_prior + log_likelihoods, -excesses @ counts)
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()

    points = typical / 16 * (16 * _FURTHEST / typical) ** _TAIL_POINTS
    likely = np.flatnonzero(weights[:-1] > 1e-12)
    survivals = _log_bases(growth.take(likely), points)
    survivals /= -_SHAPES[likely // len(_LOG_SCALES)].astype(np.float32)
    np.exp(survivals.clip(_LEAST_LOG, 0, out=survivals), out=survivals)
    beyond = weights[likely] @ survivals
    beyond += weights[-1] * np.exp(-points)
    return np.append(0, points), np.append(0, -np.log(beyond + 1e-300))


def _log_bases(growth: Reals, excesses: Reals) -> NDArray[np.float32]:
    """Return what, divided by minus its shape, is a generalised Pareto's log survival.

    There is a row for each `growth`, which is the shape over the scale. Single precision is ample,
    and several times as fast.
    """
    bases = np.outer(growth.astype(np.float32), excesses.astype(np.float32))
    bases += 1
    bounded = bases[: np.count_nonzero(growth < 0)]  # these come first
    bounded.clip(1e-30, 1, out=bounded)
    return np.log(bases, out=bases)


def _rising(own: Reals, true: Reals) -> Reals:
    """Keep the knots that lie clearly past the one before, on both axes."""
    knots = [(0.0, 0.0)]
    for knot in zip(own.tolist(), true.tolist(), strict=True):
        if min(knot[0] - knots[-1][0], knot[1] - knots[-1][1]) > _LEAST_STEP:
            knots.append(knot)
    return np.ravel(knots[1:])
