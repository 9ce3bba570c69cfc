"""A live `score` takes up a new model, and loses nothing to a restart."""

import json
import shutil
import signal
from pathlib import Path

import needs
import numpy as np
import pandas as pd
import pytest
from running import Broker, until

import pyclass
from pyclass.api.base import stored_of
from pyclass.kernel.drift import BASELINE_STATE, LEVELS
from pyclass.pipeline.chunks import Groups
from pyclass.pipeline.scoring import follow_runs, states_of
from pyclass.pipeline.succession import carry_over, meaning_of


def walk(count, seed, columns="xy"):
    steps = np.random.default_rng(seed).normal(size=(count, len(columns)))
    return pd.DataFrame(steps.cumsum(axis=0).round(2), columns=list(columns))


def lines(table):
    return table.to_json(orient="records", lines=True).encode()


def replace(path, data):
    Path("draft").write_bytes(data)
    Path("draft").replace(path)


def test_forecasts_go_over_to_other_units_columns_and_classes():
    old = stored_of(pyclass.fit(walk(600, 0), sequence=True, classes=1))
    new = stored_of(pyclass.fit(walk(600, 1, "zy") * 3 + 20, sequence=True, classes=2))
    states, later = {}, walk(50, 2).to_numpy()
    follow_runs(old.tables, later, Groups([7]), states)
    baseline = states_of(old.tables, [7], states)[0, 1:][BASELINE_STATE + LEVELS[0]]
    carry_over(states, meaning_of(old), meaning_of(new))
    (state,) = states_of(new.tables, [7], states)
    assert len(state) == 2 + new.tables.watch_state
    assert not state[: 2 + BASELINE_STATE].any()
    levels = new.tables.layout.decode(1, state[2 + BASELINE_STATE :][LEVELS])
    assert levels == pytest.approx([*old.tables.layout.decode(1, [baseline]), later[-1, 1]])


@pytest.mark.parametrize("form", ["json", "csv"])
def test_bad_models_are_reported_once_and_an_accepted_stretch_loses_no_past(start, form):
    def surprises(rows):
        command.send(
            lines(rows) if form == "json" else rows.to_csv(header=False, index=False).encode()
        )
        return [command.result()["surprise"] for _ in range(len(rows))]

    log, later = walk(600, 0), walk(60, 1)
    first = pyclass.fit(log, sequence=True, classes=1)
    first.save("m")
    (walk(30, 2) + 500).to_csv("odd.csv", index=False)
    whole, wanted = Path("m").read_bytes(), first.classify(later).surprise
    command = start("score", "m", "-", "--output-format", "json")
    command.send(b"x,y\n" * (form == "csv"))
    got = surprises(later[:15])
    replace("m", whole[:-1])
    command.said("damaged.*the earlier model goes on")
    got += surprises(later[15:30])
    pyclass.fit(walk(300, 0, "xyz"), classes=1).save("m")
    command.said("further column 'z'.*the earlier model goes on")
    got += surprises(later[30:45])
    replace("m", whole)
    command.said("took up")
    assert start("accept", "m", "odd.csv", "-o", "m").finish()[0] == 0
    command.said("took up")
    assert got + surprises(later[45:]) == pytest.approx(wanted, rel=1e-6)
    for columns in (["y"], ["y", "x"]):
        other = pyclass.fit(log[columns], sequence=False, classes=2)
        other.save("m")
        command.said("took up")
        assert surprises(later[:5]) == pytest.approx(other.classify(later[:5]).surprise, rel=1e-6)
    assert command.stop()[2].count("goes on") == 2


def test_turbofans_through_a_broker_with_kills_and_a_new_model(start, tmp_path):
    needs.module("paho.mqtt.client")
    folder = needs.shared("data/plants/turbofans")
    train, test = (pd.read_csv(folder / f"{name}.csv.gz") for name in ("train", "test"))
    context = ["altitude", "mach", "throttle"]
    pyclass.fit(train[:1500], by="unit", context=context, classes=6).save("old")
    pyclass.fit(train[1500:3500], by="unit", context=context, classes=7).save("new")
    test = test[test.unit.isin(test.unit.unique()[:12])]
    test = test.iloc[np.argsort(test.groupby("unit").cumcount(), kind="stable")]
    messages = lines(test.assign(n=range(len(test)))).splitlines()
    half = len(messages) * 3 // 5

    def n_rows(name):
        return Path(f"{name}.csv").read_bytes().count(b"\n") - 1

    def serve(name, source):
        flags = f"--state {name} -o {name}.csv --events {name}.events --keep n --clear-after 10"
        return start("score", "m", source, *flags.split(), "--checkpoint-records", 300)

    def outputs(name):
        events = map(json.loads, Path(f"{name}.events").read_text().splitlines())
        return Path(f"{name}.csv").read_text(), [event | {"sender": ""} for event in events]

    shutil.copy("old", "m")
    command = serve("unbroken", "-")
    command.send(b"\n".join(messages[:half]) + b"\n")
    until(lambda: Path("unbroken.csv").exists() and n_rows("unbroken") == half)
    replace("m", Path("new").read_bytes())
    command.said("took up")
    assert command.finish(b"\n".join(messages[half:]) + b"\n")[0] == 0

    shutil.copy("old", "m")
    with Broker(tmp_path) as broker:
        url = broker.url("engines?client=scorer")
        command = serve("broken", url)
        command.said("subscribed")
        for first, last in ((0, half), (half, len(messages))):
            for ending, begin, end in (
                ("kill", first, (first + last) // 2),
                ("terminate" if first else "kill", (first + last) // 2, last),
            ):
                command.send_signal(signal.SIGSTOP)  # The end then comes within a backlog.
                broker.publish("engines", messages[begin:end])
                command.send_signal(signal.SIGCONT)
                until(lambda begin=begin: n_rows("broken") > begin + 50)
                getattr(command, ending)()
                command.wait()
                command = serve("broken", url)
                command.said("subscribed")
                until(lambda end=end: n_rows("broken") >= end)
            if not first:
                replace("m", Path("new").read_bytes())
                command.said("took up")
        assert command.stop()[0] == 0
    (rows, events), wanted = outputs("broken"), outputs("unbroken")
    assert rows == wanted[0]
    assert events == wanted[1]
    failing = set(test.unit[test.fault == 1])
    assert len(failing & {e["sequence"] for e in events if e["event"] == "raised"}) >= 10
