"""Records a second and latency over loopback TCP, from the sender to the result row."""

from __future__ import annotations

import json
import socket
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

import msgpack
import numpy as np

import pyclass
from pyclass.formats.output import Floats, format_rows
from tools.bench.common import PYCLASS, mixture

_LONE_RECORDS = 2000


@contextmanager
def _listening(command: list[Any], first: bytes) -> Iterator[tuple[socket.socket, IO[bytes]]]:
    """A connection to the command and its results, once it has answered one record."""
    words = [*PYCLASS, *map(str, command), "tcp://:0", "--listen"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout and process.stderr
        try:
            port = int(process.stderr.readline().rpartition(b":")[2])
            threading.Thread(target=process.stderr.read, daemon=True).start()
            with socket.create_connection(("127.0.0.1", port)) as connection:
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                connection.sendall(first)
                process.stdout.readline(), process.stdout.readline()
                yield connection, process.stdout
        finally:
            process.kill()


def _flood(command: list[Any], records: list[bytes]) -> float:
    data, left = b"".join(records), len(records)
    with _listening(command, records[0]) as (connection, results):
        began = time.perf_counter()
        threading.Thread(target=connection.sendall, args=(data,), daemon=True).start()
        while left and (rows := results.read1(1 << 20)):
            left -= rows.count(b"\n")
        return (len(records) - left) / (time.perf_counter() - began)


def _latencies(command: list[Any], records: list[bytes]) -> list[float]:
    times = []
    with _listening(command, records[0]) as (connection, results):
        for record in records[:_LONE_RECORDS]:
            began = time.perf_counter()
            connection.sendall(record)
            results.readline()
            times.append(time.perf_counter() - began)
    return times


def main() -> None:
    values = mixture(1_000_000, 8, 8)[0].round(4)
    keyed = [{f"x{at}": cell for at, cell in enumerate(row)} for row in values[:100_000].tolist()]
    lines = format_rows([Floats(column) for column in values.T]).splitlines(keepends=True)
    with TemporaryDirectory() as name:
        model = Path(name, "model")
        pyclass.fit(values[:20_000]).save(model)
        score, learn = ["score", model], ["learn", "--start", model, "-o", Path(name, "learnt")]
        for work, command, records in [
            ("score, CSV", score, lines),
            ("score, JSON Lines", score, [json.dumps(row).encode() + b"\n" for row in keyed]),
            ("score, msgpack", score, list(map(msgpack.packb, keyed))),
            ("learn, CSV", learn, lines),
        ]:
            median, high = np.percentile(_latencies(command, records), [50, 99]) * 1000
            print(
                f"{work}: {_flood(command, records):,.0f} records a second; a lone record takes "
                f"{median:.2f} ms, and {high:.2f} ms at the 99th percentile",
                flush=True,
            )
