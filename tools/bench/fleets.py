"""The peak memory and the time of each command, on 10,000 devices that take turns."""

from __future__ import annotations

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from tools.bench.common import peak_megabytes

DEVICES, ROUNDS, COLUMNS = 10_000, 20, 4


def main() -> None:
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
