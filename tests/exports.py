"""Exports built for this machine, and the comparison of a device's answers with Python's."""

import csv
import io
import subprocess
from functools import cache

import needs
import numpy as np
from synthetic import blobs

import pyclass
from pyclass.cli import main
from pyclass.kernel.judging import score_classes
from pyclass.pipeline.encoded import read_batches
from pyclass.pipeline.scoring import score_in_order

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
TYPES = {"size": "positive", "count": "count", "bearing": "degrees", "phase": "radians"}
ANSWER = np.dtype(
    [(name, "<i4") for name in ("label", "index", "cause")]
    + [(name, "<f4") for name in ("probability", "surprise", "rarity", "misfit")]
)


def run(*command, folder=None, given=b""):
    done = subprocess.run(
        list(map(str, command)), cwd=folder, input=given, capture_output=True, timeout=120
    )
    assert done.returncode == 0, done.stderr.decode(errors="replace")[-3000:]
    return done.stdout


@cache
def _object(source, flags, folder):
    target = folder / f"pyclass-{abs(hash((source, flags)))}"
    target.with_suffix(".c").write_text(source)
    run(needs.program("gcc"), *STRICT, *flags, "-c", target.with_suffix(".c"), "-o", target)
    return target


class Export:
    """`home` is a folder for a whole test run, where the library is compiled once."""

    def __init__(self, model, folder, home, learn=False, spares=0):
        self.model, self.folder, self.file, self._home = model, folder / "c", folder / "model", home
        folder.mkdir(exist_ok=True)
        model.save(self.file)
        assert (
            main(
                [
                    "export",
                    str(self.file),
                    str(self.folder),
                    *["--learn"] * learn,
                    *(["--spare-classes", str(spares)] if spares else []),
                ]
            )
            == 0
        )

    def build(self, *sources, flags=("-O2",)):
        header = (self.folder / "pyclass.h").read_text()
        library = (self.folder / "pyclass.c").read_text().replace('#include "pyclass.h"', header)
        program = self.folder.parent / "program"
        parts = [*sources, _object(library, flags, self._home)]
        run("gcc", *STRICT, *flags, "-O0", "-I.", *parts, "-lm", "-o", program, folder=self.folder)
        return program

    def example(self):
        return self.build("example.c", "pyclass_model.c", "pyclass_check.c")

    def device(self, flags=("-O2",)):
        """One program serves every model, as one firmware does."""
        program = self._home / "_".join(("device", *flags))
        if not program.exists():
            self.build(needs.CHECKOUT / "tests/export/device.c", flags=flags).rename(program)
        return program

    def answers(self, records, *learning, file=None, flags=("-O2",)):
        """`learning` is the arguments of device.c after the model."""
        given = np.asarray(records, "<f4").tobytes()
        file = file or self.folder / "pyclass_model.bin"
        return np.frombuffer(run(self.device(flags), file, *learning, given=given), ANSWER)


def encoded(model, source):
    """Records as a device has them."""
    batches = read_batches(source, model._stored.schema)
    with np.errstate(over="ignore"):
        return np.vstack([batch.values for batch in batches]).astype(np.float32)


def assert_agrees(model, records, answers):
    """The tolerances that docs/reference/c.md states."""
    wanted = "probabilities", "index", "probability", "surprise", "rarity", "cause"
    values = np.asarray(records, np.float32).astype(float)
    chances, index, probability, surprise, rarity, cause = score_classes(
        model._stored.tables, values, *wanted
    )
    tolerance = 0.001 * np.maximum(surprise / 100, 1)
    assert len(answers) == len(records)
    assert (np.abs(answers["surprise"] - surprise) <= tolerance).all()
    assert (np.abs(answers["probability"] - probability) <= 0.001).all()
    rows = np.arange(len(values))
    assert (chances[rows, index] - chances[rows, answers["index"]] <= 0.002).all()
    assert (answers["label"] == np.array(model._stored.numbers)[answers["index"]]).all()
    np.testing.assert_allclose(answers["rarity"], rarity, rtol=0.01, atol=1e-30, equal_nan=False)
    assert (answers["cause"] == cause)[answers["index"] == index].mean() > 0.995


