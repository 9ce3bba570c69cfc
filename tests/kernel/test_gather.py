from functools import cache, reduce

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from kernel_cases import (
    BACKGROUND_SHARE,
    GROUPS,
    N_CLASSES,
    assert_same_statistics,
    case,
    draw,
    fit,
    layout_of,
)

from pyclass.kernel.passes import EStep, Records, gather

pytestmark = pytest.mark.usefixtures("path")
both_precisions = pytest.mark.parametrize("single", [False, True], ids=["double", "single"])


def assert_totals(layout, totals, expected, single):
    assert {name for name, found in vars(totals).items() if found is not None} == set(expected)
    tolerance = 2e-3 if single else 1e-8
    for name, numbers in expected.items():
        found = getattr(totals, name)
        if name.endswith("stats"):
            assert_same_statistics(layout, found, numbers, tolerance)
        else:
            np.testing.assert_allclose(found, numbers, tolerance, tolerance, False, err_msg=name)


@cache
def trial(name, count=300, gaps=0.15, weighted=False, labelled=False, total=False):
    """A weighing that gathers everything, records, and what the reference makes of them."""
    layout, tables, subclasses = case(name)
    rows = np.arange(count)
    weights = rows % 5 * 0.7 if weighted else None
    labels = np.where(rows % 4, -1, rows % N_CLASSES).astype(np.int32) if labelled else None
    e_step = EStep(tables, subclasses, total, overlaps=True, exact=True)
    records = Records(draw(layout, count, gaps), weights, labels)
    return e_step, records, reference.gather(e_step, records, BACKGROUND_SHARE)


def check(e_step, records, expected, single):
    assert_totals(e_step.tables.layout, gather(e_step, records, single=single), expected, single)


@both_precisions
@pytest.mark.parametrize("gaps", [0.0, 0.15])
@pytest.mark.parametrize("name", GROUPS)
def test_every_family_agrees_with_the_reference(name, gaps, single):
    check(*trial(name, 100 if name == "wide" else 300, gaps), single)


@both_precisions
@pytest.mark.parametrize("total", [False, True], ids=["partial", "total"])
@pytest.mark.parametrize("labelled", [False, True], ids=["unlabelled", "labelled"])
@pytest.mark.parametrize("weighted", [False, True], ids=["unweighted", "weighted"])
def test_every_way_of_weighing_agrees_with_the_reference(weighted, labelled, total, single):
    check(*trial("mixed", weighted=weighted, labelled=labelled, total=total), single)


@both_precisions
@pytest.mark.parametrize("count", [1, 2, 31, 33, 64, 257, 2049, 4500])
def test_records_may_end_anywhere_in_a_tile(count, single):
    check(*trial("mixed", count, weighted=True, labelled=count % 2), single)


@both_precisions
@settings(max_examples=25)
@given(cuts=st.lists(st.integers(0, 4500), max_size=6))
def test_any_chunking_gives_the_same_totals(single, cuts):
    e_step, records, expected = trial("mixed", 4500, weighted=True, labelled=0)
    edges, layout = [0, *sorted(cuts), 4500], e_step.tables.layout
    parts = [gather(e_step, records.rows(s), single=single) for s in map(slice, edges, edges[1:])]
    assert_totals(layout, reduce(lambda a, b: a.add(layout, b), parts), expected, single)


@both_precisions
@pytest.mark.parametrize("name", ["independent", "mixed"])
def test_a_plain_pass_may_drop_negligible_memberships(name, single):
    e_step, records, expected = trial(name)
    totals = gather(EStep(e_step.tables), records, single=single)
    plain = {key: expected[key] for key in ("stats", "terms")}
    assert_totals(e_step.tables.layout, totals, plain, single=True)


@both_precisions
def test_gaps_in_one_tile_leave_no_trace_in_the_next(single):
    layout, tables, subclasses = case("mixed")
    values = np.concatenate([draw(layout, 2048, 0.3), draw(layout, 2048), draw(layout, 50, 0.3)])
    e_step, records = EStep(tables, subclasses, exact=True), Records(values)
    check(e_step, records, reference.gather(e_step, records, BACKGROUND_SHARE), single)


