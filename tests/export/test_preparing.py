"""Raw readings, with totals and missing-value codes, score on a device as on the host."""

import subprocess

import needs
import numpy as np
import pandas as pd
import pytest
from exports import STRICT, assert_same_csv, run
from stage_from_first import FromFirst

import pyclass
from pyclass.cli import main
from pyclass.pipeline import preparations

FIRMWARE = """#include "fan_model.h"
#include "pyclass_model.h"
#include <stdio.h>
int main(void) {
    double readings[2], state[FAN_MODEL_PREPARE_STATE] = {0};
    pc_real values[2];
    while (fread(readings, sizeof readings, 1, stdin)) {
        fan_model_prepare(values, readings, state);
        fwrite(values, sizeof values, 1, stdout);
    }
}
"""


def meters(seed, count=400):
    """Two meters take turns. A float would lose every digit of the larger one's rises."""
    rng = np.random.default_rng(seed)
    totals = rng.gamma(20, 0.05, (count // 2, 2)).cumsum(axis=0) + np.array([1e3, 1e9])
    return pd.DataFrame(
        {
            "time": pd.date_range("2025-05-01", periods=count, freq="min"),
            "meter": ["a", "b"] * (count // 2),
            "kwh": totals.ravel().round(2),
            "volts": np.where(rng.random(count) < 0.05, -999.9, rng.normal(230, 1, count).round(2)),
        }
    )


@pytest.fixture(scope="module")
def model():
    return pyclass.fit(meters(0), by="meter", missing_value=-999.9)


def assert_example_agrees(exported, table, path):
    table.to_csv(path, index=False)
    scores = path.with_name("scores.csv")
    assert main(["score", str(exported.file), str(path), "-o", str(scores)]) == 0
    found = run(exported.example(), given=path.read_bytes()).decode()
    columns = found.partition("\n")[0].split(",")
    assert_same_csv(found, pd.read_csv(scores, dtype=str)[columns].to_csv(index=False))


def test_the_example_takes_totals(export, model, tmp_path, capfd):
    exported, later = export(model), meters(1)
    note, header = capfd.readouterr().err, (exported.folder / "pyclass_model.h").read_text()
    assert all(word in note for word in ("pc_model_prepare", "kwh", "-999.9"))
    assert "PC_COLUMN_KWH: a total" in header
    assert "PC_COLUMN_VOLTS: -999.9" in header
    later.loc[[50, 81], "kwh"] = np.nan, -999.9
    later.loc[200:, "kwh"] -= 900
    assert_example_agrees(exported, later, tmp_path / "later.csv")


def test_firmware_prepares_its_readings_under_a_prefix(model, tmp_path):
    model.save(tmp_path / "m")
    for prefix in ([], ["--prefix", "fan"]):
        assert main(["export", str(tmp_path / "m"), str(tmp_path), *prefix]) == 0
    (tmp_path / "main.c").write_text(FIRMWARE)
    sources = "main.c", "fan_model.c", "pyclass_model.c"
    run(needs.program("gcc"), *STRICT, "-Wdouble-promotion", *sources, "-o", "a", folder=tmp_path)
    totals = [1e9, 1e9 + 0.25, 1e9 + 0.25, 0, 2, np.nan, 5, 6, np.inf]
    volts = [230, -999.9, np.float32(-999.9), -999, 0, 1, 2, np.nan, 4]
    found = run(tmp_path / "a", given=np.column_stack([totals, volts]).tobytes())
    rises = [np.nan, 0.25, 0, np.nan, 2, np.nan, np.nan, 1, np.nan]
    expected = np.column_stack([rises, [230, np.nan, np.nan, *volts[3:]]])
    np.testing.assert_array_equal(np.frombuffer(found, "f4").reshape(-1, 2), expected)


def test_a_code_among_samples_is_a_gap(export, tmp_path):
    samples = np.random.default_rng(0).normal(size=3200).round(3)
    samples[::500] = -999
    table = pd.DataFrame({"x": samples})
    exported = export(pyclass.fit(table, window=32, missing_value=-999))
    assert "PC_INPUT_X: -999" in (exported.folder / "pyclass_model.h").read_text()
    assert_example_agrees(exported, table, tmp_path / "samples.csv")


def test_the_example_refuses_a_long_table_and_takes_the_wide_one(export, tmp_path):
    long = meters(0).assign(kwh=np.random.default_rng(0).normal(size=400)).drop(columns="volts")
    exported = export(pyclass.fit(long, pivot=("meter", "kwh")))
    given = long.to_csv(index=False)
    done = subprocess.run([exported.example()], input=given, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "")
    assert "long table" in done.stderr
    wide = long.pivot(index="time", columns="meter", values="kwh").ffill()
    assert_example_agrees(exported, wide, tmp_path / "wide.csv")


def test_a_stage_with_no_c_is_refused(monkeypatch, tmp_path, capfd):
    monkeypatch.setattr(preparations, "PREPARATIONS", [*preparations.PREPARATIONS, FromFirst])
    pyclass.fit({"mass_raw": np.random.default_rng(0).normal(size=99)}).save(tmp_path / "m")
    assert main(["export", str(tmp_path / "m"), str(tmp_path / "c")]) != 0
    assert "'from_first' cannot run on a device" in capfd.readouterr().err
    assert not (tmp_path / "c").exists()
