"""Whole commands on CSV files: peak memory at two sizes, and scoring beside pandas."""

from __future__ import annotations

import pickle
import subprocess
import sys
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


def main() -> None:
    memory()
    scoring()
