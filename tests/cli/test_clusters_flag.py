import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pyclass
from pyclass.api.base import stored_of

TRUTH = np.arange(3).repeat([120, 100, 80])
CLUSTERS = (1, 0, 0)
EXPECTED = np.take(CLUSTERS, TRUTH)
RECORDS = 20.0 * TRUTH[:, None] + np.random.default_rng(0).normal(size=(300, 2))


def save(model):
    type(model)(replace(stored_of(model), known_clusters=CLUSTERS)).save("m.model")


@pytest.fixture
def saved(command):
    np.savetxt("d.csv", RECORDS, "%.3f", ",", header="x,y", comments="")
    save(pyclass.fit("d.csv", classes=3))


def test_score_and_report(command, saved):
    for flags, expected in (((), TRUTH), (("--clusters",), EXPECTED)):
        rows = command("score", "m.model", "d.csv", *flags)[1].splitlines()[1:]
        assert [int(row.split(",")[0]) for row in rows] == expected.tolist()
        summary = json.loads(command("report", "m.model", "--json", *flags)[1])
        assert summary["n_classes"] == expected.max() + 1


def test_export(command, saved):
    assert command("export", "m.model", "plain")[0] == 0
    assert command("export", "m.model", "joined", "--clusters")[0] == 0
    for folder, count in (("plain", 3), ("joined", 2)):
        assert f"CLASSES {count}" in Path(folder, "pyclass_model.h").read_text()
    status, _, error = command("export", "m.model", "learning", "--clusters", "--learn")
    assert (status, "model.clustered()" in error, Path("learning").exists()) == (1, True, False)


def test_segment(command):
    pixels = RECORDS.reshape(15, 20, 2)
    np.save("image.npy", pixels)
    save(pyclass.fit_image(pixels, classes=3))
    command("segment", "image.npy", "--model", "m.model", "--clusters", "-o", "map.npy")
    assert (np.load("map.npy").ravel() == EXPECTED).all()
