"""The two entropies of an image's message, by thermodynamic integration.

Each estimate is the mean of a few runs, and comes with its standard error.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.kernel.grid import Grid, Pattern, Singles

UPDATES = 1 << 21  # of a pixel, for each estimate: fewer on a tiny grid, more on a huge one
_RUNS, _FEWEST_SWEEPS, _MOST_SWEEPS = 4, 16, 4000
_WINDOW = 48  # pixels on a side: a larger prior is scaled up from this, with more sweeps to spend
_FEWEST_TO_ORDER, _ORDERED = 256, 0.9  # pixels, and the share of them in one class
FROZEN = 1e6  # an inverse temperature


class Estimate(NamedTuple):
    value: float
    error: float

    @classmethod
    def of(cls, runs: list[float]) -> Estimate:
        return cls(float(np.mean(runs)), float(np.std(runs, ddof=1)) / math.sqrt(len(runs)))


def _schedule(grid: Grid, updates: int) -> tuple[Reals, int]:
    """Evenly spaced steps from 1 to 0, and the sweeps to spend at each."""
    sweeps = min(max(updates // (_RUNS * grid.present.size), _FEWEST_SWEEPS), _MOST_SWEEPS)
    steps = min(sweeps, 50)
    return np.linspace(1, 0, steps), sweeps // steps


def prior_normaliser(
    grid: Grid, n_pairs: Reals, rng: np.random.Generator, updates: int = UPDATES
) -> Estimate:
    """ln of the sum of all patterns' weights: the prior's entropy, less its mean energy.

    Heating ends where every pattern is as likely as any other, and so the entropy is known.
    """
    pixels, scales = int(grid.present.sum()), np.array([*grid.couplings, 1.0, 0.0])
    if pixels > _WINDOW**2 or grid.present.size > 4 * pixels:
        grid = Grid(np.ones((_WINDOW, _WINDOW), bool), grid.couplings, grid.fields)
        scales *= [*n_pairs / (_WINDOW * (_WINDOW - 1)), pixels / _WINDOW**2, 0]
    return Estimate.of([_normaliser(grid, scales, pixels, rng, updates) for _ in range(_RUNS)])


def _normaliser(
    grid: Grid, scales: Reals, pixels: int, rng: np.random.Generator, updates: int
) -> float:
    steps, sweeps = _schedule(grid, updates)
    # Order melts quickly if it should; disorder would take an age to freeze.
    leader = int(grid.fields.argmax())
    pattern = np.full(grid.present.shape, leader, np.int16)
    perfect = grid.sample(pattern, None, rng, 1, FROZEN) @ scales
    grid.sample(pattern, None, rng, 10 * sweeps)
    if pixels < _FEWEST_TO_ORDER or (pattern[grid.present] == leader).mean() < _ORDERED:
        weights = np.array([grid.sample(pattern, None, rng, sweeps, c) @ scales for c in steps])
        return pixels * math.log(grid.n_classes) + float((weights[1:] + weights[:-1]).mean()) / 2
    # Deep in order, heating would lag at the melting point, and freezing meets no such thing.
    temperatures = (steps[1:] + steps[:-1]) / 2
    weights = np.array(
        [grid.sample(pattern, None, rng, sweeps, 1 / t) @ scales for t in temperatures]
    )
    other_leaders = np.logaddexp.reduce(pixels * (grid.fields - grid.fields[leader]))
    return float(perfect + other_leaders + ((perfect - weights) / temperatures**2).mean())


def cool(
    grid: Grid, pattern: Pattern, scores: Singles, rng: np.random.Generator, updates: int = UPDATES
) -> float:
    """Cool `pattern` from the posterior until it freezes near the likeliest; return the entropy."""
    temperatures, sweeps = _schedule(grid, updates)
    scales = np.array([*grid.couplings, 1.0, 1.0])
    weights = [grid.sample(pattern, scores, rng, 2 * sweeps) @ scales]
    for temperature in temperatures[1:]:
        beta = 1 / temperature if temperature else FROZEN
        grid.sample(pattern, scores, rng, max(sweeps // 4, 1), beta)
        weights.append(grid.sample(pattern, scores, rng, sweeps, beta) @ scales)
    return float(np.diff(weights) @ (2 / (temperatures[1:] + temperatures[:-1])))


def posterior_entropy(
    grid: Grid, pattern: Pattern, scores: Singles, rng: np.random.Generator, updates: int = UPDATES
) -> Estimate:
    """`pattern` is a draw from the posterior, and stays one."""
    runs = []
    for _ in range(_RUNS):
        grid.sample(pattern, scores, rng, 2 * _schedule(grid, updates)[1])
        runs.append(cool(grid, pattern.copy(), scores, rng, updates))
    return Estimate.of(runs)
