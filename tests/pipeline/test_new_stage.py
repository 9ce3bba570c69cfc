"""A new stage is one file and one line, and then works in every mode."""

import pickle

import numpy as np
import pandas as pd
import pytest
from stage_from_first import FromFirst

import pyclass
from pyclass.cli import main
from pyclass.pipeline import preparations


@pytest.fixture(autouse=True)
def _the_one_line(monkeypatch):
    monkeypatch.setattr(preparations, "PREPARATIONS", [*preparations.PREPARATIONS, FromFirst])


def log(seed):
    """Two scales take turns, and each has its own zero."""
    rng = np.random.default_rng(seed)
    zeros = np.tile(rng.integers(1000, size=2), 150)
    return pd.DataFrame({"scale": ["a", "b"] * 150, "mass_raw": zeros + rng.integers(30, size=300)})


def by_hand(table):
    firsts = table.groupby("scale").mass_raw.transform("first")
    return pd.DataFrame({"scale": table.scale, "mass": table.mass_raw - firsts})


def test_a_fit_stores_it_and_scoring_runs_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyclass.fit(log(0), by="scale").save("m")
    expected = pyclass.fit(by_hand(log(0)), by="scale").classify(by_hand(log(1))).surprise
    np.testing.assert_allclose(pyclass.load("m").classify(log(1)).surprise, expected)
    log(1).to_csv("new.csv", index=False)
    assert main(["score", "m", "new.csv", "--rejects", "bad", "-o", "out.csv"]) == 0
    np.testing.assert_allclose(pd.read_csv("out.csv").surprise, expected, rtol=1e-6)


def test_a_learner_runs_it_and_saves_its_states():
    learner, parts = pyclass.Learner(by="scale"), []
    for start in range(0, 300, 70):
        parts.append(learner.learn(log(0)[start : start + 70]).surprise)
        learner = pickle.loads(pickle.dumps(learner))
    expected = pyclass.Learner(by="scale").learn(by_hand(log(0))).surprise
    np.testing.assert_allclose(np.hstack(parts), expected)


def test_a_release_without_it_refuses_the_model(monkeypatch):
    data = pickle.dumps(pyclass.fit(log(0), by="scale"))
    monkeypatch.undo()
    with pytest.raises(pyclass.PyclassError, match=r"'from_first'.*upgrade"):
        pickle.loads(data).classify(log(1))
