"""Long tables, totals, rising identifiers, and fitting past malformed rows."""

import pickle
from shlex import split

import numpy as np
import pandas as pd
import pytest

import pyclass
from pyclass.api.base import stored_of
from pyclass.cli import main
from pyclass.pipeline.tables import open_table
from pyclass.records.options import ReadOptions

PIVOT = "entity_id", "state"


def stamps(count, step="min"):
    return pd.date_range("2025-03-01", periods=count, freq=step).strftime("%Y-%m-%dT%H:%M:%SZ")


def history(count=150, seed=0):
    """Sensor by sensor, as home automation exports it."""
    rng = np.random.default_rng(seed)
    heating = rng.random(count) < 0.5
    states = {
        "switch": np.where(heating, "on", "off"),
        "room": rng.normal(21, 0.3, count).round(1),
        "power": rng.normal(50 + 900 * heating, 5).round(),
    }
    wide = pd.DataFrame(states, stamps(count).rename("last_changed")).astype(str)
    return wide.melt(var_name="entity_id", value_name="state", ignore_index=False).reset_index()


def meter(count=400, start=500.0, seed=0):
    rng = np.random.default_rng(seed)
    total = (start + rng.uniform(0.1, 0.5, count).round(2).cumsum()).round(2)
    volts = rng.normal(230, 1, count).round(1)
    return pd.DataFrame({"time": stamps(count, "h"), "kwh": total, "volts": volts})


def names(model):
    return [column.name for column in model.columns]


def test_each_row_has_every_sensor_s_latest_value_as_of_its_time():
    long = history(20)[lambda rows: rows.index % 7 > 0]
    in_order = long.sort_values("last_changed", kind="stable")
    expected = in_order.pivot(columns="entity_id", values="state").loc[in_order.index].ffill()
    with open_table(long, ReadOptions(pivot=PIVOT, ignore=["switch"])) as table:
        found, columns = table.read(0, table.n_rows), [c.name for c in table.schema.columns]
    np.testing.assert_array_equal(found, expected[columns].astype(float))
    assert long.index[table.source_rows].tolist() == in_order.index.tolist()


def test_the_model_remembers_the_pivot_and_a_scorer_the_latest_values():
    model = pickle.loads(pickle.dumps(pyclass.fit(history(), pivot=PIVOT, max_classes=4)))
    assert {c.name: c.kind for c in model.columns}["switch"] == "categorical"
    later = history(20, seed=1).sort_values("last_changed", kind="stable")
    scorer = model.scorer()
    alone = [scorer.classify_one(row).surprise for row in later.to_dict("records")]
    assert alone == pytest.approx(model.classify(later).surprise)
    assert model.classify_one({"switch": "on", "room": 40, "power": 950}).cause == "room"


def test_a_sensor_is_named_by_its_topic_and_not_its_broker():
    long = history(20).query("entity_id != 'switch'").rename(columns={"entity_id": "sender"})
    long["sender"] = "mqtt://127.0.0.1:1883/home/" + long["sender"]
    model = pyclass.fit(long, pivot=("sender", "state"), classes=1)
    assert names(model) == ["home/room", "home/power"]


def test_the_advice_to_pivot_can_be_followed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    history().to_csv("long.csv", index=False)
    assert main(["fit", "long.csv"]) != 0
    assert "--pivot entity_id=state" in capsys.readouterr().err
    assert (
        main(["fit", "long.csv", "--pivot", "entity_id=state", "--max-classes", "4", "-o", "model"])
        == 0
    )
    numeric = history().query("entity_id != 'switch'")
    assert "--pivot entity_id=state" in pyclass.fit(numeric, classes=1).report()

    history(60, 1).sort_values("last_changed", kind="stable").to_csv("live.csv", index=False)
    for name, flags in {"bulk": "", "stream": "--rejects rejects"}.items():
        assert main(split(f"score model live.csv --keep entity_id -o {name} {flags}")) == 0
    pd.testing.assert_frame_equal(pd.read_csv("bulk"), pd.read_csv("stream"))
    assert (
        main(
            ["learn", "live.csv", "--pivot", "entity_id=state", "-o", "learnt", "--results", "out"]
        )
        == 0
    )
    assert sorted(names(pyclass.load("learnt"))) == ["power", "room", "switch"]
    assert len(pyclass.load("learnt").predict("live.csv")) == len(pd.read_csv("out")) == 180


