"""Exports, executed on emulated boards."""

import sys

import logs
import needs
import numpy as np
import pytest
from exports import (
    assert_agrees,
    assert_watches_alike,
    drifting_log,
    encoded,
    every_kind,
    model_of_every_kind,
    model_with_drift,
    sticky_sequences,
    two_groups,
)
from synthetic import blobs

import pyclass
from pyclass.export import footprint
from pyclass.mixture.update import read_update

sys.path.append(str(needs.CHECKOUT))  # last, so that an installed pyclass stays first
from tools.firmware import benchmark, boards

needs.program("arm-none-eabi-gcc")
needs.program("qemu-system-arm")


@pytest.mark.parametrize("covariance", benchmark.MOST_INSTRUCTIONS)
def test_the_limits_hold_on_a_cortex_m4f(covariance, tmp_path):
    bench = benchmark.Benchmark(covariance, tmp_path)
    for task in ("score", "watch", "learn", "site"):
        done = bench.ours(boards.M4F, task)
        assert [limit for limit in bench.limits(task, done) if limit.found > limit.most] == []
        assert len(done.results) == len(bench.records)
        assert done.instructions().min() > 500  # the clock runs


@pytest.mark.parametrize("learn", [False, True], ids=["score", "learn"])
@pytest.mark.parametrize("board", [boards.M4F, boards.M0], ids=lambda board: board.name)
def test_every_kind_from_an_odd_address(board, learn, export, tmp_path):
    exported = export(model_of_every_kind(hierarchy=True), learn)
    model, records = exported.model, encoded(exported.model, every_kind(60, 0.1, seed=1))
    flags = ["-O2", "-DFOLLOW", "-DEXPLAIN", "-DSELF_CHECK", *["-DLEARN=500"] * learn]
    done = boards.run_export(board, exported.folder, records, flags)
    assert not done.unwanted
    if board is boards.M4F:
        assert done.code <= footprint.MOST_CODE[learn]
        assert done.ram <= footprint.ram_bytes(model._stored, learn)
    if not learn:
        assert_agrees(model, records, done.results)
        return
    native = exported.answers(records, 500, tmp_path / "native", 1, 1)
    np.testing.assert_allclose(done.results["surprise"], native["surprise"], atol=0.002)
    (tmp_path / "board").write_bytes(done.reports["u"])
    found, expected = (read_update(tmp_path / name) for name in ("board", "native"))
    assert found[1:5] == expected[1:5]
    np.testing.assert_allclose(found.stats, expected.stats, rtol=1e-3, atol=1e-3)


def test_a_sequence_is_followed(export):
    levels = sticky_sequences()["level"][::3].astype(np.float32)
    exported = export(pyclass.fit_sequence(levels, order=1))
    done = boards.run_export(boards.M4F, exported.folder, levels, ["-O2", "-DFOLLOW"])
    expected = exported.model.scorer().classify(levels)
    np.testing.assert_allclose(done.results["surprise"], expected.surprise, atol=0.001)
    assert (done.results["label"] == expected.label).all()


def test_drift_is_watched(export):
    exported = export(model_with_drift(order=1))
    model, records = exported.model, encoded(exported.model, drifting_log(400, 0.05, seed=1))
    flags = ["-O2", "-DFOLLOW", "-DWATCH", "-DSELF_CHECK"]
    done = boards.run_export(boards.M4F, exported.folder, records, flags)
    assert_watches_alike(model, records, done.results)
    assert not done.unwanted
    assert done.code <= footprint.code_bytes(model._stored, learning=False)
    assert done.ram <= footprint.ram_bytes(model._stored, learning=False)


def test_a_board_keeps_a_gross_fault_flagged(export):
    first, second = logs.halves(logs.made("cold start"))
    exported = export(pyclass.fit(first, threads=1))
    records = logs.held_far_out(first, second[:400], "a", -1).to_numpy(np.float32)
    done = boards.run_export(boards.M4F, exported.folder, records, ["-O2", "-DWATCH"])
    assert (done.results["rarity"][100:] < 1e-6).all() and not done.results["cause"][100:].any()
    assert (done.results["rarity"][:100] > 0.001).all()


def test_a_board_finds_a_new_class(export):
    model = pyclass.fit(two_groups(400), classes=2)
    records = np.random.default_rng(0).permutation(
        np.vstack([two_groups(200), blobs([[20, 0, 0]], 100)[0]])
    )
    flags = ["-O2", "-DEXPLAIN", "-DLEARN=0", "-DSITE=0"]
    done = boards.run_export(boards.M4F, export(model, True, 1).folder, records, flags)
    later, new = done.results[100:], records[100:, 0] > 10
    assert ((later["label"] == 2) == new).all()
    assert (later["rarity"] < 0.001).mean() < 0.02
