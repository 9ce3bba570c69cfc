"""A run that is stopped or killed at any points gives the rows and events of an unbroken one."""

import json
import signal
import socket
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import pyclass
from pyclass.api import checkpoints
from pyclass.cli import live_output, state
from pyclass.pipeline import ordering
from pyclass.transports import files

SCORE = "--state state -o rows.csv --events events --keep note --clear-after 12"


def fleet(count, seed):
    """Three pumps take turns. Each has two readings that drift, and a total."""
    rng = np.random.default_rng(seed)
    shocks = rng.normal(size=(count, 3, 2))
    for step in range(1, count):
        shocks[step] += 0.9 * shocks[step - 1]
    times = pd.date_range("2026-03-01", periods=count, freq="min").repeat(3)
    table = pd.DataFrame(shocks.reshape(-1, 2).round(2) + 50, columns=["x", "y"])
    table["energy"] = rng.uniform(1, 2, (count, 3)).cumsum(axis=0).ravel().round(2)
    return table.assign(time=times, pump=list("abc") * count, note=range(3 * count))


def faulty():
    """Faults clear and stay, a sensor dies for a while, and so does a pump."""
    table = fleet(200, 1)
    step, pump = table.index // 3, table.pump
    table.loc[(pump == "a") & (step >= 20) & (step < 50), "x"] += 40
    table.loc[(pump == "b") & (step >= 120), "y"] -= 40
    table.loc[(pump == "b") & (step >= 30) & (step < 90), "x"] = np.nan
    return table[(pump != "c") | (step < 70) | (step > 140)]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("fleet") / "model"
    pyclass.fit(fleet(400, 0), by="pump", ignore=["note"], classes=1).save(path)
    return path


def events_in(name="events"):
    return [json.loads(line) for line in Path(name).read_text().splitlines()]


def brief(events):
    return [(e["event"], e["sequence"], e.get("reason")) for e in events if "sequence" in e]


class Killed(BaseException):
    pass


