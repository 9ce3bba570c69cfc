"""Standard input, and files that are read to their end."""

import os
from collections.abc import Iterable

from pyclass.errors import PyclassError
from pyclass.formats.batches import RawBatch
from pyclass.formats.detection import is_document
from pyclass.formats.files import binary_format_of, is_wav, read_stream, unpacked
from pyclass.formats.framing import ArrivalKind
from pyclass.formats.request import Request
from pyclass.formats.text.decoding import ByteStream
from pyclass.system import is_readable
from pyclass.transports.inbox import POLL_SECONDS, READ_BYTES, Arrival, Inbox


def read_to_end(descriptor: int, name: str, request: Request, inbox: Inbox) -> None:
    """Put a file's bytes in the inbox as they come, or its batches if it must be parsed whole."""

    def read(size: int) -> bytes:
        while not inbox.closed.is_set():
            if is_readable(descriptor, POLL_SECONDS):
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
    """Put parsed batches in the inbox, and then the end of their sender."""
    for batch in batches:
        if inbox.closed.is_set():
            return
        inbox.put(Arrival(name, ArrivalKind.BYTES, batch=batch))
    inbox.put(Arrival(name, ArrivalKind.END))
