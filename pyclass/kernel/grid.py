"""Weighing the pixels of a grid, where neighbours' classes are correlated."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel._native import ffi, lib
from pyclass.kernel.buffers import Flags, Reals, Values, pointer
from pyclass.kernel.passes import score
from pyclass.kernel.tables import NEVER, Tables

Pattern = NDArray[np.int16]
Singles = NDArray[np.float32]


class Evidence(NamedTuple):
    """What each record's own values say of its class; the last column is the background's."""

    scores: Reals  # log densities, less each record's highest
    odds: Reals

    @classmethod
    def of(cls, tables: Tables, values: Values) -> Evidence:
        if tables.background_share:
            scores = score(tables, values, "scores", rough=True)[0]
        else:  # as new records get them, which allows for those far from every class
            scores = np.full((len(values), tables.n_components + 1), NEVER)
            chances = score(tables, values, "probabilities", rough=True)[0]
            scores[:, :-1] = np.log(chances + 1e-250)
        lib.pc_centre_scores(tables.native, pointer(scores), len(scores))
        return cls(scores, np.exp(scores))

    def apportion(self, memberships: Reals, sizes: Reals) -> float:
        """Give the background its part, add to `sizes`, and return the expected score."""
        count, width = self.odds.shape
        arrays = pointer(memberships, count, width), pointer(sizes, width - 1)
        evidence = pointer(self.odds), pointer(self.scores)
        return float(lib.pc_apportion(width - 1, *arrays, *evidence, count))


class Grid:
    """A Potts prior on the pixels that are `present`: see `pc_grid`."""

    def __init__(self, present: Flags, couplings: tuple[float, float], fields: Reals) -> None:
        self.present, self.couplings, self.fields = present, couplings, fields
        self.n_components = len(fields)
        arrays = pointer(present), couplings, pointer(fields)
        self._native = ffi.new("pc_grid *", (*present.shape, len(fields), *arrays))

    def propagate(
        self, odds: Reals, work: Singles, sweeps: int, tolerance: float
    ) -> tuple[Reals, Reals, float]:
        """Return memberships, expected agreements and log normaliser, by belief propagation."""
        memberships, agreements = np.empty(odds.shape), np.empty(2)
        arrays = (
            pointer(memberships),
            pointer(agreements),
            pointer(odds, self.present.size, self.n_components + 1),
        )
        spare = pointer(work[: self.belief_work], self.belief_work)
        return (
            memberships,
            agreements,
            lib.pc_propagate(self._native, *arrays, sweeps, tolerance, spare),
        )

    @property
    def belief_work(self) -> int:
        return int(lib.pc_belief_work(self._native))

    def sample(
        self,
        pattern: Pattern,
        scores: Singles | None,
        rng: np.random.Generator,
        sweeps: int = 1,
        beta: float = 1.0,
        chances: Singles | None = None,
    ) -> Reals:
        """Run Gibbs sweeps over `pattern`, at inverse temperature `beta`.

        Returns the mean agreements across and down, fields and scores.
        """
        self._check(pattern)
        sums, shape = np.zeros(4), (self.present.size, self.n_components)
        arrays = pointer(pattern, *self.present.shape), pointer(chances, *shape), pointer(sums)
        work, seed = pointer(np.empty(self.n_components, np.float32)), int(rng.integers(1 << 63))
        lib.pc_gibbs(self._native, *arrays, pointer(scores, *shape), beta, sweeps, seed, work)
        return sums / sweeps

    def mix(
        self,
        pattern: Pattern,
        scores: Singles | None,
        counted: Flags,
        rng: np.random.Generator,
        sweeps: int,
    ) -> Reals:
        """Run sweeps that also repaint clusters, and return `pc_swendsen_wang`'s mean tallies."""
        self._check(pattern)
        shape, size = self.present.shape, self.present.size
        tallies, links = np.zeros((shape[0], 3)), np.empty(2 * size, np.int32)
        work = np.empty(lib.pc_cluster_work(self._native), np.float32)
        arrays = pointer(pattern, *shape), pointer(tallies), pointer(counted, *shape)
        evidence, seed = pointer(scores, size, self.n_components), int(rng.integers(1 << 63))
        spare = pointer(links), pointer(work)
        lib.pc_swendsen_wang(self._native, *arrays, evidence, sweeps, seed, *spare)
        return tallies / sweeps

    def _check(self, pattern: Pattern) -> None:
        if not 0 <= pattern.min() <= pattern.max() < self.n_components:
            raise ValueError("the pattern has a class that the prior lacks")


def likeliest_potts(
    sizes: Reals, degrees: Reals, agreements: Reals, tilt: float
) -> tuple[float, float, float]:
    """Return the coupling, the power of the shares that gives the fields, and the cost.

    The coupling across is `tilt` more, and down that much less. `degrees` is as for `pc_fit_potts`.
    """
    found, work = np.empty(2), np.empty(7 * len(sizes))
    arrays = pointer(sizes), pointer(degrees, 3, 3), pointer(agreements, 2)
    cost = lib.pc_fit_potts(len(sizes), pointer(found), *arrays, tilt, pointer(work))
    return float(found[0]), float(found[1]), cost
