"""Which moves a descent tries, which it accepts, and when it stops."""

from dataclasses import replace

import numpy as np
import pytest
from search_problems import Problem, correlated
from synthetic import blobs

from pyclass.mixture.coupling import Chain
from pyclass.search import descent as descent_module
from pyclass.search import moves
from pyclass.search.budget import pass_work
from pyclass.search.em import converge, em_step, tolerance
from pyclass.search.rounds import Round
from pyclass.search.structure import choose_structure, tied, under_each_prior


def attempts(outcomes, gain=5, **options):
    """The attempt that each round is told it is, if the first rounds succeed or fail like this."""
    problem, seen, outcomes = Problem(blobs([[0]], 50)[0]), [], iter(outcomes)
    descent = problem.descent(**options)

    def scripted_round(mixture, attempt):
        seen.append(attempt)
        if not next(outcomes, False):
            return None
        shorter = mixture.record_terms._replace(common=mixture.record_terms.common + gain)
        return replace(mixture, record_terms=shorter)

    descent._round = scripted_round
    descent.run(problem.start)
    return seen


def test_patience_counts_the_failures_in_a_row():
    assert attempts([], patience=1) == [0]
    assert attempts([False, False, True], patience=3) == [0, 1, 2, 0, 1, 2]


def test_a_round_that_gains_too_little_for_its_work_has_failed():
    problem = Problem(blobs([[0]], 50)[0])
    least_gain = 10e6 / pass_work(problem.start.tables, 50)  # 10 nits
    assert attempts([True], gain=9, patience=1, least_gain=least_gain) == [0]
    assert attempts([True], gain=11, patience=1, least_gain=least_gain) == [0, 0]


def test_over_the_work_budget_two_failures_are_enough():
    assert attempts([], patience=4, over_budget=lambda: True) == [0, 1]


def proposals(problem, tactic, long_shots=0, rounds=1):
    """The starts that rounds try, if every trial fails."""
    descent, tried = problem.descent(long_shots=long_shots, tactics={tactic}), []
    descent._try = lambda current, start, chosen=(): tried.append(start)
    for failures in range(rounds):
        descent._round(problem.stepped(), failures)
    return tried


