"""Whole commands on files: peak memory, scoring beside pandas, and JSON beside CSV."""

from __future__ import annotations

import json
import pickle
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from tools.bench.common import PYCLASS, compare, mixture, peak_megabytes, seconds, write_csv

_PEER = """
import pickle, sys
import pandas as pd
model, values = pickle.load(open(sys.argv[1], "rb")), pd.read_csv(sys.argv[2]).to_numpy()
chances = model.predict_proba(values)
result = {"class": chances.argmax(1), "probability": chances.max(1)}
pd.DataFrame(result | {"surprise": -model.score_samples(values)}).to_csv(sys.argv[3], index=False)
"""


def memory() -> None:
    with TemporaryDirectory() as name:
        folder = Path(name)
        for rows in (100_000, 1_000_000, 10_000_000):
            data, model = write_csv(folder / "data.csv", mixture(rows, 8, 8)[0]), folder / "model"
            fitting = peak_megabytes([*PYCLASS, "fit", data, "-o", model])
            scoring = peak_megabytes([*PYCLASS, "score", model, data])
            print(f"{rows:,} x 8: fit peaks at {fitting:.0f} MB, score at {scoring:.0f} MB")


def scoring() -> None:
    from sklearn.mixture import GaussianMixture

    import pyclass

    values, _ = mixture(1_000_000, 8, 8)
    with TemporaryDirectory() as name:
        data, ours, theirs, out = (Path(name, file) for file in ("in", "ours", "theirs", "out"))
        pyclass.fit(write_csv(data, values)).save(ours)
        peer = GaussianMixture(8, covariance_type="diag", random_state=0).fit(values[:20_000])
        theirs.write_bytes(pickle.dumps(peer))
        commands = (
            [*PYCLASS, "score", ours, data, "-o", out],
            [sys.executable, "-c", _PEER, theirs, data, out],
        )
        times = [seconds(lambda c=c: subprocess.run(c, check=True)) for c in commands]
    compare("score 1,000,000 x 8, CSV to CSV", times[0], "pandas and scikit-learn", times[1], 4)


def json_lines(rows: int = 200_000) -> None:
    import pyclass
    from pyclass.cli import main as command

    def rate(path: Path) -> float:
        began = time.process_time()
        command(["score", str(model), str(path), "-o", str(path.with_name("out"))])
        return rows / (time.process_time() - began)

    values, names = mixture(rows, 8, 8)[0], [f"x{j}" for j in range(8)]
    with TemporaryDirectory() as name:
        table, lines, model = (Path(name, file) for file in ("in.csv", "in.jsonl", "model"))
        pyclass.fit(write_csv(table, values[:2000]), classes=8).save(model)
        write_csv(table, values)
        with lines.open("w") as file:
            for row in table.read_text().splitlines()[1:]:
                record = dict(zip(names, map(float, row.split(",")), strict=True))
                print(json.dumps(record), file=file)
        ours, csv = (max(rate(path) for _ in range(2)) for path in (lines, table))
    print(
        f"score {rows:,} x 8, records a CPU second: JSON Lines {ours:,.0f}, CSV {csv:,.0f}; "
        f"{ours / csv:.2f} of it (target 1/3: {'met' if 3 * ours >= csv else 'MISSED'})"
    )


def main() -> None:
    memory()
    scoring()
    json_lines()
