"""Windows that are cut around bursts, and recordings that are shorter than a window."""

import itertools
import json
import pickle

import needs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from signals import heard, played, real_signal

import pyclass
from pyclass.cli import main

WINDOW = 128


def gestures(count=24, seed=0):
    """Recordings that are all gesture, of 60 to 140 samples. One channel has gravity."""
    rng, parts = np.random.default_rng(seed), []
    for number in range(count):
        size = rng.integers(60, 140)
        wave = np.sin(np.arange(size) * (0.3, 1.5)[number % 2]) * rng.uniform(300, 900)
        c0, c1 = rng.normal([wave, wave / 2 + 1000], 3).round()
        label = ("slow", "fast")[number % 2]
        parts.append(pd.DataFrame({"c0": c0, "c1": c1, "recording": number, "label": label}))
    return pd.concat(parts, ignore_index=True)


def fit(**options):
    options = {"window": WINDOW, "by": "recording", "labels": "label", **options}
    return pyclass.fit(gestures(), max_components=1, **options)


def names(model, verdicts):
    return [model.classes[label].name for label in verdicts.label]


@pytest.fixture(scope="module")
def model():
    return fit(trigger=True)


@pytest.fixture(scope="module")
def padding():
    return fit()


@pytest.fixture(scope="module")
def stream():
    return played(gestures(seed=1), WINDOW, noise=3)


@pytest.fixture
def files(tmp_path):
    paths = [tmp_path / f"{number:02}.csv" for number in range(24)]
    for path, (_, part) in zip(paths, gestures().groupby("recording"), strict=True):
        part.drop(columns="recording").to_csv(path, index=False)
    return paths


def test_each_burst_gives_one_result_and_silence_none(model, stream):
    assert "trigger found: 24, in 24 of 24 recordings" in model.report()
    assert heard(model, WINDOW, *stream).tolist() == [1, 0, 0]
    assert len(model.classify(stream[0][:WINDOW])) == 0


def test_the_threshold_follows_the_noise(model):
    spread = np.r_[np.geomspace(3, 600, 20_000), np.geomspace(600, 3, 5000)]
    samples = np.random.default_rng(0).normal(0, spread, (2, 25_000)).T
    samples[19_000:19_100] *= 20
    samples[24_000:24_100, 0] += 300 * np.sin(np.arange(100))
    rows = model.classify(pd.DataFrame(samples, columns=["c0", "c1"])).row
    assert {19_100, 24_100} <= set(rows // 100 * 100)
    assert len(rows) <= 4


def test_a_click_does_not_displace_the_burst_after_it(model):
    samples = pd.DataFrame(0.0, range(600), ["c0", "c1"])
    samples.loc[200:299, "c0"] = 9000 * np.sin(np.arange(100))
    alone = model.classify(samples).row.tolist()
    samples.loc[140:143, "c0"] = 300
    assert model.classify(samples).row.tolist() == alone == [200 - 4 + WINDOW - 1]


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 2000), max_size=8))
def test_batches_and_gaps_do_not_matter(model, stream, cuts):
    samples, scorer, edges = stream[0][:2000].copy(), model.scorer(), [0, *sorted(set(cuts)), 2000]
    samples.iloc[::37, 0], samples.iloc[5::91, 1] = np.nan, np.inf
    parts = [scorer.classify(samples[a:b]) for a, b in itertools.pairwise(edges)]
    whole = model.scorer().classify(samples)
    assert len(whole) > 3
    assert np.hstack([part.surprise for part in parts]).tolist() == whole.surprise.tolist()


def test_a_learner_keeps_its_trigger_across_a_pickle(stream):
    samples, learner, rows = stream[0], pyclass.Learner(window=WINDOW, trigger=True), []
    whole = pyclass.Learner(window=WINDOW, trigger=True).learn(samples).row
    for at in range(0, len(samples), 111):
        learner = pickle.loads(pickle.dumps(learner))
        rows += (at + learner.learn(samples[at : at + 111]).row).tolist()
    assert rows == whole.tolist()
    assert set(range(24)) <= set(stream[1].searchsorted(rows) - 1)
    assert len(rows) <= 26


def test_only_the_events_of_a_long_recording_need_labels(stream):
    samples, starts, labels = stream
    known, sizes = np.full(len(samples), None), 60
    for start, label in zip(starts, labels, strict=True):
        known[start : start + sizes] = label
    samples = samples.copy()
    samples.iloc[starts + 30, 0] += 5000
    model = pyclass.fit(samples, window=WINDOW, trigger=True, labels=known, max_components=1)
    result = model.evaluate(samples, labels=known)
    assert (result.records, result.accuracy) == (24, 1)


def test_a_short_recording_is_padded_with_its_last_sample(padding):
    short = gestures()[["c0", "c1"]][:50]
    padded = short.iloc[np.minimum(np.arange(WINDOW), 49)]
    assert padding.classify(short).surprise.tolist() == padding.classify(padded).surprise.tolist()
    assert padding.classify(short).row.tolist() == [49]
    assert len(padding.scorer().classify(short)) == 0


