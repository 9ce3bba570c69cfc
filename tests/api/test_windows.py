"""Models that take raw samples."""

import pickle
import re

import needs
import numpy as np
import pandas as pd
import pytest
from signals import RATE, accuracy, motor, real_signal, recordings

import pyclass
from pyclass.cli import main
from pyclass.report.plot_data import spectra


@pytest.fixture(scope="module")
def table():
    return pd.DataFrame(recordings())


@pytest.fixture(scope="module")
def model(table):
    return pyclass.fit(table, window=128, rate=50, by="take", labels="motion")


@pytest.fixture(scope="module", params=["auto", "octaves"])
def healthy(request):
    return pyclass.fit({"ax": motor(400_000)}, window=1024, rate=RATE, features=request.param)


def names_of(model, labels):
    return np.array([c.name for c in model.classes])[labels]


def test_each_whole_window_of_each_recording_has_a_result(model, table):
    verdicts = model.classify(table)
    assert verdicts.row.tolist() == [6000 * k + 128 * n + 127 for k in range(6) for n in range(46)]
    assert (names_of(model, verdicts.label) == table.motion[verdicts.row]).all()
    assert (model.predict(table) == verdicts.label).all()
    assert len(model.predict(table[["ax", "ay"]])) == 36_000 // 128
    assert model.predict_proba(table[:127]).shape == (1, 2)


def test_features_have_names_that_an_engineer_can_read(model):
    names = {column.name for column in model.columns}
    assert {"ax rms", "ay kurtosis", "ax shape 1", "ax ay correlation"} <= names
    assert "ax 18.4-25 Hz part 4" in names


@pytest.mark.parametrize(("features", "n_parts"), [("spectra", 4), ("octaves", 1)])
def test_the_page_shows_each_class_s_spectrogram(table, features, n_parts):
    model = pyclass.fit(table, window=128, rate=50, by="take", labels="motion", features=features)
    ax, _ = spectra(model._stored)
    for own, levels in zip(model.classes, ax.levels, strict=True):
        assert len(levels) == n_parts
        for part in levels:
            low, high = map(float, ax.bands[part.argmax()].removesuffix(" Hz").split("-"))
            assert low < {"slow": 0.1, "fast": 0.9}[own.name] * 50 / (2 * np.pi) < high
    assert "The spectrogram of ay" in model.report("html")
    assert "a window of 128 samples (2.56 s) of ax, ay" in model.report()


def test_recordings_may_take_turns(model, table):
    mixed = table.iloc[np.arange(36_000).reshape(6, -1).T.ravel()]
    verdicts, apart = model.classify(mixed), model.classify(table)
    order = np.argsort(mixed.index[verdicts.row])
    assert (verdicts.surprise[order] == apart.surprise).all()


def test_no_window_spans_two_files(table, tmp_path):
    paths = [tmp_path / f"{take}.csv" for take in range(6)]
    for path, (_, part) in zip(paths, table.groupby("take"), strict=True):
        part.drop(columns="take").to_csv(path, index=False)
    model = pyclass.fit(paths, window=128, labels="motion")
    assert model.n_records == len(model.predict(paths)) == 6 * 46
    assert len(model.predict([paths[0]] * 2)) == 2 * 46


def test_a_window_has_a_label_only_if_all_its_samples_do(table):
    labels = table.motion.to_numpy(object).copy()
    labels[labels == "fast"] = np.resize(["fast"] * 99 + [None], 18_000)
    with pytest.raises(pyclass.PyclassError, match="label 'fast' never lasts 128 samples"):
        pyclass.fit(table[["ax", "ay"]], window=128, labels=labels)


def test_a_categorical_column_takes_its_last_value(table):
    model = pyclass.fit(table, window=100, by="take", classes=2)
    assert (model.columns[-1].name, model.columns[-1].kind) == ("motion", "categorical")
    odd = table[:100].assign(motion=["slow"] * 99 + ["other"])
    assert model.classify(odd).cause.tolist() == ["motion"]


def test_a_scorer_goes_on_where_it_stopped_and_a_model_survives_saving(model, table):
    scorer = pickle.loads(pickle.dumps(model)).scorer()
    parts = [scorer.classify(table[at : at + 70]).surprise for at in range(0, 7000, 70)]
    assert (np.hstack(parts) == model.classify(table[:7000]).surprise).all()


def test_refining_and_calibrating_take_samples(model, table):
    for other in (model.refine(table), model.calibrate(table)):
        assert (other.predict(table) == model.predict(table)).all()


def test_auto_chooses_a_length_that_tells_the_labels_apart(table):
    model = pyclass.fit(table, window="auto", by="take", labels="motion")
    verdicts = model.classify(table)
    assert (names_of(model, verdicts.label) == table.motion[verdicts.row]).mean() > 0.99


