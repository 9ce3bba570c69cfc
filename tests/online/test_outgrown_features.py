"""When a learner describes a column afresh."""

import numpy as np
import pytest

from pyclass.kernel.layout import FeatureLayout
from pyclass.kernel.passes import Records
from pyclass.mixture.features import describe_columns
from pyclass.online.features import add_categories, refine_precisions, widen_ranges
from pyclass.schema import Column

NORMAL = np.random.default_rng(0).normal(size=(500, 1))


def layout_of(column, values):
    return FeatureLayout(1, [describe_columns((column,), Records(values), 100, False)])


@pytest.mark.parametrize(
    ("kind", "values", "precision", "afresh"),
    [
        pytest.param("real", 1.2 * NORMAL + 1, 0.1, False, id="a little wider"),
        pytest.param("real", 0.1 * NORMAL, 0.1, False, id="narrower"),
        pytest.param("real", 3 * NORMAL, 0.1, True, id="far wider"),
        pytest.param("real", NORMAL + 20, 0.1, True, id="elsewhere"),
        pytest.param("real", NORMAL, 0.05, True, id="finer"),
        pytest.param("real", NORMAL, 0.09, False, id="a little finer"),
        pytest.param("real", np.nan * NORMAL, 0.05, False, id="blank"),
        pytest.param("degrees", NORMAL + 20, 0.05, False, id="an angle has no range"),
    ],
)
def test_a_range_is_replaced_only_when_it_is_well_outgrown(kind, values, precision, afresh):
    layout = layout_of(Column("x", kind, 0.1), NORMAL)
    features = widen_ranges(layout, (Column("x", kind, precision),), values)
    assert (tuple(features) != layout.features) == afresh


@pytest.mark.parametrize(
    ("precision", "values", "expected"),
    [
        pytest.param(1.0, NORMAL.round(1), 0.1, id="finer"),
        pytest.param(0.12, NORMAL.clip(-2, 2).round(1), 0.12, id="a little finer"),
        pytest.param(0.5, NORMAL.round(), 0.5, id="coarser"),
        pytest.param(1.0, (100 * NORMAL).round(1), 1.0, id="already fine enough"),
        pytest.param(1.0, 0 * NORMAL + 0.25, 1.0, id="constant"),
        pytest.param(1.0, np.nan * NORMAL, 1.0, id="blank"),
    ],
)
def test_a_precision_is_refined_only_if_it_was_too_coarse(precision, values, expected):
    (column,) = refine_precisions((Column("x", "real", precision),), values)
    assert column.precision == pytest.approx(expected)


def categorical_after(codes, weight):
    layout = layout_of(Column("c", "categorical", categories=("a", "b")), np.zeros((1, 1)))
    named = Column("c", "categorical", categories=("a", "b", "c", "d"))
    (new,) = add_categories(layout, (named,), np.array(codes, float)[:, None], weight)
    return layout.features[0], new


@pytest.mark.parametrize(("codes", "levels"), [([0, np.nan], 2), ([2, np.nan], 3), ([9], 4)])
def test_a_category_is_added_once_it_is_both_seen_and_named(codes, levels):
    assert categorical_after(codes, 100)[1].levels == levels


def test_an_unseen_category_grows_more_surprising_as_the_weight_doubles():
    old, new = categorical_after([0], 150)
    assert new == old
    old, new = categorical_after([0], 1000)
    assert new.unseen == pytest.approx(old.unseen - 2 * np.log(10), abs=0.1)
