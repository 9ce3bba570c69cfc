"""Class numbers and events, through a review or the merging of a fleet's updates."""

from dataclasses import replace

import numpy as np
import pytest
from online_cases import mixture_of, model_of
from synthetic import blobs

from pyclass import PyclassError
from pyclass.kernel.passes import Records, RecordTerms, gather
from pyclass.mixture.tree import Tree
from pyclass.mixture.update import Update
from pyclass.online import review
from pyclass.online.compressed import CompressedData
from pyclass.online.fleet import fold_updates
from pyclass.online.lineage import assign_numbers, surviving_classes
from pyclass.online.memory import likeliest_classes
from pyclass.schema import Column, Schema
from pyclass.search.settings import Settings

APART, SAME = [[0, 0], [20, 0]], [[0, 0], [0, 0]]


@pytest.mark.parametrize(
    ("flow", "pinned", "numbers", "events"),
    [
        ([[1, 90], [80, 2], [0, 0]], 0, (7, 4), []),
        ([[1, 90], [80, 2], [0, 0]], 2, (4, 7), []),
        ([[30, 60, 0], [0, 0, 50], [0, 0, 0]], 0, (9, 4, 7), [("split", 9, 4)]),
        ([[90, 0, 2], [0, 50, 0], [0, 0, 30]], 0, (4, 7, 9), [("born", 9, None)]),
        ([[90, 0, 0], [0, 50, 0], [0, 0, 0]], 0, (4, 7, 9), [("born", 9, None)]),
        ([[40], [50], [0]], 0, (7,), [("merged", 4, 7)]),
        ([[40], [0], [0]], 0, (4,), [("retired", 7, None)]),
        ([[90, 0], [45, 5], [0, 30]], 0, (4, 9), [("born", 9, None), ("merged", 7, 4)]),
    ],
)
def test_a_number_follows_the_bulk_of_its_records(flow, pinned, numbers, events):
    new = mixture_of(APART).with_classes([0] * len(numbers))
    new, found = assign_numbers((4, 7), new, np.array(flow, float), pinned, issued=9, record=0)
    assert new.tags == numbers
    assert [(event.kind, event.number, event.other) for event in found] == events


@pytest.mark.parametrize(
    ("weights", "expected"), [([9, 0.6], [1, 1]), ([9, 0.4], [1, 0]), ([0.1, 0.2], [0, 1])]
)
def test_a_faded_class_retires_unless_it_is_the_heaviest(weights, expected):
    mixture = mixture_of(APART)
    stats = mixture.stats.copy()
    stats[:, 0] = weights
    assert surviving_classes(replace(mixture, stats=stats)).tolist() == expected


def run_review(model, values, seen=True, summaries=None, **settings):
    count, seen = model.mixture.n_components, np.broadcast_to(seen, len(values))
    summaries = 0 * model.mixture.stats if summaries is None else summaries
    data = CompressedData(Records(values), summaries, RecordTerms(), np.zeros((count, count)))
    return review.review_classes(model, data, seen, Settings(**settings), np.random.default_rng(0))


@pytest.mark.parametrize("summarised", [False, True])
def test_a_large_new_regime_does_not_take_an_old_number(summarised, monkeypatch):
    two, (values, truth) = model_of(APART), blobs(APART, [500, 0 if summarised else 100])
    both = two.mixture.layout.sum_stats(two.mixture.stats[:1], two.mixture.stats[1:])
    one = replace(two, mixture=two.mixture.with_classes([0], both), issued=1)
    monkeypatch.setattr(review.Descent, "run", lambda *_: two.mixture)
    model, _ = run_review(one, values, truth == 1, summarised * two.mixture.stats[1:])
    assert (model.numbers, model.issued) == ((0, 1), 2)
    assert likeliest_classes(model.mixture, np.array(APART, float)).tolist() == [1, 0]


def test_a_class_that_the_search_drops_stays_if_the_message_is_shorter_with_it(monkeypatch):
    model = model_of(APART)

    def drop_one(descent, start):
        rest = start.with_classes([0])
        return rest.adjust(descent.data.run_pass(rest.e_step()))

    monkeypatch.setattr(review.Descent, "run", drop_one)
    arguments = model, blobs(APART[:1], 50)[0], True, model.mixture.stats
    assert run_review(*arguments)[0].numbers == (0, 1)
    assert run_review(*arguments, max_classes=1)[0].numbers == (0,)


