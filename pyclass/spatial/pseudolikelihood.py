"""The Potts prior that best predicts each pixel's class from its neighbours'."""

from __future__ import annotations

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.kernel.neighbours import Pattern
from pyclass.mixture.coupling import Potts
from pyclass.search.data import draw_rows

_CELLS = 1 << 18
_STRONGEST = 4.0
_STEPS = 3


def likeliest_prior(patterns: list[Pattern], start: Potts, rng: np.random.Generator) -> Potts:
    """Newton's steps from `start`. One coupling stays one. A pattern is -1 off the image."""
    count, separate = len(start.fields), start.couplings[0] != start.couplings[1]
    parts = [
        _marks(pattern, count, _CELLS // count // len(patterns) + 1, rng) for pattern in patterns
    ]
    own, across, down = np.concatenate(parts, axis=1)
    agreeing = np.array([across, down] if separate else [across + down])
    tied = len(agreeing)
    parameters = np.concatenate([start.couplings[:tied], start.fields])
    for _ in range(_STEPS):
        chances = np.exp(np.tensordot(parameters[:tied], agreeing, 1) + parameters[tied:])
        chances /= chances.sum(axis=1, keepdims=True)
        weighted = agreeing * chances
        means = np.hstack([weighted.sum(axis=2).T, chances])
        slope = np.concatenate([(agreeing * own).sum(axis=(1, 2)), own.sum(axis=0)]) - means.sum(
            axis=0
        )
        mixed, squares = weighted.sum(axis=1), np.tensordot(weighted, agreeing, ([1, 2], [1, 2]))
        curvature = (
            np.block([[squares, mixed], [mixed.T, np.diag(chances.sum(axis=0))]]) - means.T @ means
        )
        # A weak pull towards 0 holds a class that no pattern has, and fixes the fields' level.
        step = np.linalg.solve(curvature + 0.1 * np.eye(len(slope)), slope - 0.1 * parameters)
        parameters += step / max(np.abs(step).max(), 1)
        parameters[:tied] = parameters[:tied].clip(0, _STRONGEST)
    fields = parameters[tied:] - np.logaddexp.reduce(parameters[tied:])
    return Potts((float(parameters[0]), float(parameters[tied - 1])), fields)


def _marks(pattern: Pattern, count: int, most: int, rng: np.random.Generator) -> Reals:
    """For some pixels and each class: is it the pixel's, and how many neighbours' each way?"""
    framed = np.pad(pattern, 1, constant_values=-1)
    cells, width = framed.ravel(), framed.shape[1]
    places = np.flatnonzero(cells >= 0)
    places, marks = places[draw_rows(len(places), most, rng)], np.eye(count + 1)[:, :-1]
    own, left, right, up, down = (marks[cells[places + step]] for step in (0, -1, 1, -width, width))
    return np.array([own, left + right, up + down])