def assert_watches_alike(model, records, answers):
    """The same, for the records as one stream."""
    tables, values = model._stored.tables, np.asarray(records, np.float32).astype(float)
    states = np.zeros((1, tables.n_classes + tables.watch_state))
    index, probability, surprise, rarity, cause, *_ = score_in_order(tables, values, None, states)
    assert (answers["index"] == index).mean() > 0.999
    assert (np.abs(answers["probability"] - probability) <= 0.001).all()
    assert (np.abs(answers["surprise"] - surprise) <= 0.001 * np.maximum(surprise / 100, 1)).all()
    np.testing.assert_allclose(answers["rarity"], rarity, rtol=0.01, atol=1e-30, equal_nan=False)
    assert (answers["cause"] == cause).mean() > 0.995


def assert_same_csv(found, expected):
    found, expected = (
        list(csv.reader(io.StringIO(text.replace("\0", "<NUL>"), newline="")))
        for text in (found, expected)
    )
    assert found[0] == expected[0]
    assert [row[:1] + row[4:] for row in found] == [row[:1] + row[4:] for row in expected]
    figures = (np.array([row[1:4] for row in rows[1:]], float) for rows in (found, expected))
    np.testing.assert_allclose(*figures, rtol=1e-5, atol=1e-3, equal_nan=False)


def every_kind(count=900, gaps=0.0, seed=0):
    """Two pairs of classes, with covariant blocks, joint categories and noise."""
    rng = np.random.default_rng(seed)
    group, noise = rng.integers(4, size=count), rng.normal(size=(9, count))
    coin = (rng.random(count) < 0.2 + 0.2 * group).astype(int)
    table = {
        "a": 12 * (group // 2) + noise[0],
        "b": 9 * (group // 2) + noise[0] + noise[1] / 2,
        "c": 8 * (group % 2) * (1 + group // 2) + noise[2],
        "d": 5 * group + noise[2] / 2 + noise[3] / 3,
        "noise": 1000 + noise[4],
        "size": np.exp(noise[5] / 2 + group // 2),
        "count": rng.poisson(3 + 40 * (group // 2)).astype(float),
        "bearing": (350 + 100 * group + 15 * noise[6]) % 360,
        "phase": noise[7] / 2,
        "coin": np.array(["heads", "tails"], object)[coin],
        "echo": np.array(["yes", "no", "maybe"], object)[np.where(noise[8] > 1.5, 2, coin)],
    }
    for column in table.values():
        column[rng.random(count) < gaps] = np.nan
    return table


@cache
def model_of_every_kind(**options):
    return pyclass.fit(every_kind(gaps=0.03), types=TYPES, max_classes=6, **options)


def two_groups(count, shift=0.0, seed=0):
    return blobs([[shift, 0, 0], [shift, 12, 12]], count // 2, seed=seed)[0]


def drifting_log(count=1200, gaps=0.0, seed=0):
    """A machine that is off or on, with two gauges that wander together and one that does not."""
    rng = np.random.default_rng(seed)
    running, noise = np.arange(count) // 150 % 2, rng.normal(size=(5, count))
    walk = 20 * np.sin(np.arange(count) / 80) + noise[0].cumsum() / 10
    table = {
        "inlet": walk + noise[1] / 4,
        "outlet": walk + noise[1] / 4 + noise[2] / 8,
        "power": 20.0 * running + noise[3],
        "size": np.exp(noise[4] / 4),
        "count": rng.poisson(3 + 5 * running).astype(float),
    }
    for column in table.values():
        column[rng.random(count) < gaps] = np.nan
    return table


@cache
def model_with_drift(order):
    types = {"size": "positive", "count": "count"}
    model = pyclass.fit_sequence(drifting_log(), types=types, order=order, max_classes=3)
    assert model._stored.tables.drift.size
    return model


def sticky_sequences():
    """Three units whose records take turns, in two classes that overlap and persist."""
    rng = np.random.default_rng(0)
    classes = ((rng.random((300, 3)) < 0.05).cumsum(axis=0) % 2).ravel()
    return {"unit": np.resize([*"pqr"], 900), "level": 2.5 * classes + rng.normal(size=900)}