def pairs_of_groups(count, **options):
    """Each class starts with two groups in it."""
    centres = [[100 * k, 12 * side] for k in range(count) for side in range(2)]
    values, group = blobs(centres, np.repeat(60 + 10 * np.arange(count), 2))
    return Problem(values, group // 2, **options)


def test_promising_moves_are_tried_together_and_then_the_best_few_alone():
    assert [start.n_components for start in proposals(pairs_of_groups(4), "split")] == [8, 5, 5, 5]


def test_moves_made_together_keep_to_the_class_limit():
    assert proposals(pairs_of_groups(4, max_classes=6), "split")[0].n_components == 6


@pytest.fixture
def any_long_shot(monkeypatch):
    monkeypatch.setattr(moves, "has_a_chance", lambda move, mixture: True)


@pytest.mark.parametrize("tactic", ["split", "merge", "swap"])
def test_long_shots_are_tried_where_no_move_promises_a_gain(tactic, any_long_shot):
    problem = Problem(*blobs([[0], [30], [70], [120]], [50, 70, 110, 190]))
    assert len(proposals(problem, tactic, long_shots=0)) == 0
    assert len(proposals(problem, tactic, long_shots=2)) == 2


def test_each_round_tries_another_merge(any_long_shot):
    problem = Problem(*blobs([[0], [30], [70], [120]], [50, 70, 110, 190]))
    tried = proposals(problem, "merge", long_shots=1, rounds=3)
    assert len({tuple(start.weights.round()) for start in tried}) == 3


def test_a_round_without_a_move_succeeds_only_while_em_gains_much():
    values, _ = blobs([[0], [4]], 1000)
    problem = Problem(values, values[:, 0] > 0)
    descent, early = problem.descent(tactics=set()), problem.stepped()
    assert descent._round(early, 0).length < early.length - 10
    assert descent._round(converge(early, problem.data), 0) is None


@pytest.mark.parametrize(("tolerances", "accepted"), [(1, False), (3, True)])
def test_a_move_must_gain_more_than_em_leaves_unconverged(tolerances, accepted):
    problem = Problem(*blobs([[0], [30]], 100))
    mixture, descent = converge(problem.stepped(), problem.data), problem.descent()
    trial = replace(mixture)
    vars(trial)["length"] = mixture.length - tolerances * tolerance(mixture)
    descent._run_em = lambda start, target: trial
    assert descent._try(Round(mixture, mixture.length), mixture) == accepted


def test_a_new_count_of_classes_is_judged_under_each_prior(monkeypatch, any_long_shot):
    problem = Problem(*blobs([[0], [30]], 100))
    mixture, judged = problem.stepped(), []
    monkeypatch.setattr(
        descent_module, "under_each_prior", lambda m: judged.append(m.n_components) or [m]
    )
    problem.descent(tactics={"merge"})._round(mixture, 0)
    assert judged == [1]


def test_forcing_a_count_reaches_it_or_gives_up_if_the_records_are_too_few():
    enough = Problem(blobs([[0], [20], [50]], 50)[0], classes=3)
    assert enough.descent(patience=0).run(enough.start).n_components == 3
    too_few = Problem(np.array([[0.0], [1.0], [5.0], [6.0]]), classes=40)
    assert too_few.descent(patience=0).run(too_few.start).n_components < 40


def test_a_descent_ends_under_the_best_prior():
    truth = np.arange(200) % 4
    problem = Problem(correlated(200, 8, 0.9) + 20 * np.eye(8)[truth], truth, covariance="full")
    end = problem.after(set())
    assert end.prior != problem.start.prior
    assert end.length == min(other.length for other in [*under_each_prior(end), tied(end)])


def test_a_merge_saves_less_where_neighbours_predict_the_classes():
    mixture = Problem(*blobs([[0], [3]], 200)).stepped()
    sticky = replace(mixture, coupling=Chain(np.array([[199.0, 1], [0, 199], [1, 0]])))
    (plain,), (coupled,) = (moves.merges(m, np.zeros((2, 2)), 0) for m in (mixture, sticky))
    # Independent labels cost ln 2 each, and these almost nothing.
    assert plain.gain - coupled.gain == pytest.approx(400 * np.log(2), rel=0.1)


def test_narrow_neighbours_may_merge_although_a_wide_class_fits_each_best():
    values, group = blobs([[0], [0], [8]], 100, [30, 1, 1])
    found = moves.merges(Problem(values, group).start, np.zeros((3, 3)), 0)
    assert (1, 2) in [move.removed for move in found]


def test_a_split_counts_its_gain_in_a_column_that_the_root_holds():
    values, group = blobs([[0, 0], [0, 12], [30, 0], [30, 12]], 100)
    problem = Problem(values, group // 2)
    mixture = em_step(choose_structure(problem.start), problem.data)
    assert mixture.tree.blocks[-1].tolist() == [-1, 1]
    found = moves.splits(problem.descent().gather_move_statistics(mixture, 0))
    assert min(move.gain for move in found) > 100


def test_no_move_joins_two_labels():
    values, group = blobs([[0], [0], [0]], 50)
    found = moves.merges(Problem(values, group).start, np.zeros((3, 3)), n_labelled=2)
    assert {move.removed for move in found} == {(0, 2), (1, 2)}


def test_even_a_quick_descent_takes_classes_from_a_crowded_background():
    values, group = blobs([[0, 0], [60, 60]], [300, 100])
    problem = Problem(values, -group)
    descent = problem.descent(patience=1, long_shots=0, unseeded=False)
    assert sorted(descent.run(problem.start).weights.round()) == [100, 300]
