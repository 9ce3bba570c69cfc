"""The message on masked and narrow images, against a transfer matrix."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import norm
from transfer_matrix import log_sum, n_pairs

import pyclass
from pyclass.images.image import Image
from pyclass.images.thermodynamics import posterior_entropy, posterior_normaliser, prior_normaliser
from pyclass.kernel.grid import Grid

QUICK = 1 << 18
KINDS = ["stripes", "islands", "lone", "holes", "diagonal", "column", "row", "strip"]


def mask(kind, size, width):
    """Every connected piece is at most `width` pixels across."""
    y, x = np.indices((size, size))
    stripes = x % (width + 1) < width
    return {
        "stripes": stripes,
        "islands": stripes & (y % 6 < 5),
        "lone": (x + y) % 2 == 0,
        "holes": stripes.T & (np.random.default_rng(size).random(x.shape) < 0.8),
        "diagonal": (x - y >= 0) & (x - y < 2),
        "column": np.ones((size**2, 1), bool),
        "row": np.ones((1, size**2), bool),
        "strip": np.ones((size**2 // width, width), bool),
    }[kind]


@st.composite
def priors(draw):
    count, widest = draw(st.sampled_from([(2, 8), (3, 6), (6, 4), (20, 2)]))
    present = mask(draw(st.sampled_from(KINDS)), 24, draw(st.sampled_from([2, widest])))
    coupling = st.just(np.log(1 + count**0.5)) | st.floats(0, 4)  # the first is critical
    across, rng = draw(coupling), np.random.default_rng(draw(st.integers(0, 999)))
    fields = draw(st.sampled_from([0, 0.02, 0.5])) * rng.normal(size=count)
    return Grid(present, (across, draw(st.just(across) | coupling)), fields), rng


def draw_pattern(grid, rng):
    pattern = np.zeros(grid.present.shape, np.int16)
    grid.mix(pattern, None, grid.present, rng, 100)
    return pattern


def test_the_transfer_matrix_agrees_with_enumeration():
    present, rng = (
        np.array([[1, 1, 0, 1], [1, 1, 1, 1], [0, 1, 1, 0]], bool),
        np.random.default_rng(0),
    )
    fields, scores = rng.normal(size=3), rng.normal(size=(3, 4, 3))
    patterns = np.full((3**9, 3, 4), np.nan)
    patterns[:, present] = classes = np.array(list(itertools.product(range(3), repeat=9)))
    weights = (scores[present] + fields)[np.arange(9), classes].sum(axis=1)
    for axis, coupling in (2, 0.4), (1, 1.3):
        weights += coupling * (np.diff(patterns, axis=axis) == 0).sum(axis=(1, 2))
    assert log_sum(present, (0.4, 1.3), fields, scores) == pytest.approx(logsumexp(weights))


@pytest.mark.parametrize(
    "present",
    [mask("stripes", 72, 3), np.ones((3000, 1), bool), np.ones((1000, 2), bool)],
    ids=["masked", "3000 x 1", "1000 x 2"],
)
def test_ln_z_is_within_three_small_errors(present):
    grid = Grid(present, (2.0, 2.0), np.log([0.4, 0.3, 0.2, 0.1]))
    estimate = prior_normaliser(grid, n_pairs(present), np.random.default_rng(0))
    assert abs(estimate.value - log_sum(present, grid.couplings, grid.fields)) < 3 * estimate.error
    assert estimate.error < 0.003 * present.sum()


# Among many examples, one may be three errors off by chance.
@settings(max_examples=40, derandomize=True, deadline=None)
@given(priors())
def test_ln_z_of_any_narrow_grid(prior):
    grid, rng = prior
    estimate = prior_normaliser(grid, n_pairs(grid.present), rng, QUICK)
    exact = log_sum(grid.present, grid.couplings, grid.fields)
    assert abs(estimate.value - exact) < 4 * estimate.error < 4 + 0.08 * grid.present.sum()


@settings(max_examples=12, derandomize=True, deadline=None)
@given(priors(), st.sampled_from([0.1, 0.5, 2.0]))
def test_the_posterior_of_any_narrow_grid(prior, contrast):
    grid, rng = prior
    pattern = draw_pattern(grid, rng)
    means = contrast * np.eye(grid.n_components)[pattern.ravel()]
    scores = (contrast * rng.normal(means)).astype(np.float32)
    colder, warmer = (
        log_sum(grid.present, beta * np.array(grid.couplings), beta * grid.fields, beta * scores)
        for beta in np.array([[1.0001], [0.9999]])
    )
    exact, mean_weight = (colder + warmer) / 2, (colder - warmer) / 0.0002
    entropy = posterior_entropy(grid, pattern, scores, rng, QUICK)
    assert abs(entropy.value - (exact - mean_weight)) < 4 * entropy.error
    normaliser = posterior_normaliser(grid, pattern, scores, rng, QUICK)
    assert abs(normaliser.value - exact) < 4 * normaliser.error < 4 + 0.1 * grid.present.sum()


def test_windows_stand_for_a_large_uneven_mask():
    stripes, lone = mask("stripes", 30, 4), mask("lone", 30, 1) & (np.arange(30) < 29)
    stripes[-1] = lone[-1] = False
    present = np.hstack([np.tile(stripes, (20, 17)), np.tile(lone, (20, 3))])
    prior = (1.5, 1.0), np.array([0, -0.01, -0.3])
    exact = 20 * (17 * log_sum(stripes, *prior) + 3 * log_sum(lone, *prior))
    estimate = prior_normaliser(Grid(present, *prior), n_pairs(present), np.random.default_rng(0))
    assert abs(estimate.value - exact) < 3 * estimate.error < 0.015 * present.sum()


def test_twenty_classes_at_their_abrupt_change_of_phase():
    """Baxter's exact ln Z for each pixel of an endless grid. Free edges each lose a little."""
    angle, terms = np.arccosh(20**0.5 / 2), np.arange(1, 40)
    series = (np.exp(-terms * angle) * np.tanh(terms * angle) / terms).sum()
    present, critical = np.ones((1000, 1000), bool), np.log(1 + 20**0.5)
    grid = Grid(present, (critical, critical), np.zeros(20))
    estimate = prior_normaliser(grid, n_pairs(present), np.random.default_rng(0))
    exact = present.size * (np.log(20) / 2 + angle + 2 * series)
    assert abs(estimate.value - exact) < 3 * estimate.error < 0.03 * present.size


