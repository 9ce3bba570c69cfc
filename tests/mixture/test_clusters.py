"""Which components have no valley between them, on data whose answer is known."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyclass
from pyclass.api.base import stored_of
from pyclass.kernel.passes import Records, score
from pyclass.mixture.clusters import find_clusters
from pyclass.mixture.valley import valley_evidence
from tests import needs


def moons(count, noise, seed=0):
    rng = np.random.default_rng(seed)
    truth, turn = rng.integers(2, size=count), rng.uniform(0, np.pi, count)
    arc = np.column_stack([np.cos(turn), np.sin(turn)])
    return np.where(truth[:, None], [1, 0.5] - arc, arc) + rng.normal(0, noise, arc.shape), truth


def rings(count, noise, seed=0):
    rng = np.random.default_rng(seed)
    truth, turn = rng.integers(2, size=count), rng.uniform(0, 2 * np.pi, count)
    ring = np.column_stack([np.cos(turn), np.sin(turn)]) / (1 + truth[:, None])
    return ring + rng.normal(0, noise, ring.shape), truth


def fitted(values, **options):
    return stored_of(pyclass.fit(values, threads=1, **options)).mixture


def clusters_of(mixture, sample):
    return find_clusters(mixture, sample, ())


def assert_recovers(truth, mixture, values, clusters):
    chances = score(mixture.final_tables(), values, "probabilities")[0]
    found = (chances @ np.eye(len(clusters))[clusters]).argmax(axis=1)
    majorities = [np.bincount(truth[found == k]).max() for k in np.unique(found)]
    assert len(majorities) == len(set(truth))
    assert sum(majorities) > 0.95 * len(truth)


def assert_finds(truth, values, **options):
    mixture = fitted(values, **options)
    assert_recovers(truth, mixture, values, clusters_of(mixture, Records(values)))
    return mixture


@cache
def fitted_moons():
    values, truth = moons(1000, 0.07)
    return values, truth, fitted(values)


@pytest.mark.parametrize(
    ("shape", "count", "noise"), [(moons, 1000, 0.1), (rings, 1000, 0.05), (moons, 20_000, 0.08)]
)
def test_two_curves_are_two_clusters(shape, count, noise):
    values, truth = shape(count, noise)
    assert len(assert_finds(truth, values).stats) > 5


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.random((1000, 2)),
        lambda rng: rng.lognormal(size=(1000, 2)),
        lambda rng: rng.normal(size=(2000, 3)) / np.sqrt(rng.chisquare(3, (2000, 1))),
        lambda rng: rng.integers(12, size=(3000, 2)) * 1.0,
    ],
    ids=["uniform", "log-normal", "Student", "lattice"],
)
def test_a_density_with_one_peak_is_one_cluster(draw):
    values = draw(np.random.default_rng(1))
    mixture = fitted(values)
    assert len(mixture.stats) > 1
    assert not clusters_of(mixture, Records(values)).any()


@pytest.mark.parametrize(
    ("count", "columns", "distance", "share"),
    [(600, 2, 4.5, 0.5), (600, 100, 7, 0.5), (20_000, 3, 8, 0.002)],
)
def test_separate_gaussians_stay_apart(count, columns, distance, share):
    rng = np.random.default_rng(2)
    truth = (rng.random(count) < share).astype(int)
    values = rng.normal(size=(count, columns)) + truth[:, None] * distance / np.sqrt(columns)
    mixture = assert_finds(truth, values)
    assert clusters_of(mixture, None).tolist() == [0, 1]


def test_a_sparse_crescent_stays_apart_from_a_dense_one():
    """They are never joined, though chance gaps now and then break the sparse one."""
    truth, counts = np.repeat([0, 1], [100, 300]), []
    for rng in map(np.random.default_rng, range(10)):
        turn = rng.uniform(0, np.pi, 400)
        arc = np.column_stack([np.cos(turn), np.sin(turn)])
        noise = rng.normal(size=arc.shape) * np.where(truth[:, None], 0.07, 0.1)
        values = np.where(truth[:, None], [1, 0.45] - arc, arc) + noise
        order = rng.permutation(400)
        found = pyclass.fit(values[order], threads=1, max_components=1).clustered().predict(values)
        assert sum(np.bincount(truth[found == k]).max() for k in set(found)) > 390
        counts.append(len(set(found)))
    assert counts.count(2) >= 8


@pytest.mark.parametrize("seed", range(4))
def test_a_narrow_gap_parts_two_long_bands(seed):
    truth = np.arange(3000) % 2
    values = np.random.default_rng(seed).random((3000, 2)) * [10, 1] + np.outer(truth, [0, 1.15])
    assert_finds(truth, values, max_components=1)


@pytest.mark.parametrize("seed", range(3))
def test_overlapping_round_groups_do_not_chain(seed):
    centres = 3.6 * np.array([(i + j % 2 / 2, 0.87 * j) for i in range(4) for j in range(4)])
    values = np.random.default_rng(seed).normal(np.tile(centres, (200, 1)))
    clusters = clusters_of(fitted(values, max_components=1), Records(values))
    assert len(set(clusters)) >= 12


@pytest.mark.parametrize("seed", range(100, 104))
@pytest.mark.parametrize("shape", [(600, 3), (10_000, 2), (3000, 6)])
def test_no_piece_of_a_uniform_block_is_left_out(shape, seed):
    values = np.random.default_rng(seed).random(shape)
    assert not clusters_of(fitted(values, max_components=1), Records(values)).any()


def test_noise_does_not_bridge_two_clusters():
    rng = np.random.default_rng(3)
    truth = rng.integers(2, size=1000)
    blobs = rng.normal(size=(1000, 2)) + 12 * truth[:, None]
    values = rng.permutation(np.vstack([blobs, rng.uniform(-6, 18, (300, 2))]))
    mixture = fitted(values)
    assert len(mixture.stats) > 2
    assert_recovers(truth, mixture, blobs, clusters_of(mixture, Records(values)))


def test_angles_join_across_the_wrap():
    rng = np.random.default_rng(4)
    truth = rng.integers(2, size=2000)
    values = (rng.uniform(-60, 60, (2000, 1)) + 180 * truth[:, None]) % 360
    assert len(assert_finds(truth, values, types={"x0": "degrees"}).stats) > 2


@pytest.mark.parametrize("name", ["iris", "wine", "penguins"])
def test_three_species_or_cultivars_are_three_clusters(name):
    frame = needs.module("pandas").read_csv(needs.shared(f"data/{name}.csv")).drop(columns="label")
    assert len(pyclass.fit(frame).clusters) == 3


def test_categories_alone():
    rng = np.random.default_rng(5)
    truth = rng.integers(3, size=600)
    values = np.where(rng.random((600, 10)) < 0.9, truth[:, None], rng.integers(3, size=(600, 10)))
    model = pyclass.fit({f"c{j}": np.array(list("abc"))[values[:, j]] for j in range(10)})
    assert len(model.clusters) == 3
    assert clusters_of(stored_of(model).mixture, None).tolist() == [0, 1, 2]


def test_any_sample_will_do():
    values, truth, mixture = fitted_moons()
    rng = np.random.default_rng(6)
    samples = [
        None,
        Records(values[:0]),
        Records(values[:20]),
        Records(values, np.full(1000, 1 / 30)),
        Records(values, rng.exponential(1000, 1000)),
        Records(np.column_stack([values, truth]).astype(np.float32)),
        Records(np.where(rng.random(values.shape) < 0.1, np.nan, values)),
        Records(np.vstack([[[1e200, 0], [np.inf, 0]], values])),
    ]
    for sample in samples:
        assert_recovers(truth, mixture, values, clusters_of(mixture, sample))


def test_units_change_nothing():
    values, truth, _ = fitted_moons()
    assert_finds(truth, values * [1e6, 1e-4] + [3e7, -1])


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.data())
def test_classes_stay_whole_and_those_set_apart_join_nothing(data):
    values, _, mixture = fitted_moons()
    count = len(mixture.stats)
    tags = np.array(data.draw(st.lists(st.integers(0, count), min_size=count, max_size=count)))
    apart = data.draw(st.sets(st.integers(0, count)))
    mixture = replace(mixture, tags=tuple(tags.tolist()))
    clusters = find_clusters(mixture, Records(values), apart)
    for tag, cluster in zip(tags, clusters, strict=True):
        assert set(clusters[tags == tag]) == {cluster}
        assert tag not in apart or set(tags[clusters == cluster]) == {tag}
    assert (clusters == find_clusters(mixture, Records(values), apart)).all()


def test_the_evidence_of_an_empty_gap_is_poissons():
    """The gap is as wide as a side's middle half, which has 100 points.

    Each falls there, and not in the gap, with a chance of 1/2 if there is no valley and 1/1.1 in
    the deepest. Naming that valley among about 1,000 costs ln 1,000.
    """
    side = np.linspace(0, 1, 200)
    counts = np.eye(2).repeat(200, axis=1)
    evidence = valley_evidence(np.append(side, side + 1.5), counts)
    assert evidence == pytest.approx(100 * np.log(2 / 1.1) - np.log(1000), rel=0.05)
    assert valley_evidence(np.append(side, side + 1.005), counts) < -1
