"""Files of format version 3 open whole. Never write these files again."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from exports import Export, assert_agrees, encoded

import pyclass
from pyclass.cli import main
from pyclass.pipeline.tables import open_table

THIRD = Path(__file__).parent / "3"
EXPECTED = json.loads((THIRD / "expected.json").read_text())
SOURCES = {"tied": "table.csv", "spectra": "sound.csv"}


def assert_scores_as_it_did(model, name):
    verdicts, expected = model.classify(THIRD / SOURCES.get(name, "later.csv")), EXPECTED[name]
    assert [found.name for found in model.classes] == expected["classes"]
    assert model.n_records == expected["records"]
    for field in ("label", "probability", "surprise", "rarity"):
        found = getattr(verdicts, field)[:: expected["step"]]
        np.testing.assert_allclose(found, expected[field], rtol=1e-4, atol=1e-3)


@pytest.fixture
def copied(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(THIRD, tmp_path / "copy"))


@pytest.mark.parametrize("name", ["log", "labels", "tied", "spectra", "checkpoint"])
def test_a_model_scores_as_it_did(name):
    assert_scores_as_it_did(pyclass.load(THIRD / f"{name}.model"), name)


def test_pickles():
    assert_scores_as_it_did(pickle.loads((THIRD / "model.pickle").read_bytes()), "labels")
    learner = pickle.loads((THIRD / "learner.pickle").read_bytes())
    verdicts = learner.learn(pd.read_csv(THIRD / "records.csv")[200:220])
    np.testing.assert_allclose(verdicts.surprise, EXPECTED["learner"], atol=1e-3)


def test_a_checkpoint_resumes(copied):
    command = "learn later.csv -o checkpoint.model --resume --results rows.csv"
    assert main(command.split()) == 0
    assert pyclass.load("checkpoint.model").n_records == 200 + 96


def test_a_scorers_state_keeps_its_open_alarm(copied):
    header, *rows = Path("later.csv").read_text().splitlines(True)
    Path("rest.csv").write_text("".join([header, *rows[48:]]))
    command = "score log.model rest.csv --state score.state -o rows.csv --events e"
    assert main(command.split()) == 0
    unbroken = pyclass.load("log.model").classify("later.csv").rarity[48:]
    np.testing.assert_allclose(pd.read_csv("rows.csv").rarity, unbroken, rtol=1e-4, atol=1e-30)
    assert unbroken[::2].max() < 0.001
    assert not Path("e").exists() or "raised" not in Path("e").read_text()


def test_a_tape_keeps_its_rows():
    with open_table(THIRD / "records.tape") as table:
        kw = table.read(0, table.n_rows)[:, [c.name for c in table.columns].index("kw")]
    np.testing.assert_allclose(kw, pd.read_csv(THIRD / "records.csv").kw, rtol=1e-6)


def test_a_device_opens_its_model_and_its_update_merges(tmp_path):
    model, merged = pyclass.load(THIRD / "log.model"), tmp_path / "merged"
    export, records = (
        Export(model, tmp_path / "export", tmp_path),
        encoded(model, THIRD / "later.csv"),
    )
    assert_agrees(model, records, export.answers(records, file=THIRD / "log.device"))
    files = THIRD / "tied.model", THIRD / "tied.update", "-o", merged
    assert main(["merge", *map(str, files)]) == 0
    assert pyclass.load(merged).n_records == 300 + 40
