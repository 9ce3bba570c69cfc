"""Updates merge into the successors of the model that they came from."""

import shutil

import numpy as np
import pytest
from kernel_cases import as_sums

import pyclass
from pyclass.cli import main
from pyclass.kernel.passes import EStep, Records, gather
from pyclass.mixture.envelope import checksum, pack_array, seal

CENTRES = [[0, 0], [12, 0], [0, 30], [30, 30]]


def draw(classes, count, seed):
    return np.random.default_rng(seed).normal(np.repeat(np.take(CENTRES, classes, 0), count, 0))


def stats_of(path, records):
    tables = pyclass.load(path)._stored.tables
    return gather(EStep(tables, exact=True), Records(records)).stats


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyclass.fit(draw([0, 1], 200, 0)).save("m")
    shutil.copy("m", "first")
    return tmp_path / "m"


def send(name, model, device, records, found=None):
    """Write the update of a device that learnt some records, and perhaps found a class."""
    stats, entries = stats_of(model, records), {}
    if found is not None:
        tables = pyclass.load(model)._stored.tables
        new = gather(EStep(tables, exact=True), Records(found), np.zeros(len(found), np.int32))
        entries["heirs"] = pack_array([*range(len(stats)), -1], "<i4")
        stats, records = np.vstack([stats, new.stats[:1]]), np.vstack([records, found])
    entries |= {"model": checksum(model.read_bytes()), "device": device, "run": 1, "skipped": 0}
    entries |= {"records": len(records), "fading": pack_array(1, "<f8")}
    entries["statistics"] = pack_array(stats, "<f8")
    model.with_name(name).write_bytes(seal("update", entries))


def merge(*updates):
    assert main(["merge", "m", *updates, "-o", "m"]) == 0
    return pyclass.load("m")


def assert_holds(model, *parts):
    """Its statistics are those of one pass over its own records and these."""
    every, mixture = np.vstack([draw([0, 1], 200, 0), *parts]), model._stored.mixture
    assert model.n_records == len(every)
    sums = (as_sums(mixture.layout, stats) for stats in (mixture.stats, stats_of("first", every)))
    np.testing.assert_allclose(*sums, rtol=1e-4, atol=0.01)


def test_one_at_a_time_and_in_place_each_record_counts_once(model, capfd):
    a, b = draw([0, 1], 100, 1), draw([1], 70, 2)
    send("early", model, 1, a[:50])
    send("late", model, 1, a)
    send("other", model, 2, b)
    assert_holds(merge("early"), a[:50])
    assert_holds(merge("other"), a[:50], b)
    assert_holds(merge("late"), a, b)
    assert "left out" not in capfd.readouterr().err
    assert_holds(merge("early", "late", "other"), a, b)
    assert capfd.readouterr().err.count("left out") == 3


def test_devices_of_several_generations_merge(model, capfd):
    a, b, c, d = (draw([0, 1], 40 + seed, seed) for seed in (1, 2, 3, 4))
    send("a", model, 1, a[:30])
    send("more of a", model, 1, a)
    send("still more", model, 1, np.vstack([a, a]))
    send("b", model, 2, b)
    merge("a")
    send("c", model, 1, c)
    send("d", model, 3, d)
    assert_holds(merge("c", "more of a"), a, c)
    assert_holds(merge("b"), a, b, c)
    assert_holds(merge("a", "still more", "d"), a, b, c, d)
    assert "still more is left out, as its run was merged before" in capfd.readouterr().err


def test_a_calibration_loses_no_update_and_is_kept(model):
    a, b, healthy = draw([0, 1], 50, 1), draw([0, 1], 60, 2), draw([0, 1], 150, 3)
    np.savetxt("healthy.csv", healthy, delimiter=",")
    send("a", model, 1, a)
    send("b", model, 2, b)
    for name in "ab":
        assert main(["calibrate", "m", "healthy.csv", "-o", "m"]) == 0
        calibration = pyclass.load("m")._stored.tables.calibration
        np.testing.assert_array_equal(merge(name)._stored.tables.calibration, calibration)
    assert_holds(pyclass.load("m"), a, b)


def test_a_class_that_a_device_found_keeps_its_number(model, capfd):
    usual = draw([0, 1], 20, 1)
    send("small", model, 2, usual, draw([2], 100, 2))
    send("large", model, 1, usual, draw([3], 900, 3))
    assert merge("small").predict([CENTRES[2]]).tolist() == [2]
    assert merge("large").predict(CENTRES[2:]).tolist() == [2, 3]
    assert capfd.readouterr().err.count("born") == 2
    send("next", model, 3, draw([2], 1000, 4))
    weights = merge("next")._stored.mixture.weights
    assert weights[2:] == pytest.approx([1100, 900])
