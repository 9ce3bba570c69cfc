"""When EM stops, which classes it drops, and when it chooses blocks."""

import numpy as np
import pytest
from search_problems import Problem, correlated
from synthetic import agreement, blobs

from pyclass.kernel.passes import Records
from pyclass.search import em, tuning
from pyclass.search.data import LocalData
from pyclass.search.leave_one_out import leave_one_out_step


def run(problem, *target):
    return em.run_em(problem.start, problem.data, problem.settings, *target)


def slow_problem():
    """Overlapping groups, and a start from which EM takes many steps."""
    values, _ = blobs([[0], [3]], 1500)
    return Problem(values, values[:, 0] > 4)


def test_an_empty_class_is_dropped():
    values, truth = blobs([[0], [50], [100]], 100)
    problem = Problem(values, truth, snob=True)  # with no background, nor its rules
    problem.data = LocalData.of(problem.records.rows(truth < 2))
    assert run(problem).n_components == 2


def test_a_class_of_a_few_glitches_is_dissolved():
    values, group = blobs([[0, 0], [300, 300]], [500, 3], [1, 0.01])
    end = run(Problem(values, group))
    assert end.n_components == 1
    assert end.record_terms.background_weight > 2.9


def test_classes_follow_new_records_that_all_seem_outliers():
    values, _ = blobs([[0, 0]], 300)
    mixture, moved = Problem(values).stepped(), LocalData.of(Records(values + 50))
    assert em.em_step(mixture, moved).weights.sum() < 1
    assert em.refit(mixture, moved)[0].weights.sum() == pytest.approx(300)


def test_a_trial_is_abandoned_if_its_target_is_out_of_reach():
    free, hopeless = slow_problem(), slow_problem()
    end = run(free)
    run(hopeless, end.length - 10_000)
    assert hopeless.budget.passes == 2 < free.budget.passes / 3
    run(close := slow_problem(), end.length + 10)
    assert close.budget.passes > free.budget.passes / 2


def test_em_stops_once_a_step_adds_little_to_what_it_has_gained():
    free, easy = slow_problem(), slow_problem()
    run(easy, run(free).length + 10_000)
    assert easy.budget.passes == 2


def test_converging_leaves_no_trace_of_the_start():
    values, _ = blobs([[0], [4]], 500)
    ends = []
    for boundary in (0, 4):
        problem = Problem(values, values[:, 0] > boundary)
        ends.append(em.converge(problem.stepped(), problem.data))
    assert ends[0].length == pytest.approx(ends[1].length, abs=0.01)


def test_converging_is_skipped_where_passes_are_costly(monkeypatch):
    monkeypatch.setattr(tuning, "CONVERGING_CELLS", 100)
    problem = slow_problem()
    em.converge(problem.start, problem.data)
    assert problem.budget.passes == 0


@pytest.fixture
def passes_at_choices(monkeypatch):
    """Runs EM, and says after how many passes it chose blocks."""

    def measure(problem, *target):
        passes = []

        def choose(mixture, since):
            passes.append(problem.budget.passes)
            return mixture

        monkeypatch.setattr(em, "choose_structure", choose)
        run(problem, *target)
        return passes

    return measure


def test_blocks_are_chosen_early_then_now_and_then_and_at_the_end(passes_at_choices):
    problem = slow_problem()
    passes = passes_at_choices(problem)
    assert passes[:2] == [2, 8]
    assert passes[-1] == problem.budget.passes > 2 * len(passes)


def test_no_blocks_are_chosen_for_a_trial_that_is_far_behind(passes_at_choices):
    assert passes_at_choices(slow_problem(), 0.0) == []


def overfitted_problem():
    """Two groups that are wide in different columns, with 15% of the records in the wrong class."""
    truth = np.arange(200) % 2
    values = correlated(200, 50, 0.3) * np.where(truth[:, None] == np.arange(50) % 2, 2, 1)
    return Problem(values, truth ^ (np.arange(200) < 30), covariance="full"), truth


def test_leaving_one_out_frees_records_that_em_cannot_move(monkeypatch):
    monkeypatch.setattr("pyclass.search.structure.or_tied", lambda best, _: best)  # it is shorter
    problem, truth = overfitted_problem()
    assert agreement(problem.classes(run(problem)), truth) < 0.75
    assert agreement(problem.classes(problem.after(set())), truth) > 0.8


def test_leaving_one_out_is_tried_again_in_a_round():
    problem, truth = overfitted_problem()
    better = problem.descent(tactics=set())._round(run(problem), 0)
    assert agreement(problem.classes(better), truth) > 0.8


def test_leaving_one_out_is_skipped_for_small_blocks():
    values, truth = blobs([[0, 0, 0], [3, 3, 3]], 50)
    problem = Problem(values, truth, covariance="full")
    assert leave_one_out_step(problem.start, problem.records) is problem.start
