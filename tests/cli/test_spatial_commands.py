from pathlib import Path

import needs
import numpy as np
import pytest
from synthetic import markov_states, write_csv, wrong

import pyclass


def test_segment_keeps_a_geotiff_in_its_place(command):
    tiff, picture = needs.module("tifffile"), needs.module("PIL.Image")
    truth = np.indices((24, 30))[1] // 10
    pixels = 500 + 100 * np.eye(3)[truth] + np.random.default_rng(0).normal(0, 35, (24, 30, 3))
    pixels[0] = 0
    place = {33550: (30.0, 30.0, 0.0), 33922: (0.0, 0.0, 0.0, 288776.0, 9120760.0, 0.0)}
    tags = [(code, "d", len(value), value, True) for code, value in place.items()]
    tiff.imwrite("in.tif", pixels.astype(np.uint16), extratags=[*tags, (42113, "s", 0, "0", True)])
    extras = "--save", "m", "--confidence", "sure.tif", "--preview", "look.png"
    assert "3 classes in 690 records" in command("segment", "in.tif", "-o", "map.tif", *extras)[1]
    with tiff.TiffFile("map.tif") as written:
        labels, page = written.asarray(), written.pages[0]
        assert {code: page.tags[code].value for code in place} == place
        assert (labels[0] == page.nodata).all()
    assert wrong(labels[1:], truth[1:]) < 10
    assert tiff.imread("sure.tif")[1:].mean() > 0.97
    assert len(picture.open("look.png").getcolors()) == 4
    assert command("segment", "in.tif", "-o", "again.npy", "--model", "m")[0] == 0
    np.testing.assert_array_equal(np.load("again.npy")[1:], labels[1:])
    assert "ends in" in command("segment", "in.tif", "-o", "map.jpg")[2]


def test_score_carries_a_state_for_each_key(command, launch):
    states = markov_states([[0.95, 0.05], [0.05, 0.95]], 1200).reshape(2, -1).T.ravel()
    values = 2.5 * states + np.random.default_rng(0).normal(size=1200)
    write_csv(Path("data.csv"), {"pump": ["north", "south"] * 600, "x": values})
    assert "hidden Markov" in command("fit", "data.csv", "--sequence", "--by", "pump", "-o", "m")[1]
    assert "Markov order 1" in command("report", "m")[1]
    out = command("score", "m", "data.csv")[1]
    alone = pyclass.load("m").classify({"x": values[1::2]}).surprise
    assert [float(line.split(",")[2]) for line in out.splitlines()[2::2]] == pytest.approx(
        alone, 1e-6
    )
    assert launch("score", "m", "-").communicate(Path("data.csv").read_bytes())[0].decode() == out
