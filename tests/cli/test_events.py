"""What an event says, and how long its alarm stays up."""

import json
import re
from pathlib import Path

import needs
import numpy as np
import pandas as pd
import pytest

N_HEALTHY, ONSET = 3000, 3100
MINUTES = np.arange(3600)


def lagging(target, records, start):
    levels = [start]
    for value in target:
        levels.append(levels[-1] + (value - levels[-1]) / records)
    return np.array(levels[1:])


LEVELS = {
    "steady": np.full(len(MINUTES), 80.0),
    "cold start": 80 - 60 * np.exp(-MINUTES / 60),
    "on and off": lagging(np.where(MINUTES % 1440 < 960, 20, 80), 30, 20),
    "new setpoint": lagging(np.where(MINUTES < 1500, 60, 80), 40, 60),
    "drifting": 60 + lagging(np.random.default_rng(1).normal(0, 50, len(MINUTES)), 1000, 0),
}


def log(level="steady"):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "when": pd.Timestamp("2026-03-02") + pd.to_timedelta(MINUTES, "min"),
            "amps": rng.normal(8, 0.1, len(MINUTES)).round(3),
            "temp": rng.normal(LEVELS[level], 0.1).round(2),
        }
    )


@pytest.fixture
def events(command):
    def run(*words):
        status, _, err = command(*words, "--events", "events")
        assert status == 0, err
        return [json.loads(line) for line in Path("events").read_text().splitlines()]

    return run


@pytest.fixture
def scored(command, events):
    """Fit the healthy rows, and return the events of the rest."""

    def run(table, fitting=(), scoring=()):
        table[:N_HEALTHY].to_csv("healthy.csv", index=False)
        table[N_HEALTHY:].to_csv("later.csv", index=False)
        assert command("fit", "healthy.csv", "-o", "m", *fitting)[0] == 0
        return events("score", "m", "later.csv", "-o", "rows", *scoring)

    return run


@pytest.mark.parametrize("level", LEVELS)
def test_a_gross_fault_is_raised_at_once_and_stays_up(scored, level):
    table = log(level)
    healthy, normal = table.temp[:N_HEALTHY], table.temp[ONSET]
    table.loc[ONSET:, "temp"] = held = round(healthy.max() + 10 * np.ptp(healthy), 2)
    raised, cleared = scored(table)
    assert (raised["row"], raised["time"]) == (101, "2026-03-04T03:40:00")
    assert (cleared["reason"], cleared["flagged"]) == ("ended", len(table) - ONSET)
    assert cleared["time"] == "2026-03-04T11:59:00"
    for event in raised, cleared:
        assert (event["cause"], event["test"], event["observed"]) == ("temp", "range", held)
        assert healthy.min() <= event["expected"] <= healthy.max()
    assert raised["expected"] == pytest.approx(normal, abs=0.5)


@pytest.mark.parametrize("level", ["steady", "drifting"])
def test_a_lasting_fault_stays_up_until_a_learner_absorbs_it(scored, events, level):
    table = log(level)
    table.loc[ONSET:, "temp"] += 30
    assert [event.get("reason") for event in scored(table)] == [None, "ended"]
    lasting = pd.concat([table[2000:], *[table[ONSET:], table[ONSET:][::-1]] * 3])
    for name, rows, reason in [
        ("lasting", lasting, "absorbed"),
        ("brief", pd.concat([table[2000 : ONSET + 5], log(level)[ONSET + 5 :]]), "quiet"),
    ]:
        rows.drop(columns="when").to_csv("all.csv", index=False)
        alarms = [e for e in events("learn", "all.csv", "-o", name) if e.get("first_row") == 1101]
        assert [event.get("reason") for event in alarms] == [None, reason]
        assert alarms[0]["time"] is None
        assert alarms[0]["observed"] in table.temp[ONSET : ONSET + 4].round(2).tolist()
        assert alarms[0]["expected"] == pytest.approx(table.temp[ONSET] - 30, abs=1)


