"""Files of every released format version open whole. Never write these files again."""

import json
from pathlib import Path

import numpy as np
import pytest
from exports import Export, assert_agrees, encoded

import pyclass
from pyclass.cli import main
from pyclass.pipeline.tables import open_table

FIRST = Path(__file__).parent / "1"
EXPECTED = json.loads((FIRST / "expected.json").read_text())
# In nits, since release 1: the full price of the prior's scale, and of a chain's abundances.
CORRECTIONS = {"flat": 2.585, "tree": 1.902, "sequence": 4.033, "checkpoint": 2.557, "image": 0.479}
CORRECTIONS["snob"] = 0


@pytest.mark.parametrize("name", EXPECTED)
def test_a_model_scores_reports_and_goes_on_as_it_did(name):
    model, expected = pyclass.load(FIRST / f"{name}.model"), EXPECTED[name]
    source = FIRST / ("pixels.npy" if name == "image" else "records.csv")
    assert [found.name for found in model.classes] == expected["classes"]
    assert model.n_records == expected["records"]
    assert model.message_length == pytest.approx(expected["length"] + CORRECTIONS[name], abs=0.01)
    verdicts = model.classify(source)
    for field in ("label", "surprise", "rarity"):
        np.testing.assert_allclose(
            getattr(verdicts, field).ravel()[::24], expected[field], atol=1e-5
        )
    assert json.loads(model.report("json"))["n_classes"] == model.refine(source).n_classes > 1


def test_learning_resumes_from_a_checkpoint():
    learner = pyclass.Learner(pyclass.load(FIRST / "checkpoint.model"))
    learner.learn(FIRST / "records.csv")
    assert (learner.model.n_records, learner.model.n_classes) == (480, 4)


def test_a_tape_holds_its_records():
    model = pyclass.load(FIRST / "tree.model")
    with open_table(FIRST / "records.tape") as table:
        assert [(c.name, c.kind) for c in table.columns] == [
            (c.name, c.kind) for c in model.columns
        ]
    np.testing.assert_array_equal(
        *(model.score_samples(FIRST / f"records.{end}") for end in ("tape", "csv"))
    )


def test_a_device_opens_its_model_and_its_update_merges(tmp_path):
    model = pyclass.load(FIRST / "flat.model")
    records, device = (
        encoded(model, FIRST / "records.csv"),
        Export(model, tmp_path / "export", tmp_path),
    )
    assert_agrees(model, records, device.answers(records, file=FIRST / "flat.device"))
    assert (
        main(
            [
                "merge",
                str(FIRST / "flat.model"),
                str(FIRST / "flat.update"),
                "-o",
                str(tmp_path / "m"),
            ]
        )
        == 0
    )
    assert pyclass.load(tmp_path / "m").n_records == 340
