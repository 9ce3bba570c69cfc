"""The wheel that tox builds from the sdist, as a user would meet it."""

import csv
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import needs
import pytest

import pyclass


@pytest.fixture
def wheel():
    return Path(os.environ.get("TOX_PACKAGE") or needs.absent("only tox builds the wheel"))


def test_one_wheel_serves_every_python_from_3_10(wheel):
    assert "-cp310-abi3-" in wheel.name
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    assert {"pyclass/kernel/_native.abi3.so", "pyclass/py.typed"} <= set(names)
    assert all(name.startswith("pyclass") for name in names)


@pytest.mark.usefixtures("wheel")
def test_the_tests_import_the_installed_package():
    assert Path(pyclass.__file__).is_relative_to(sys.prefix)


def test_the_wheel_alone_fits_scores_and_exports_outside_the_checkout(wheel, tmp_path):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout

    shutil.copy(needs.CHECKOUT / "examples/penguins.csv", tmp_path)
    run(sys.executable, "-m", "venv", "venv")
    run("venv/bin/pip", "install", "--no-compile", wheel)
    run("venv/bin/pyclass", "fit", "penguins.csv", "--ignore", "species", "-o", "model")
    rows = list(
        csv.DictReader(run("venv/bin/pyclass", "score", "model", "penguins.csv").splitlines())
    )
    assert len(rows) == 344
    assert len({row["class"] for row in rows}) >= 3
    run("venv/bin/pyclass", "export", "model", "device")
    run(needs.program("gcc"), "-std=c99", *tmp_path.glob("device/*.c"), "-lm", "-o", "example")
    run("./example", "--check")
