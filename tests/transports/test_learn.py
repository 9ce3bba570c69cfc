import csv
import resource
import shlex
import signal
import socket
import subprocess
import sys
from pathlib import Path

import needs
import numpy as np
import pytest
from running import until

import pyclass

EXAMPLES = needs.CHECKOUT / "examples"


def lines(count):
    values = np.random.default_rng(count).normal(size=(count, 2))
    return b"".join(b"%.3f,%.3f\n" % (*(row + n % 2 * 10),) for n, row in enumerate(values))


def feed(command, count):
    command.send(lines(count))
    return command.classes(count)


@pytest.fixture
def learn(start):
    return lambda *more, **options: start(
        "learn", "-", "-o", "m", "--output-format", "json", *more, **options
    )


def test_the_command_agrees_with_the_learner_and_passes_over_bad_records(start):
    Path("clean.csv").write_bytes(b"a,b\n" + lines(50) + lines(300))
    Path("data.csv").write_bytes(b"a,b\n" + lines(50) + b"1,oops\n" + lines(300) + b"3\n")
    status, out, err = start("learn", "data.csv", "-o", "m").finish()
    expected = pyclass.Learner().learn("clean.csv")
    rows = list(csv.DictReader(out.splitlines()))
    assert [int(row["class"]) for row in rows] == expected.label.tolist()
    assert list(rows[0].values()) == ["-1", "", "", "", "0", ""]
    assert status == 0
    assert "was born" in err
    assert "350 read, 2 rejected" in err
    start("tape", "clean.csv", "-o", "tape").finish()
    assert start("learn", "tape", "-o", "taped").finish()[1] == out


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 0), (signal.SIGINT, 130)])
def test_a_signal_saves_everything_even_while_warming_up(learn, number, status):
    command = learn()
    assert feed(command, 30) == [-1] * 30
    command.send_signal(number)
    assert command.finish()[0] == status
    model = pyclass.load("m")
    assert (model.n_records, [column.name for column in model.columns]) == (30, ["x0", "x1"])


@pytest.mark.parametrize("interval", ["--checkpoint-records=200", "--checkpoint-seconds=0.05"])
def test_learning_resumes_after_a_kill(learn, interval):
    command = learn("--resume", interval)
    feed(command, 200)
    until(lambda: Path("m").exists() and pyclass.load("m").n_records == 200)
    command.kill()
    command.wait()
    assert "give --resume" in learn().finish(b"")[2]
    command = learn("--resume")
    assert set(feed(command, 10)) == {0, 1}
    command.stop()
    assert pyclass.load("m").n_records == 210


def test_a_full_disk_leaves_the_last_checkpoint_and_learning_goes_on(learn, model):
    Path("m").write_bytes(model.read_bytes())
    command = learn("--start", "m", "--checkpoint-records", 10)
    limits = resource.prlimit(command.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(command.pid, resource.RLIMIT_FSIZE, (100, limits[1]))
    feed(command, 10)
    command.said("checkpoint failed.*learning goes on")
    assert Path("m").read_bytes() == model.read_bytes()
    resource.prlimit(command.pid, resource.RLIMIT_FSIZE, limits)
    feed(command, 10)
    command.said("saved again")
    assert pyclass.load("m").n_records == 320


def test_a_damaged_checkpoint_is_not_overwritten(learn):
    Path("m").write_text("precious")
    assert learn("--resume").finish(lines(5))[0] == 1
    assert Path("m").read_text() == "precious"


def test_the_unit_learns_from_the_sensor_and_resumes(start):
    unit = (EXAMPLES / "pyclass-learn.service").read_text().replace("\\\n", "")
    [line] = [line for line in unit.splitlines() if line.startswith("ExecStart=")]
    sensor = [sys.executable, EXAMPLES / "sensor.py", "--records", "1000", "--rate", "0"]
    for total in (1000, 2000):
        command = start(*shlex.split(line.replace(":9000", ":0"))[1:])
        with socket.create_connection(command.endpoint()) as connection:
            subprocess.run(sensor, stdout=connection, check=True)
        until(lambda total=total: Path("results.csv").read_text().count("\n") == total + 1)
        assert command.stop()[0] == 0
        assert pyclass.load("pump.model").n_records == total
    assert pyclass.load("pump.model").n_classes >= 3
