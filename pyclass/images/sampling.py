"""An image's classes by Gibbs sampling: its map, its final parameters and its length."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyclass.errors import PyclassError
from pyclass.images.image import Image
from pyclass.images.pseudolikelihood import likeliest_couplings
from pyclass.images.thermodynamics import UPDATES, cool, posterior_entropy, prior_normaliser
from pyclass.kernel.buffers import Reals
from pyclass.kernel.grid import Evidence, Pattern, Singles
from pyclass.kernel.passes import Accumulator, Records
from pyclass.kernel.tables import Tables
from pyclass.mixture.coupling import Potts
from pyclass.mixture.mixture import Mixture

MOST_CELLS = 1 << 29  # pixels times classes
_CHUNK_CELLS = 1 << 18
_ROUNDS = 6  # of sampling and estimating, from the search's model


def require_room(pixels: int, classes: int) -> None:
    """Refuse an image that has too many pixels times classes to sample."""
    if pixels * classes > MOST_CELLS:
        raise PyclassError(
            f"{pixels:,} pixels times {classes} classes is over the limit of {MOST_CELLS:,}; "
            "cut the image into parts, or use fewer classes"
        )


class Sampler:
    """A Gibbs sampler of an image's pattern of classes under a model."""

    def __init__(
        self, image: Image, tables: Tables, potts: Potts, seed: int, start: Pattern | None = None
    ) -> None:
        require_room(image.present.size, tables.n_components)
        self.image, self.grid, self.rng = image, image.grid(potts), np.random.default_rng(seed)
        self._tables = tables
        self.scores = np.empty((image.present.size, tables.n_components), np.float32)
        for rows, evidence in self._evidence():
            self.scores[rows] = np.log(evidence.odds[:, :-1] + evidence.odds[:, -1:])
        self.sweeps = min(max(UPDATES // 4 // image.present.size, 12), 600)
        self.pattern = (
            self.scores.argmax(axis=1).astype(np.int16).reshape(image.shape)
            if start is None
            else start
        )
        if start is None:
            self.grid.sample(self.pattern, self.scores, self.rng, self.sweeps)

    def _evidence(self) -> Iterator[tuple[slice, Evidence]]:
        step = _CHUNK_CELLS // (self._tables.n_components + 1)
        for start in range(0, len(self.scores), step):
            rows = slice(start, start + step)
            yield rows, Evidence.of(self._tables, self.image.values[rows])

    def chances(self, sweeps: int) -> tuple[Singles, Reals]:
        """Sample, and return each pixel's probabilities and the mean sums of `Grid.sample`."""
        chances = np.zeros_like(self.scores)
        sums = self.grid.sample(self.pattern, self.scores, self.rng, sweeps, chances=chances)
        chances /= sweeps
        return chances, sums

    def likeliest(self) -> Pattern:
        """Return the likeliest pattern that annealing finds from the present one."""
        pattern = self.pattern.copy()
        cool(self.grid, pattern, self.scores, self.rng)
        return pattern

    def adjust(self, mixture: Mixture, sweeps: int) -> tuple[Mixture, Reals, float]:
        """Sample for some sweeps, and estimate the classes again.

        Returns the mixture, which has only the background's part of the entropy; the patterns' mean
        agreements and class sizes; and their mean log weight.
        """
        (chances, sums), count = self.chances(sweeps), mixture.n_components
        accumulator, sizes = Accumulator(mixture.e_step()), np.zeros(count)
        score = entropy = 0.0
        for rows, evidence in self._evidence():
            memberships = np.zeros_like(evidence.odds)
            memberships[:, :-1] = chances[rows]
            score += float((memberships[:, :-1] * self.scores[rows]).sum())
            entropy -= evidence.apportion(memberships, sizes)
            accumulator.add(Records(self.image.values[rows]), memberships)
        result = accumulator.totals().with_neighbours(score + entropy, mixture.coupling)
        log_weight = float(sums[:2] @ self.grid.couplings + sizes @ self.grid.fields) + score
        return mixture.adjust(result), np.concatenate([sums[:2], sizes]), log_weight


def fit_by_sampling(mixture: Mixture, image: Image, seed: int, rounds: int = _ROUNDS) -> Mixture:
    """Alternate sampling and estimating, as Wallace does, and then measure the message length."""
    pattern = None
    for done in range(rounds):
        assert isinstance(mixture.coupling, Potts)
        sampler = Sampler(image, mixture.tables, mixture.coupling, seed + done, pattern)
        mixture, sums, log_weight = sampler.adjust(mixture, max(sampler.sweeps // 3, 3))
        potts, pattern = _estimate_prior(sampler, sums), sampler.pattern
        mixture = replace(mixture, coupling=potts)
    grid, (across, down) = image.grid(potts), potts.couplings
    normaliser = prior_normaliser(grid, image.n_pairs, sampler.rng)
    entropy = posterior_entropy(
        sampler.grid, sampler.pattern, sampler.scores, sampler.rng, log_weight=log_weight
    )
    cost = normaliser.value - sums @ [across, down, *potts.fields]
    cost += image.parameter_cost(sums[2:], separate=across != down)
    potts = replace(potts, cost=float(cost), error=math.hypot(normaliser.error, entropy.error))
    record_terms = mixture.record_terms._replace(
        entropy=mixture.record_terms.entropy + entropy.value
    )
    return replace(mixture, coupling=potts, record_terms=record_terms)


def _estimate_prior(sampler: Sampler, sums: Reals) -> Potts:
    """Estimate the fields by Bethe's approximation, and the couplings from sampled patterns.

    The approximation cannot give a coupling above the critical one.
    """
    image, (across, down), patterns = sampler.image, sampler.grid.couplings, []
    for _ in range(max(sampler.sweeps // 20, 1)):
        sampler.grid.sample(sampler.pattern, sampler.scores, sampler.rng, 2)
        patterns.append(np.where(image.present, sampler.pattern, np.int16(-1)))
    fields = image.likeliest_prior(sums[2:], sums[:2]).fields
    start = Potts((across, down), fields - np.logaddexp.reduce(fields))
    return replace(start, couplings=likeliest_couplings(patterns, start, sampler.rng))
