import json
import os
import pty
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import msgpack
import needs
import pytest
from running import until

import pyclass
from pyclass.extras import optional
from pyclass.transports import serial
from pyclass.transports.inbox import Inbox
from pyclass.transports.log import StreamLog
from pyclass.transports.schemes import parse_url
from pyclass.transports.sockets import MAX_CONNECTIONS


@pytest.fixture
def score(start, model):
    return lambda *arguments: start("score", model, *arguments, "--output-format", "json")


def test_a_lone_record_on_standard_input_is_answered_at_once(score):
    command = score("-", "--keep", "id", "--rejects", "rejects")
    command.send(b"id,b,a\n007,0,0\n")
    first = command.result()
    assert (first["id"], first["class"], first["anomaly"]) == ("007", 0, False)
    status, out, err = command.finish(b"8,0,oops\n9,1e300,inf")
    assert json.loads(out, parse_constant=pytest.fail)["anomaly"] is True
    assert status == 0
    assert "standard input, line 3: in column 'a', 'oops' is not a number" in err
    assert "2 read, 1 rejected" in err
    assert json.loads(Path("rejects").read_text())["record"] == "8,0,oops"


def test_a_file_a_pipe_and_json_lines_give_the_same_rows(start, model):
    records = [{"a": n % 13, "b": n % 7} for n in range(20_000)]
    text = "a,b\n" + "".join("{a},{b}\n".format(**record) for record in records)
    Path("in.csv").write_text(text)
    Path("in.jsonl").write_text("\n".join(map(json.dumps, records)))
    expected = start("score", model, "in.csv", "--keep", "b").finish()
    assert start("score", model, "-", "--keep", "b").finish(text.encode()) == expected
    assert start("score", model, "in.jsonl", "--keep", "b").finish() == expected


def test_a_silent_slow_or_dying_sender_holds_up_no_other(score):
    command = score("tcp://:0", "--listen")
    endpoint = command.endpoint()
    assert endpoint[0] == "127.0.0.1"
    with ExitStack() as stack:
        _, slow, dying, quick = (
            stack.enter_context(socket.create_connection(endpoint)) for _ in range(4)
        )
        slow.sendall(b"b,a\n1")
        quick.sendall(msgpack.packb({"a": 0, "b": 0}))
        assert command.classes(1) == [0]
        dying.sendall(b"0,0\n10,1")
        dying.close()
        command.said("line 2: the record was cut short")
        slow.sendall(b"0,10\n")
        assert command.classes(2) == [0, 1]
    assert command.stop()[:2] == (0, "")


def test_at_the_limit_the_longest_silent_connection_makes_way(score):
    command = score("tcp://:0", "--listen")
    endpoint = command.endpoint()
    with ExitStack() as stack:
        count = MAX_CONNECTIONS + 1
        senders = [stack.enter_context(socket.create_connection(endpoint)) for _ in range(count)]
        senders[-1].sendall(b"10,10\n")
        assert command.classes(1) == [1]
        assert senders[0].recv(1) == b""


def test_a_connection_is_retried_with_back_off_and_mended(score):
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        command = score(f"tcp://127.0.0.1:{server.getsockname()[1]}", "--max-records", 2)
        command.said("refused; trying again in 0.25 s")
        command.said("trying again in 0.5 s")
        server.listen()
        for data in (b"b,a,c\n0,0,x\n", b"10,10\n0,0\n"):
            with server.accept()[0] as connection:
                connection.sendall(data)
        assert command.classes(2) == [0, 1]
        assert command.finish()[:2] == (0, "")


def test_datagrams(score):
    command = score("udp://:0")
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.connect(command.endpoint())
        for data in (b"0,0", b"\xff", b'{"a": 10, "b": 10}', b"0,0\n10,10\n"):
            sender.send(data)
        assert command.classes(4) == [0, 1, 0, 1]
    assert "4 read, 1 rejected" in command.stop()[2]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells of its drops")
def test_datagrams_that_the_system_drops_are_counted(score):
    command = score("udp://:0")
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.connect(command.endpoint())
        command.send_signal(signal.SIGSTOP)
        os.waitpid(command.pid, os.WUNTRACED)
        for _ in range(400):
            sender.send(b"0,0" + b" " * 60_000)
        command.send_signal(signal.SIGCONT)
    dropped = int(command.said(r"\((\d+) dropped so far")[1])
    assert command.classes(400 - dropped) == [0] * (400 - dropped)


def test_a_unix_socket_is_taken_over_only_from_a_dead_listener(score):
    first = score("unix://socket", "--listen")
    first.said("listening")
    assert "cannot listen" in score("unix://socket", "--listen").finish()[2]
    first.kill()
    first.wait()
    command = score("unix://socket", "--listen")
    command.said("listening")
    with socket.socket(socket.AF_UNIX) as sender:
        sender.connect("socket")
        sender.sendall(b"10,10\n")
        assert command.classes(1) == [1]
    command.stop()
    assert not Path("socket").exists()


def test_a_followed_file_survives_rotation_and_truncation(score):
    command, path = score("log", "--follow", "--keep", "id"), Path("log")
    command.said("waiting for it")
    with path.open("wb", buffering=0) as old:
        old.write(b"id,a,b\n1,0,0\n2,0,")
        assert command.result()["id"] == "1"
        path.rename("log.1")
        path.touch()
        old.write(b"0\n3,0,0\n")
    path.write_bytes(b"4,0,0\n")
    assert [command.result()["id"] for _ in range(3)] == ["2", "3", "4"]
    path.write_bytes(b"a,b,id\n0,0,5\n0,0,6\n")
    assert [command.result()["id"] for _ in range(2)] == ["5", "6"]


