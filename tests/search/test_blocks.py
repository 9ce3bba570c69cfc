"""Choosing blocks, priors and groups from statistics, and joining categorical features."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from search_problems import Problem, correlated
from synthetic import blobs

from pyclass.search import structure
from pyclass.search.joints import displaces, with_joints, without_unused_joints
from pyclass.search.structure import choose_structure, with_best_prior
from pyclass.search.tuning import ALWAYS_GROUPED


def largest_block(mixture):
    return np.bincount(mixture.tree.inherited[0]).max()


def test_blocks_are_chosen_again_only_for_a_node_that_has_changed():
    mixture = Problem(correlated(300, 3, 0.8), covariance="auto").start
    smaller = Problem(correlated(200, 3, 0.8), covariance="auto").start
    assert largest_block(choose_structure(mixture, since=mixture)) == 1
    assert largest_block(choose_structure(mixture, since=smaller)) == 3


def test_features_that_covary_alike_in_all_classes_go_to_the_root_together():
    values, truth = blobs(20 * np.arange(6)[:, None], 50)
    problem = Problem(np.hstack([values, correlated(300, 3, 0.9, 1)]), truth, covariance="auto")
    assert choose_structure(problem.start).tree.blocks[-1].tolist() == [-1, 1, 1, 1]


def test_features_that_part_classes_only_together_stay_with_them_while_noise_goes_up():
    one = np.hstack([correlated(1000, 2, 0.999), blobs([np.zeros(3)], 1000, seed=1)[0]])
    values = np.vstack([one, one + np.array([0.1, -0.1, 0, 0, 0])])
    chosen = choose_structure(Problem(values, np.arange(2000) >= 1000, covariance="auto").start)
    assert chosen.tree.blocks[:2].tolist() == [[0, 0, -1, -1, -1]] * 2


def test_a_block_whose_correlations_cancel_in_the_population_moves_as_one():
    one = np.hstack([correlated(200, 2, 0.9), blobs([np.zeros(3)], 200, seed=1)[0]])
    values = np.vstack([one, one * [-1, 1, 1, 1, 1]])
    start = Problem(values, np.arange(400) >= 200, covariance="auto").start
    blocks = np.array([[0, 0, 2, 3, 4]] * 2 + [[-1] * 5], np.int32)
    chosen = choose_structure(replace(start, tree=start.tree.with_blocks(blocks)))
    assert chosen.tree.blocks[:2].tolist() == [[0, 0, -1, -1, -1]] * 2


def test_each_prior_is_also_tried_with_the_largest_blocks(monkeypatch):
    monkeypatch.setattr(structure, "choose_structure", lambda mixture: mixture)
    mixture = Problem(correlated(300, 6, 0.8), covariance="auto").start
    assert largest_block(with_best_prior(mixture)) == 6


def test_the_second_best_prior_may_win_with_other_blocks(monkeypatch):
    mixture = Problem(correlated(300, 3, 0.8), covariance="full").start
    second = sorted(structure.under_each_prior(mixture), key=lambda m: m.length)[1].prior
    winner = SimpleNamespace(length=0.0)
    monkeypatch.setattr(structure, "choose_structure", lambda m: winner if m.prior == second else m)
    assert with_best_prior(mixture) is winner


def wide_groups(values):
    layout = Problem(values, covariance="auto").layout
    return [{layout.features[j].column for j in group} for group in layout.groups]


def test_a_wide_table_is_grouped_by_its_correlations():
    width = ALWAYS_GROUPED + 8
    values = np.empty((300, width))
    for first in (0, 1):
        values[:, first::2] = correlated(300, width // 2, 0.7, first)
    assert wide_groups(values) == [set(range(first, width, 2)) for first in (0, 1)]


def test_a_glitch_in_a_wide_table_groups_no_columns():
    values = blobs([np.zeros(ALWAYS_GROUPED + 8)], 1000)[0]
    values[0, :10] = 1000
    assert max(map(len, wide_groups(values))) <= 2


def copied_category():
    """Three categorical columns, of which the last mostly copies the first."""
    rng = np.random.default_rng(0)
    values = rng.integers(3, size=(600, 3))
    values[:500, 2] = values[:500, 0]
    return Problem(values, levels=3, covariance="auto")


def test_only_dependent_categories_are_joined():
    problem = copied_category()
    layout = with_joints(problem.start, problem.records).layout
    assert [[layout.features[j].column for j in group] for group in layout.groups] == [[0, 2], [1]]
    unrelated = Problem(problem.records.values[:, :2], levels=3, covariance="auto")
    assert with_joints(unrelated.start, unrelated.records) is None


def test_a_group_that_no_block_uses_is_undone():
    problem = copied_category()
    grouped = with_joints(problem.start, problem.records)
    assert len(without_unused_joints(grouped, problem.records).layout.groups) == 3
    assert without_unused_joints(choose_structure(grouped), problem.records) is None


@pytest.mark.parametrize(
    ("entropy", "n_components", "gain", "expected"),
    [
        (0, 1, 5, False),  # clear-cut classes are not merged for a trifle
        (0, 1, 500, True),
        (300, 1, 5, True),  # vague ones are
        (0, 2, 5, True),  # no class is lost
        (300, 2, 0.1, False),
    ],
)
def test_what_a_joint_attribute_must_gain(entropy, n_components, gain, expected):
    group = np.arange(600) % 2
    best = Problem(np.tile(group[:, None], 3), group, levels=2, covariance="auto").start
    best = replace(best, record_terms=best.record_terms._replace(entropy=entropy))
    joined = SimpleNamespace(n_components=n_components, length=best.length - gain)
    assert displaces(joined, best) == expected


def test_a_joint_attribute_may_merge_a_few_of_many_clear_cut_classes():
    group = np.arange(600) % 10
    best = Problem(np.tile(group[:, None], 3), group, levels=10, covariance="auto").start
    for n_components, expected in (8, True), (7, False):
        joined = SimpleNamespace(n_components=n_components, length=best.length - 5)
        assert displaces(joined, best) == expected