def test_the_fit_says_how_many_it_padded(padding):
    n_short = (gestures().groupby("recording").size() < WINDOW).sum()
    assert padding.n_records == 24
    assert f"padded to 128 samples: {n_short} of 24" in padding.report()


@pytest.mark.parametrize("trigger", [False, True])
def test_each_file_gives_its_result_in_order(trigger, files, tmp_path):
    model = pyclass.fit(files, window=WINDOW, labels="label", trigger=trigger, max_components=1)
    expected = ["slow", "fast"] * 12
    assert names(model, model.classify(files)) == expected
    assert names(model, model.scorer().classify(files[1])) == ["fast"]
    assert len(pyclass.Learner(window=WINDOW, ignore=["label"]).learn(files)) == 24
    assert model.evaluate(files, labels="label").records == 24
    model.save(tmp_path / "model")
    for at, more in enumerate([[], ["--rejects", tmp_path / "rejects"]]):
        out = tmp_path / f"out{at}"
        words = ["score", tmp_path / "model", *files, "--keep", "label", "-o", out, *more]
        assert main(list(map(str, words))) == 0
        results = pd.read_csv(out)
        assert results["class"].tolist() == results.label.tolist() == expected


def test_recordings_that_are_named_end_with_the_source(padding):
    samples = gestures(seed=2)
    verdicts = padding.classify(samples)
    assert sorted(samples.recording[verdicts.row]) == list(range(24))
    assert names(padding, verdicts) == samples.label[verdicts.row].tolist()


@pytest.mark.parametrize("size", [97, 10_000])
def test_a_pause_ends_a_recording(size):
    lengths = [600, 20, 600, 25, 40]
    take = np.arange(5).repeat(lengths)
    wave = np.random.default_rng(0).normal(size=len(take))
    samples = pd.DataFrame({"time": np.arange(len(take)) + take * 10.0 ** (take + 3), "a": wave})
    model = pyclass.fit(samples, window=32, time="time", classes=1)
    scorer = model.scorer()
    parts = [scorer.classify(samples[at : at + size]) for at in range(0, len(take), size)]
    alone = [model.classify(part).surprise for _, part in samples.groupby(take)]
    assert [len(each) for each in alone] == [18, 1, 18, 1, 1]
    assert model.n_records == 39
    np.testing.assert_allclose(np.hstack([part.surprise for part in parts]), np.hstack(alone))


def test_auto_makes_one_window_of_each_example():
    assert fit(window="auto").n_records == 24
    assert "found: 24," in fit(window="auto", trigger=True).report()


@pytest.mark.parametrize("silence", [300, 9000])
def test_auto_leaves_out_the_silence_around_a_burst(silence):
    rng, takes = np.random.default_rng(0), []
    for number, part in gestures().groupby("recording"):
        quiet = rng.normal([0, 1000], 3, (2, silence, 2)).round()
        samples = np.vstack([quiet[0], part[["c0", "c1"]], quiet[1]])
        take = pd.DataFrame(samples, columns=["c0", "c1"])
        takes.append(take.assign(recording=number, label=part.label.iloc[0]))
    options = {"by": "recording", "labels": "label", "trigger": True, "max_components": 1}
    found = pyclass.fit(pd.concat(takes), window="auto", **options)
    assert 120 <= json.loads(found.report("json"))["window"]["length"] <= 300
    assert "found: 24," in found.report()


def test_auto_parts_the_bursts_of_one_recording():
    takes = [
        played(part, WINDOW, 3, seed)[0].assign(label=label, recording=f"{label}{seed}")
        for seed in range(5)
        for label, part in gestures(12, seed).groupby("label")
    ]
    options = {"by": "recording", "labels": "label", "trigger": True, "max_components": 1}
    assert "found: 60," in pyclass.fit(pd.concat(takes), window="auto", **options).report()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trigger": True, "window": None}, "trigger needs window"),
        ({"trigger": True, "hop": 16}, "leave out hop"),
        ({"trigger": True, "window": 8}, "at least 16"),
        ({"trigger": 0.5}, "True or False"),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises(pyclass.PyclassError, match=message):
        fit(**options)


def test_a_recording_with_no_burst_is_announced():
    still = pd.DataFrame({"c0": [0.0] * 300, "c1": 1000, "recording": 99, "label": "slow"})
    options = {"window": WINDOW, "by": "recording", "labels": "label", "trigger": True}
    assert "in 24 of 25" in pyclass.fit(pd.concat([gestures(), still]), **options).report()
    with pytest.raises(pyclass.PyclassError, match="label 'still' has no burst"):
        pyclass.fit(pd.concat([gestures(), still.assign(label="still")]), **options)


@pytest.mark.parametrize(("name", "window"), [("digits", 4096), ("wand", 119)])
def test_real_events_in_noise(name, window):
    training, held_out = real_signal(needs.shared("data/signals"), name)
    model = pyclass.fit(training, window=window, by="recording", labels="label", trigger=True)
    named, missed, spurious = heard(model, window, *played(held_out, window, noise=20))
    assert named >= 0.9
    assert missed + spurious < 0.02
