"""Each way to seed a split, a birth or a start finds the shape that it is there for."""

import numpy as np
import pytest
from search_problems import Problem, side_by_side
from synthetic import agreement, blobs

from pyclass.kernel.seeding import Bisector, Coordinates, bisect
from pyclass.search import starts
from pyclass.search.births import birth_candidates


def cut(bisector, values, seed=0):
    return bisect(Coordinates(values, values.shape[1]), [len(values)], [bisector], seed)


def seeded_sides(problem, attempt, seed=0, guide=None):
    rows, subclasses = problem.seeder(seed, guide).bisect(problem.start, attempt)
    sides = np.full(len(problem.records.values), -1)
    sides[rows] = subclasses
    return sides


def test_the_first_attempt_cuts_at_a_gap_far_from_the_mean():
    values, truth = blobs([[0, 0, 0], [10, 0, 0]], [360, 40])
    assert agreement(seeded_sides(Problem(values), 0), truth) > 0.98


def test_kurtosis_finds_a_gap_that_no_column_or_wide_axis_shows():
    values, truth = side_by_side(500)
    wide = np.random.default_rng(1).normal(size=(500, 4))
    assert agreement(cut(Bisector.CLEAREST_GAP, np.hstack([values, wide])), truth) > 0.8


def test_a_column_of_two_values_has_no_gap():
    values, truth = blobs([[0] * 8, [4] * 8], 200)
    values[:, 0] = np.arange(400) % 2
    values[:, 1:4] = np.random.default_rng(1).integers(2, size=(400, 3))
    assert agreement(cut(Bisector.CLEAREST_GAP, values), truth) > 0.9


def test_a_shallow_valley_beats_a_cut_in_the_tail():
    values, truth = blobs([[0], [2.6]], 2000)
    assert agreement(cut(Bisector.CLEAREST_GAP, values), truth) > 0.5


def test_the_second_attempt_parts_groups_with_no_valley_between():
    values, truth = blobs([np.zeros(10), np.full(10, 0.6)], 250)
    assert agreement(seeded_sides(Problem(values), 1), truth) > 0.3


def test_the_third_attempt_finds_a_narrow_class_inside_a_wide_one():
    values, truth = blobs(np.zeros((2, 3)), [300, 100], [1, 0.02])
    assert agreement(seeded_sides(Problem(values), 2), truth) > 0.9


def test_the_fourth_attempt_cuts_in_a_new_direction_for_each_seed():
    values, group = blobs([[0, 0], [20, 0], [10, 17]], 60)
    cuts = [seeded_sides(Problem(values), 3, seed) for seed in range(30)]
    for k in range(3):
        assert max(agreement(sides, group == k) for sides in cuts) > 0.9


def test_the_fifth_attempt_cuts_any_one_column_at_its_mean():
    values, _ = blobs([[0, 0, 0]], 100)
    cuts = [seeded_sides(Problem(values), 4, seed) for seed in range(20)]
    for column in values.T:
        assert max(agreement(sides, column > column.mean()) for sides in cuts) > 0.9


@pytest.mark.parametrize("labelled", [0, 1])
def test_labelled_records_and_their_like_stay_in_the_first_subclass(labelled):
    values, group = blobs([[0], [12]], 100)
    labels = np.where((group == labelled) & (np.arange(200) < 40), 0, -1).astype(np.int32)
    problem = Problem(values, -1, labels=labels, n_labelled=1)
    problem.start = problem.whole
    np.testing.assert_array_equal(seeded_sides(problem, 0), group != labelled)


def test_a_guide_seeds_every_other_attempt():
    values, group = blobs([[0], [12]], 100)
    guide, other = blobs([[0], [12]], 100, seed=1)
    assert agreement(seeded_sides(Problem(values), 0, guide=guide), other) == 1
    assert agreement(seeded_sides(Problem(values), 1, guide=guide), group) == 1


def test_a_random_start_puts_a_class_on_each_separate_group():
    values, truth = blobs(30 * np.eye(5), 40)
    classes = Problem(values).seeder().k_means_classes(np.arange(200), 5, whitened=False)
    assert agreement(classes, truth) == 1


def test_some_random_starts_part_groups_that_lie_across_a_correlation():
    values, truth = side_by_side(250)
    problem = Problem(values, covariance="full")
    tried = [
        starts.random_start(problem.whole, problem.seeder(seed), 2, problem.settings)
        for seed in range(20)
    ]
    assert 0 < sum(agreement(problem.classes(start), truth) > 0.9 for start in tried) < 20


def candidate_groups(problem, group):
    found = birth_candidates(problem.stepped(), problem.seeder())
    return [set(group[rows].tolist()) for _, rows in found]


def test_births_are_tried_in_different_groups():
    values, group = blobs([[0, 0], [60, 60], [-60, 60]], [2000, 5, 5], [1, 0.01, 0.5])
    assert candidate_groups(Problem(values, -group), group)[:2] == [{1}, {2}]


def test_outliers_get_a_birth_before_a_tighter_group_in_a_tail():
    values, group = blobs([[0, 0], [60, 60], [3, 2]], [2000, 8, 8], [1, 1, 0.001])
    problem = Problem(values, np.where(group == 1, -1, 0))
    assert candidate_groups(problem, group)[0] == {1}