@pytest.mark.parametrize("kind", ["column", "row", "diagonal", "lone"])
def test_bethes_estimate_is_right_where_there_are_no_loops(kind):
    present = mask(kind, 40, 1)
    pattern = draw_pattern(
        Grid(present, (2, 2), np.array([0, -0.2, -0.4])), np.random.default_rng(0)
    )
    classes = np.where(present, pattern, np.nan)
    sizes = np.bincount(pattern[present], minlength=3).astype(float)
    agreements = np.array([(np.diff(classes, axis=axis) == 0).sum() for axis in (1, 0)], float)
    image = Image(classes.reshape(-1, 1), present.shape)
    potts = image.likeliest_prior(sizes, agreements)
    exact = log_sum(present, potts.couplings, potts.fields)
    exact += image.parameter_cost(sizes, potts.couplings[0] != potts.couplings[1])
    exact -= agreements @ potts.couplings + sizes @ potts.fields
    assert potts.cost == pytest.approx(exact, abs=1)


@pytest.mark.parametrize("kind", ["holes", "column"])
def test_noise_has_no_regions(kind):
    present = mask(kind, 30, 2)
    pixels = np.random.default_rng(0).normal(size=(*present.shape, 2))
    model = pyclass.fit_image(np.where(present[..., None], pixels, np.nan))
    assert model.n_classes == 1


@pytest.mark.parametrize("kind", ["column", "holes"])
def test_the_message_is_a_little_longer_than_the_true_models_code(kind):
    present, rng, step = mask(kind, 30, 2), np.random.default_rng(0), 0.01
    prior, means = ((2.0, 2.0), np.zeros(2)), np.array([0.0, 2.0])
    pixels = (rng.normal(means[draw_pattern(Grid(present, *prior), rng)]) / step).round() * step
    scores = norm.logpdf(pixels[..., None], means) + np.log(step)
    code = log_sum(present, *prior) - log_sum(present, *prior, scores)
    model = pyclass.fit_image(np.where(present, pixels, np.nan), precision=step)
    assert model.n_classes == 2
    assert code - 5 < model._stored.mixture.length < code + 60
