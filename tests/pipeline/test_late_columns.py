"""Columns that a warm-up gets wrong, and streams for which there is no room."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import pyclass
from pyclass.cli import main
from pyclass.pipeline import pipeline


def names(model):
    return [column.name for column in model.columns]


def records(count=800, start=150):
    values = np.random.default_rng(0).normal(size=(count, 3)).round(2) + np.array([0, 0, 400])
    values[-5:, 2] += 900
    rows = [dict(zip(("a", "b", "co2"), row, strict=True)) for row in values.tolist()]
    return [row if at >= start else {"a": row["a"], "b": row["b"]} for at, row in enumerate(rows)]


def write(path, rows):
    path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    return str(path)


def test_a_learner_takes_in_a_late_key_in_any_batches():
    rows, events = records(), []
    whole = pyclass.Learner(on_event=events.append).learn(rows)
    assert whole.anomaly[-5] and whole.cause[-5] == "co2" and whole.anomaly[:-5].sum() <= 3
    assert [(event.kind, event.number) for event in events] == [("born", 0)]
    learner, parts = pyclass.Learner(), []
    for start in range(0, len(rows), 37):
        parts.append(learner.learn(rows[start : start + 37]).rarity)
        learner = pickle.loads(pickle.dumps(learner))
    np.testing.assert_allclose(np.hstack(parts), whole.rarity)
    assert not learner.learn(rows[:1]).anomaly[0]
    assert learner.model.n_records == len(rows) + 1


def test_the_command_takes_it_in_with_a_note(tmp_path, capfd):
    rows = records()
    for row in rows[195:205]:  # An alarm is open as the columns change.
        row["b"] += 50
    source, out = write(tmp_path / "a.jsonl", rows), str(tmp_path / "l")
    assert main(["learn", source, "-o", out, "--events", str(tmp_path / "e")]) == 0
    assert capfd.readouterr().err.count("'co2' has begun to have values") == 1
    events = [json.loads(line) for line in (tmp_path / "e").read_text().splitlines()]
    assert {event["cause"] for event in events if "cause" in event} == {"b", "co2"}
    assert names(pyclass.load(out)) == ["a", "b", "co2"]


def test_an_ignored_key_and_a_frame_s_further_column_stay_out():
    (learner := pyclass.Learner(ignore=["co2"])).learn(records())
    assert names(learner.model) == ["a", "b"]
    (learner := pyclass.Learner()).learn(pd.DataFrame(records()[:150]))
    learner.learn(pd.DataFrame(records()[150:]))
    assert names(learner.model) == ["a", "b"]


def test_a_key_far_into_a_file_is_a_column(tmp_path):
    source = write(tmp_path / "a.jsonl", records(5000, 4500))
    assert names(pyclass.fit(source, classes=1)) == ["a", "b", "co2"]
    (learner := pyclass.Learner()).learn(source)
    assert names(learner.model) == ["a", "b", "co2"]


def test_a_reading_that_only_rose_at_first_is_no_total_for_good():
    rng = np.random.default_rng(0)
    temp = 20 + np.append(rng.uniform(0, 0.4, 150), np.zeros(850)).cumsum()
    temp[150:] += rng.normal(0, 0.1, 850)
    temp[900:] -= 25
    table = pd.DataFrame({"time": pd.date_range("2025", periods=1000, freq="min"), "temp": temp})
    learner = pyclass.Learner()
    flags = learner.learn(table.assign(amps=rng.normal(8, 0.1, 1000))).anomaly
    assert flags[900] and flags[:900].sum() <= 5
    assert "fallen too often" in learner.model.report()


@pytest.mark.parametrize("command", ["score", "learn"])
def test_evictions_are_counted(command, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pipeline, "MOST_STREAMS", 50)
    walk = np.random.default_rng(0).normal(size=400).cumsum()
    table = pd.DataFrame({"device": np.arange(400) // 10, "temp": walk})
    pyclass.fit(table, by="device").save("m")
    for at in range(3):
        table.assign(device=table.device + 40 * at).to_csv(f"{at}.csv", index=False)
    given = ["m"] if command == "score" else ["--start", "m", "-o", "l"]
    assert main([command, *given, "0.csv", "1.csv", "2.csv"]) == 0
    assert "forgotten for lack of room: 70" in capfd.readouterr().err


def test_a_learner_takes_in_a_late_sensor_of_a_long_table_in_any_batches():
    rows = [
        {"time": 1.7e9 + at, "sensor": name, "value": value}
        for at, row in enumerate(records(400, 60))
        for name, value in row.items()
    ]
    whole = pyclass.Learner(pivot=("sensor", "value")).learn(rows)
    assert whole.anomaly[-13] and whole.cause[-13] == "co2" and whole.anomaly[:-13].sum() <= 6
    learner, parts = pyclass.Learner(pivot=("sensor", "value")), []
    for start in range(0, len(rows), 67):
        parts.append(learner.learn(rows[start : start + 67]).rarity)
        learner = pickle.loads(pickle.dumps(learner))
    np.testing.assert_allclose(np.hstack(parts), whole.rarity)
    assert names(learner.model) == ["a", "b", "co2"]