def test_a_total_or_a_rising_id_is_set_aside_but_a_sorted_column_is_kept():
    table = meter()
    assert names(model := pyclass.fit(table, sequence=False)) == ["volts"]
    assert "'kwh': it is a total" in model.report()
    assert names(pyclass.fit(table, types={"kwh": "real"}, classes=1)) == ["kwh", "volts"]
    assert names(pyclass.fit(table.sort_values("volts"), classes=1)) == ["kwh", "volts"]
    assert names(pyclass.fit(table.drop(columns="time"), classes=1)) == ["kwh", "volts"]
    orders = {"order_id": np.arange(1, 201).repeat([1, 2, 3, 2] * 50), "volts": table.volts}
    assert names(pyclass.fit(orders)) == ["volts"]


def test_a_sequence_uses_a_total_s_increments():
    model, later = pyclass.fit_sequence(meter()), meter(start=900, seed=1)
    later.loc[200:, "kwh"] += 5
    later.loc[300:, "kwh"] -= 900  # the meter is replaced
    verdicts = pickle.loads(pickle.dumps(model)).classify(later)
    assert (verdicts.anomaly[200], verdicts.cause[200]) == (True, "kwh")
    assert verdicts.anomaly.sum() <= 3
    assert len(model.predict(later)) == 400


@pytest.mark.parametrize("size", [7, 100])
def test_so_does_a_learner_in_any_batches(size):
    table, learner, parts = meter(600), pyclass.Learner(), []
    table.loc[500:, "kwh"] += 5
    for at in range(0, 600, size):
        learner = pickle.loads(pickle.dumps(learner)) if at % 10 == 0 else learner
        parts.append(learner.learn(table[at : at + size]).surprise)
    whole = pyclass.Learner().learn(table)
    np.testing.assert_allclose(np.hstack(parts), whole.surprise)
    assert whole.anomaly[500]
    assert whole.anomaly.sum() <= 4


@pytest.mark.parametrize("row", ["1.5,oops", "1.5,2.5,3.5"])
def test_an_error_offers_rejects_which_then_lets_the_fit_go_on(row, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    lines = [f"{a:.3f},{b:.3f}" for a, b in np.random.default_rng(0).normal(size=(300, 2))]
    (tmp_path / "t.csv").write_text("\n".join(["a,b", *lines[:200], row, *lines[200:], ""]))
    assert main(["fit", "t.csv"]) != 0
    assert "--rejects FILE" in capsys.readouterr().err
    assert main(["fit", "t.csv", "--rejects", "bad", "-o", "model"]) == 0
    assert pyclass.load("model").n_records == 300
    assert row in (tmp_path / "bad").read_text()


def test_a_second_header_in_another_order_is_never_taken_for_a_typo(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = meter(60)[["volts"]].assign(amps=lambda rows: rows.volts / 50)
    parts = (table[names].to_csv(index=False) for names in (["volts", "amps"], ["amps", "volts"]))
    (tmp_path / "t.csv").write_text("".join(parts))
    assert main(["fit", "t.csv"]) != 0
    assert "line 62: a second header" in capsys.readouterr().err
    assert main(split("fit t.csv --rejects bad --classes 1 -o model")) == 0
    assert pyclass.load("model").sample(100)["amps"].max() < 5


@pytest.mark.parametrize("order", ["room power", "switch room power", "power room switch"])
def test_a_long_table_may_have_decimal_commas(tmp_path, order):
    long = history()
    long = pd.concat(long[long.entity_id == name] for name in order.split())
    path = tmp_path / "long.csv"
    states = long.state.str.removesuffix(".0").str.replace(".", ",")
    long.assign(state=states).to_csv(path, sep=";", index=False)
    model = pyclass.fit(long, pivot=PIVOT)
    expected = model.classify(long).surprise
    assert model.classify(path).surprise == pytest.approx(expected)
    assert pyclass.fit(path, pivot=PIVOT).classify(long).surprise == pytest.approx(expected)


@pytest.mark.parametrize(("sensors", "readings"), [(5, 30), (30, 30), (150, 12)])
def test_a_short_pivot_of_noise_is_one_class(sensors, readings):
    count, names = sensors * readings, [f"s{at}" for at in range(sensors)] * readings
    noise = np.random.default_rng(0).normal(20, 1, count).round(2)
    long = pd.DataFrame({"time": stamps(count, "s"), "entity_id": names, "state": noise})
    model = pyclass.fit(long, pivot=PIVOT, threads=1)
    assert model.n_classes == 1
    assert stored_of(model).mixture.weights.sum() > count / 2
