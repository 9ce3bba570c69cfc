"""Standard input, files, and files that grow."""

from __future__ import annotations

import os
import select
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from pyclass.errors import PyclassError
from pyclass.records.blocks import Block
from pyclass.records.files import line_format, matching, read_stream
from pyclass.records.formats import container_of, is_document
from pyclass.records.live.inbox import POLL_SECONDS, READ_BYTES, Arrival, Event, Inbox
from pyclass.records.request import Request
from pyclass.records.sources import read_blocks
from pyclass.records.tape import is_tape, open_file
from pyclass.records.text.decoding import Bytes, unpacked

_REMEMBERED = 256  # bytes, which tell a file that was emptied and has since grown past them


def read_in_turn(paths: Sequence[str], request: Request, inbox: Inbox) -> None:
    for path in (match for pattern in paths for match in matching(pattern)):
        if path == "-":
            _read_to_end(sys.stdin.fileno(), "standard input", request, inbox)
        elif is_tape(path) or (Path(path).is_file() and not line_format(path)):
            _put_blocks(
                read_blocks(path, request.dialect, None, request.schema, request.note), path, inbox
            )
        else:
            with open_file(path) as file:
                _read_to_end(file.fileno(), path, request, inbox)


def _read_to_end(descriptor: int, name: str, request: Request, inbox: Inbox) -> None:
    def read(size: int) -> bytes:
        while not inbox.closed.is_set():
            if os.name != "posix" or select.select([descriptor], [], [], POLL_SECONDS)[0]:
                return os.read(descriptor, min(size, READ_BYTES))
        return b""

    stream = unpacked(Bytes(read, name))
    start = stream.peek(1)  # a first line of JSON is answered at once, whatever it holds
    if container_of(start) or (is_document(start) and not start.startswith(b'{"')):
        _put_blocks(read_stream(stream, name, request), name, inbox)
        return
    while not inbox.closed.is_set() and (data := stream.read(READ_BYTES)):
        inbox.put(Arrival(name, Event.BYTES, data))
    inbox.put(Arrival(name, Event.END))


def _put_blocks(blocks: Iterable[Block], name: str, inbox: Inbox) -> None:
    for block in blocks:
        if inbox.closed.is_set():
            return
        inbox.put(Arrival(name, Event.BYTES, block=block))
    inbox.put(Arrival(name, Event.END))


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
