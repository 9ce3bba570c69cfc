"""Standard input, files, and files that grow."""

from __future__ import annotations

import os
import select
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from pyclass.errors import PyclassError
from pyclass.records.dialect import Dialect
from pyclass.records.live.inbox import POLL_SECONDS, READ_BYTES, Arrival, Event, Inbox
from pyclass.records.live.retry import cause
from pyclass.records.sources import read_blocks
from pyclass.records.tape import is_tape, open_file

_REMEMBERED = 256  # bytes, which tell a file that was emptied and has since grown past them


def read_in_turn(paths: Sequence[str], inbox: Inbox) -> None:
    for path in paths:
        if path == "-":
            _read_to_end(sys.stdin.fileno(), "standard input", inbox)
        elif is_tape(path):
            _read_tape(path, inbox)
        else:
            with open_file(path) as file:
                _read_to_end(file.fileno(), path, inbox)


def _read_to_end(descriptor: int, name: str, inbox: Inbox) -> None:
    try:
        while not inbox.closed.is_set():
            if os.name == "posix" and not select.select([descriptor], [], [], POLL_SECONDS)[0]:
                continue
            if not (data := os.read(descriptor, READ_BYTES)):
                break
            inbox.put(Arrival(name, Event.BYTES, data))
    except OSError as error:
        raise PyclassError(f"{name}: cannot read: {cause(error)}") from error
    inbox.put(Arrival(name, Event.END))


def _read_tape(path: str, inbox: Inbox) -> None:
    for block in read_blocks(path, Dialect()):
        if inbox.closed.is_set():
            return
        inbox.put(Arrival(path, Event.BYTES, block=block))
    inbox.put(Arrival(path, Event.END))


def follow(path: str, inbox: Inbox) -> None:
    """Read whatever file has this name, from its start, for ever."""
    while not inbox.closed.is_set():
        if not Path(path).exists():
            inbox.log.note(f"{path}: no such file; waiting for it")
        while not Path(path).exists():
            if inbox.closed.wait(POLL_SECONDS):
                return
        if not Path(path).is_file() or is_tape(path):
            raise PyclassError(f"{path}: only a plain file of records can be followed")
        with open_file(path) as file:
            change = _read_until_changed(file.fileno(), path, inbox)
        if change:
            inbox.log.note(f"{path}: the file was {change}; reading it from its start")
            inbox.put(Arrival(path, Event.RESTART))


def _read_until_changed(descriptor: int, path: str, inbox: Inbox) -> str | None:
    offset, last = 0, b""
    while not inbox.closed.is_set():
        replaced = _is_replaced(descriptor, path)  # asked first, so that the old file is drained
        data = os.pread(descriptor, len(last) + READ_BYTES, offset - len(last))
        if not data.startswith(last):
            return "truncated"
        if fresh := data[len(last) :]:
            inbox.put(Arrival(path, Event.BYTES, fresh))
            offset, last = offset + len(fresh), data[-_REMEMBERED:]
        elif replaced:
            return "replaced"
        else:
            inbox.closed.wait(POLL_SECONDS / 4)
    return None


def _is_replaced(descriptor: int, path: str) -> bool:
    """While the new file is empty, the writer may still be using the old one."""
    with suppress(FileNotFoundError):
        named = Path(path).stat()
        return named.st_size > 0 and not os.path.samestat(named, os.fstat(descriptor))
    return False
