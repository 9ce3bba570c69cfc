"""Each tactic has a false minimum that it alone escapes."""

import numpy as np
import pytest
from search_problems import Problem
from synthetic import agreement, blobs

from pyclass.search.descent import TACTICS
from pyclass.search.em import em_step, run_em


def assert_only(tactic, problem, truth, others=TACTICS):
    escaped, stuck = problem.after({tactic}), problem.after(others - {tactic})
    assert agreement(problem.classes(escaped), truth) > 0.99
    assert agreement(problem.classes(stuck), truth) < 0.95
    assert escaped.length < stuck.length - 1


@pytest.mark.parametrize("snob", [False, True])
def test_reclassify_and_adjust_mend_a_misplaced_boundary(snob):
    values, truth = blobs([[0], [8]], 200)
    problem = Problem(values, (values[:, 0] > 1).astype(np.int32), snob=snob)
    once = em_step(problem.start, problem.data)
    assert agreement(problem.classes(problem.start), truth) < 0.97
    end = run_em(problem.start, problem.data, problem.settings)
    assert end.length < once.length < problem.start.length
    assert agreement(problem.classes(end), truth) == 1


@pytest.mark.parametrize("snob", [False, True])
def test_only_a_split_parts_two_groups_in_one_class(snob):
    values, truth = blobs([[0, 0], [10, 10]], 200)
    problem = Problem(values, np.zeros(400, np.int32), snob=snob)
    assert_only("split", problem, truth, TACTICS - {"birth"})


def test_only_a_merge_joins_one_group_in_two_classes():
    values, start = blobs([[0], [0.02], [3]], [4, 4, 8], [0, 0, 0.01])
    assert_only("merge", Problem(values, start.astype(np.int32)), start == 2)


@pytest.mark.parametrize("snob", [False, True])
def test_only_a_swap_moves_a_group_between_two_classes(snob):
    values, group = blobs([[0], [30], [40]], 200)
    problem = Problem(values, (group == 2).astype(np.int32), classes=2, snob=snob)
    assert_only("swap", problem, group > 0)


def test_only_a_birth_takes_a_small_group_from_the_background():
    values, truth = blobs([[0, 0], [60, 60]], [2000, 12])
    assert_only("birth", Problem(values, -truth.astype(np.int32)), truth)


def test_a_forced_merge_makes_room_for_a_split_at_the_limit():
    values, group = blobs([[0], [6], [100], [200]], 200)
    problem = Problem(values, np.minimum(group, 2).astype(np.int32), max_classes=3)
    assert agreement(problem.classes(problem.after({"split"})), np.maximum(group, 1)) == 1
