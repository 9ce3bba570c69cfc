"""The restarts that a time limit allows: where to begin each, and what they add up to."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from pyclass.mixture.mixture import Mixture
from pyclass.mixture.stored import LocalOptimum
from pyclass.search import tuning
from pyclass.search.em import tolerance


@dataclass
class RestartHistory:
    """The local optima that tries have ended in. A try is a whole search from one start."""

    optima: list[LocalOptimum] = field(default_factory=list)  # shortest first
    count: int = 0

    def add(self, mixture: Mixture) -> None:
        self.count += 1
        found = LocalOptimum(mixture.length, mixture.n_components, 1)
        same = tuning.SAME_OPTIMUM_TOLERANCES * tolerance(mixture)
        for at, (length, classes, tries) in enumerate(self.optima):
            if classes == found.classes and abs(length - found.length) < same:
                found = LocalOptimum(min(length, found.length), classes, tries + 1)
                del self.optima[at]
                break
        self.optima = sorted([*self.optima, found])

    def next_count(self, rng: np.random.Generator) -> int:
        """Choose a count to start with, from a fixed list and later near the best optima."""
        if self.count <= len(tuning.RESTART_COUNTS):
            return tuning.RESTART_COUNTS[self.count - 1]
        logs = np.log([optimum.classes for optimum in self.optima[: tuning.RESTART_BEST_OPTIMA]])
        deviation = max(logs.std(), tuning.RESTART_LEAST_DEVIATION)
        return max(round(math.exp(rng.normal(logs.mean(), deviation))), 1)

    def tries_until_better(self) -> float:
        """Return how many more tries a better model would likely take.

        The chance of a new optimum is about the share of tries whose optimum no other reached
        (the Good-Turing estimate). A new one is as likely to be the best as any of the others.
        """
        singletons = sum(optimum.tries == 1 for optimum in self.optima)
        return (self.count + 1) / (singletons + 1) * (len(self.optima) + 1)
