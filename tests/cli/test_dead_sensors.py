"""Columns and devices that stop, and `--clear-after`."""

import json
import time
from pathlib import Path

import needs
import numpy as np
import pandas as pd
import pytest

START, DAY = pd.Timestamp("2026-03-02"), 1440


def log(minutes, devices="a"):
    rng, minutes = np.random.default_rng(0), np.repeat(np.asarray(minutes), len(devices))
    table = pd.DataFrame(rng.normal(20, 1, (len(minutes), 3)).round(2), minutes, ["x", "y", "z"])
    table.insert(0, "when", START + pd.to_timedelta(minutes, "min"))
    return table.assign(unit=np.resize(list(devices), len(table))) if devices[1:] else table


def read():
    events = map(json.loads, Path("events").read_text().splitlines())
    return [event for event in events if event.get("test") in ("missing", "silent")]


def brief(events):
    return [(e.get("reason") or e["event"], e.get("sequence"), e["cause"]) for e in events]


def minute(event):
    return (pd.Timestamp(event["time"]) - START).total_seconds() / 60


@pytest.fixture
def run(command):
    def run(*words):
        status, _, run.said = command(*words)
        assert status == 0, run.said
        return read() if "--events" in words else None

    return run


@pytest.fixture
def scored(run):
    """Fit the rows before a minute, and return the absences of the rest."""

    def scored(table, cut, *fitting, scoring=()):
        table[table.index < cut].to_csv("healthy.csv", index=False)
        table[table.index >= cut].to_csv("later.csv", index=False)
        by = ["--by", "unit"] if "unit" in table else []
        run("fit", "healthy.csv", "-o", "m", "--classes", 1, *by, *fitting)
        return run("score", "m", "later.csv", "-o", "rows", "--events", "events", *scoring)

    return scored


@pytest.mark.parametrize("gap", [None, "ERR", "", "no key"])
def test_a_column_that_stops_is_missing_until_it_returns(run, gap):
    records = log(range(700)).drop(columns="when").to_dict("records")
    for record in records[500:600]:
        record["y"] = gap
        if gap == "no key":
            del record["y"]
    for name, part in ("a.jsonl", records[:400]), ("b.jsonl", records):
        Path(name).write_text("".join(json.dumps(record) + "\n" for record in part))
    run("fit", "a.jsonl", "-o", "m", "--classes", 1)
    for words in ("score", "m", "b.jsonl"), ("learn", "b.jsonl", "-o", "l"):
        events = run(*words, "--events", "events")
        assert brief(events) == [("missing", None, "y"), ("returned", None, "y")]
        assert [(e["row"], e["length"], e["seconds"]) for e in events] == [
            (510, 10, None),
            (601, 100, None),
        ]


def test_each_column_goes_by_its_own_rhythm(scored):
    table = log(range(6 * DAY))
    table.loc[(table.index % 60 > 0) | (table.index > 5 * DAY), "x"] = None
    table.loc[np.random.default_rng(1).random(len(table)) < 0.7, "y"] = None
    missing, ended = scored(table, 2 * DAY)
    assert brief([missing, ended]) == [("missing", None, "x"), ("ended", None, "x")]
    assert 4 * 60 < minute(missing) - 5 * DAY < 6 * 60
    assert missing["seconds"] == 60 * (minute(missing) - 5 * DAY)


@pytest.mark.parametrize("devices", ["ab", "abc"])
@pytest.mark.parametrize("timed", [True, False])
def test_what_is_dead_from_the_first_record_is_reported(scored, devices, timed):
    table = log(range(500), devices).query("unit != 'b' or index < 300")
    table.loc[(table.index >= 300) & (table.unit == "a"), "z"] = None
    events = scored(table if timed else table.drop(columns="when"), 300)
    wanted = {(kind, "b", None) for kind in ("silent", "ended")}
    wanted |= {(kind, "a", "z") for kind in ("missing", "ended")}
    assert sorted(brief(events)) == sorted(wanted)


def test_a_device_that_never_had_a_column_does_not_miss_it(scored):
    table = log(range(500), "ab")
    table.loc[(table.unit == "a") | (table.index > 400), "z"] = None
    assert brief(scored(table, 300)) == [("missing", "b", "z"), ("ended", "b", "z")]


@pytest.mark.parametrize("skew", [0, 180])
def test_a_silent_device_is_told_from_a_slow_one(scored, skew):
    table = log(range(0, 30 * DAY, 30), "abc").query("unit != 'c' or index % 1440 == 0")
    table = table.query("unit != 'b' or not 30000 < index < 33000")
    table.loc[table.unit == "b", "when"] += pd.Timedelta(minutes=skew)
    silent, cleared = scored(table, 10 * DAY, scoring=["--keep", "unit"])
    assert brief([silent, cleared]) == [("silent", "b", None), ("returned", "b", None)]
    assert (minute(silent), silent["unit"], cleared["seconds"]) == (30150, None, 3000 * 60)


def test_a_learner_that_parts_devices_reports_only_the_one_that_stops(run):
    log(range(400), "abc").query("unit != 'b' or index < 300").to_csv("all.csv", index=False)
    events = run("learn", "all.csv", "-o", "l", "--events", "events")
    assert brief(events) == [("silent", "b", None), ("ended", "b", None)]


def test_a_pause_of_the_source_is_one_event(scored):
    minutes = [*range(400), *range(700, 800)]
    events = scored(log(minutes, "abc"), 300)
    assert brief(events) == [("silent", None, None), ("returned", None, None)]
    assert [(e["row"], e["seconds"]) for e in events] == [(301, 301 * 60)] * 2


