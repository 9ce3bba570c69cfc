"""What lets a round accept many moves, and keeps a descent from repeating a failure."""

import numpy as np
import pytest
from search_problems import Problem
from synthetic import blobs

from pyclass.search import moves
from pyclass.search.moves import Move
from pyclass.search.rounds import FailedMoves, Round
from pyclass.search.settings import Settings


@pytest.fixture
def mixture():
    return Problem(*blobs([[0], [30], [60], [90], [120]], [40, 50, 60, 70, 80])).stepped()


def merge(mixture, first, second, gain=-5.0):
    merged = mixture.layout.sum_stats(mixture.stats[first], mixture.stats[second])
    return Move("merge", gain, (first, second), ((first, merged),))


def after(mixture, move):
    current = Round(mixture, mixture.length)
    current.accept(current.with_moves([move]), [move])
    return current


def test_a_later_move_finds_its_classes_where_an_earlier_one_left_them(mixture):
    current = after(mixture, merge(mixture, 0, 1))
    assert current.allows(merge(mixture, 2, 4), Settings())
    assert current.with_moves([merge(mixture, 2, 4)]).weights.round().tolist() == [90, 140, 70]


def test_a_move_lapses_once_its_class_is_gone_or_has_changed(mixture):
    current = after(mixture, merge(mixture, 0, 1))
    assert not current.allows(merge(mixture, 1, 2), Settings())
    stats = current.mixture.stats.copy()
    stats[1] = mixture.layout.scale_stats(stats[1], 1.5)
    current.accept(current.mixture.with_stats(stats), [])
    assert not current.allows(merge(mixture, 2, 3), Settings())
    assert current.allows(merge(mixture, 3, 4), Settings())


def test_every_move_lapses_if_em_drops_a_class(mixture):
    current = Round(mixture, mixture.length)
    current.accept(mixture.with_classes([0, 1, 2, 3]), [])
    assert not current.allows(merge(mixture, 0, 1), Settings())


def test_later_moves_keep_to_the_limit_on_classes(mixture):
    birth = Move("birth", 0.0, (), ((0, mixture.stats[0]),))
    current = after(mixture, birth)
    assert current.allows(birth, Settings(max_classes=7))
    assert not current.allows(birth, Settings(max_classes=6))


def test_a_failed_move_is_known_again_wherever_its_classes_stand(mixture):
    failed, turned = FailedMoves(), mixture.with_classes([4, 3, 2, 1, 0])
    failed.add(merge(mixture, 0, 1), mixture)
    assert failed.holds(merge(turned, 3, 4), turned)
    assert not failed.holds(merge(turned, 0, 1), turned)


def test_classes_of_the_same_weights_may_still_make_a_move_that_promises_more(mixture):
    failed = FailedMoves()
    failed.add(merge(mixture, 0, 1, gain=2), mixture)
    assert not failed.holds(merge(mixture, 0, 1, gain=50), mixture)


def test_a_merge_of_separate_classes_is_no_long_shot():
    mixture = Problem(*blobs([[0], [0.5], [30]], 100)).stepped()
    found = moves.merges(mixture, np.zeros((3, 3)), 0)
    chances = {move.removed: moves.has_a_chance(move, mixture) for move in found}
    assert chances == {(0, 1): True, (0, 2): False, (1, 2): False}


def test_one_round_gives_birth_to_several_classes():
    centres = [[0, 0], [60, 60], [-60, 60], [60, -60], [-60, -60]]
    values, group = blobs(centres, [3000, 10, 10, 10, 10])
    problem = Problem(values, -np.minimum(group, 1))
    assert problem.descent(tactics={"birth"})._round(problem.stepped(), 0).n_components == 5


def test_a_class_is_cut_another_way_only_while_it_keeps_its_members():
    values, group = blobs([[0], [30], [60]], 100)
    problem = Problem(values, group)
    seeder, merged = problem.seeder(), Problem(values, np.minimum(group, 1)).start

    def attempts(mixture):
        return seeder._next_attempts(seeder.members(mixture, 512))

    assert [attempts(problem.start), attempts(problem.start)] == [[0, 0, 0], [1, 1, 1]]
    assert attempts(merged) == [2, 0]