@both_precisions
def test_outliers_and_unseen_categories_go_to_the_background(single):
    e_step, records, _ = trial("mixed")
    values = records.values.copy()
    values[:4, 2] = np.inf, -np.inf, 1e300, 1e5
    values[4:7, 0] = -1, 2, 1e12
    expected = reference.gather(e_step, Records(values), BACKGROUND_SHARE)
    assert expected["terms"][2] >= 4
    check(e_step, Records(values), expected, single)


@both_precisions
def test_given_memberships_replace_weighing(single):
    e_step, records, _ = trial("independent", gaps=0.0, weighted=True)
    random = np.random.default_rng(0)
    shares = random.dirichlet(np.ones(N_CLASSES + 1), len(records.values))
    assigned = random.integers(-1, N_CLASSES + 1, len(records.values), np.int32)
    for handed, memberships in (shares, shares), (assigned, assigned[:, None] == np.arange(4)):
        expected = reference.gather(e_step, records, BACKGROUND_SHARE, memberships.astype(float))
        assert_totals(
            e_step.tables.layout, gather(e_step, records, handed, single), expected, single
        )


@both_precisions
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_order_and_strides_of_an_array_change_nothing(dtype, single):
    e_step, records, _ = trial("mixed")
    values = records.values.astype(dtype)
    expected = gather(e_step, Records(values.astype(float)), single=single).stats
    spaced = np.repeat(np.repeat(values, 2, 0), 3, 1)[::2, ::3]
    backwards = values[::-1, ::-1].copy()[::-1, ::-1]
    for view in np.asfortranarray(values), spaced, backwards, np.hstack([values, values]):
        np.testing.assert_array_equal(gather(e_step, Records(view), single=single).stats, expected)


@both_precisions
@pytest.mark.parametrize(
    ("n_classes", "share", "offset"),
    [(2, 0.01, 0), (2, 1, 0), (6, 1, 0), (6, 1, 60)],
    ids=["few", "all", "overlapping", "overlapping far from the origin"],
)
@pytest.mark.parametrize("width", [1, 2, 3, 4, 5, 8, 16, 25])
def test_few_members_and_many_are_summed_alike(width, n_classes, share, offset, single):
    layout = layout_of([["real"] * width, ["real"], ["categorical"]])
    records, random = Records(draw(layout, 1300)), np.random.default_rng(width)
    records.values[:, 0] += offset
    shares = random.dirichlet(np.ones(n_classes + 1), 1300)
    shares *= random.random(shares.shape) < share
    values, _ = reference.encode(layout, records.values)
    expected = [reference.statistics(layout, values, own) for own in shares.T[:-1]]
    found = gather(EStep(fit(layout, n_classes), exact=True), records, shares, single).stats
    assert_same_statistics(layout, found, np.array(expected), 2e-3 if single else 1e-8)


@both_precisions
@pytest.mark.parametrize("n_classes", [*range(2, 11), 17])
def test_any_number_of_overlapping_classes_is_summed_alike(n_classes, single):
    """Classes that share their sums go in parts, and each size of part has a loop of its own."""
    test_few_members_and_many_are_summed_alike(4, n_classes, 1, 0, single)


def test_no_records_gather_nothing():
    e_step, records, _ = trial("mixed")
    assert not any(map(np.any, vars(gather(e_step, records.rows(slice(0)))).values()))


def test_arrays_of_the_wrong_shape_or_type_are_refused():
    e_step, (values, _, _), _ = trial("mixed")
    for records in Records(values[:, :2]), Records(values.astype(">f8")), Records(values[:, 0]):
        with pytest.raises(ValueError, match="columns of native floats"):
            gather(e_step, records)
    with pytest.raises(ValueError, match="shape"):
        gather(e_step, Records(values, np.ones(3)))
    with pytest.raises(ValueError, match="two subclasses"):
        gather(e_step._replace(subclasses=e_step.tables), Records(values))
