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
    """The seconds left to wait for a stalled reader. There is no limit until a stop is asked."""

    seconds = math.inf


def wait_for_room(descriptor: int) -> bool:
    """Wait until a write will go through, and return False if patience runs out first."""
    while True:
        began = time.monotonic()
        if select.select([], [descriptor], [], _POLL_SECONDS if Patience.seconds > 0 else 0)[1]:
            Patience.seconds -= time.monotonic() - began
            return True
        Patience.seconds -= _POLL_SECONDS
        if Patience.seconds <= 0:
            return False


def use_utf8() -> None:
    """Make the standard streams UTF-8 on Windows, where redirected text would use a code page."""
    for stream in (sys.stdout, sys.stderr):
        if os.name == "nt" and isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace", newline="\n")


def silence(stream: TextIO) -> None:
    """Discard all further output to a stream that nobody reads."""
    with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def say(message: str) -> None:
    """Print a message on standard error. If that is closed or stalled, drop the message."""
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
    """Print text on standard output, and escape any character that its encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))


@contextmanager
def output(path: str | None) -> Iterator[BinaryIO]:
    """Yield a file that replaces `path` when it is complete, or standard output for None or "-"."""
    if path is None or path == "-":
        yield sys.stdout.buffer
    else:
        with replacing(path) as file:
            yield file
