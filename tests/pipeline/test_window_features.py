"""The features of windows, against plain NumPy, however the samples are divided."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from signals import reference_features, reference_spectra

from pyclass.kernel.passes import PATH_NAMES
from pyclass.kernel.windows import WindowShape, window_features
from pyclass.pipeline.chunks import Groups
from pyclass.pipeline.cutting import Cutter
from pyclass.schema import Column, Schema
from pyclass.schema.windowing import Windowing

QUICK = settings(max_examples=40, deadline=None, derandomize=True)


KINDS = ["spectra", "octaves"]


def windowing_of(length, hop, n_channels, kind):
    names = tuple(f"c{j}" for j in range(n_channels))
    source = Schema(tuple(Column(name, "real", 1.0) for name in names), names, True)
    return Windowing.of(source, length, hop, None, kind)


def shape_of(length, hop, n_channels, kind):
    if kind == "spectra":
        return windowing_of(length, hop, n_channels, kind).shape
    return WindowShape(length, hop, min(length.bit_length() - 2, 8), (1 / 12,) * n_channels)


def samples_of(count, n_channels, seed=0):
    rng = np.random.default_rng(seed)
    return (5000 + 50 * rng.standard_t(4, (count, n_channels)).cumsum(axis=1)).round()


@pytest.mark.parametrize("kind", KINDS)
@QUICK
@given(st.integers(4, 1100), st.integers(5, 1500), st.integers(1, 17), st.sampled_from("fd"))
def test_features_agree_with_numpy(kind, length, hop, n_channels, dtype):
    samples = samples_of(3000, n_channels).astype(dtype)
    shape = shape_of(length, hop, n_channels, kind)
    reference = reference_spectra if shape.edges else reference_features
    expected = reference(samples, length, hop, shape.edges or shape.n_bands, [1] * n_channels)
    np.testing.assert_allclose(window_features(shape, samples), expected, rtol=1e-7, atol=1e-9)


def test_a_tone_has_its_level_in_the_band_and_the_part_that_are_named():
    windowing, time = windowing_of(4096, 4096, 1, "spectra"), np.arange(4096)
    tone = np.where(time > 2900, 1000 * 2**0.5 * np.sin(2 * np.pi * time / 5), 0)
    levels = window_features(windowing.shape, tone[:, None])[0]
    loud = {c.name: v for c, v in zip(windowing.features[3:], levels[3:], strict=True) if v > 55}
    assert loud == {"c0 period 4.53-5.39 part 4": pytest.approx(60, abs=0.1)}


@pytest.mark.parametrize("kind", KINDS)
@QUICK
@given(st.integers(4, 200), st.integers(1, 300), st.lists(st.integers(0, 900), max_size=12))
def test_batching_changes_nothing(kind, length, hop, cuts):
    samples, shape, states = samples_of(900, 2), shape_of(length, hop, 2, kind), {}
    samples[::37, 0] = np.nan
    starts = [0, *sorted(cuts)]
    parts = [Cutter(shape).cut(part, Groups([1]), states) for part in np.split(samples, starts[1:])]
    rows = np.hstack([start + part.rows for start, part in zip(starts, parts, strict=True)])
    assert rows.tolist() == list(range(length - 1, 900, hop))
    found = np.vstack([part.features for part in parts])
    np.testing.assert_array_equal(found, window_features(shape, samples))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("path", PATH_NAMES)
def test_every_path_gives_the_same_features(path, kind, monkeypatch):
    samples, shape = samples_of(5000, 3), shape_of(250, 100, 3, kind)
    expected = window_features(shape, samples)
    monkeypatch.setenv("PYCLASS_KERNEL", path)
    np.testing.assert_allclose(window_features(shape, samples), expected, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_a_gap_repeats_the_value_before_it_and_many_leave_the_channel_missing(kind):
    samples, windowing = samples_of(128, 2), windowing_of(64, 64, 2, kind)
    shape = windowing.shape
    filled = samples.copy()
    samples[[0, 20], 0], filled[[0, 20], 0] = np.nan, samples[[1, 19], 0]
    samples[70:87, 0] = np.nan
    found, expected = window_features(shape, samples), window_features(shape, filled)
    assert found[0] == pytest.approx(expected[0])
    assert np.isnan(found[1]).tolist() == [c.name.startswith("c0") for c in windowing.features]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("values", [[0], [32767], [-32768, 32767], [0, 1e300], [1e-300, 0]])
def test_silence_and_clipping_give_finite_features(values, kind):
    samples = np.resize(np.array(values, float), 256)[:, None]
    features = window_features(shape_of(128, 128, 1, kind), samples)
    assert np.isfinite(features).all()
    assert (features[:, 1 : 3 if kind == "spectra" else None] > 0).all()
