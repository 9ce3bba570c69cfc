"""What systems do differently. These tests need no POSIX, as tools.platforms runs them in wine."""

import os
import signal
import socket
import sys
import threading
from contextlib import ExitStack
from pathlib import Path

import pytest
from running import until

import pyclass
from pyclass.cli import main
from pyclass.files import replacing, sole_writer

STOPS = ["SIGINT", "SIGBREAK" if sys.platform == "win32" else "SIGTERM"]


def n_lines(name):
    return Path(name).read_bytes().count(b"\n") if Path(name).exists() else 0


def test_a_followed_log_and_the_results_can_be_renamed_while_they_are_open(start, model):
    log = Path("журнал.csv")
    log.write_bytes(b"a,b\r\n0,0\r\n")
    command = start("score", model, log, "--follow", "--max-records", 2, "-o", "rows.csv")
    until(lambda: n_lines("rows.csv") == 2 or command.poll() is not None)
    Path("rows.csv").rename("earlier.csv")
    log.rename(f"{log}.1")
    log.write_bytes(b"a,b\r\n10,10\r\n")
    assert command.finish()[0] == 0
    for name, number in [("earlier.csv", b"0"), ("rows.csv", b"1")]:
        _, row, rest = Path(name).read_bytes().split(b"\n")
        assert (row[:1], rest) == (number, b"") and b"\r" not in row


@pytest.mark.parametrize("name", STOPS)
def test_a_signal_stops_a_learner_that_waits_on_a_pipe_and_saves_it(name, tmp_path, monkeypatch):
    def stop():
        until(lambda: n_lines("rows.csv") > 1)
        signal.raise_signal(getattr(signal, name))

    monkeypatch.chdir(tmp_path)
    reading, writing = os.pipe()
    with os.fdopen(reading) as source, os.fdopen(writing, "w") as sender:
        monkeypatch.setattr(sys, "stdin", source)
        print("a", *(n * 37 % 101 / 4 for n in range(400)), sep="\n", file=sender, flush=True)
        threading.Thread(target=stop, daemon=True).start()
        status = main(["learn", "-", "-o", "model", "--results", "rows.csv"])
    assert status == (130 if name == "SIGINT" else 0)
    assert pyclass.load("model").n_classes >= 1
    assert sorted(path.name for path in tmp_path.iterdir() if path.name.startswith(".")) == []


def test_a_second_process_is_kept_from_a_locked_model(start):
    with sole_writer("model"):
        status, _, errors = start("learn", "-", "-o", "model").finish(b"a\n1\n")
    assert status == 1 and "another learner" in errors


def test_a_file_is_replaced_though_a_reader_has_it_open_for_a_moment(tmp_path):
    path = tmp_path / "model"
    path.write_bytes(b"old")
    with path.open("rb") as reader, ExitStack() as writing:
        writing.enter_context(replacing(path)).write(b"new\n\x1a")
        threading.Timer(0.05, reader.close).start()
    assert path.read_bytes() == b"new\n\x1a"


def test_a_reader_that_goes_is_no_error(start, model):
    command = start("sample", model, "-n", 100_000)
    command.stdout.readline()
    command.stdout.close()
    assert (command.stderr.read(), command.wait()) == (b"", 0)


def test_redirected_text_is_utf8(start):
    Path("table.csv").write_text("температура\n1.5\n2.25\n3.5\n", "utf-8")
    assert "температура" in start("schema", "table.csv").finish()[1]


def test_a_port_takes_one_listener_which_answers(start, model):
    first = start("score", model, "tcp://127.0.0.1:0?listen", "--output-format", "json")
    host, port = first.endpoint()
    status, _, errors = start("score", model, f"tcp://{host}:{port}?listen").finish()
    assert status == 1 and "cannot listen" in errors
    with socket.create_connection((host, port)) as sender:
        sender.sendall(b'{"a": 10, "b": 10}\n')
        assert first.classes(1) == [1]


def test_a_system_without_unix_sockets_says_so(model, tmp_path, monkeypatch, capsys):
    monkeypatch.delattr(socket, "AF_UNIX", raising=False)
    assert main(["score", str(model), f"unix://{tmp_path}/socket"]) == 1
    assert "this system has no Unix sockets" in capsys.readouterr().err
