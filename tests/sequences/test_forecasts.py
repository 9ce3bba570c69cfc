"""The shortcuts in fitting forecasts and their limits, against the long way round."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pyclass.kernel.drift import FORECAST
from pyclass.sequences.forecasts import Series, choose_forecasts, chosen_by_sample
from pyclass.sequences.limits import Tops, with_limits

QUICK = settings(max_examples=25, deadline=None, derandomize=True)


def _series(values, stretches=None):
    stretches = np.zeros(len(values), np.int32) if stretches is None else stretches
    return Series.without_classes(values, stretches, np.full(values.shape[1], 1e-8))


@QUICK
@given(st.integers(0, 999), st.floats(0, 0.99))
def test_a_chosen_forecast_has_the_deviation_of_its_own_errors(seed, memory):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(600, 3))
    for row in range(1, len(values)):
        values[row] += memory * values[row - 1]
    values[:, 0] = values[:, 0].cumsum()
    series = _series(values, np.repeat([0, 1, 2], 200).astype(np.int32))
    errors = series.errors(choose_forecasts(series).forecasts)
    np.testing.assert_allclose(np.nanmean(errors**2, axis=0), 1, atol=0.05)


def test_a_quiet_end_does_not_tie_a_wandering_column_to_its_mean():
    rng = np.random.default_rng(0)
    walk = rng.normal(size=6000).cumsum()
    walk[4000:] = walk[4000]
    chosen = chosen_by_sample(_series((walk + rng.normal(0, 0.3, 6000))[:, None]), 1024)
    assert chosen["pull"] == 1 and chosen["error"] < 1.2


@QUICK
@given(st.integers(0, 999), st.integers(200, 900), st.integers(1, 5))
def test_limits_from_the_tops_of_parts_are_those_of_all_the_records(seed, count, n_parts):
    rng = np.random.default_rng(seed)
    tested = rng.random((count, 2)) < [1, 0.6]
    # The values rise with time, so that the last part holds nearly all of the tail.
    statistics = (20 + rng.pareto(2, (2, 6, count)) * np.arange(count) / 200).astype(np.float32)
    statistics *= tested.T[:, None]
    parts = np.array_split(np.arange(count), n_parts)
    tops = [Tops.of(statistics[..., rows], tested[rows], count) for rows in parts]
    fitted = with_limits(np.zeros(2, FORECAST), tops)
    for feature in range(2):
        ordered = np.sort(statistics[feature, 0, tested[:, feature]].astype(float))
        knee = ordered[int(len(ordered) * (1 - np.exp(-3)))]
        hill = np.log(ordered[ordered > knee] / knee).mean()
        np.testing.assert_allclose(fitted["knees"][feature, 0], knee)
        np.testing.assert_allclose(fitted["tails"][feature, 0], 1 / max(hill, 0.15), rtol=1e-4)
