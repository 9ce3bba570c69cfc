"""Writing whole rows as they come, to a file that may be rotated or a pipe that may stall."""

import os
import select
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from pyclass.cli.console import say_note, wait_for_room
from pyclass.errors import PyclassError
from pyclass.files import naming_errors
from pyclass.schema import MAX_RECORD_BYTES
from pyclass.system import open_shared

_ATOMIC_BYTES = getattr(select, "PIPE_BUF", 512)  # A pipe with room takes this many at once.


class LineFile:
    """An unbuffered file of lines, which others can read as it grows. JSON has no `header`.

    Unless it is appended to, an earlier file is left alone until there is something to write.
    """

    def __init__(self, path: str, header: bytes, append: bool) -> None:
        self.name, self._header, self._append = path, header, append
        self._file: BinaryIO | None = None
        self._begun = False
        if append:
            with naming_errors(path):
                self._open()

    def write(self, rows: bytes) -> None:
        file = self._open() if self._file is None or self._is_rotated(self._file) else self._file
        status = os.fstat(file.fileno())
        if not stat.S_ISREG(status.st_mode):
            rows, self._begun = rows if self._begun else self._header + rows, True
            _send(file, rows)
            return
        rows = rows if status.st_size else self._header + rows
        try:
            _send(file, rows)
        except OSError:
            with suppress(OSError):
                written = rows[: max(os.fstat(file.fileno()).st_size - status.st_size, 0)]
                file.truncate(status.st_size + _whole_rows(written, bool(self._header)))
            raise

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def _is_rotated(self, file: BinaryIO) -> bool:
        try:
            return not os.path.samestat(Path(self.name).stat(), os.fstat(file.fileno()))
        except FileNotFoundError:
            return True

    def _open(self) -> BinaryIO:
        self.close()
        path = Path(self.name)
        if path.is_file() and path.stat().st_size:
            os.truncate(path, self._size_to_keep(path) if self._append else 0)
        self._file, self._append = open(path, "ab", buffering=0, opener=open_shared), True  # noqa: SIM115
        return self._file

    def _size_to_keep(self, path: Path) -> int:
        """Return the size of an earlier run's file, less any last line that a crash cut short."""
        opening = self._header or b"{"
        with path.open("rb") as file:
            if file.read(len(opening)) != opening:
                raise PyclassError(
                    f"{path}: it holds other columns; move it or write to another file"
                )
            start = file.seek(max(path.stat().st_size - MAX_RECORD_BYTES, 0))
            tail = file.read()
        if not tail.endswith(b"\n"):
            say_note(f"{path}: its last line was cut short, and is removed")
        return start + tail.rfind(b"\n") + 1


@contextmanager
def line_file(path: str, header: bytes, append: bool) -> Iterator[LineFile]:
    """Yield a `LineFile`, which gets its header even if no row is written."""
    with closing(LineFile(path, header, append)) as file:
        yield file
        with naming_errors(path):
            file.write(b"")


@contextmanager
def live_output(path: str | None, header: bytes, append: bool) -> Iterator[Callable[[bytes], None]]:
    """Yield a function that writes rows to a file or to standard output, with no buffering."""

    def to_standard_output(rows: bytes) -> None:
        nonlocal header
        rows, header = header + rows, b""
        with naming_errors("standard output"):
            _send(sys.stdout.buffer, rows)

    def to_file(rows: bytes) -> None:
        with naming_errors(file.name):
            file.write(rows)

    if path is None or path == "-":
        yield to_standard_output
        to_standard_output(b"")
    else:
        with line_file(path, header, append) as file:
            yield to_file


def _send(file: BinaryIO, rows: bytes) -> None:
    """Write the rows. A pipe gets a few whole lines at a time, since its reader may stall."""
    try:
        descriptor = file.fileno()
    except OSError:  # a stand-in for standard output, in memory
        file.write(rows)
        return
    if os.name == "nt" and file.isatty():  # Python's stream gives the console Unicode.
        file.write(rows)
        file.flush()
        return
    may_stall = os.name == "posix" and not stat.S_ISREG(os.fstat(descriptor).st_mode)
    view, start = memoryview(rows), 0
    while start < len(rows):
        end = len(rows)
        if may_stall:
            if not wait_for_room(descriptor):
                raise OSError(0, "its reader has stalled, and the last rows are lost")
            end = rows.rfind(b"\n", start, start + _ATOMIC_BYTES) + 1 or start + _ATOMIC_BYTES
        start += os.write(descriptor, view[start:end])


def _whole_rows(data: bytes, csv: bool) -> int:
    """Count the bytes of the whole rows in `data`. In CSV, a line end in quotes ends no row."""
    end = data.rfind(b"\n") + 1
    while csv and data.count(b'"', 0, end) % 2:
        end = data.rfind(b"\n", 0, end - 1) + 1
    return end