def test_spectra_know_the_order_of_two_tones():
    rng, take = np.random.default_rng(0), np.arange(60).repeat(512)
    time = np.arange(len(take))
    is_high = (time // 256 + take) % 2
    samples = {"x": np.sin(time * (0.5 + is_high)) + rng.normal(size=len(take)), "take": take}
    models = {
        kind: pyclass.fit(samples, window=512, by="take", labels=take % 2, features=kind)._stored
        for kind in ("auto", "octaves")
    }
    assert models["auto"].log.held_out.accuracy > 0.95
    assert models["octaves"].log.held_out.accuracy < 0.75


def test_held_out_recordings_may_choose_octaves():
    """Only loudness tells these labels apart, and spectra have more features to be misled by."""
    rng, take = np.random.default_rng(0), np.arange(120).repeat(128)
    samples = {"x": rng.normal(size=len(take)) * (1 + take % 2 / 5), "take": take}
    for features, kind in ("auto", "octaves"), ("spectra", "spectra"):
        model = pyclass.fit(samples, window=128, by="take", labels=take % 2, features=features)
        assert model._stored.windowing.kind == kind


def test_a_sequence_of_windows(table):
    model = pyclass.fit_sequence(table.drop(columns="take"), window=100, labels="motion")
    verdicts = model.classify(table)
    assert (names_of(model, model.predict(table)) == table.motion[verdicts.row]).all()
    assert len(model.score_samples(table)) == len(verdicts) == 360
    assert len(model.predict(table[:99])) == 1


def test_a_learner_takes_samples_in_any_batches_and_across_a_pickle(table):
    samples = table.drop(columns="motion")
    whole = pyclass.Learner(window=64, by="take").learn(samples)
    learner, parts = pyclass.Learner(window=64, by="take"), []
    for at in range(0, 36_000, 4321):
        learner = pickle.loads(pickle.dumps(learner))
        parts.append(learner.learn(samples[at : at + 4321]).surprise)
    np.testing.assert_allclose(np.hstack(parts), whole.surprise)
    assert len(whole) == 6 * 93 == len(learner.model.predict(samples))
    assert learner.classify(samples[-10:]).row.tolist() == []


def test_a_learner_takes_its_window_from_its_start(model, table):
    assert (pyclass.Learner(model).learn(table).label == model.predict(table)).mean() > 0.99
    with pytest.raises(pyclass.PyclassError, match="start has a window of 128"):
        pyclass.Learner(model, window=64)


@pytest.mark.parametrize("fault", [{"tone": 3000}, {"tone": 1400}, {"knocks": True}], ids=str)
def test_a_faulty_motor_is_flagged_with_its_cause(healthy, fault):
    causes = ["ax kurtosis"]
    if "tone" in fault:
        bands = (re.match(r"ax ([\d.]+)-([\d.]+) Hz.*", column.name) for column in healthy.columns)
        causes = [b[0] for b in bands if b and float(b[1]) < fault["tone"] < float(b[2])]
    assert healthy.classify(motor(200_000, seed=1)).anomaly.mean() < 0.02
    verdicts = healthy.classify(motor(50_000, seed=2, **fault))
    assert verdicts.anomaly.mean() > 0.95
    assert np.isin(verdicts.cause, causes).mean() > 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": "auto"}, "needs labels to choose by.*several cycles"),
        ({"hop": 4}, "hop needs window"),
        ({"features": "spectra"}, "features needs window"),
        ({"window": 64, "features": "mfcc"}, "features must be"),
        ({"window": 8, "features": "spectra"}, "at least 16 samples"),
        ({"by": "take", "sequence": False}, "needs sequence or window"),
        ({"window": 2}, "window must be from 4"),
        ({"window": 8192, "hop": 1}, "hop must be from 8"),
        ({"window": 16384, "by": "take"}, "no recording has 16,384 samples"),
        ({"window": 64, "weights": "take"}, "no weights"),
    ],
)
def test_what_cannot_work_is_refused(table, options, message):
    with pytest.raises(pyclass.PyclassError, match=message):
        pyclass.fit(table, **options)


def test_one_sample_is_refused(model):
    with pytest.raises(pyclass.PyclassError, match="not one sample"):
        model.classify_one({"ax": 1, "ay": 2})


def test_a_waveform_with_no_window_gets_a_note():
    assert "--window" in pyclass.fit(motor(5000), classes=1).report()
    assert "--window" not in pyclass.fit(np.random.default_rng(0).normal(size=5000)).report()


@pytest.mark.parametrize("streaming", [[], ["--rejects", "rejects"]])
def test_the_commands_give_a_row_for_each_window(streaming, table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table.rename_axis("n").to_csv("all.csv")
    reading = "all.csv --window 128 --by take --ignore"
    assert main(f"fit {reading} n --labels motion -o model".split()) == 0
    assert (
        main([*["score", "model", "all.csv", "--keep", "n,motion", "-o", "out.csv"], *streaming])
        == 0
    )
    results = pd.read_csv("out.csv")
    assert results.n.tolist() == pyclass.load("model").classify(table).row.tolist()
    assert (results["class"] == results.motion).all()
    assert main(f"learn {reading} n,motion --keep n -o learnt --results learnt.csv".split()) == 0
    assert pd.read_csv("learnt.csv").n.tolist() == results.n.tolist()
    assert len(pyclass.load("learnt").predict("all.csv")) == len(results)


@pytest.mark.parametrize(("name", "window", "least"), [("watch", 128, 0.83), ("fsdd", 4096, 0.92)])
def test_real_signals(name, window, least):
    training, held_out = real_signal(needs.shared("data/signals"), name)
    model = pyclass.fit(training, window=window, by="recording", labels="label")
    assert accuracy(model, held_out) >= least