def test_a_learners_events_do_not_depend_on_its_batches(events):
    table = log("drifting")[2000:]
    table.loc[ONSET:, "amps"] += 3
    table.to_csv("all.csv", index=False)
    for at in range(0, len(table), 100):
        table[at : at + 100].to_csv(f"part{at:04}.csv", index=False)
    keys = "event", "time", "cause", "test", "observed", "expected", "length", "reason"
    whole, parts = (
        [[*map(event.get, keys)] for event in events("learn", source, "-o", name)]
        for source, name in (("all.csv", "a"), ("part*.csv", "b"))
    )
    assert whole == parts
    assert ["raised", "amps"] in [event[:3:2] for event in whole]


def test_a_row_judged_alone_expects_what_its_other_columns_imply(scored):
    rng = np.random.default_rng(0)
    load = rng.normal(50, 10, len(MINUTES)).round(2)
    table = pd.DataFrame({"load": load, "heat": rng.normal(2 * load, 0.5).round(2)})
    table["fan"] = rng.normal(3 * load, 0.5).round(2)
    table.loc[ONSET] = 40, 115, 120
    raised, _ = scored(table, ["--no-sequence"])
    assert (raised["cause"], raised["test"], raised["observed"]) == ("heat", "levels", 115)
    assert raised["expected"] == pytest.approx(80, abs=0.5)


def test_a_forecast_of_a_logarithm_is_in_the_columns_units(scored):
    table = log().assign(temp=np.exp(LEVELS["drifting"] - 55).round(2))
    normal = table.temp[ONSET - 1]
    table.loc[ONSET, "temp"] *= 3
    raised = scored(table, ["--type", "temp=positive"])[0]
    assert (raised["row"], raised["cause"], raised["test"]) == (101, "temp", "spike")
    assert raised["expected"] == pytest.approx(normal, rel=0.1)


@pytest.mark.parametrize("seen", ["off", "jammed"])
def test_a_category_is_given_by_name(scored, seen):
    is_on = np.random.default_rng(2).random(len(MINUTES)) < 0.5
    table = log().assign(valve=np.where(is_on, "on", "off"))
    table[["amps", "temp"]] += 5 * is_on[:, None]
    table.loc[(table.index >= ONSET) & is_on, "valve"] = seen
    raised = scored(table, ["--no-sequence"])[0]
    assert (raised["cause"], raised["observed"], raised["expected"]) == ("valve", seen, "on")


def test_the_page_gives_what_an_event_does(scored):
    needs.module("jinja2")
    table = log()
    table.loc[ONSET, "temp"] = 500.5
    raised, _ = scored(table, scoring=["--html", "page"])
    cells = re.findall(r"<td[^>]*>([^<]*)</td>", Path("page").read_text())
    assert {str(raised[key]) for key in ("time", "test", "observed", "expected")} <= set(cells)


@pytest.mark.parametrize("form", ["csv", "json"])
def test_a_kept_column_keeps_its_name_and_its_value(scored, events, form):
    names = ["sender", "time", "event", "row", "class", "cause", "expected", "pyclass_cause"]
    table = log().assign(**{name: f"my {name}" for name in names})
    table.loc[ONSET, "temp"] = 500
    flags = "--keep", ",".join(names), "--output-format", form
    first = scored(table, ["--ignore", ",".join(names)], flags)
    assert events("score", "m", "later.csv", "-o", "rows", *flags) == first  # Both are replaced.
    rows = pd.read_csv("rows") if form == "csv" else pd.read_json("rows", lines=True)
    for entry in first[0], rows.iloc[100]:
        assert [entry[name] for name in names] == [f"my {name}" for name in names]
        assert entry["pyclass_pyclass_cause"] == "temp"
    assert (first[0]["pyclass_event"], first[0]["pyclass_row"]) == ("raised", 101)
