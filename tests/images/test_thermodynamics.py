"""Both entropies, and the quicker estimates, against every pattern of a small grid."""

import itertools

import numpy as np
import pytest
from scipy.special import logsumexp
from synthetic import potts_image

import pyclass
from pyclass.images.image import Image
from pyclass.images.thermodynamics import posterior_entropy, prior_normaliser
from pyclass.kernel.grid import Grid
from pyclass.search.em import em_step

SHAPE, FIELDS = (3, 4), np.log([0.5, 0.3, 0.2])
PATTERNS = np.array(list(itertools.product(range(3), repeat=12)), np.int8).reshape(-1, *SHAPE)
AGREEMENTS = np.array([(np.diff(PATTERNS, axis=axis) == 0).sum(axis=(1, 2)) for axis in (2, 1)]).T
SCORES = np.random.default_rng(0).normal(size=(12, 3)).astype(np.float32) * 1.5
EVIDENCE = SCORES[np.arange(12), PATTERNS.reshape(-1, 12)].sum(axis=1)
# With three classes, the critical coupling is ln(1 + root 3), which is 1.005.
each_coupling = pytest.mark.parametrize("couplings", [(0, 0), (0.6, 0.6), (1.8, 1.8), (0.4, 1.5)])


def exactly(couplings, evidence=0):
    """ln of the sum of weights, each pattern's chance, and the entropy."""
    weights = AGREEMENTS @ couplings + FIELDS[PATTERNS].sum(axis=(1, 2)) + evidence
    chances = np.exp(weights - logsumexp(weights))
    return logsumexp(weights), chances, logsumexp(weights) - chances @ weights


@each_coupling
def test_prior_entropy_by_heating(couplings):
    grid, rng = Grid(np.ones(SHAPE, bool), couplings, FIELDS), np.random.default_rng(0)
    log_sum, _, entropy = exactly(couplings)
    estimate = prior_normaliser(grid, np.array([9.0, 8.0]), rng)
    assert abs(estimate.value - log_sum) < min(0.02 + 4 * estimate.error, 0.25)
    energy = -grid.sample(np.zeros(SHAPE, np.int16), None, rng, 400_000) @ [*couplings, 1, 0]
    assert estimate.value + energy == pytest.approx(entropy, abs=0.25)


@each_coupling
def test_posterior_entropy(couplings):
    grid, rng = Grid(np.ones(SHAPE, bool), couplings, FIELDS), np.random.default_rng(0)
    estimate = posterior_entropy(grid, np.zeros(SHAPE, np.int16), SCORES, rng)
    assert abs(estimate.value - exactly(couplings, EVIDENCE)[2]) < min(
        0.1 + 4 * estimate.error, 0.6
    )


@each_coupling
def test_each_pixels_chances_by_sampling_and_by_beliefs(couplings):
    grid = Grid(np.ones(SHAPE, bool), couplings, FIELDS)
    log_sum, chances, _ = exactly(couplings, EVIDENCE)
    exact = np.array([chances @ (PATTERNS.reshape(-1, 12) == k) for k in range(3)]).T
    sums, sweeps = np.zeros((12, 3), np.float32), 100_000
    grid.sample(np.zeros(SHAPE, np.int16), SCORES, np.random.default_rng(0), sweeps, chances=sums)
    np.testing.assert_allclose(sums / sweeps, exact, atol=0.03)
    odds, work = np.column_stack([np.exp(SCORES), np.zeros(12)]), np.empty(1000, np.float32)
    beliefs, agreements, estimate = grid.propagate(odds, work, 50, 1e-6)
    assert np.abs(beliefs[:, :3] - exact).mean() < 0.1
    assert estimate == pytest.approx(log_sum, abs=0.5)
    assert agreements == pytest.approx(chances @ AGREEMENTS, abs=0.8)


@pytest.mark.parametrize("coupling", [1.5, 2.5])
def test_a_large_ordered_prior_agrees_with_its_low_temperature_series(coupling):
    grid, rng = (
        Grid(np.ones((32, 32), bool), (coupling, coupling), np.zeros(4)),
        np.random.default_rng(0),
    )
    lone = (
        3 * np.exp(-coupling * np.array([4, 3, 2])) @ [900, 120, 4]
    )  # a pixel unlike all about it
    twins = 3 * np.exp(-coupling * np.array([6, 5, 4])) @ [1740, 120, 124]
    estimate = prior_normaliser(grid, np.array([992.0, 992.0]), rng).value
    assert estimate == pytest.approx(
        1984 * coupling + np.log(4) + lone + twins, abs=0.3 + 2 * twins
    )


# Bethe's estimate is at its worst at the critical coupling, which for four classes is 1.1.
@pytest.mark.parametrize(("coupling", "each"), [(0.6, 0.02), (1.1, 0.06)])
def test_the_length_that_steers_the_search_is_near_the_thermodynamic_one(coupling, each):
    pixels, _ = potts_image(0, coupling, 0.5)
    mixture = pyclass.fit_image(pixels, classes=4)._stored.mixture
    steering = em_step(mixture, Image(pixels.reshape(-1, 4), (32, 32))).length
    assert steering == pytest.approx(mixture.length, abs=each * 32 * 32)
