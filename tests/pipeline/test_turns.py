"""Devices that take turns are parted unasked, and totals are known through their falls."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import pyclass
from pyclass.api.base import stored_of
from pyclass.api.learner import stage_of
from pyclass.cli import main
from pyclass.feed.deliveries import Delivery
from pyclass.formats.arrays import from_rows
from pyclass.schema import Dialect


def devices(name="device", count=300, shared=True):
    rng, levels = np.random.default_rng(0), {"north": 20, "south": 23, "east": 26}
    walks = {key: level + rng.normal(0, 0.05, count).cumsum() for key, level in levels.items()}
    rows = [(at, key, walks[key][at]) for at in range(count) for key in rng.permutation([*levels])]
    table = pd.DataFrame(rows, columns=["time", name, "temp"]).round(3)
    seconds = 60 * table.time if shared else 20 * table.index
    return table.assign(time=pd.to_datetime(1.7e9 + seconds, unit="s"))


def by_of(table, **options):
    return stored_of(pyclass.fit(table, classes=1, **options)).by


@pytest.mark.parametrize(("name", "shared"), [("device", True), ("room", True), ("room", False)])
def test_a_fit_and_a_learner_do_as_if_by_were_given(name, shared):
    table = devices(name, shared=shared)
    found, named = pyclass.fit(table), pyclass.fit(table, by=name)
    assert "--no-by" in found.report() and "--no-by" not in named.report()
    np.testing.assert_array_equal(found.classify(table).rarity, named.classify(table).rarity)
    learner, parts = pyclass.Learner(), []
    for start in range(0, len(table), 70):
        parts.append(learner.learn(table[start : start + 70]).rarity)
        assert stored_of(learner.model).by == name
        learner = pickle.loads(pickle.dumps(learner))
    np.testing.assert_allclose(np.hstack(parts), pyclass.Learner(by=name).learn(table).rarity)


def test_what_is_no_device_is_not_parted():
    rng, table = np.random.default_rng(1), devices("room")
    noise = table.assign(temp=rng.normal(size=len(table)), order=np.arange(len(table)) ** 2)
    days = devices("weekday", shared=False).assign(time=pd.date_range("2020", periods=len(table)))
    chance = devices(shared=False).assign(device=rng.choice(list("abcdefgh"), len(table)))
    for other in devices("mode"), devices("status"), noise, days, chance, table[["room", "temp"]]:
        assert by_of(other) is None
    for options in (
        {"by": False},
        {"sequence": False},
        {"weights": np.ones(len(table))},
        {"ignore": ["room"]},
        {"context": ["room"]},
        {"types": {"room": "categorical"}},
    ):
        assert by_of(table, **options) is None
    assert stored_of(pyclass.fit(table, labels="room", sequence=True)).by is None
    for learner in pyclass.Learner(by=False), pyclass.Learner(context=["room"]):
        learner.learn(table[:150])
        assert stored_of(learner.model).by is None


def test_a_parted_model_does_what_a_plain_one_did():
    model = pyclass.fit(table := devices())
    assert len(model.predict(table)) == len(model.predict_proba(table)) == len(table)
    assert len(model.sample(5)) == 5
    assert model.impute(table.assign(temp=np.nan)).temp.between(15, 30).all()
    one = model.classify_one({"device": "south", "temp": 23.0})
    assert model.classify_one(["south", 23.0]) == one and not one.anomaly


def test_the_commands_say_so_and_name_the_device(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    table = devices()
    table.loc[(table.index > 800) & (table.device == "south"), "temp"] += 2
    table.to_csv("log.csv", index=False)
    assert main(["learn", "log.csv", "-o", "l", "--events", "e"]) == 0
    assert capfd.readouterr().err.count("devices take turns") == 1
    events = map(json.loads, (tmp_path / "e").read_text().splitlines())
    assert "south" in {event.get("sequence") for event in events}
    assert main(["fit", "log.csv", "-o", "m", "--no-by", "--classes", "1"]) == 0
    assert stored_of(pyclass.load("m")).by is None


def test_topics_are_named_streams():
    batches = []
    for row in devices(count=60).itertuples():
        batches.append(batch := from_rows([{"temp": row.temp}], Dialect(), 0))
        batch.live_sender = f"mqtt://broker/{row.device}"
    pipeline = stage_of(pyclass.Learner()).pipeline
    chunks = list(pipeline.run(Delivery(batch.live_sender, batch) for batch in batches))
    assert pipeline.by == by_of(batches) == "sender"
    assert chunks[-1].names == [batches[-1].live_sender]


def meter(kind):
    rng = np.random.default_rng(0)
    total = 2100 + rng.uniform(0.1, 0.5, 400).round(1).cumsum()
    if kind == "dip":
        total[50] = total[49] - 0.1
    elif kind == "dropout":
        total[[50, 250]] = 0
    elif kind == "daily":
        total = (total - 2100).reshape(-1, 25) - np.append(0, total[24:-1:25] - 2100)[:, None]
    elif kind == "wrap":
        total = (total + 7890) % 10_000
    elif kind == "slow":
        total = 812 + np.arange(400) // 12
    time, volts = pd.date_range("2025", periods=400, freq="h"), rng.normal(230, 1, 400)
    return pd.DataFrame({"time": time, "volts": volts, "used": total.ravel().round(1)})


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("kind", ["dip", "dropout", "daily", "wrap", "slow"])
def test_a_total_is_known_through_its_falls_in_either_order(kind, step):
    table = meter(kind)
    model = pyclass.fit(table[:200][::step])
    assert stored_of(model).schema.dialect.totals == ("used",)
    assert model.classify(table[200:][::step]).anomaly.sum() <= 2
    table.loc[310:, "used"] += 20
    assert model.classify(table[200:]).anomaly[110]


def test_a_live_stream_may_come_newest_first():
    table, learner = meter("plain"), pyclass.Learner()
    table.loc[60:, "used"] += 20
    flags = learner.learn(iter([table[::-1]])).anomaly
    assert flags[340] and flags.sum() <= 3


def test_an_hour_or_a_tank_is_no_total():
    table = meter("plain").assign(hour=np.arange(400) // 4 % 24)
    table["used"] = 40 + table.used % 15
    assert not stored_of(pyclass.fit(table, classes=1)).schema.dialect.totals


@pytest.mark.parametrize(
    ("flags", "is_noted"), [("--by device", False), ("--no-by", True), ("--by temp", True)]
)
def test_a_resumed_learner_notes_only_a_by_that_it_did_not_find(tmp_path, capfd, flags, is_noted):
    devices(count=50).to_csv(source := tmp_path / "a.csv", index=False)
    words = ["learn", str(source), "-o", str(tmp_path / "l")]
    assert main(words) == main([*words, "--resume", *flags.split()]) == 0
    assert ("--by is not as it was" in capfd.readouterr().err) == is_noted
