"""Files of format version 2 open whole. Never write these files again."""

import json
import pickle
import shutil
from pathlib import Path

import needs
import numpy as np
import pandas as pd
import pytest
from exports import Export, assert_agrees, encoded, run

import pyclass
from pyclass.cli import main
from pyclass.pipeline.tables import open_table

SECOND = Path(__file__).parent / "2"
EXPECTED = json.loads((SECOND / "expected.json").read_text())
RECORDS = SECOND / "records.csv"


@pytest.mark.parametrize("name", ["clusters", "drift", "window", "pivot", "checkpoint"])
def test_a_model_scores_as_it_did(name):
    model, expected = pyclass.load(SECOND / f"{name}.model"), EXPECTED[name]
    verdicts = model.classify(SECOND / "long.csv" if name == "pivot" else RECORDS)
    assert [found.name for found in model.classes] == expected["classes"]
    assert model.n_records == expected["records"]
    for field in ("label", "surprise", "rarity"):
        np.testing.assert_allclose(getattr(verdicts, field)[::24], expected[field], atol=1e-5)


def test_a_checkpoint_resumes(tmp_path):
    path = shutil.copy(SECOND / "checkpoint.model", tmp_path)
    assert main(["learn", str(RECORDS), "-o", path, "--resume", "--results", "/dev/null"]) == 0
    assert pyclass.load(path).n_records == 960


def test_a_pickled_learner_finishes_its_window():
    learner = pickle.loads((SECOND / "learner.pickle").read_bytes())
    verdicts = learner.learn(pd.read_csv(RECORDS)[442:])
    assert verdicts.row[0] == 1
    np.testing.assert_allclose(verdicts.surprise, EXPECTED["learner"], atol=1e-4)


def test_a_tape_keeps_where_its_files_began():
    with open_table(SECOND / "records.tape") as table:
        assert (table.n_rows, list(table.file_starts)) == (520, [480])


def test_a_device_opens_its_model_and_its_state_and_its_update_merges(tmp_path):
    model, merged = pyclass.load(SECOND / "clusters.model"), tmp_path / "merged"
    export, records = Export(model, tmp_path / "export", tmp_path), encoded(model, RECORDS)
    assert_agrees(model, records, export.answers(records, file=SECOND / "clusters.device"))
    program = export.build(needs.CHECKOUT / "tests/formats/restore.c")
    assert run(program, SECOND / "clusters.device", SECOND / "clusters.state") == b"40 6\n"
    files = SECOND / "clusters.model", SECOND / "clusters.update", "-o", merged
    assert main(["merge", *map(str, files)]) == 0
    assert pyclass.load(merged).predict([{"x": 20, "y": 20}]).tolist() == [6]
    assert b"version\x02" in merged.read_bytes()[:40]  # Boards in the field can still open it.
