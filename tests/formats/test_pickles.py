"""Pickles of every release open with `pickle.loads`, and go on working. Never write them again."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from synthetic import agreement

import pyclass

FIRST = Path(__file__).parent / "1"
RECORDS = FIRST / "records.csv"
EXPECTED = json.loads((FIRST / "pickles.json").read_text())  # what release 1 went on to do


def unpickle(name):
    return pickle.loads((FIRST / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("path", sorted(FIRST.glob("*.pickle")), ids=lambda path: path.stem)
def test_a_pickle_opens_before_anything_is_imported(path):
    script = "import pickle, sys; print(type(pickle.load(open(sys.argv[1], 'rb'))).__name__)"
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert done.stdout.strip() == type(unpickle(path.stem)).__name__, done.stderr


@pytest.mark.parametrize(("name", "file"), [("model", "tree"), ("sequence_model", "sequence")])
def test_a_model_is_the_one_in_its_file(name, file):
    model, stored = unpickle(name), pyclass.load(FIRST / f"{file}.model")
    assert type(model) is type(stored)
    np.testing.assert_array_equal(model.classify(RECORDS).rarity, stored.classify(RECORDS).rarity)


@pytest.mark.parametrize("name", [name for name in EXPECTED if name.startswith("learner")])
def test_a_learner_goes_on_learning(name):
    learner, expected = unpickle(name), EXPECTED[name]
    labels, model = learner.learn(RECORDS).label[::8], learner.model
    assert isinstance(learner, pyclass.Learner)
    assert model.n_records == expected["records"]
    assert [[column.name, column.kind] for column in model.columns] == expected["columns"]
    if name == "learner_warming_up":  # release 1 went on to cut the records' four groups into six
        assert model.n_classes == 4
        assert agreement(labels, expected["labels"]) > 0.75
    else:
        assert [found.name for found in model.classes] == expected["classes"]
        assert labels.tolist() == expected["labels"]


@pytest.mark.parametrize("name", ["estimator", "estimator_partial"])
def test_an_estimator_predicts_and_goes_on_learning(name):
    estimator, expected = unpickle(name), EXPECTED[name]
    values = np.genfromtxt(RECORDS, delimiter=",", skip_header=1, usecols=range(4))
    assert estimator.predict(values)[::8].tolist() == expected["labels"]
    assert estimator.partial_fit(values).model_.n_records == expected["records"]
    assert agreement(estimator.predict(values)[::8], expected["labels"]) == 1


def test_results_and_events_keep_their_fields():
    results, model = unpickle("results"), unpickle("model")
    assert (results["classes"], results["columns"]) == (model.classes, model.columns)
    assert len(results["verdicts"]) == 5
    assert results["verdict"].surprise == pytest.approx(results["verdicts"].surprise[0])
    assert str(unpickle("event")) == "record 100: class 0 was born"
