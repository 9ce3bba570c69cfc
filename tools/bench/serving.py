"""What `--serve` and its readers cost scoring, and its memory over a long run."""

from __future__ import annotations

import re
import socket
import subprocess
import tempfile
import threading
import time
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path

import numpy as np

import pyclass
from tools.bench.common import PYCLASS

_DEVICES, _BLOCK = 1000, 100_000


def _prepare(folder: str) -> tuple[list[str], bytes]:
    """Return a command that scores standard input, and a block of records for it."""
    values = np.random.default_rng(0).normal(size=(_BLOCK, 4)).round(3)
    units = [f"pump{row % _DEVICES}" for row in range(_BLOCK)]
    table = dict(zip("abcd", values[:2000].T, strict=True))
    pyclass.fit({"unit": ["x", "y"] * 1000, **table}, by="unit").save(model := Path(folder, "m"))
    rows = (",".join([unit, *map(str, row)]) for unit, row in zip(units, values, strict=True))
    command = [*PYCLASS, "score", str(model), "-", "-o", "/dev/null"]
    return command, "".join(f"{row}\n" for row in rows).encode()


def _fetch(port: int, path: str) -> bytes:
    with closing(HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("GET", path, headers={"Accept-Encoding": "gzip"})
        return connection.getresponse().read()


def _keep_reading(port: int, path: str) -> None:
    with suppress(OSError, HTTPException):
        while True:
            _fetch(port, path)


def _start(stack: ExitStack, command: list[str]) -> tuple[subprocess.Popen[bytes], int]:
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    process = stack.enter_context(subprocess.Popen([*command, "--serve", ":0"], **pipes))
    stack.callback(process.kill)
    process.stdin.write(b"unit,a,b,c,d\n")
    return process, int(re.search(rb":(\d+)/", process.stderr.readline())[1])


def _thread_seconds(pid: int) -> tuple[float, float]:
    """Return the CPU time of the thread that scores, and of all the others."""
    tasks = Path(f"/proc/{pid}/task").iterdir()
    times = {int(t.name): int((t / "schedstat").read_text().split()[0]) / 1e9 for t in tasks}
    return times.pop(pid), sum(times.values())


def readers(seconds: float = 15) -> None:
    """Readers run under the interpreter's lock, so their CPU time is what scoring can lose."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        command, block = _prepare(folder)
        process, port = _start(stack, command)

        def measure(what: str, seconds: float) -> None:
            before, began, count = _thread_seconds(process.pid), time.perf_counter(), 0
            while (spent := time.perf_counter() - began) < seconds:
                process.stdin.write(block)
                count += _BLOCK
            own, others = np.subtract(_thread_seconds(process.pid), before)
            print(
                f"{what}: {count / spent:,.0f} records/s; {count / own:,.0f} for each second of "
                f"CPU; other threads took {others / spent:.1%} of the time",
                flush=True,
            )

        measure("filling the page", seconds / 3)
        measure("no readers", seconds)
        for _ in range(50):
            stalled = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            stalled.sendall(b"GET / HTTP/1.1\r\nHost: here\r\n\r\n")
        for path in ["/", "/?device=5", "/metrics", "/health"] * 12:
            threading.Thread(target=_keep_reading, args=(port, path), daemon=True).start()
        measure("readers, while drawing spends what it has saved up", seconds / 2)
        measure("48 readers who never pause and 50 who never read", seconds)


def memory(records: int = 10_000_000) -> None:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        command, block = _prepare(folder)
        process, port = _start(stack, command)
        for done in range(_BLOCK, records + 1, _BLOCK):
            process.stdin.write(block)
            if done % (records // 10) == 0:
                _fetch(port, "/")
                resident = re.search(
                    r"VmRSS:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text()
                )
                print(f"{done:,} records: {int(resident[1]) / 1024:.0f} MB", flush=True)


def main() -> None:
    readers()
    memory()
