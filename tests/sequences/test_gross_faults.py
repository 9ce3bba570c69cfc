"""A gross fault is never missed, whatever the healthy log held."""

from functools import cache

import logs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyclass


@cache
def fitted(name):
    first, second = logs.halves(logs.healthy(name) if name in logs.HEALTHY else logs.made(name))
    return pyclass.fit(first, threads=1), first, second


def assert_is_caught(model, first, second, data):
    column = data.draw(st.sampled_from([column.name for column in model.columns]))
    start, sign = data.draw(st.integers(0, len(second) - 300)), data.draw(st.sampled_from([-1, 1]))
    faulty = logs.held_far_out(first, second.iloc[max(start - 200, 0) : start + 300], column, sign)
    verdicts = model.classify(faulty)
    assert verdicts.anomaly[-300:].all()
    assert verdicts.rarity[-300:].max() < 1e-6
    assert set(verdicts.cause[-300:]) == {column}


@pytest.mark.parametrize("name", [*logs.HEALTHY, *logs.SHAPES])
@settings(max_examples=12, deadline=None, derandomize=True)
@given(data=st.data())
def test_a_reading_held_ten_ranges_out_is_flagged_for_as_long_as_it_lasts(name, data):
    assert_is_caught(*fitted(name), data)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    shape=st.sampled_from(sorted(logs.SHAPES)),
    count=st.sampled_from([60, 300, 1500]),
    seed=st.integers(1, 99),
    sequence=st.sampled_from([None, True, False]),
    data=st.data(),
)
def test_so_it_is_after_a_short_log_however_that_was_fitted(shape, count, seed, sequence, data):
    log = logs.made(shape, seed=seed)
    model = pyclass.fit(log[:count], sequence=sequence, max_classes=4, threads=1)
    assert_is_caught(model, log[:count], pd.concat([log[:count]] * 6, ignore_index=True), data)


@pytest.mark.parametrize("name", logs.SHAPES)
def test_the_healthy_rest_of_each_log_is_quiet(name):
    model, _, second = fitted(name)
    assert model.classify(second).anomaly.mean() <= 0.01


def test_rarity_keeps_falling_with_distance_after_a_cold_start():
    model, _, second = fitted("cold start")
    jumps = [second[:200].assign(a=np.r_[second.a[:199], 80 + step]) for step in (1, 2, 4, 8, 30)]
    rarities = [model.classify(jump).rarity[-1] for jump in jumps]
    assert rarities == sorted(rarities, reverse=True)
    assert len(set(rarities)) == 5 and rarities[-1] < 1e-12


@pytest.mark.parametrize("sequence", [None, False])
def test_a_slow_trend_is_no_fault(sequence):
    rng, rows = np.random.default_rng(0), np.arange(6000)
    noise = rng.normal(0, 0.1, (2, 6000))
    log = pd.DataFrame({"temp": 20 + 0.002 * rows + noise[0], "pressure": 5 + noise[1]})
    model = pyclass.fit(log[:3000], sequence=sequence)
    assert model.classify(log[3000:]).anomaly.mean() <= 0.01


def test_sensors_of_noise_in_a_long_table_are_one_class():
    readings = pd.DataFrame(
        {
            "time": pd.Timestamp("2026-03-02")
            + pd.to_timedelta(np.arange(6000) // 10 * 60 + np.arange(6000) % 10, "s"),
            "sensor": np.tile([f"room {letter}" for letter in "abcdefghij"], 600),
            "value": np.random.default_rng(0).normal(20, 1, 6000),
        }
    )
    model = pyclass.fit(readings[:3000], pivot=("sensor", "value"), threads=1)
    assert model.n_classes == 1
    assert model.classify(readings[3000:]).anomaly.mean() < 0.005
