import io

import numpy as np
import pytest

from pyclass.pipeline.tables import open_table

RANDOM = np.random.default_rng(0)
SMOOTH = RANDOM.normal(size=500)
TENTHS = np.round(5 + SMOOTH, 1)


def precision(source):
    with open_table(source) as table:
        return table.schema.columns[0].precision


@pytest.mark.parametrize(
    ("values", "step"),
    [
        (TENTHS, 0.1),
        (TENTHS.astype(np.float32), 0.1),
        ((TENTHS + 1000).astype(np.float32), 0.1),
        (TENTHS + 1e9, 0.1),
        (np.append(TENTHS, [5.05, 4.4321, 6.17, 3.333]), 0.1),
        (np.append(TENTHS, TENTHS * 3 / 3), 0.1),
        (np.round(SMOOTH * 1000), 1),
        (np.arange(100_000) == 77_777, 0),
        ((np.arange(100_000) == 77_777) * 2.0, 2),
        (np.full(9, -7.0), 0.007),
        (np.zeros(9), 0.001),
    ],
)
def test_steps(values, step):
    assert precision(values) == pytest.approx(step, rel=1e-4)


@pytest.mark.parametrize("values", [SMOOTH, TENTHS])
def test_what_must_not_matter(values):
    step = precision(values)
    assert precision(np.sort(values)) == precision(np.repeat(values, 4)) == step
    assert precision(io.StringIO("a\n" + "\n".join(map(repr, values.tolist())))) == step
    assert precision(values * 2.0**40) == step * 2.0**40
    assert precision(values * 1e-6) == pytest.approx(step * 1e-6, rel=1e-9, abs=0)
    assert precision(np.append(values, [1e9, np.inf, np.nan])) == pytest.approx(step, rel=1e-9)


@pytest.mark.parametrize("count", [25, 250, 500])
def test_a_narrow_group_keeps_its_spread(count):
    assert precision(np.append(SMOOTH, 9 + 1e-3 * SMOOTH[:count])) < 3e-4


def test_extreme_values_give_a_usable_step():
    for values in [-1e308, 1e308], [5e-324, 1e-323], [0, 1e-200, 1e200]:
        assert 0 < precision(np.array(values)) < np.inf
