"""Standard output for results, standard error for everything else."""

import io
import math
import os
import select
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TextIO

from pyclass.files import replacing
from pyclass.report.text import printable

INTERRUPTED = 130
_POLL_SECONDS = 0.1


class Patience:
    """How much longer a stalled reader is waited for. There is no limit until a stop is asked."""

    seconds = math.inf


def wait_for_room(descriptor: int) -> bool:
    """Whether a write will now go through; false once patience has run out."""
    while True:
        began = time.monotonic()
        if select.select([], [descriptor], [], _POLL_SECONDS if Patience.seconds > 0 else 0)[1]:
            Patience.seconds -= time.monotonic() - began
            return True
        Patience.seconds -= _POLL_SECONDS
        if Patience.seconds <= 0:
            return False


def use_utf8() -> None:
    """Windows would write redirected text in a code page, though rows are in UTF-8."""
    for stream in (sys.stdout, sys.stderr):
        if os.name == "nt" and isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace", newline="\n")


def silence(stream: TextIO) -> None:
    """Discard what is yet written to a stream that nobody reads."""
    with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def say(message: str) -> None:
    """A closed terminal or a stalled pipe costs the message, and not the work."""
    with suppress(OSError, ValueError):  # not every stream can be asked
        if os.name == "posix" and not wait_for_room(sys.stderr.fileno()):
            return
    try:
        print(f"pyclass: {printable(message)}", file=sys.stderr, flush=True)
    except OSError:
        silence(sys.stderr)


def say_note(note: str) -> None:
    say(f"note: {note}")


def say_notes(notes: Iterable[str]) -> None:
    for note in notes:
        say_note(note)


def show(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))


@contextmanager
def output(path: str | None) -> Iterator[BinaryIO]:
    if path is None or path == "-":
        yield sys.stdout.buffer
    else:
        with replacing(path) as file:
            yield file
