"""Dead sensors: the events of real logs as they are, and of deaths planted in their second half."""

import json
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd

from pyclass.cli import main as command
from tools.bench.common import test_helper

needs, logs = test_helper("needs"), test_helper("logs")

PLANTS = "air", "solar", "steelworks", "transformer", "turbine", "turbofans", "water"


def main():
    print("| Log | Rows | `missing` | `silent` | Shortest | Planted, found | Median delay |")
    for name in PLANTS:
        train, test = (
            pd.read_csv(needs.shared(f"data/plants/{name}/{part}.csv.gz"))
            for part in ("train", "test")
        )
        _report(name, [(train, test[train.columns])])
    _report("healthy", [logs.halves(logs.healthy(name)) for name in logs.HEALTHY])
    series = (pd.read_csv(path) for path in sorted(needs.shared("data/nab").glob("*.csv.gz")))
    pairs = (logs.halves(table.iloc[:, :2]) for table in series)
    _report("nab", [pair for pair in pairs if pair[0].value.nunique() > 1])


def _report(name, pairs):
    own, delays, n_rows = [], [], 0
    for train, test in pairs:
        said = StringIO()
        with tempfile.TemporaryDirectory() as folder, redirect_stderr(said), redirect_stdout(said):
            train.to_csv(source := f"{folder}/log.csv", index=False)
            by = ["--by", "unit"] if "unit" in train else []
            assert not command(["fit", source, "-o", f"{folder}/m", "--classes", "1", *by])
            own += _events(folder, test)
            delays += _planted(folder, test.reset_index(drop=True))
            n_rows += len(test)
    counts = [sum(e["event"] == kind for e in own) for kind in ("missing", "silent")]
    shortest = min((e["seconds"] or np.inf for e in own if "reason" in e), default=np.inf) / 3600
    found = [delay for delay in delays if delay is not None]
    print(
        f"| {name} | {n_rows:,} | {counts[0]} | {counts[1]} | {shortest:.3g} h | "
        f"{len(delays)}, {len(found)} | {np.median(found) if found else np.nan:,.0f} |",
        flush=True,
    )


def _planted(folder, table):
    """Kill up to three columns, and a fleet's first device. A delay is in rows of the log."""
    start = len(table) // 2
    names = table.iloc[:, 1:].select_dtypes("number").columns[-3:]
    dead = table.assign(**{name: table[name].mask(table.index >= start) for name in names})
    wanted = [("cause", name) for name in names]
    if "unit" in table and "time" in table:
        dead = dead[(dead.index < start) | (dead.unit != dead.unit[0])]
        wanted.append(("sequence", table.unit[0]))
    events = [e for e in _events(folder, dead) if e["row"] > start and "reason" not in e]
    return [min((e["row"] - start for e in events if e[k] == v), default=None) for k, v in wanted]


def _events(folder, table):
    table.to_csv(source := f"{folder}/log.csv", index=False)
    outputs = "-o", f"{folder}/rows", "--events", f"{folder}/events"
    assert not command(["score", f"{folder}/m", source, *outputs])
    events = map(json.loads, Path(folder, "events").read_text().splitlines())
    return [event for event in events if event["test"] in ("missing", "silent")]
