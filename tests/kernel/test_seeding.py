"""The kernel's cuts and k-means, against LAPACK and plain loops."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import agreement

from pyclass.kernel.seeding import Bisector, Coordinates, bisect, k_means

pytestmark = pytest.mark.usefixtures("path")
shapes = given(st.integers(8, 150), st.integers(1, 45), st.integers(0, 1000))
quickly = settings(max_examples=25, derandomize=True, deadline=None)


def draw(count, width, seed):
    """Two correlated groups, with gaps; and if there is room, a constant column and a copy."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(count, width)) @ rng.normal(size=(width, width))
    values[: count // 3] += 2 * rng.normal(size=width)
    values[1:][rng.random((count - 1, width)) < 0.02] = np.nan
    if width > 4:
        values[:, 1], values[:, 2] = 5, values[:, 3]
    return values


def standard(values):
    centred = np.nan_to_num(values - np.nanmean(values, axis=0))
    varying = centred[:, centred.std(axis=0) > 0]
    return varying / varying.std(axis=0)


def white(points):
    units, spreads, _ = np.linalg.svd(points, full_matrices=False)
    real = units[:, spreads > 1e-5 * spreads[0]]
    return real[:, : max(len(points) // 5, 1)] * np.sqrt(len(points))


def cut(values, bisector, seed=0):
    return bisect(Coordinates(values, values.shape[1]), [len(values)], [bisector], seed)


def clarity(line, below):
    """What two normals of one width save for each point, as the kernel counts it."""
    share = below.mean()
    within = share * line[below].var() + (1 - share) * line[~below].var()
    naming = share * np.log(share) + (1 - share) * np.log(1 - share)
    return naming - np.log(max(within / line.var(), 1e-3)) / 2 + 0.38 * np.sqrt(share * (1 - share))


@quickly
@shapes
def test_the_widest_axis_is_the_first_singular_vector(count, width, seed):
    values = draw(count, width, seed)
    assert agreement(cut(values, Bisector.WIDEST_AXIS), white(standard(values))[:, 0] > 0) == 1


@settings(quickly, max_examples=8)
@shapes
def test_the_clearest_gap_is_the_best_of_every_cut(count, width, seed):
    values = draw(count, width, seed)
    points = standard(values)
    components = white(points)
    _, axes = np.linalg.eigh(components.T * (components**2).sum(axis=1) @ components)
    lines = np.hstack(
        [points, components[:, :3], components @ axes[:, :3], components @ axes[:, -3:]]
    )
    cuts = [(line, line <= limit) for line in lines.T for limit in np.sort(line)[1:-2]]
    best = max(cuts, key=lambda cut: clarity(*cut))[1]
    assert agreement(cut(values, Bisector.CLEAREST_GAP), best) == 1


@quickly
@shapes
def test_a_dense_core_is_the_quarter_nearest_to_some_point(count, width, seed):
    points = standard(values := draw(count, width, seed))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    balls = distances <= np.sort(distances)[:, [count // 4]]
    assert (balls == cut(values, Bisector.DENSE_CORE, seed)).all(axis=1).any()


@quickly
@shapes
@pytest.mark.parametrize("whitened", [False, True])
def test_k_means_ends_with_each_point_nearest_to_its_own_mean(whitened, count, width, seed):
    points = standard(values := draw(count, width, seed))
    points = white(points) if whitened else points
    classes = k_means(Coordinates(values, width), 3, 100, whitened, seed)
    used, places = np.unique(classes, return_inverse=True)
    means = np.array([points[classes == k].mean(axis=0) for k in used])
    assert len(used) > 1
    assert (np.linalg.norm(points[:, None] - means, axis=2).argmin(axis=1) == places).all()


def test_runs_are_cut_apart_from_each_other():
    first, second = draw(40, 6, 0), draw(70, 6, 1)
    points = Coordinates(np.vstack([first, first[:3], second]), 6)
    sides = bisect(points, [40, 0, 3, 70], [Bisector.CLEAREST_GAP] * 3 + [Bisector.WIDEST_AXIS], 0)
    alone = cut(first, Bisector.CLEAREST_GAP), [0, 1, 0], cut(second, Bisector.WIDEST_AXIS)
    np.testing.assert_array_equal(sides, np.concatenate(alone))


@pytest.mark.parametrize("bisector", Bisector)
@pytest.mark.parametrize("cell", [1.0, np.nan, np.inf, 1e300])
def test_a_column_with_no_usable_spread_is_left_out(bisector, cell):
    values = draw(30, 3, 0)
    useless = np.full((30, 1), cell) * (1 if cell == 1 else np.arange(1, 31)[:, None])
    np.testing.assert_array_equal(
        cut(np.hstack([useless, values]), bisector), cut(values, bisector)
    )
    assert len(set(cut(useless, bisector))) == 1
