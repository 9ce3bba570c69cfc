"""Events, the picture of a log, and drift, as the commands give them."""

import json
import re
import signal
from pathlib import Path

import needs
import numpy as np
import pytest

import pyclass
from pyclass.report import timeline, timeline_page

MARKUP = "<script>alert(1)</script>"


def write(path, columns):
    rows = zip(*columns.values(), strict=True)
    Path(path).write_text("\n".join(",".join(map(str, row)) for row in [columns, *rows]) + "\n")


def log(count=600, faults=(), seed=1):
    a, b = np.random.default_rng(seed).uniform(-1, 1, (2, count)).round(3)
    for start, stop in faults:
        b[start:stop] += 50
    return {"t": [f"t{n}" for n in range(1, count + 1)], "a": a, "b": b}


def events_in(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("watching") / "model"
    pyclass.fit(
        np.rec.fromarrays(np.random.default_rng(0).normal(size=(2, 500)), names="a,b")
    ).save(path)
    return path


def test_one_fault_is_one_episode_in_a_file_and_in_a_stream(command, model):
    write("log.csv", log(faults=[(20, 21), (200, 240), (270, 300), (590, 600)]))
    score = "score", model, "log.csv", "--keep", "t"
    assert command(*score, "--events", "bulk")[:2] == command(*score)[:2]
    assert command(*score, "--events", "stream", "--rejects", "rejects")[0] == 0
    events = events_in("bulk")
    assert events == events_in("stream")
    keys = "event", "row", "t", "first_row", "length", "flagged", "reason"
    assert [tuple(map(event.get, keys)) for event in events] == [
        ("raised", 21, "t21", 21, 1, 1, None),
        ("cleared", 81, "t81", 21, 1, 1, "quiet"),
        ("raised", 201, "t201", 201, 1, 1, None),
        ("cleared", 360, "t360", 201, 100, 70, "quiet"),
        ("raised", 591, "t591", 591, 1, 1, None),
        ("cleared", 600, "t600", 591, 10, 10, "ended"),
    ]
    assert {(event["sender"], event["cause"]) for event in events} == {("log.csv", "b")}
    rarity = pyclass.load(model).classify("log.csv").rarity
    assert events[3]["least_rarity"] == pytest.approx(rarity[200:300].min(), rel=1e-6, abs=0)
    out = command(*score, "-o", "rows", "--events", "-", "--alarm-after", 3)[1]
    assert [json.loads(line)["row"] for line in out.splitlines()][::2] == [203, 593]


def test_each_value_of_by_has_its_own_episodes(command):
    units = {"unit": ["p", "q"] * 300}
    write("healthy.csv", log() | units)
    write("log.csv", log(faults=[(100, 120)], seed=2) | units)
    assert (
        command("fit", "healthy.csv", "--ignore", "t", "--by", "unit", "--classes", 1, "-o", "m")[0]
        == 0
    )
    assert command("score", "m", "log.csv", "--events", "events")[0] == 0
    cleared = [e for e in events_in("events") if e["event"] == "cleared"]
    assert [(e["sequence"], e["row"], e["length"]) for e in cleared] == [
        ("p", 239, 10),
        ("q", 240, 10),
    ]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--events log.csv", "also an input"),
        ("--html log.csv", "also an input"),
        ("--events x --html x", "two purposes"),
        ("--events x -o x", "two purposes"),
        ("--events -", "standard output is taken"),
        ("--events absent/x", "its folder is absent"),
        ("--events x --alarm-after 0", "--alarm-after"),
        ("--events x --keep t,t", "two columns called"),
    ],
)
def test_bad_flags_are_refused_before_any_work(command, model, flags, message):
    write("log.csv", log(5))
    status, out, err = command("score", model, "log.csv", *flags.split())
    assert (status, out) == (1, "")
    assert message in err
    assert not Path("x").exists()


def test_a_learner_tells_of_its_classes(command, model):
    write("log.csv", log(1500, [(700, 1500)]))
    for name, start in (("new", ()), ("started", ("--start", model))):
        words = "log.csv", "--ignore", "t", "--keep", "t", "--events", "events"
        status, _, err = command("learn", *words, "-o", name, *start)
        events = events_in("events")
        changes = [event for event in events if "class" in event]
        assert status == 0
        assert len(changes) == len(re.findall(r"record [\d,]+: class", err)) > 0
        assert all(e["row"] == e["record"] - 500 * bool(start) for e in changes)
        assert all(event["t"] == f"t{event['row']}" for event in events)
        assert [e["row"] for e in events] == sorted(e["row"] for e in events)
        assert ("raised", 701, "b") in [(e["event"], e["row"], e.get("cause")) for e in events]
    assert "two purposes" in command("learn", "log.csv", "-o", "x", "--events", "x")[2]


