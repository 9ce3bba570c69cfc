"""Streams that a column names, and labels in further records."""

import numpy as np
import pandas as pd
import pytest

import pyclass
from pyclass.cli import main
from pyclass.pipeline import ordering


def meters(count=500, seed=0):
    rng, time = np.random.default_rng(seed), pd.date_range("2025-03-01", periods=count, freq="min")
    parts = [
        pd.DataFrame({"time": time, "meter": name}).assign(
            kwh=(start + rng.gamma(20, 0.05, count).cumsum()).round(2),
            temp=(start / 100 + rng.normal(0, 0.1, count).cumsum()).round(2),
        )
        for name, start in (("a", 1000), ("b", 5000))
    ]
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)


@pytest.fixture(scope="module")
def model():
    return pyclass.fit(meters(), by="meter")


def test_a_total_gives_its_rises_in_each_stream(model):
    table = meters(seed=1)
    rises = table.assign(kwh=table.groupby("meter").kwh.diff().round(2))
    training = meters().assign(kwh=lambda rows: rows.groupby("meter").kwh.diff().round(2))
    expected = pyclass.fit(training, by="meter").classify(rises).surprise
    np.testing.assert_allclose(model.classify(table).surprise, expected)


def test_a_learner_keeps_each_stream_apart():
    table = meters(1000)
    table.loc[(table.index > 1800) & (table.meter == "b"), "temp"] += 2
    learner = pyclass.Learner(by="meter")
    flags = learner.learn(table).anomaly
    assert flags[1801] and flags[:1800].mean() < 0.02
    assert [column.name for column in learner.model.columns] == ["kwh", "temp"]
    with pytest.raises(pyclass.PyclassError, match="no column 'unit'"):
        pyclass.Learner(by="unit").learn(table)
    with pytest.raises(pyclass.PyclassError, match="no column 'unit'"):
        pyclass.Learner(learner.model, by="unit").learn(table)


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.drop(columns="meter"),
        lambda table: table.drop(columns="time").rename(columns={"meter": "name"}),
        lambda table: table.sort_values(["meter", "time"]).rename(columns={"meter": "meter_id"}),
    ],
)
def test_mixed_streams_without_their_names_are_refused(
    model, change, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    table = change(meters(100))
    with pytest.raises(pyclass.PyclassError, match="no column 'meter'"):
        model.classify(table)
    model.save("m")
    table.to_csv("new.csv", index=False)
    assert main(["score", "m", "new.csv", "--rejects", "bad"]) == 1
    assert "no column 'meter'" in capsys.readouterr().err


def test_one_device_need_not_name_itself(model):
    table = meters(100).query("meter == 'b'")
    unnamed = table.drop(columns="meter").assign(status=["ok"] * 60 + ["check"] * 40)
    np.testing.assert_allclose(model.classify(unnamed).surprise, model.classify(table).surprise)


def test_a_word_from_a_sensor_of_numbers_is_a_gap_with_a_note(caplog):
    long = meters(60).query("meter == 'a'")[["time", "temp"]].assign(other=np.arange(60) % 7)
    long = long.melt("time", var_name="sensor").astype({"value": object})
    model = pyclass.fit(long, pivot=("sensor", "value"), classes=1)
    worded, blank = long.copy(), long.copy()
    worded.loc[5, "value"], blank.loc[5, "value"] = "OVF", None
    np.testing.assert_array_equal(model.classify(worded).surprise, model.classify(blank).surprise)
    assert "'OVF' is no number" in caplog.text


@pytest.mark.parametrize("components", [1, 4])
def test_refining_keeps_records_to_their_labels(components):
    def records(shift, seed):
        rng = np.random.default_rng(seed)
        worn, side = rng.integers(2, size=(2, 1000))
        a, b = rng.normal(2 * worn + shift), rng.normal(8 * side)
        return pd.DataFrame({"a": a, "b": b, "state": np.array(["ok", "worn"])[worn]})

    def accuracy(model):
        names, table = {c.number: c.name for c in model.classes}, records(1.5, 2)
        return np.mean([names[number] for number in model.predict(table)] == table.state)

    model, later = (
        pyclass.fit(records(0, 0), labels="state", max_components=components),
        records(1.5, 1),
    )
    assert accuracy(model.refine(later)) > 0.81  # The best possible is 0.841.
    assert accuracy(model.refine(later.drop(columns="state"))) < 0.75


def test_batches_that_are_joined_for_many_streams_score_as_each_stream_alone(model, monkeypatch):
    parts = [meters(12, seed).assign(meter=lambda t, n=seed: t.meter + str(n)) for seed in range(8)]
    table = pd.concat(parts).sort_values("time", kind="stable").reset_index(drop=True)
    table = table[(table.meter != "b3") | (table.index < 70) | (table.index > 170)]
    expected = pd.Series(np.nan, table.index)
    for _, own in table.groupby("meter"):
        expected[own.index] = model.classify(own).surprise
    monkeypatch.setattr("pyclass.formats.batches.BATCH_CELLS", 64)
    sizes, join = [], ordering.joined
    monkeypatch.setattr(ordering, "joined", lambda parts: sizes.append(len(parts)) or join(parts))
    np.testing.assert_allclose(model.classify(table).surprise, expected)
    assert max(sizes) == 4
