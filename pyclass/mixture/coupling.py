"""How a record's class depends on its neighbours': the part of a mixture that states the labels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyclass.kernel.adjust import log_gamma
from pyclass.kernel.buffers import Indices, Reals

# The Dirichlet strengths that the message chooses among: how many records' worth of belief that a
# row of transitions is just the abundances.
_STRENGTHS = (0.25, 1.0, 4.0, 16.0, 64.0, 256.0)
_NUDGE = 1e-3  # a relative step, for a slope by central differences


def _shares(origins: Sequence[int], weights: Reals) -> Reals:
    """Return each new class's share of the weight that came from its origin."""
    shares: Reals = (weights + 1e-9) / np.bincount(origins, weights + 1e-9)[list(origins)]
    return shares


@dataclass(frozen=True, eq=False)
class Chain:
    """The chain of a hidden Markov model, of first order.

    Each row of transitions has a Dirichlet prior that is centred on the abundances.
    """

    counts: Reals  # from each class, and last from the start of a sequence, to each class

    @classmethod
    def persistent(cls, weights: Reals) -> Chain:
        """Return a first guess, in which a class stays half the time."""
        independent = np.outer(weights, weights) / weights.sum()
        return cls(np.vstack([(independent + np.diag(weights)) / 2, 0 * weights]))

    @cached_property
    def _abundances(self) -> Reals:
        arrivals: Reals = self.counts.sum(axis=0) + 1
        return arrivals / float(arrivals.sum())

    @cached_property
    def _best(self) -> tuple[float, float]:
        """The least cost, and the strength that gives it."""
        return min((self._cost(strength), strength) for strength in _STRENGTHS)

    def _cost(self, strength: float) -> float:
        counts, prior, size = self.counts[:-1], strength * self._abundances, self.counts.shape[1]
        rows = log_gamma(counts.sum(axis=1) + strength).sum() - size * math.lgamma(strength)
        cells = (log_gamma(counts + prior) - log_gamma(prior)).sum()
        starts = -self.counts[-1] @ np.log(self._abundances)
        return (
            float(rows - cells + starts)
            + self._abundance_cost(strength)
            + math.log(len(_STRENGTHS))
        )

    def _abundance_cost(self, strength: float) -> float:
        """Price the abundances in the code that independent labels use, which is Dirichlet(1).

        A row repeats its own past or draws afresh from the abundances, as in a Chinese restaurant
        process, and only the fresh draws and the starts depend on them.
        """
        counts, prior = self.counts[:-1], strength * self._abundances
        # The expected fresh draws are the slope of the cells' log probability in ln of the prior.
        above, below = (
            (log_gamma(counts + near) - log_gamma(near)).sum(axis=0)
            for near in (prior * (1 + _NUDGE), prior * (1 - _NUDGE))
        )
        draws = np.maximum(above - below, 0) / (2 * _NUDGE) + self.counts[-1]
        size = len(draws)
        labels = math.lgamma(draws.sum() + size) - math.lgamma(size) - log_gamma(draws + 1).sum()
        return float(labels + draws @ np.log(self._abundances))

    @property
    def cost(self) -> float:
        return self._best[0]

    @cached_property
    def transitions(self) -> Reals:
        """The chances of moving, laid out as the counts are. No chance is zero."""
        rows = np.vstack([self.counts[:-1] + self._best[1] * self._abundances, self._abundances])
        rows /= rows.sum(axis=1, keepdims=True)
        return rows

    def with_classes(self, origins: Sequence[int], weights: Reals) -> Chain:
        """Return a chain in which classes from one origin share its moves, and tend to stay."""
        origins, shares = list(origins), _shares(origins, weights)
        split = np.outer(shares, shares)
        split = np.where(np.equal.outer(origins, origins), (split + np.diag(shares)) / 2, split)
        starts = self.counts[-1, origins] * shares
        return Chain(np.vstack([self.counts[np.ix_(origins, origins)] * split, starts]))

    def merge_savings(self, first: Indices, second: Indices) -> Reals:
        """Return what each of these merges would take off the cost."""
        strength, savings = self._best[1], []
        for keep, drop in zip(first, second, strict=True):
            counts = self.counts.copy()
            counts[keep] += counts[drop]
            counts[:, keep] += counts[:, drop]
            savings.append(
                self.cost - Chain(np.delete(np.delete(counts, drop, 0), drop, 1))._cost(strength)
            )
        return np.array(savings)


@dataclass(frozen=True, eq=False)
class Potts:
    """The Potts model: Wallace's prior on an image's classes."""

    couplings: tuple[float, float]  # G across, and G down
    fields: Reals  # the log weight that each class adds for each of its pixels: Wallace's -B
    cost: float = math.inf  # of the pattern and of these parameters
    error: float = 0.0  # the Monte Carlo error of the message length
    borders: Reals | None = None  # for each two classes: the length of their border, times G

    def with_classes(self, origins: Sequence[int], weights: Reals) -> Potts:
        origins = list(origins)
        borders = None if self.borders is None else self.borders[np.ix_(origins, origins)]
        return replace(self, fields=self.fields[origins], borders=borders)

    def merge_savings(self, first: Indices, second: Indices) -> Reals:
        return np.zeros(len(first)) if self.borders is None else self.borders[first, second]


Coupling = Chain | Potts