def test_far_too_many_alarms_are_remarked_on(command, model):
    for count, faults, said in ((600, 300, True), (600, 5, False), (30, 30, False)):
        write("log.csv", log(count, [(0, faults)]))
        err = command("score", model, "log.csv")[2]
        assert ("50.0% of 600" in err and "more records like them" in err) if said else not err


def test_reports_describe_drift(command):
    rng = np.random.default_rng(0)
    walk, steady = 100 + 5 * rng.normal(size=600).cumsum(), 0.1 * rng.normal(size=600)
    write("log.csv", {"walk": walk.round(2), "steady": steady.round(4)})
    assert (
        "The readings drift"
        not in command("fit", "log.csv", "--drift", "none", "--classes", 2, "-o", "m")[1]
    )
    summary = json.loads(command("report", "m", "--json")[1])
    assert (summary["kind"], "drift" in summary) == ("sequence", False)
    assert "that drift: walk." in command("fit", "log.csv", "--drift", "auto", "-o", "m")[1]
    assert "--events -  raises alarms" in command("fit", "log.csv", "-o", "default")[1]
    drift = json.loads(command("report", "m", "--json")[1])["drift"]
    assert 0 < drift["record_weight"] < 1
    assert [entry["baseline_records"] for entry in drift["columns"]] == [1, None]
    assert [entry["error"] for entry in drift["columns"]] == pytest.approx([5, 0.1], rel=0.15)
    assert re.search(r"\nwalk +the last record", command("report", "m")[1])
    needs.module("matplotlib")
    assert "<td>walk</td><td>the last record</td>" in pyclass.load("m").report("html")


def test_the_page_draws_every_kind_of_column_and_keeps_text_as_text(command):
    needs.module("jinja2")
    rng = np.random.default_rng(0)
    others = {
        "angle": rng.normal(0, 20, 600).round() % 360,
        MARKUP: rng.choice(["on", MARKUP], 600),
    }
    write("healthy.csv", log() | others)
    faulty = log(faults=[(300, 330)]) | others | {"t": [MARKUP] * 600}
    faulty["a"] = ["" if 100 <= row < 150 else value for row, value in enumerate(faulty["a"])]
    write("<i>.csv", faulty)
    command(
        "fit", "healthy.csv", "--ignore", "t", "--type", "angle=degrees", "--classes", 1, "-o", "m"
    )
    assert command("score", "m", "healthy.csv", "<i>.csv", "--keep", "t", "--html", "page")[0] == 0
    page = Path("page").read_text()
    assert "<h1>1 episode in 1,200 records</h1>" in page
    assert "&lt;script&gt;" in page
    assert page.count("<script") == 1  # its own
    assert not re.search("<i>|https?:", page)
    assert f'<rect x="{1e6 * 300 / 599:.0f}" width="{1e6 * 29 / 599:.0f}"' in page
    paths = re.findall(r'(?s)<title>([^<]*)</title>\n<use.*?class="trace" d="(M[^"]+)"', page)
    assert len(paths) == 8
    assert [path.count("M") for name, path in paths if name == "a"] == [2, 1]  # broken at the gap


def test_the_page_says_what_it_left_out(command, model, monkeypatch):
    needs.module("jinja2")
    monkeypatch.setattr(timeline, "MOST_ALARMS", 3)
    monkeypatch.setattr(timeline_page, "_MOST_DRAWN", 1)
    for name in "xy":
        write(name, log(faults=[(0, 5), (200, 205), (400, 405)]))
    assert command("score", model, "x", "y", "--html", "page")[0] == 0
    page = Path("page").read_text()
    assert page.partition('id="past"')[2].count("<tr><td") == 3
    assert "Left out: 3 alarms" in page
    assert "Drawn: the worst 1 of 2 devices" in page


@pytest.mark.parametrize("count", [0, 1])
def test_a_page_of_next_to_nothing(command, model, count):
    needs.module("jinja2")
    write("log.csv", log(count))
    assert command("score", model, "log.csv", "--html", "page")[0] == 0
    assert f"0 episodes in {count} record" in Path("page").read_text()


def test_a_stream_tells_at_once_and_draws_when_it_is_stopped(launch, model, tmp_path):
    needs.module("jinja2")
    process = launch("score", model, "-", "-o", "rows", "--events", "-", "--html", "page")
    process.stdin.write(b"a,b\n0,0\n" + b"0,50\n" * 3)
    process.stdin.flush()
    assert json.loads(process.stdout.readline())["event"] == "raised"
    process.send_signal(signal.SIGTERM)
    assert json.loads(process.stdout.readline())["reason"] == "ended"
    assert process.wait() == 0
    assert "1 episode in 4 records" in (tmp_path / "page").read_text()


def test_learn_takes_drift(command):
    write("log.csv", {"walk": np.random.default_rng(0).normal(size=1000).cumsum().round(2)})
    for drift in ("auto", "none"):
        assert command("learn", "log.csv", "-o", drift, "--drift", drift)[0] == 0
        assert ("drift" in json.loads(command("report", drift, "--json")[1])) == (drift == "auto")
