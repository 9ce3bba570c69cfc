"""Real sensor logs: the choice of episodes, and the speed of fitting and scoring."""

from __future__ import annotations

import logging
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import pyclass
from tools.bench.common import PYCLASS, compare, seconds, test_helper, write_csv

logs = test_helper("logs")

_TRAINING = 400  # rows of each SKAB file


def _flags(first: Any, second: Any) -> Any:
    return pyclass.fit_sequence(first, threads=1).classify(second).anomaly


def _episodes(flags: Any, alarm_after: int, quiet: int) -> list[Any]:
    """The flagged rows of each episode that is raised."""
    rows = np.flatnonzero(flags)
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > quiet) + 1)
    return [run for run in runs if len(run) >= alarm_after]


def episodes() -> None:
    """The table of episodes in docs/internals/benchmarks.md."""
    healthy = [_flags(*logs.halves(logs.healthy(log))) for log in logs.HEALTHY]
    files = [
        (_flags(readings[:_TRAINING], readings[_TRAINING:]), np.flatnonzero(y[_TRAINING:]))
        for readings, y in logs.skab_faults()
    ]
    print("| Flags | Quiet | One episode | Within 60 rows | Before, after | Healthy logs |")
    for alarm_after, quiet in (1, 60), (2, 60), (3, 10), (3, 60), (8, 60):
        one = soon = before = after = 0
        for flags, fault in files:
            found = _episodes(flags, alarm_after, quiet)
            during = [run for run in found if run[-1] >= fault[0] and run[0] <= fault[-1]]
            one += len(during) == 1
            soon += any(run[alarm_after - 1] < fault[0] + 60 for run in during)
            before += sum(run[-1] < fault[0] for run in found)
            after += sum(run[0] > fault[-1] for run in found)
        counts = ", ".join(str(len(_episodes(flags, alarm_after, quiet))) for flags in healthy)
        print(f"| {alarm_after} | {quiet} | {one} | {soon} | {before}, {after} | {counts} |")


def speed() -> None:
    """Beside the same number of classes without drift, as a sequence model and as a plain one."""
    values = logs.healthy("pump").to_numpy()
    drifting = pyclass.fit_sequence(values)
    count = drifting.n_classes
    others = {
        "sequence model": pyclass.fit_sequence(values, classes=count, drift="none"),
        "plain model": pyclass.fit(values, classes=count),
    }
    with tempfile.TemporaryDirectory() as folder:
        source = write_csv(
            Path(folder, "log.csv"), np.tile(np.vstack([values, values[::-1]]), (60, 1))
        )

        def scoring(model: pyclass.Model) -> float:
            model.save(path := Path(folder, "model"))
            command = [*PYCLASS, "score", path, source]
            return seconds(
                lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL), 2
            )

        ours = scoring(drifting)
        for name, model in others.items():
            compare("score 960,000 rows with drift", ours, name, scoring(model), 0.5)


def _sweep(values: Any) -> None:
    from hmmlearn.hmm import GaussianHMM

    standard = (values - values.mean(axis=0)) / values.std(axis=0)
    for count in range(1, 13):
        GaussianHMM(count, random_state=0).fit(standard).bic(standard)


def search() -> None:
    """Beside hmmlearn's BIC sweep, with its defaults: diagonal states and ten steps of EM."""
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    for name in logs.HEALTHY:
        values = logs.healthy(name).dropna().to_numpy(float)
        ours = seconds(partial(pyclass.fit_sequence, values, threads=1), 2)
        compare(f"fit_sequence on {name}", ours, "hmmlearn", seconds(partial(_sweep, values), 1), 5)


def main() -> None:
    search()
    episodes()
    speed()
