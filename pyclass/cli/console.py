"""Standard output for results, standard error for everything else."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from pyclass.errors import PyclassError
from pyclass.files import replacing
from pyclass.formats.paths import expand_glob
from pyclass.report.text import printable
from pyclass.transports.urls import is_url, without_password

INTERRUPTED = 130


def say(message: str) -> None:
    print(f"pyclass: {printable(without_password(message))}", file=sys.stderr, flush=True)


def say_note(note: str) -> None:
    say(f"note: {note}")


def say_notes(notes: Iterable[str]) -> None:
    for note in notes:
        say_note(note)


def show(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))


def check_output(path: str | None, *inputs: str | None) -> None:
    """Refuse now what would fail, or destroy an input, after the work is done."""
    if path is None or path == "-":
        return
    if is_url(path):
        raise PyclassError(f"{path}: cannot write to a URL; give a file's name")
    target = Path(path)
    if target.is_dir():
        raise PyclassError(f"{path}: cannot write: it is a folder; give a file's name")
    if not target.exists() and not os.access(target.parent, os.W_OK):
        raise PyclassError(f"{path}: cannot write: its folder is absent or read-only")
    for source in (match for name in inputs if name for match in _files(name)):
        if target.is_file() and Path(source).is_file() and target.samefile(source):
            raise PyclassError(f"{path}: it is also an input; write to another file")


def _files(name: str) -> list[str]:
    with suppress(PyclassError):  # whoever reads it will say so
        return [] if is_url(name) else expand_glob(name)
    return []


@contextmanager
def output(path: str | None) -> Iterator[BinaryIO]:
    if path is None or path == "-":
        yield sys.stdout.buffer
    else:
        with replacing(path) as file:
            yield file