@pytest.mark.parametrize("max_classes", [1, 64])
def test_a_review_never_merges_named_classes_with_each_other(max_classes):
    model, values = model_of([[0, 0]] * 3), blobs([[0, 0]], 900)[0]
    named = replace(model, labels={1: "a", 2: "b"})
    assert run_review(named, values, max_classes=max_classes)[0].numbers == (1, 2)
    assert len(run_review(model, values, max_classes=max_classes)[0].numbers) == 1


def settings_of_review(model, monkeypatch, **settings):
    asked = []

    def keep(descent, start):
        asked.append(descent.settings)
        return start

    monkeypatch.setattr(review.Descent, "run", keep)
    run_review(model, blobs(APART, 50)[0], **settings)
    return asked[0]


def test_the_limit_on_classes_makes_room_for_the_named_ones(monkeypatch):
    named = replace(model_of(APART), labels={0: "a", 1: "b"})
    assert settings_of_review(named, monkeypatch, max_classes=1).max_classes == 2


@pytest.mark.parametrize("is_tree", [False, True])
def test_a_review_rearranges_a_tree_but_leaves_a_flat_model_flat(is_tree, monkeypatch):
    model = model_of([[0, 0], [20, 0], [0, 20]])
    if is_tree:
        blocks = model.mixture.tree.blocks[[0, 1, 2, 3, 3]]
        tree = Tree(3, np.array([3, 3, 4, 4, -1], np.int32), blocks)
        model = replace(model, mixture=replace(model.mixture, tree=tree))
    assert settings_of_review(model, monkeypatch).hierarchy == is_tree


def test_a_column_that_is_constant_in_the_warm_up_may_covary_later():
    schema = Schema(tuple(Column(name, "real", 0.001) for name in "xyz"))
    values = blobs([[0, 0, 0]], 100)[0] * [1, 1, 0]
    assert review.first_model(schema, Records(values), [], Settings()).mixture.layout.widest == 3


def update_of(model, values, fading=1.0):
    stats = gather(model.mixture.e_step(), Records(values)).stats
    return Update("update", 0, (1, 1), len(values), 0, fading, stats.ravel())


def test_a_fleet_counts_the_models_own_statistics_once_at_their_mean_fading():
    model, values = model_of(APART), blobs(APART, [100, 400])[0]
    updates = [update_of(model, values, fading) for fading in (0.2, 0.6)]
    merged, events = fold_updates(model, updates)
    assert (merged.numbers, merged.n_records, events) == ((0, 1), 1600, [])
    assert merged.mixture.weights == pytest.approx([120 + 200, 120 + 800], abs=0.1)


def test_a_fleets_entropy_grows_with_its_weight():
    close = [[0, 0], [5, 0]]
    model = model_of(close)
    merged, _ = fold_updates(model, [update_of(model, blobs(close, 600)[0])])
    before, after = (each.mixture.record_terms.entropy for each in (model, merged))
    assert after == pytest.approx(3 * before, rel=0.01)
    assert before > 1


def test_a_fleet_retires_a_class_that_has_faded():
    model = model_of(APART)
    merged, events = fold_updates(model, [update_of(model, blobs(APART[1:], 100)[0], 1e-6)])
    assert (merged.numbers, [(e.kind, e.number) for e in events]) == ((1,), [("retired", 0)])


@pytest.mark.parametrize(
    ("labels", "expected"), [({}, (1,)), ({0: "a"}, (0,)), ({0: "a", 1: "b"}, (0, 1))]
)
def test_a_fleet_merges_like_classes_into_the_named_or_the_heavier(labels, expected):
    model = replace(model_of(SAME), labels=labels)
    update = update_of(model, blobs([[0, 0]], 600)[0])
    update.stats[: model.mixture.layout.stats_size] = 0
    assert fold_updates(model, [update])[0].numbers == expected


def test_a_fleets_merge_leaves_no_entropy_in_a_lone_class():
    model = model_of(SAME)
    once_apart = replace(model, mixture=replace(model.mixture, record_terms=RecordTerms()))
    merged, _ = fold_updates(once_apart, [update_of(model, blobs([[0, 0]], 600)[0])])
    assert merged.mixture.n_components == 1
    assert merged.mixture.record_terms.entropy == pytest.approx(0, abs=10)


def test_a_fleet_refuses_impossible_statistics():
    model = model_of(APART)
    update = update_of(model, blobs(APART, 100)[0])
    assert fold_updates(model, [update._replace(stats=update.stats * 1.001)])[0].n_records == 800
    for stats in (update.stats[1:], -update.stats, 2 * update.stats):
        with pytest.raises(PyclassError, match="impossible"):
            fold_updates(model, [update._replace(stats=stats)])
