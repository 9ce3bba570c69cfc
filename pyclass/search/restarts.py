"""The restarts that a time limit allows: where to begin each, and what they add up to."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from pyclass.mixture.mixture import Mixture
from pyclass.mixture.stored import LocalOptimum
from pyclass.search.em import tolerance

_FIRST_COUNTS = (2, 3, 5, 7, 10, 15, 25)  # AutoClass's
_BEST_FEW = 10


@dataclass
class Tries:
    rivals: list[LocalOptimum] = field(default_factory=list)  # shortest first
    count: int = 0

    def add(self, mixture: Mixture) -> None:
        self.count += 1
        found = LocalOptimum(mixture.length, mixture.n_classes, 1)
        for at, (length, classes, tries) in enumerate(self.rivals):
            if classes == found.classes and abs(length - found.length) < 5 * tolerance(mixture):
                found = LocalOptimum(min(length, found.length), classes, tries + 1)
                del self.rivals[at]
                break
        self.rivals = sorted([*self.rivals, found])

    def next_count(self, rng: np.random.Generator) -> int:
        """A fixed list, and then draws from a log-normal fitted to the best few."""
        if self.count <= len(_FIRST_COUNTS):
            return _FIRST_COUNTS[self.count - 1]
        logs = np.log([rival.classes for rival in self.rivals[:_BEST_FEW]])
        return max(round(math.exp(rng.normal(logs.mean(), max(logs.std(), 0.3)))), 1)

    def until_better(self) -> float:
        """The tries that a better model would likely take.

        A try ends somewhere new about as often as past ones ended alone (Good and Turing), and a
        new model is as likely to be the best as any of the others.
        """
        alone = sum(rival.tries == 1 for rival in self.rivals)
        return (self.count + 1) / (alone + 1) * (len(self.rivals) + 1)
