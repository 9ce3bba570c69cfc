"""Real sensor logs: the choice of episodes, and the speed of fitting and scoring."""

from __future__ import annotations

import logging
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import pandas as pd

import pyclass
from pyclass.kernel.ranges import EVIDENCE
from pyclass.pipeline.scoring import ALARM_RATE
from tools.bench.common import (
    DATA,
    PYCLASS,
    compare,
    processor_seconds,
    seconds,
    test_helper,
    write_csv,
)

logs = test_helper("logs")

_TRAINING = 400  # rows of each SKAB file


def _rarity(first: Any, second: Any) -> Any:
    return pyclass.fit_sequence(first, threads=1).classify(second).rarity


def _episodes(rarity: Any, alarm_after: int | None, quiet: int) -> list[tuple[int, int, int]]:
    """The first flagged row, the row of the alarm and the last flagged row of each episode."""
    rows, found = np.flatnonzero(rarity < ALARM_RATE), []
    for run in np.split(rows, np.flatnonzero(np.diff(rows) > quiet) + 1):
        enough = rarity[run].cumprod() <= ALARM_RATE**EVIDENCE
        raised = run[alarm_after - 1 :] if alarm_after else run[enough]
        found += [(run[0], row, run[-1]) for row in raised[:1]]
    return found


def episodes() -> None:
    """The table of episodes in docs/internals/benchmarks.md."""
    healthy = [_rarity(*logs.halves(logs.healthy(log))) for log in logs.HEALTHY]
    files = [
        (_rarity(readings[:_TRAINING], readings[_TRAINING:]), np.flatnonzero(y[_TRAINING:]))
        for readings, y in logs.skab_faults()
    ]
    print("| Flags | Quiet | One episode | Within 60 rows | Before, after | Healthy logs |")
    for alarm_after, quiet in (None, 60), (None, 10), (1, 60), (3, 60), (8, 60):
        one = soon = before = after = 0
        for rarity, fault in files:
            found = _episodes(rarity, alarm_after, quiet)
            during = [at for first, at, last in found if last >= fault[0] and first <= fault[-1]]
            one += len(during) == 1
            soon += any(at < fault[0] + 60 for at in during)
            before += sum(last < fault[0] for _, _, last in found)
            after += sum(first > fault[-1] for first, _, _ in found)
        counts = ", ".join(str(len(_episodes(rarity, alarm_after, quiet))) for rarity in healthy)
        rule = alarm_after or "by evidence"
        print(f"| {rule} | {quiet} | {one} | {soon} | {before}, {after} | {counts} |")


def chance(count: int = 10_000_000) -> None:
    """The records to an alarm if rarities are uniform, from so many flags at each rate."""
    rng = np.random.default_rng(0)
    for rate in 1e-2, 1e-3, 1e-4:
        gaps, weights = rng.geometric(rate, count), np.log(rate * rng.random(count)) / np.log(rate)
        episode = (gaps > 60).cumsum()
        alarms = np.bincount(episode, weights) >= EVIDENCE, np.bincount(episode) >= 3
        print(rate, *(f"{gaps.sum() / raised.sum():.1e} ({raised.sum()})" for raised in alarms))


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


def plants() -> None:
    """Plain `fit` of each plant's frame, beside the same sweep over its numbers."""
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    ratios = []
    for path in sorted(DATA.glob("plants/*/train.csv.gz")):
        log = pd.read_csv(path)
        numbers = log.select_dtypes("number").ffill().bfill()
        values = numbers.loc[:, numbers.std() > 0].to_numpy(float)
        ours = min(processor_seconds(partial(pyclass.fit, log, threads=1)) for _ in range(2))
        theirs = processor_seconds(partial(_sweep, values))
        compare(f"fit on {path.parent.name}", ours, "hmmlearn", theirs, 15)
        ratios.append(theirs / ours)
    print(f"geometric mean: {geometric_mean(ratios):.2f} times (target 15)")


def main() -> None:
    plants()
    episodes()
    chance()
    speed()
