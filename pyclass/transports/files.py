"""Standard input, files, and files that grow."""

from __future__ import annotations

import os
import select
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from pyclass.errors import PyclassError
from pyclass.formats.batches import RawBatch
from pyclass.formats.detection import is_document
from pyclass.formats.files import binary_format_of, is_wav, read_stream, unpacked
from pyclass.formats.framing import ArrivalKind
from pyclass.formats.paths import is_tape, open_file
from pyclass.formats.request import Request
from pyclass.formats.text.decoding import ByteStream
from pyclass.transports.inbox import POLL_SECONDS, READ_BYTES, Arrival, Inbox

_REMEMBERED = 256  # bytes, which tell a file that was emptied and has since grown past them


def read_to_end(descriptor: int, name: str, request: Request, inbox: Inbox) -> None:
    """Pass on bytes as they come; but a format that must be seen whole is read here."""

    def read(size: int) -> bytes:
        while not inbox.closed.is_set():
            if os.name != "posix" or select.select([descriptor], [], [], POLL_SECONDS)[0]:
                return os.read(descriptor, min(size, READ_BYTES))
        return b""

    stream = unpacked(ByteStream(read, name), request)
    start = stream.peek(1)  # a first line of JSON is answered at once, whatever it holds
    whole = binary_format_of(start) or (is_document(start) and not start.startswith(b'{"'))
    if is_wav(stream) or (whole and not inbox.raw):
        try:
            put_batches(read_stream(stream, name, request), name, inbox)
        except PyclassError:
            if not inbox.closed.is_set():  # or else it was we who cut it short
                raise
        return
    while not inbox.closed.is_set() and (data := stream.read(READ_BYTES)):
        inbox.put(Arrival(name, ArrivalKind.BYTES, data))
    inbox.put(Arrival(name, ArrivalKind.END))


def put_batches(batches: Iterable[RawBatch], name: str, inbox: Inbox) -> None:
    for batch in batches:
        if inbox.closed.is_set():
            return
        inbox.put(Arrival(name, ArrivalKind.BYTES, batch=batch))
    inbox.put(Arrival(name, ArrivalKind.END))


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
            inbox.put(Arrival(path, ArrivalKind.RESTART))


def _read_until_changed(descriptor: int, path: str, inbox: Inbox) -> str | None:
    offset, last = 0, b""
    while not inbox.closed.is_set():
        replaced = _is_replaced(descriptor, path)  # asked first, so that the old file is drained
        data = os.pread(descriptor, len(last) + READ_BYTES, offset - len(last))
        if not data.startswith(last):
            return "truncated"
        if fresh := data[len(last) :]:
            inbox.put(Arrival(path, ArrivalKind.BYTES, fresh))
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