def test_results_of_an_endless_source_are_appended(start, model):
    Path("in").write_text("0,0\n")
    arguments = "score", model, "in", "--follow", "-o", "out"
    command = start(*arguments)
    until(lambda: Path("out").exists() and Path("out").read_text().count("\n") == 2)
    command.stop()
    start(*arguments, "--max-records", 1).finish()
    assert [line[0] for line in Path("out").read_text().splitlines()] == ["c", "0", "0"]
    assert "other columns" in start(*arguments, "--keep", "a").finish()[2]


def test_a_serial_port_is_read_and_opened_again_when_it_comes_back(score):
    needs.module("serial")
    command = score("serial://port?baud=9600")
    for _ in range(2):
        device, port = pty.openpty()
        Path("port").symlink_to(os.ttyname(port))
        command.said("reading serial://port")
        os.write(device, b"Starting up\r\nb,a\r\n0,0\r\n10,10\r\n")
        assert command.classes(2) == [0, 1]
        Path("port").unlink()
        os.close(port)
        os.close(device)


@contextmanager
def serving(data):
    def serve():
        with server.accept()[0] as connection:
            connection.sendall(data)

    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        yield f"tcp://127.0.0.1:{server.getsockname()[1]}"
        thread.join()


def test_a_url_is_a_source_for_a_fit_and_for_a_model(model, caplog):
    data = b"p,q\n1,2\n1,oops\n" + b"".join(b"%d,%d\n" % (n % 5, n % 3) for n in range(99))
    with serving(data) as url:
        assert pyclass.fit(url).n_records == 100
    assert "'oops' is not a number" in caplog.text
    with serving(data) as url:
        assert pyclass.fit(url, max_records=30).n_records == 30
    with serving(b"0,0\n10,10\n") as url:
        assert pyclass.load(model).predict(url).tolist() == [0, 1]
    with pytest.raises(pyclass.PyclassError, match="never ends"):
        pyclass.fit("udp://:0")


def test_a_tape_from_a_listener(start):
    command = start("tape", "tcp://:0?listen", "--max-records", 2, "-o", "tape")
    with socket.create_connection(command.endpoint()) as sender:
        sender.sendall(b"1,2\n3,4\n5,6\n")
        assert "2 records" in command.finish()[1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["mqtt://me:s3/c?ret@127.0.0.1/t"], "PYCLASS_MQTT_PASSWORD"),
        (["-", "-o", "mqtt://me:s3cret@127.0.0.1/t"], "PYCLASS_MQTT_PASSWORD"),
        (["-", "--follow", "mqtt://me:s3cret@127.0.0.1/t"], "PYCLASS_MQTT_PASSWORD"),
        (["tcp://127.0.0.1"], "write tcp://HOST:PORT"),
        (["gopher://127.0.0.1"], "use one of tcp"),
        (["-", "--listen"], "--listen needs"),
        (["-", "-o", "x", "--rejects", "x"], "two purposes"),
    ],
)
def test_an_error_is_one_line_without_the_password(score, arguments, cause):
    status, _, err = score(*arguments).finish(b"")
    assert status
    assert cause in err
    assert err.count("\n") == 1
    assert "s3" not in err


def test_an_absent_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "serial", None)
    with pytest.raises(pyclass.PyclassError, match=r"pyclass\[serial\]"):
        pyclass.fit("serial://absent", max_records=1)
    assert optional("json", "none", "nothing") is json


def test_start_up_imports_no_transport(start):
    script = "import sys, pyclass.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"socket", "ssl", "paho", "serial", "pyclass.transports.inbox"}.intersection(loaded)


@pytest.mark.parametrize(
    ("first", "rest", "is_kept"),
    [
        (b"b,a\r", b"\n0,10\r\n", True),
        (b"PM 2.5;t1\n", b"Starting\n0;10\n", True),
        (b"b a\n", b"0 10\n", True),
        (b"3.5,7\n", b"23.5,7\n", False),
        (b",OK\n", b"23.5,OK\n", False),
        (b"un,OK\n", b"23.5,run,OK\n", False),
        (b"mp:23.5\n", b"temp:23.5\n", False),
    ],
)
def test_a_line_sent_as_the_port_opens_is_kept_if_it_is_a_header(monkeypatch, first, rest, is_kept):
    library, (device, port) = needs.module("serial"), pty.openpty()
    plain_open, said, arrivals = library.Serial.open, [], []

    def open_and_hear(self):
        plain_open(self)
        os.write(device, first + rest)

    monkeypatch.setattr(library.Serial, "open", open_and_hear)
    inbox = Inbox(StreamLog(said.append))
    reader = inbox.start(partial(serial.receive, parse_url(f"serial://{os.ttyname(port)}"), False))
    until(lambda: arrivals.extend(inbox.take()) or rest in b"".join(a.data for a in arrivals))
    inbox.close()
    reader.join()
    os.close(port)
    os.close(device)
    assert b"".join(arrival.data for arrival in arrivals) == first * is_kept + rest
    assert any("skipped" in note for note in said) != is_kept
