"""Calibration tables, against distributions whose tails are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kernel_cases import assert_same_statistics, case, draw
from scipy import stats

from pyclass.kernel.nits import undo_calibration
from pyclass.kernel.passes import EStep, Records, gather
from pyclass.mixture.outliers import glitch_threshold
from pyclass.mixture.relayout import subtract_stats
from pyclass.mixture.tail import calibration_table


def pareto(shape):
    return stats.genpareto(shape)


def times_the_rate(shape, count, rate):
    """The mean true rate of alarms, over the stated one."""
    samples = (pareto(shape).rvs(count, random_state=seed) for seed in range(20))
    limits = [undo_calibration(-np.log([rate]), calibration_table(nits)) for nits in samples]
    return pareto(shape).sf(limits).mean() / rate


@pytest.mark.parametrize("shape", [0, 0.3, 0.7])
@pytest.mark.parametrize("rate", [0.05, 0.01, 0.001])
def test_the_rate_holds_past_the_sample(shape, rate):
    assert 0.6 < times_the_rate(shape, 1500, rate) < 1.5


@pytest.mark.parametrize("rate", [0.01, 0.001])
def test_few_records_err_towards_silence(rate):
    assert times_the_rate(0, 40, rate) < 1


@given(st.lists(st.floats(0, 1e15), max_size=300), st.integers(1, 50))
def test_a_table_always_rises(nits, copies):
    table = calibration_table(np.repeat(np.array(nits, float), copies)).reshape(-1, 2)
    assert np.isfinite(table).all()
    assert (np.diff(table, axis=0, prepend=0) > 0).all()


def test_glitches_are_told_from_a_heavy_tail():
    rng, ones = np.random.default_rng(0), np.ones(3000)
    assert glitch_threshold(pareto(1).rvs(3000, random_state=0), ones) == np.inf
    nits = np.append(rng.exponential(size=2970), rng.uniform(200, 1e5, 30))
    assert glitch_threshold(nits, ones) == nits[:2970].max()


def test_statistics_subtract():
    layout, tables, _ = case("mixed")
    values, assigned = draw(layout, 900, 0.1), np.arange(900, dtype=np.int32) % tables.n_components
    whole, part, rest = (
        gather(EStep(tables, exact=True), Records(values[rows]), assigned[rows]).stats
        for rows in np.s_[:, :90, 90:]
    )
    assert_same_statistics(layout, subtract_stats(layout, whole, part), rest, 1e-8)
    np.testing.assert_array_equal(subtract_stats(layout, whole, rest), whole)
