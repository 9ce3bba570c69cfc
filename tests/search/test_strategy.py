"""The schedule of a search: samples, stages, restarts and the work budget."""

from types import SimpleNamespace

import numpy as np
import pytest
from search_problems import columns_of
from synthetic import blobs

from pyclass.kernel.passes import Records
from pyclass.search import strategy, tuning
from pyclass.search.data import LocalData, deduplicate
from pyclass.search.em import em_step
from pyclass.search.restarts import RestartHistory
from pyclass.search.settings import Settings


def search_of(values, levels=0):
    data = LocalData.of(Records(np.asarray(values, float)))
    return strategy.Search(data, columns_of(values, levels), Settings())


def model(length, n_components=2):
    return SimpleNamespace(length=length, n_components=n_components, total_weight=100)


def restart(lengths, n_components=2, work=0):
    """If descents end at these lengths: the best, and each one's effort."""
    search, efforts, ends = search_of(blobs([[0]], 50)[0]), [], iter(lengths)
    search.budget.work = work

    def descend(stage, start, effort):
        efforts.append(effort)
        return model(next(ends), n_components)

    search._descend = descend
    return search._best_start(search._whole).length, efforts


def test_restarts_go_on_until_two_agree():
    assert restart([100, 120, 90, 130]) == (90, [tuning.QUICK] * 4)
    assert restart([100, 120, 100.2, 50]) == (100, [tuning.QUICK] * 3)


def test_with_more_classes_restarts_are_worth_less_work():
    work = tuning.RESTART_BUDGET // 10
    assert restart([100, 90, 90], 5, work)[0] == 90
    assert restart([100, 90, 90], 20, work)[0] == 100


def test_the_best_start_gets_the_thorough_descent():
    search, runs = search_of(blobs([[0], [9]], 50)[0]), []
    descend = search._descend

    def watched(stage, start, effort):
        runs.append((effort, start, descend(stage, start, effort)))
        return runs[-1][-1]

    search._descend = watched
    search.run()
    *quick, (effort, start, _) = runs
    assert effort == tuning.THOROUGH
    assert start.length == min(end.length for _, _, end in quick)


def test_the_work_budget_ends_restarts(monkeypatch):
    values, _ = blobs([[0], [9]], 100)
    free, limited = search_of(values), search_of(values)
    free.run()
    monkeypatch.setattr(tuning, "WORK_BUDGET", 0)
    monkeypatch.setattr(tuning, "RESTART_BUDGET", 0)
    assert limited.run()[0].n_components == 2
    assert limited.budget.passes < free.budget.passes / 1.5


def test_only_the_default_start_is_followed_by_restarts():
    for start, expected in ((None, 1), (3, 0)):
        search, calls = search_of(blobs([[0], [9]], 50)[0]), []
        search._best_start = lambda first, calls=calls: calls.append(first) or first
        search.run(start)
        assert len(calls) == expected


@pytest.mark.parametrize(
    ("rows", "stages"),
    [(6000, [6000]), (7000, [2048, 7000]), (200_000, [2048, 16_384, 65_536, 200_000])],
)
def test_stages_grow_while_they_are_under_a_third_of_the_table(rows, stages):
    assert [stage.data.n_rows for stage in search_of(blobs([[0]], rows)[0])._stages] == stages


def test_the_final_model_has_converged():
    values, _ = blobs([[0], [3]], [700, 300])
    end, _ = search_of(values).run(2)
    assert end.length - em_step(end, LocalData.of(Records(values))).length < 0.003


def test_neither_copies_nor_the_order_of_rows_change_the_search():
    values = blobs([[0, 0], [9, 9]], 40)[0].repeat(2, axis=0)
    first, second = search_of(values), search_of(values[::-1])
    assert len(first.sample.values) == len(np.unique(values, axis=0))
    np.testing.assert_array_equal(first.run()[0].stats, second.run()[0].stats)


def test_copies_keep_their_weight_and_labels_stay_apart():
    values = np.array([[1, np.nan], [1, np.nan], [1, np.nan], [2, 0]])
    records = Records(values, np.array([1.0, 2, 4, 8]), np.array([0, 0, 1, 0], np.int32))
    merged = deduplicate(records, np.random.default_rng(0))
    assert sorted(zip(merged.weights, merged.labels, strict=True)) == [(3, 0), (4, 1), (8, 0)]


def test_every_sample_opens_with_the_rows_of_a_rare_label():
    labels, anchors = np.zeros(50_000, np.int32), np.arange(777, 780)
    labels[anchors] = 1
    records = Records(np.zeros((50_000, 1)), None, labels)
    sample = LocalData(50_000, records.rows, anchors=anchors).sample(1000, np.random.default_rng(0))
    assert sample.labels[:16].sum() == 3


def test_one_class_with_a_joint_attribute_is_tried_against_classes_that_mimic_it(monkeypatch):
    monkeypatch.setattr(tuning, "CLEAR_CUT_MARGIN", 0)
    rng = np.random.default_rng(0)
    first = rng.integers(6, size=3000)
    values = np.c_[first, (first + rng.integers(3, size=3000)) % 6]
    search = search_of(values, levels=6)
    search._join_categories = lambda stage, best: best  # as when classes leave nothing to join
    end, _ = search.run()
    assert (end.n_components, len(end.layout.groups)) == (1, 1)


def test_a_search_undoes_a_group_that_its_classes_make_needless():
    group = np.arange(400) % 2
    flips = np.random.default_rng(0).random((400, 12)) < 0.1
    search = search_of(group[:, None] ^ flips, levels=2)
    trial = search._descend_with_joints(0, search._whole, tuning.RESTART)
    assert len(trial.layout.groups) == len(set(trial.tree.inherited[0].tolist()))


def test_tries_that_end_alike_count_as_one_optimum():
    history = RestartHistory()
    for end in (model(100), model(100.1), model(100, 3), model(90)):
        history.add(end)
    assert history.optima == [(90, 2, 1), (100, 2, 2), (100, 3, 1)]


def test_timed_restarts_follow_a_list_and_then_stay_near_the_best_count():
    history, rng, counts = RestartHistory(), np.random.default_rng(0), []
    for _ in range(100):
        history.add(model(100, 12))
        counts.append(history.next_count(rng))
    assert counts[:7] == [2, 3, 5, 7, 10, 15, 25]
    assert 10 <= np.median(counts[7:]) <= 14
    assert len(set(counts[7:])) > 5
