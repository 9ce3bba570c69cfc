"""For any mix of stages and any log in time order, every way in gives the same results."""

import os
import pickle
import socket
import sys
import threading
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import pyclass
from pyclass.cli import main

WINDOW = 4


class Mix(NamedTuple):
    by: bool
    total: bool
    shape: str
    spelling: str

    @property
    def options(self):
        own = {"long": {"pivot": ("sensor", "value")}, "windows": {"window": WINDOW}, "wide": {}}
        return own[self.shape] | ({"by": "unit"} if self.by else {})

    @property
    def flags(self):
        pairs = self.options.items()
        return [f"--{k}={'='.join(v) if isinstance(v, tuple) else v}" for k, v in pairs]


MIXES = st.builds(
    Mix,
    st.booleans(),
    st.booleans(),
    st.sampled_from(["wide", "long", "windows"]),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M", "unix"]),
)
CUTS = st.lists(st.floats(0.05, 0.95), min_size=1, max_size=3)
SETTINGS = settings(
    phases=[Phase.generate],
    derandomize=True,
    deadline=None,
    max_examples=12,
    suppress_health_check=list(HealthCheck),
)


def log(mix, seed):
    """Readings that wander, from devices that take turns, with two pauses and a midnight."""
    rng, count = np.random.default_rng(seed), 640 if mix.shape == "windows" else 240
    gaps = np.ones(count, int)
    gaps[[count // 3 + seed % 7, 4 * count // 5]] = 300
    minutes, parts = np.cumsum(gaps), []
    stamps = pd.Timestamp("2025-05-05 23:00") + pd.to_timedelta(minutes, "min")
    time = 1746486000 + 60 * minutes if mix.spelling == "unix" else stamps.strftime(mix.spelling)
    for offset, unit in enumerate(["north", "south"][: 1 + mix.by]):
        level = 20 + 9 * offset + np.cumsum(rng.normal(0, 0.2, count) * np.sqrt(gaps))
        other = rng.uniform(1, 2, count).cumsum() if mix.total else rng.normal(5, 1, count)
        columns = {"time": time, "unit": unit, "level": level.round(2), "other": other.round(2)}
        parts.append(pd.DataFrame(columns))
    table = pd.concat(parts)
    if mix.shape == "long":
        table = table.melt(["time", "unit"], var_name="sensor", ignore_index=False)
    table = table.sort_index(kind="stable").reset_index(drop=True)
    return table if mix.by else table.drop(columns="unit")


@cache
def model_of(mix):
    return pyclass.fit_sequence(log(mix, 0), max_classes=3, threads=1, **mix.options)


def parted(table, cuts):
    edges = sorted({0, *(int(cut * len(table)) for cut in cuts), len(table)})
    return [table[start:stop] for start, stop in pairwise(edges)]


def written(parts, suffix=".csv"):
    paths = [f"part{len(parts)}-{at}{suffix}" for at in range(len(parts))]
    for path, part in zip(paths, parts, strict=True):
        text = part.to_json(orient="records", lines=True) if "json" in suffix else csv(part)
        Path(path).write_text(text)
    return paths


def csv(table):
    return table.to_csv(index=False)


@contextmanager
def piped(table):
    reading, writing = os.pipe()

    def send():
        with os.fdopen(writing, "w") as pipe:
            pipe.write(csv(table))

    sender = threading.Thread(target=send)
    sender.start()
    with os.fdopen(reading) as pipe, pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stdin", pipe)
        yield "-"
    sender.join()


@contextmanager
def served(table):
    def send():
        with server.accept()[0] as connection:
            connection.sendall(csv(table).encode())

    with socket.create_server(("127.0.0.1", 0)) as server:
        sender = threading.Thread(target=send)
        sender.start()
        yield [f"tcp://127.0.0.1:{server.getsockname()[1]}", f"--max-records={len(table)}"]
        sender.join()


def surprises(*command):
    Path("out.csv").unlink(missing_ok=True)  # Results from a socket are appended.
    assert main([*command, "--overwrite"]) == 0
    return pd.read_csv("out.csv").surprise.to_numpy()


def assert_all_alike(found, expected):
    for way, values in found.items():
        np.testing.assert_allclose(values, expected, rtol=1e-5, atol=1e-5, err_msg=way)


def ways_of_a_command(command, table, parts):
    found = {
        "a file": surprises(*command, *written([table])),
        "JSON Lines": surprises(*command, *written([table], ".jsonl")),
        "several files": surprises(*command, *written(parts)),
        "rejects": surprises(*command, *written(parts), "--rejects=rejects.jsonl"),
    }
    with piped(table) as source:
        found["a pipe"] = surprises(*command, source)
    with served(table) as source:
        found["a socket"] = surprises(*command, *source)
    return found


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@SETTINGS
@given(MIXES, st.integers(1, 99), CUTS)
def test_scoring(mix, seed, cuts):
    model, table = model_of(mix), log(mix, seed)
    model.save("m.model")
    parts, scorer = parted(table, cuts), model.scorer()
    found = ways_of_a_command(["score", "-o", "out.csv", "m.model"], table, parts)
    found["files in Python"] = model.classify(written(parts)).surprise
    found["batches"] = np.hstack([scorer.classify(part).surprise for part in parts])
    if mix.shape != "windows":
        one = model.scorer().classify_one
        found["one by one"] = [one(record).surprise for record in table.to_dict("records")]
    assert_all_alike(found, model.classify(table).surprise)


@SETTINGS
@given(MIXES, st.integers(1, 99), CUTS)
def test_learning(mix, seed, cuts):
    table, learner, batches = log(mix, seed), pyclass.Learner(**mix.options), []
    parts, command = (
        parted(table, cuts),
        ["learn", "-o", "l.model", "--results=out.csv", *mix.flags],
    )
    found = ways_of_a_command(command, table, parts)
    for part in parts:
        batches.append(learner.learn(part).surprise)
        learner = pickle.loads(pickle.dumps(learner))
    found["batches and pickles"] = np.hstack(batches)
    for name in "l.model", "out.csv":
        Path(name).unlink()
    for path in written(parts):
        main([*command, path, "--resume"])
    found["resumed"] = pd.read_csv("out.csv").surprise
    expected = pyclass.Learner(**mix.options).learn(table).surprise
    assert np.isfinite(expected[-1])
    assert_all_alike(found, expected)


@settings(SETTINGS, max_examples=6)
@given(MIXES, CUTS)
def test_fitting(mix, cuts):
    table, found = log(mix, 0), {}
    parts = parted(table, cuts)

    def length(*source):
        flags = ["--sequence", "--max-classes=3", "--threads=1", "-o", "m.model", "--overwrite"]
        assert main(["fit", *source, *flags, *mix.flags]) == 0
        return pyclass.load("m.model").message_length

    found["several files"] = length(*written(parts))
    found["rejects"] = length(*written(parts), "--rejects=rejects.jsonl")
    found["JSON Lines"] = length(*written([table], ".jsonl"))
    with piped(table) as source:
        found["a pipe"] = length(source)
    with served(table) as source:
        found["a socket"] = length(*source)
    assert_all_alike(found, model_of(mix).message_length)