@pytest.mark.parametrize("form", ["csv", "jsonl"])
def test_stops_and_kills_change_nothing(command, model, monkeypatch, form):
    table, names = faulty(), [f"1.{form}", f"2.{form}"]
    for name, part in zip(names, (table[:250], table[250:]), strict=True):
        lines = part.to_json(orient="records", lines=True, date_format="iso")
        Path(name).write_text(part.to_csv(index=False) if form == "csv" else lines)
    assert command("score", model, *names, *SCORE.split()[2:])[0] == 0
    rows, unbroken = Path("rows.csv").read_text(), events_in()
    assert {"raised", "missing", "silent", "cleared"} == {event["event"] for event in unbroken}
    assert unbroken.pop()["reason"] == "ended"
    wanted = [event | {"id": number} for number, event in enumerate(unbroken, 1)]

    monkeypatch.setattr(files, "READ_BYTES", 1500)
    monkeypatch.setattr(ordering, "_HEAD_CELLS", 1)
    monkeypatch.setattr("pyclass.transports.inbox.WAIT_ABOVE", 1)
    plan, send, save = {}, live_output._send, state.save_state

    def tick(tear=lambda: None):
        plan["left"] -= 1
        if plan["left"] == 0 and plan["how"] == "kill":
            tear()
            raise Killed
        if plan["left"] == 0 and plan["how"] == "stop":
            signal.raise_signal(signal.SIGTERM)

    def sending(file, lines):
        tick(lambda: send(file, lines[: 2 * len(lines) // 3] if file.tell() else b""))
        send(file, lines)

    def saving(*arguments):
        if not plan["left"] or signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            return save(*arguments)
        tick()
        save(*arguments)
        return tick()

    monkeypatch.setattr(live_output, "_send", sending)
    monkeypatch.setattr(state, "save_state", saving)
    breaks = st.tuples(st.sampled_from(["kill", "stop", "limit"]), st.integers(1, 25))

    @settings(max_examples=15, derandomize=True, deadline=None, suppress_health_check=HealthCheck)
    @given(st.lists(breaks, min_size=1, max_size=4), st.integers(1, 200))
    def check(breaks, interval):
        for name in ("state", "rows.csv", "events"):
            Path(name).unlink(missing_ok=True)
        for how, when in [*breaks, ("none", 0)]:
            plan.update(how=how, left=when)
            more = ["--checkpoint-records", interval]
            more += ["--max-records", 7 * when] if how == "limit" else []
            try:
                status, _, err = command("score", model, *names, *SCORE.split(), *more)
                assert status == 0, err
            except Killed:
                pass
        assert Path("rows.csv").read_text() == rows
        assert events_in() == wanted

    check()


def test_a_file_that_grows_keeps_its_count_of_rows_and_a_new_one_does_not(command, model):
    table = faulty()
    for stop in (100, 300, None):
        table[:stop].to_csv("log.csv", index=False)
        assert command("score", model, "log.csv", *SCORE.split())[0] == 0
    command("score", model, "log.csv", "--events", "whole", *SCORE.split()[6:])
    assert [e["row"] for e in events_in()] == [e["row"] for e in events_in("whole")[:-1]]
    later = fleet(230, 2)[600:]
    later.to_csv("log.csv", index=False)
    command("score", model, "log.csv", *SCORE.split())
    last = events_in()[-1]
    assert (last["event"], later.note.iloc[last["row"] - 1]) == ("cleared", int(last["note"]))


def test_rows_that_will_not_come_again_are_not_taken_back(command, model, monkeypatch):
    def killed(_):
        raise Killed

    fleet(10, 1).to_csv("today.csv", index=False)
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(state.State, "finish", killed)
        command("score", model, "today.csv", *SCORE.split())
    fleet(20, 2).to_csv("today.csv", index=False)
    command("score", model, "today.csv", *SCORE.split())
    assert len(pd.read_csv("rows.csv")) == 30 + 60


def test_another_by_ends_the_episodes_and_a_dropped_column_is_missed_no_more(command, model):
    faulty()[:140].to_csv("log.csv", index=False)
    command("score", model, "log.csv", *SCORE.split())
    assert brief(events_in()) == [("raised", "a", None), ("missing", "b", None)]
    pyclass.fit(fleet(400, 0), by="pump", ignore=["note", "x"], classes=1).save("without")
    faulty()[:141].to_csv("log.csv", index=False)
    command("score", "without", "log.csv", *SCORE.split())
    assert brief(events_in()[2:]) == [("cleared", "b", "ended")]
    pyclass.fit(fleet(400, 0)[["y"]], classes=1, sequence=False).save("plain")
    assert "start again" in command("score", "plain", "log.csv", *SCORE.split())[2]
    assert [(e["event"], e["reason"]) for e in events_in()[3:]] == [("cleared", "ended")]


def test_the_state_is_private_and_follows_the_rule_for_outputs(command, model, monkeypatch):
    def score(name, *more):
        return command("score", model, "log.csv", "--state", name, *more)

    fleet(10, 1).to_csv("log.csv", index=False)
    Path("notes").write_text("mine")
    assert "not an earlier state" in score("notes")[2]
    assert "also an input" in score(model)[2]
    assert score("notes", "--overwrite")[0] == 0
    assert Path("notes").stat().st_mode & 0o777 == 0o600
    with pyclass.files.sole_writer("notes"):
        assert "is writing it" in score("notes")[2]
    whole = Path("notes").read_bytes()
    Path("notes").write_bytes(whole[:-9])
    assert "the state is damaged" in score("notes")[2]
    Path("notes").write_bytes(whole + b"\x93\xa9torn")
    assert score("notes")[0] == 0
    monkeypatch.setattr(checkpoints, "_STATE_VERSION", 0)
    assert "upgrade pyclass" in score("notes")[2]


def test_a_learner_keeps_its_episodes(command, model):
    def learn(name, *more):
        flags = f"--start {model} --resume -o {name} --events {name}.events --clear-after 12"
        assert command("learn", "log.csv", *flags.split(), *more)[0] == 0
        return events_in(f"{name}.events")

    faulty().to_csv("log.csv", index=False)
    assert brief(learn("broken", "--max-records", 80)) == [("raised", "a", None)]
    learn("broken", "--max-records", 190)
    assert learn("broken") == learn("whole")


@pytest.mark.parametrize("source", ["-", "tcp://127.0.0.1:0 --listen"])
def test_an_alarm_from_a_source_with_no_past_is_cleared_after_a_kill(launch, tmp_path, source):
    def run():
        words = f"score m {source} --state state -o /dev/null --events - --clear-after 3"
        return launch(*words.split())

    pyclass.fit({"x": np.random.default_rng(0).normal(size=300)}).save(tmp_path / "m")
    first, fault = run(), b'{"x": 1000}\n' * 4
    with socket.socket() as sender:
        if source == "-":
            first.stdin.write(fault)
            first.stdin.flush()
        else:
            sender.connect(("127.0.0.1", int(first.stderr.readline().rpartition(b":")[2])))
            sender.sendall(fault)
        raised = json.loads(first.stdout.readline())
        first.kill()
        first.wait()
    second = run()
    second.stdin.write(b'{"x": 0}\n' * 3)
    second.stdin.flush()
    while (event := json.loads(second.stdout.readline()))["id"] == raised["id"]:
        assert event == raised
    assert (raised["event"], event["event"], event["id"]) == ("raised", "cleared", 2)
