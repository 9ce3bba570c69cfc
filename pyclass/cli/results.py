"""Where result rows go, and in what format."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from pyclass.api.live import FIELDS
from pyclass.cli.console import check_output
from pyclass.errors import PyclassError
from pyclass.formats.output import OutputColumn, format_header, format_json, format_rows
from pyclass.transports.urls import is_url


def check_outputs(outputs: Sequence[str | None], inputs: Sequence[str | None]) -> None:
    paths = [
        path for path in outputs if path and path not in ("-", os.devnull) and not is_url(path)
    ]
    for at, path in enumerate(paths):
        check_output(path, *inputs)
        others = [Path(other).resolve() for other in [*paths[:at], *inputs] if other]
        if Path(path).resolve() in others:
            raise PyclassError(f"{path}: it is given for two purposes; write to another file")


class ResultFormat:
    def __init__(self, target: str | None, form: str | None, keep: Sequence[str]) -> None:
        self._names = [*keep, *FIELDS]
        for name in keep:
            if self._names.count(name) > 1:
                raise PyclassError(f"--keep: the results would have two columns called {name!r}")
        implied = is_url(target) or (target or "").endswith((".jsonl", ".ndjson", ".json"))
        self._json = form == "json" if form else implied
        self.header = b"" if self._json else format_header(self._names)

    def rows(self, columns: Sequence[OutputColumn]) -> bytes:
        return format_json(self._names, columns) if self._json else format_rows(columns)


@contextmanager
def open_in_place(path: str, append: bool) -> Iterator[BinaryIO]:
    """A file written in place and unbuffered, so that others can read it as it grows."""
    if is_url(path) or path == "-":
        raise PyclassError(f"{path}: cannot write there; give a file's name")
    try:
        file = Path(path).open("ab" if append else "wb", buffering=0)  # noqa: SIM115
    except OSError as error:
        raise PyclassError(f"{path}: cannot write: {error.strerror}") from error
    with file:
        yield file


@contextmanager
def live_output(path: str | None, header: bytes, append: bool) -> Iterator[Callable[[bytes], None]]:
    """A function that returns only once the system has the rows."""
    if path is None or path == "-":
        yield from _writer(sys.stdout.buffer, "standard output", header)
        return
    opening = _continuation(path, header) if append else header
    with open_in_place(path, append) as file:
        yield from _writer(file, path, opening)


def _continuation(path: str, header: bytes) -> bytes:
    """What must come before more rows in a file that an earlier run may have left."""
    if not Path(path).is_file() or not Path(path).stat().st_size:
        return header
    with Path(path).open("rb") as file:
        if file.read(len(header) or 1) != (header or b"{"):
            raise PyclassError(f"{path}: it holds other columns; move it or write to another file")
        file.seek(-1, os.SEEK_END)
        return b"" if file.read() == b"\n" else b"\n"


def _writer(file: BinaryIO, name: str, opening: bytes) -> Iterator[Callable[[bytes], None]]:
    def write(rows: bytes) -> None:
        nonlocal opening
        rest, opening = memoryview(opening + rows), b""
        try:
            while rest:
                rest = rest[file.write(rest) :]
            file.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            raise PyclassError(f"{name}: cannot write: {error.strerror}") from error

    yield write
    write(b"")  # a header, even with no rows
