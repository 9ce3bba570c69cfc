"""What any honest message length must do, over every family, with rounding and gaps."""

import itertools
import json
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pyclass

KINDS = ("real", "positive", "count", "degrees", "categorical")
LEVELS = np.array([*"abcd"])
seeds = st.integers(0, 1 << 20)


class Source(NamedTuple):
    """One column's true distribution, over its grid."""

    kind: str
    step: float
    grid: np.ndarray
    chances: np.ndarray


def source(kind, rng, coarseness):
    """`coarseness` is the precision over the standard deviation, or thereabouts."""
    step = 1.0
    if kind == "real":
        step, grid = coarseness, np.arange(-round(9 / coarseness), round(9 / coarseness) + 1)
        grid = grid * step
        chances = np.diff(stats.norm(rng.random()).cdf(np.append(grid, grid[-1] + step) - step / 2))
    elif kind == "positive":
        grid, spread = np.arange(1.0, 4000), rng.uniform(0.3, 0.8)
        true = stats.lognorm(spread, scale=max(1 / spread / coarseness, 1.5))
        chances = np.diff(true.cdf(np.append(0, grid + 0.5)))
    elif kind == "count":
        grid = np.arange(200.0)
        chances = stats.poisson(rng.uniform(0.3, 40)).pmf(grid)
    elif kind == "degrees":
        step = 360 / round(360 / (30 * coarseness))
        grid = np.arange(0, 360 - step / 2, step)
        edges = np.radians(np.append(grid, 360) - step / 2)
        chances = np.diff(stats.vonmises(4, rng.uniform(0, 6)).cdf(edges))
    else:
        grid, chances = LEVELS, rng.dirichlet(np.full(len(LEVELS), 3))
    return Source(kind, step, grid, chances / chances.sum())


def draw(sources, rows, rng, gaps=0.0):
    """A table, the options that declare it, and the nits that its true distribution takes."""
    table, nits = {}, 0.0
    for j, (kind, _, grid, chances) in enumerate(sources):
        places, known = rng.choice(len(grid), rows, p=chances), rng.random(rows) >= gaps
        known[:2] = True
        table[f"v{j}"] = np.where(known, grid[places], "" if kind == "categorical" else np.nan)
        nits -= np.log(chances[places[known]]).sum()
    named = dict(zip(table, sources, strict=True))
    steps = {name: s.step for name, s in named.items() if s.kind not in ("categorical", "count")}
    return table, {"types": {name: s.kind for name, s in named.items()}, "precision": steps}, nits


def unstructured(seed, rows, width, gaps):
    rng = np.random.default_rng(seed)
    kinds = rng.permutation(KINDS)[: rng.integers(1, 6)]
    sources = [source(kinds[j % len(kinds)], rng, rng.choice([0.05, 0.5, 1])) for j in range(width)]
    return draw(sources, rows, rng, gaps)


def total_probability(model, grids):
    records = dict(
        zip(grids, np.array(list(itertools.product(*grids.values())), object).T, strict=True)
    )
    return np.exp(-model.classify(records).surprise).sum()


@settings(max_examples=60)
@given(seeds, st.sampled_from(KINDS), st.sampled_from([5, 40, 500]), st.sampled_from([0.2, 1, 3]))
def test_probabilities_over_a_grid_sum_to_at_most_one(seed, kind, rows, coarseness):
    rng = np.random.default_rng(seed)
    one = source(kind, rng, coarseness)
    table, options, _ = draw([one], rows, rng, gaps=0.1)
    grid = sorted(set(table["v0"]) - {""}) if kind == "categorical" else one.grid
    assert 0.6 < total_probability(pyclass.fit(table, **options), {"v0": grid}) <= 1 + 1e-6


@settings(max_examples=15)
@given(seeds, st.sampled_from(["real", "positive"]), st.sampled_from([0, 0.2, 1]))
def test_so_do_those_of_columns_that_covary(seed, kind, noise):
    rng = np.random.default_rng(seed)
    first = rng.lognormal(1.5, 0.5, 300)
    values = np.maximum(np.column_stack([first, first + rng.normal(0, noise, 300)]).round(), 1)
    table = dict(zip("ab", values.T, strict=True))
    model = pyclass.fit(table, types=dict.fromkeys(table, kind), precision=1, covariance="full")
    grid = np.arange(1.0 if kind == "positive" else -20.0, 90)
    assert 0.5 < total_probability(model, dict.fromkeys(table, grid)) <= 1 + 1e-6


SHAPES = [
    (5, 1),
    (5, 6),
    (5, 500),
    (12, 40),
    (30, 2),
    (30, 150),
    (100, 12),
    (500, 1),
    (500, 5),
    (60, 7),
]


def blocks_and_branches(node):
    inner = [child for child in node.get("children", ()) if "children" in child]
    below = sum(map(blocks_and_branches, node.get("children", ())))
    return sum(len(block) > 1 for block in node["blocks"]) + len(inner) + below


@pytest.fixture(scope="module")
def fits():
    cases = [unstructured(seed, *SHAPES[seed % 10], gaps=seed // 10 * 0.15) for seed in range(20)]
    return [(pyclass.fit(table, hierarchy=True, **options), nits) for table, options, nits in cases]


def test_the_message_is_never_much_shorter_than_the_true_code(fits):
    """No code beats the true one by k nits with a probability over e^-k."""
    assert min(model.message_length - nits for model, nits in fits) > -5


def test_no_structure_gives_one_class_with_no_block_or_tree(fits):
    trees = [(model.n_classes, json.loads(model.report("json"))["tree"]) for model, _ in fits]
    assert sum(count == 1 and not blocks_and_branches(tree) for count, tree in trees) >= 19


def test_independent_rows_have_order_zero():
    orders = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        table, options, _ = unstructured(seed, (20, 100, 400)[seed % 3], 2, gaps=0.1)
        table["group"] = rng.normal(10 * rng.choice(3, len(table["v0"]), p=[0.8, 0.15, 0.05]))
        orders.append(
            json.loads(pyclass.fit_sequence(table, **options).report("json"))["sequence"]["order"]
        )
    assert orders.count(0) >= 19


@settings(max_examples=15)
@given(seeds, st.integers(1, 6), st.sampled_from([1, 3, 60]), st.sampled_from([1, 1000]))
def test_classes_never_outnumber_records(seed, rows, width, weight):
    values = np.random.default_rng(seed).standard_cauchy((rows, width))
    assert pyclass.fit(values, weights=[weight] * rows, start=20).n_classes <= rows


@settings(max_examples=15)
@given(seeds, st.sampled_from([5, 40, 300]), st.sampled_from([2.5, 0.0, "on"]), st.integers(1, 12))
def test_constant_columns_change_nothing(seed, rows, value, count):
    table, options, _ = unstructured(seed, rows, 3, gaps=0.1)
    table["group"] = np.random.default_rng(seed).normal(np.arange(rows) % 2 * 3.5)
    wider = {f"k{j}": np.full(rows, value) for j in range(count)} | table
    plain, padded = pyclass.fit(table, **options), pyclass.fit(wider, **options)
    assert padded.message_length == pytest.approx(plain.message_length, abs=1e-6)
    np.testing.assert_allclose(padded.predict_proba(wider), plain.predict_proba(table), atol=1e-6)
