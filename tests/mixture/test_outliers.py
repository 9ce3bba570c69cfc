"""Each rule of the outlier policy, on values that plainly fall on one side of it."""

import numpy as np
import pytest
import reference

from pyclass.kernel.layout import FeatureLayout
from pyclass.kernel.passes import Records
from pyclass.mixture import outliers
from pyclass.mixture.features import describe_columns
from pyclass.schema import Column

BULK = np.random.default_rng(0).normal(size=(500, 1))
LAYOUT = FeatureLayout(
    1, [describe_columns((Column("x", "real", 0.001),), Records(BULK), len(BULK), False)]
)


def statistics_of(values):
    encoded = LAYOUT.encode(np.reshape(values, (-1, 1)).astype(float))
    return reference.statistics(LAYOUT, encoded, np.ones(len(encoded)))[None]


@pytest.mark.parametrize(
    ("values", "dissolved"),
    [
        (BULK, False),
        ([0.1, 0.2], False),
        ([50, 51, 52], True),
        (np.arange(50, 56), False),
        ([-90, -70, -50, 60, 80, 100], True),
        (1e6 + np.arange(20), True),
    ],
    ids=["bulk", "few within range", "few apart", "enough apart", "all sides", "beyond the bound"],
)
def test_a_class_of_outliers_is_dissolved(values, dissolved):
    assert outliers.outlier_classes(LAYOUT, statistics_of(values), 1.0).tolist() == [dissolved]


def test_starts_leave_out_outliers_but_never_every_record():
    values = np.array([[0.0], [np.nan], [50.0], [1e6]])
    assert outliers.outside_ranges(LAYOUT, values).tolist() == [False, False, True, True]
    assert outliers.beyond_bound(LAYOUT, values).tolist() == [False, False, False, True]
    assert not outliers.outside_ranges(LAYOUT, values[2:]).any()


def test_the_background_is_coded_as_rare_however_much_it_holds():
    assert outliers.background_share(5, 1000) == pytest.approx(0.005, rel=0.01)
    assert outliers.background_share(300, 1000) == outliers.MOST_BACKGROUND


@pytest.mark.parametrize(
    ("far", "reached"),
    [(1e5 + np.arange(8), True), (np.full(8, 1e5), False), (1e4 * 2.0 ** np.arange(8), False)],
    ids=["regime", "one value", "scattered"],
)
def test_a_unit_widens_for_a_far_regime_and_not_for_glitches(far, reached):
    spread = outliers.spread_reaching_regimes(1.0, np.sort(np.append(BULK, far)))
    assert far.max() / spread < outliers.OUTLIER_BOUND if reached else spread == 1
