"""A device watches readings that drift as the host does."""

import re
import subprocess

import logs
import needs
import numpy as np
import pytest
from exports import (
    assert_agrees,
    assert_same_csv,
    assert_watches_alike,
    drifting_log,
    encoded,
    model_with_drift,
    run,
    two_groups,
)

import pyclass
from pyclass.cli import main

WATCH = ("-O2", "-DWATCH")
LOGS = {
    "skab_anomaly-free.csv": ["datetime"],
    "occupancy_training.csv": ["date", "label"],
}


def version_of(path):
    return re.search(rb"version(.)", path.read_bytes())[1][0]


def merged_after(exported, records):
    update, target = exported.folder / "update", exported.folder / "merged"
    answers = exported.answers(records, 0, update, 1, 1, flags=WATCH)
    assert main(["merge", str(exported.file), str(update), "-o", str(target)]) == 0
    return answers, target


@pytest.mark.parametrize("name", LOGS)
def test_real_logs(name, export, tmp_path):
    log = needs.shared(f"data/{name}")
    (tmp_path / "head.csv").write_text("".join(log.read_text().splitlines(True)[:4001]))
    model = pyclass.fit_sequence(tmp_path / "head.csv", ignore=LOGS[name], threads=1)
    assert model._stored.tables.drift.size
    records = encoded(model, log)
    assert_watches_alike(model, records, export(model).answers(records, flags=WATCH))


@pytest.mark.parametrize("order", [0, 1])
def test_gaps_and_faults(order, export):
    model = model_with_drift(order)
    records = encoded(model, drifting_log(gaps=0.05, seed=1))
    records[:3, 0] = records[200:260] = np.nan
    records[400, 1] += 5
    records[500:600, 2] = 20.25
    answers = export(model).answers(records, flags=WATCH)
    assert_watches_alike(model, records, answers)
    assert (answers["rarity"][[400, 599]] < 0.001).all()


def test_extremes_give_no_nan(export):
    model = model_with_drift(0)
    records = encoded(model, drifting_log(300))
    records[np.arange(0, 300, 2), np.arange(150) % 5] = np.resize([np.inf, -3e38, 0, 1e-44], 150)
    answers = export(model).answers(records, flags=WATCH)
    assert all(np.isfinite(answers[name]).all() for name in ("surprise", "rarity"))


def test_firmware_that_never_watches_scores_each_record_alone(export):
    model = model_with_drift(0)
    records = encoded(model, drifting_log(300, 0.05, seed=1))
    assert_agrees(model, records, export(model).answers(records))


def two_units(path, seeds):
    logs = [np.column_stack(list(drifting_log(600, 0.03, seed).values())[:3]) for seed in seeds]
    rows = np.hstack(logs).reshape(-1, 3).astype(np.float32).tolist()
    lines = [",".join(["pq"[i % 2], *map(repr, row)]) for i, row in enumerate(rows)]
    path.write_text("\n".join(["unit,a,b,c", *lines, ""]).replace("nan", ""))
    return path


def test_the_example_keeps_a_state_for_each_sequence(export, tmp_path, capfd):
    # Other records are scored, as a test's knee may be the very statistic of a fitted one.
    fitted, source = two_units(tmp_path / "a.csv", (1, 2)), two_units(tmp_path / "b.csv", (3, 4))
    exported = export(pyclass.fit_sequence(fitted, by="unit", max_classes=3))
    assert "call pc_watch" in capfd.readouterr().err
    assert main(["score", str(exported.file), str(source)]) == 0
    printed = run(exported.example(), given=source.read_bytes()).decode()
    assert_same_csv(printed, capfd.readouterr().out)


def test_the_self_check_notices_other_forecasts(export):
    exported = export(model_with_drift(1))
    run(exported.example(), "--check")
    library = exported.folder / "pyclass.c"
    library.write_text(library.read_text().replace("return pull *", "return PC_R(0.99) * pull *"))
    program = exported.build("example.c", "pyclass_model.c", "pyclass_check.c", flags=("-O0",))
    assert b"vectors fail" in subprocess.run([program, "--check"], capture_output=True).stderr


def test_errors_too_fine_for_a_float_are_warned_of(export, capfd):
    rng = np.random.default_rng(0)
    table = {"meter": 1000 + rng.normal(0, 0.01, 2000).cumsum() + np.linspace(0, 20, 2000)}
    export(pyclass.fit(table, classes=1, sequence=False))
    assert "too coarse" not in capfd.readouterr().err
    exported = export(pyclass.fit_sequence(table, classes=1))
    assert "'meter': single precision is too coarse" in capfd.readouterr().err
    run(exported.example(), "--check")


def test_a_device_learns_its_classes_and_merging_keeps_the_drift(export):
    exported = export(model_with_drift(0), learn=True)
    records = encoded(exported.model, drifting_log(seed=1))
    answers, path = merged_after(exported, records)
    before, after = exported.model._stored, pyclass.load(path)._stored
    assert (answers["rarity"] < 0.001).mean() < 0.02
    assert after.n_records > before.n_records + 1100
    assert (version_of(path), after.kind) == (3, "sequence")
    assert after.record_weight == before.record_weight
    for name in ("drift", "drift_calibration", "calibration"):
        assert np.array_equal(getattr(after.tables, name), getattr(before.tables, name))


def test_a_model_without_drift_is_watched_alone(export):
    exported, records = export(pyclass.fit(two_groups(400))), two_groups(100, seed=1)
    assert_agrees(exported.model, records, exported.answers(records, flags=WATCH))


@pytest.mark.parametrize("learn", [False, True], ids=["frozen", "learning"])
@pytest.mark.parametrize("shape", logs.SHAPES)
def test_a_reading_held_ten_ranges_out_stays_flagged(shape, learn, export, tmp_path):
    first, second = logs.halves(logs.made(shape))
    exported = export(pyclass.fit(first, max_classes=4, threads=1), learn)
    records = logs.held_far_out(first, second[:500], "a", 1).to_numpy()
    learning = (1000, tmp_path / "update", 1, 1) if learn else ()
    answers = exported.answers(records, *learning, flags=WATCH)
    assert (answers["rarity"][200:] < 1e-6).all() and (answers["cause"][200:] == 0).all()
    assert (answers["rarity"][:200] < 0.001).mean() < 0.03
