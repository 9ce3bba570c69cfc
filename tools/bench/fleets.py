"""Many streams: what 10,000 devices and 300 sensors cost, in time and in memory."""

from __future__ import annotations

import os
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pyclass
from pyclass import cli
from tools.bench.common import peak_megabytes, processor_seconds

DEVICES, ROUNDS, COLUMNS = 10_000, 20, 4


def _command(*words: Any) -> None:
    with redirect_stdout(StringIO()), redirect_stderr(said := StringIO()):
        status = cli.main([*map(str, words)])
    assert not status, said.getvalue()


def _least(*works: Callable[[], Any], rounds: int = 2) -> list[float]:
    """Return the least processor time of each. They take turns."""
    times = [[processor_seconds(work) for work in works] for _ in range(rounds)]
    return [min(each) for each in zip(*times, strict=True)]


def _log(n_devices: int, n_rows: int = DEVICES * ROUNDS) -> pd.DataFrame:
    """Return the same drifting readings for any number of devices. Shared among many, they jump."""
    rows, rng = np.arange(n_rows), np.random.default_rng(0)
    values = np.sin(rows[:, None] / 3000 + np.arange(COLUMNS))
    table = pd.DataFrame((values + rng.normal(0, 0.05, values.shape)).round(3)).add_prefix(
        "reading"
    )
    times = pd.Timestamp("2026") + pd.to_timedelta(rows // n_devices, "s")
    return table.assign(device=[f"d{row % n_devices}" for row in rows.tolist()], time=times)


def devices(folder: Path) -> None:
    """Score one device and many. All of the many are flagged, which matters only with events."""
    tables, files = [_log(1), _log(DEVICES)], [folder / "one.csv", folder / "many.csv"]
    model = pyclass.fit(tables[0][:20_000], by="device", threads=1)
    model.save(folder / "model")
    for table, file in zip(tables, files, strict=True):
        table.to_csv(file, index=False)
    scores = [partial(_command, "score", folder / "model", f, "-o", os.devnull) for f in files]
    for kind, works in ("frame", [partial(model.classify, t) for t in tables]), ("CSV", scores):
        one, many = _least(*works, rounds=4)
        print(f"{kind}: many devices have {one / many:.2f} of one's speed (target 0.5)", flush=True)
    events = "--events", os.devnull
    calm, storm = _least(*(partial(score, *events) for score in scores), rounds=1)
    saved = processor_seconds(partial(scores[1], *events, "--state", folder / "state"))
    for kind, own in ("one healthy device", calm), ("a storm", storm), ("and its state", saved):
        each = own / len(tables[0]) * 1e6
        print(f"events, {kind}: {each:.1f} us a record, {own / calm:.1f} times", flush=True)


def one_record() -> None:
    table = _log(1, 22_000)
    train, records = table[:20_000], table[20_000:].to_dict("records")
    log = pyclass.fit(train, by="device", threads=1)
    shuffled = train.drop(columns=["device", "time"]).sample(frac=1, random_state=0)
    plain = pyclass.fit(shuffled, classes=log.n_classes, max_components=1, threads=1)
    alone, in_order = _least(
        lambda: [*map(plain.classify_one, records)],
        lambda: [*map(log.scorer().classify_one, records)],
        rounds=5,
    )
    print(f"classify_one: a log has {alone / in_order:.2f} of a plain model's speed (target 0.33)")


def sensors(folder: Path, n_readings: int = 30) -> None:
    """Ten times the sensors make ten times the rows, and so a hundred times the cells."""
    rng, times = np.random.default_rng(0), []
    for count in 30, 300:
        walks = rng.normal(0, 0.1, (n_readings, count)).cumsum(axis=0) + 20
        steps = pd.to_timedelta(np.arange(walks.size) * (60_000 // count), "ms")
        names = [f"s{at}" for at in range(count)] * n_readings
        table = {"time": pd.Timestamp("2026") + steps, "sensor": names, "value": walks.ravel()}
        pd.DataFrame(table).round({"value": 2}).to_csv(file := folder / f"{count}.csv", index=False)
        fit = "fit", file, "--pivot", "sensor=value", "--threads", 1, "-o", file.with_suffix("")
        # The small fit runs twice, as the first pays for imports.
        times += _least(partial(_command, *fit, "--overwrite"), rounds=2 if count == 30 else 1)
    few, many = times
    print(f"pivot: {few:.2f} s and {many:.1f} s, {many / few:.0f} times (target at most 100)")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        devices(Path(folder))
        sensors(Path(folder))
    one_record()
    memory()


def memory() -> None:
    rng = np.random.default_rng(0)
    walks = rng.normal(0, 0.1, (ROUNDS, DEVICES, COLUMNS)).cumsum(axis=0)
    values = walks + rng.normal(20, 3, (DEVICES, COLUMNS))
    table = pd.DataFrame(values.reshape(-1, COLUMNS).round(2)).add_prefix("reading")
    table.insert(0, "device", np.tile([f"d{at}" for at in range(DEVICES)], ROUNDS))
    table.insert(0, "time", pd.date_range("2025", periods=ROUNDS, freq="min").repeat(DEVICES))
    with tempfile.TemporaryDirectory() as folder:
        log, model, events, out = (Path(folder, name) for name in ("log.csv", "m", "e", "out"))
        table.to_csv(log, index=False)
        answers = ["--events", events, "--overwrite"]
        for command in (
            ["fit", log, "--by", "device", "-o", model, "--threads", 1, "--time-limit", 10],
            ["score", model, log, "-o", out, *answers],
            ["learn", log, "--by", "device", "-o", model, "--results", out, *answers],
        ):
            began = time.perf_counter()
            peak = peak_megabytes([sys.executable, "-m", "pyclass", *command])
            print(f"{command[0]}: {peak:.0f} MB, {time.perf_counter() - began:.1f} s", flush=True)
