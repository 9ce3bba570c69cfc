"""The couplings that best predict each pixel's class from its neighbours'."""

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.kernel.grid import Pattern
from pyclass.mixture.coupling import Potts
from pyclass.search.data import draw_rows

_CELLS = 1 << 18
_STRONGEST = 4.0
_STEPS = 3


def likeliest_couplings(
    patterns: list[Pattern], start: Potts, rng: np.random.Generator
) -> tuple[float, float]:
    """Improve the couplings by Newton's method. Equal ones stay equal, and -1 is no pixel."""
    count, separate = len(start.fields), start.couplings[0] != start.couplings[1]
    most = _CELLS // count // len(patterns) + 1
    own, across, down = np.concatenate([_marks(p, count, most, rng) for p in patterns], axis=1)
    agreeing = np.array([across, down] if separate else [across + down])
    couplings = np.array(start.couplings[: len(agreeing)])
    for _ in range(_STEPS):
        chances = np.exp(np.tensordot(couplings, agreeing, 1) + start.fields)
        weighted = agreeing * (chances / chances.sum(axis=1, keepdims=True))
        means = weighted.sum(axis=2)
        slope = (agreeing * own).sum(axis=(1, 2)) - means.sum(axis=1)
        curvature = np.tensordot(weighted, agreeing, ([1, 2], [1, 2])) - means @ means.T
        step = np.linalg.solve(curvature + 0.1 * np.eye(len(slope)), slope)
        couplings = (couplings + step.clip(-0.5, 0.5)).clip(0, _STRONGEST)
    return float(couplings[0]), float(couplings[-1])


def _marks(pattern: Pattern, count: int, most: int, rng: np.random.Generator) -> Reals:
    """Sample pixels, and mark each one's class and its neighbours' classes across and down."""
    framed = np.pad(pattern, 1, constant_values=-1)
    cells, width = framed.ravel(), framed.shape[1]
    places = np.flatnonzero(cells >= 0)
    places, marks = places[draw_rows(len(places), most, rng)], np.eye(count + 1)[:, :-1]
    own, left, right, up, down = (marks[cells[places + step]] for step in (0, -1, 1, -width, width))
    return np.array([own, left + right, up + down])
