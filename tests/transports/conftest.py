import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from running import Command

import pyclass


@pytest.fixture(scope="session")
def model(tmp_path_factory):
    """The path of a model of columns a and b: class 0 is near 0, and class 1 near 10."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(300, 2)) + 10 * (np.arange(300) >= 200)[:, None]
    path = tmp_path_factory.mktemp("model") / "model"
    pyclass.fit({"a": values[:, 0], "b": values[:, 1]}, classes=2).save(path)
    return path


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts the command as a process, and ends it if the test does not."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(Path(pyclass.__file__).parents[1]))
    started = []

    def run(*arguments, **options):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE) | options
        started.append(Command([sys.executable, "-m", "pyclass", *map(str, arguments)], **pipes))
        return started[-1]

    yield run
    for command in started:
        with command:
            command.kill()