def test_usual_nights_are_no_event_and_hide_no_device(scored):
    table = log([m for m in range(0, 12 * DAY, 5) if m % DAY < 600], "abc")
    silent, _ = scored(table.query("unit != 'b' or index < 14500"), 4 * DAY)
    assert (silent["sequence"], minute(silent)) == ("b", 14520)


def test_devices_that_come_one_after_another_are_not_silent(scored):
    table = log(range(500), "abc").sort_values("unit", kind="stable")
    assert scored(table, 300) == []
    events = scored(table.query("unit != 'b' or index < 300"), 300)
    assert brief(events) == [("silent", "b", None), ("ended", "b", None)]


@pytest.mark.parametrize("fitting", [("--labels", "state"), ("--window", 16, "--ignore", "state")])
def test_recordings_and_labels_have_no_silence(scored, fitting, run):
    table = log(range(2500), "abc").query("unit != 'b' or index < 2000")
    table["state"] = np.where(table.index // 100 % 2, "on", "off")
    table.loc[(table.index > 2100) & (table.unit == "a"), "y"] = None
    table[table.index < 1000].to_csv("healthy.csv", index=False)
    table[table.index >= 1000].to_csv("later.csv", index=False)
    run("fit", "healthy.csv", "-o", "m", "--by", "unit", "--max-classes", 2, *fitting)
    events = run("score", "m", "later.csv", "-o", "rows", "--events", "events")
    assert brief(events) == [("missing", "a", "y"), ("ended", "a", "y")]


def test_a_renamed_sensor_is_reported_by_both_names(scored, run):
    long = log(range(400)).melt("when", var_name="sensor", ignore_index=False)
    long.loc[(long.index >= 300) & (long.sensor == "y"), "sensor"] = "Y2"
    events = scored(long, 300, "--pivot", "sensor=value", "--ignore", "z")
    assert brief(events) == [("missing", None, "y"), ("ended", None, "y")]
    assert run.said.count("is not in the model") == run.said.count("'Y2'") == 1


def test_events_do_not_depend_on_batches(scored, run):
    rng, table = np.random.default_rng(3), log(range(900), "abcdefghijk")
    for unit, start in zip("abcdef", rng.integers(300, 800, 6), strict=True):
        is_out = (table.unit == unit) & (table.index >= start) & (table.index < start + 70)
        table = table[~is_out] if unit < "d" else table.assign(x=table.x.mask(is_out))
    whole, later = scored(table, 300), table[table.index >= 300]
    for at in range(0, len(later), 97):
        later[at : at + 97].to_csv(f"part{at:04}.csv", index=False)
    parts = run("score", "m", "part*.csv", "-o", "rows", "--events", "events")
    where = {"sender": None, "row": None}
    assert [event | where for event in whole] == [event | where for event in parts]
    assert sorted(e["sequence"] for e in whole) == sorted("abcdef" * 2)


def test_the_page_lists_them(scored):
    needs.module("jinja2")
    table = log(range(500), "abc").query("unit != 'b' or not 350 < index < 400")
    table.loc[(table.index > 450) & (table.unit == "c"), "x"] = None
    events = scored(table, 300, scoring=["--html", "page"])
    listed = Path("page").read_text().partition('id="open"')[2]
    for text in "silent", "missing", "open at the end", *(e["time"] for e in events[:3]):
        assert f">{text}</td>" in listed


@pytest.mark.parametrize("timed", [True, False])
def test_a_live_source_is_silent_while_nothing_arrives(scored, launch, timed):
    table = log(range(400))
    scored(table if timed else table.drop(columns="when"), 300)
    lines = Path("later.csv").read_bytes().splitlines(keepends=True)
    process = launch("score", "m", "-", "--events", "live", bufsize=0)
    process.stdin.write(b"".join(lines[:40]))
    process.stdout.readline()
    for line in lines[40:52]:
        time.sleep(0.15)
        process.stdin.write(line)
    deadline = time.monotonic() + 60
    while not (Path("live").exists() and "silent" in Path("live").read_text()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    process.communicate(lines[-1])  # Its time shows the same pause.
    Path("live").replace("events")
    assert brief(read()) == [("silent", None, None), ("returned", None, None)]


@pytest.mark.parametrize(
    ("given", "rows"), [("5", [106, 116]), ("10m", [106, 116]), ("0.5h", [126]), ("10", [121])]
)
def test_clear_after_counts_records_or_time(scored, given, rows):
    table = log(range(0, 1200, 2))
    table.loc[[800, 820], "x"] = 500
    scored(table, 600, scoring=["--clear-after", given])
    events = map(json.loads, Path("events").read_text().splitlines())
    assert [event["row"] for event in events if event["event"] == "cleared"] == rows


@pytest.mark.parametrize("given", ["0", "1.5", "10x", "0m", "m", "", "nan", "1e999s"])
def test_a_malformed_clear_after_is_named(command, given):
    status, _, said = command("score", "m", "a.csv", f"--clear-after={given}")
    assert status
    assert "--clear-after" in said
    assert repr(given) in said


def test_a_duration_needs_a_time(scored, command):
    table = log(range(400)).drop(columns="when")
    table.loc[350, "x"] = 500
    scored(table, 300)
    status, _, said = command("score", "m", "later.csv", "--events", "e", "--clear-after", "5m")
    assert status
    assert "--clear-after: later.csv has no time column" in said
