"""Files and pipes, each told by its first bytes and read as batches.

To add a binary format, write a module here with `read(file, origin, request)`, which is given a
seekable file and yields batches, and give it a row in `BINARY_FORMATS`. `npy.py` is the shortest
example. The first row that matches the first `_MAGIC_BYTES` wins. A reader may stop after
`request.limit` records.
Whatever matches no row is text: JSON, AutoClass C's .db2, named values, or a table for
`text.driver`. Raw samples are read only where the dialect says so.
"""

import importlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Any

from pyclass.errors import PyclassError
from pyclass.formats.batches import RawBatch
from pyclass.formats.detection import format_of, is_document, refuse_binary
from pyclass.formats.paths import open_file
from pyclass.formats.request import Request
from pyclass.formats.text.decoding import READ_BYTES, ByteStream, TextStream, decompress
from pyclass.schema.dialect import SampleDialect

_WAV = rb"(?s:(?:RIFF|RF64)....WAVE)"
# A pattern for the first bytes, and the module that reads such a file, imported only when needed.
BINARY_FORMATS = {
    rb"PAR1[\0-\x1f]|ARROW1\0|FEA1\0|\xff\xff\xff\xff": "arrow",
    rb"PK\x03\x04": "excel",
    rb"\x93NUMPY": "npy",
    _WAV + rb"|fLaC[\0\x80]": "wav",
}
_MAGIC_BYTES = 12  # enough for every pattern


def binary_format_of(start: bytes) -> str | None:
    """Return the module that reads a file with these first bytes, or None for text."""
    return next((name for magic, name in BINARY_FORMATS.items() if re.match(magic, start)), None)


def read_path(path: str, request: Request) -> Iterator[RawBatch]:
    """Yield the batches of the file at `path`, in whatever format it has."""
    with open_file(path) as file:
        yield from read_stream(file, path, request, Path(path) if Path(path).is_file() else None)


def read_stream(
    file: Any, origin: str, request: Request, path: Path | None = None
) -> Iterator[RawBatch]:
    """Yield the batches of an open file or pipe, in the format that its first bytes show."""
    # read1 does not wait on a slow pipe.
    stored = ByteStream(getattr(file, "read1", file.read), origin)
    stream, dialect = unpacked(stored, request), request.dialect
    seekable = file if path and stream is stored else None
    if is_wav(stream):
        wav = _reader("wav").peek_header(stream)
        if wav.format and not (seekable and wav.size):
            if seekable and len(stream.peek(wav.start + 1)) > wav.start:
                request.note(f"{origin}: its header states no length, so it may be cut short")
            yield from _reader("wav").read_as_it_comes(stream, wav, request)
            return
    elif isinstance(dialect, SampleDialect):
        cutter = _reader("samples").SampleCutter.of(origin, dialect, request)
        yield from cutter.read(iter(stream.read, b""), request)
        return
    if name := binary_format_of(stream.peek(_MAGIC_BYTES)):
        with _seekable(stream, seekable) as whole:
            yield from _reader(name).read(whole, origin, request)
    elif path and _is_autoclass(path):
        yield from _reader("autoclass").read(
            TextStream(stream, request.dialect, request.note), path, request
        )
    else:
        start = stream.peek(1)
        refuse_binary(start, origin)
        text = TextStream(stream, request.dialect, request.note)
        is_json = format_of(start, strict=True) == "json"
        yield from _reader("json").read(text, request) if is_json else _table(text, request)


def unpacked(stream: ByteStream, request: Request) -> ByteStream:
    """Decompress a stream if need be. Raw samples can start with any bytes, so go by name."""
    raw = isinstance(request.dialect, SampleDialect)
    as_is = raw and not stream.origin.endswith((".gz", ".bz2", ".xz"))
    return stream if as_is else decompress(stream)


def is_wav(stream: ByteStream) -> bool:
    """Tell whether a stream is WAV. Wait for more bytes only if the first could start one."""
    could_be = any(mark.startswith(stream.peek(1)[:4]) for mark in (b"RIFF", b"RF64"))
    return could_be and re.match(_WAV, stream.peek(_MAGIC_BYTES)) is not None


def line_format(path: str) -> str | None:
    """Return a file's format if its records can be cut as its bytes come, or else None."""
    with open_file(path) as file:
        start = decompress(ByteStream(file.read, path)).peek(_MAGIC_BYTES)
    if binary_format_of(start) or is_document(start) or _is_autoclass(Path(path)):
        return None
    return format_of(start) or "csv"


def _is_autoclass(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(".db2")


def _table(text: TextStream, request: Request) -> Iterator[RawBatch]:
    """Read text as a table, or as named values if its first lines show them."""
    from pyclass.formats import named_values as named
    from pyclass.formats.text.driver import cut_text, read_table
    from pyclass.formats.text.head import HEAD_LINES

    pieces, ahead, lines = cut_text(text, request), [], list[bytes]()
    for item in pieces:
        ahead.append(item)
        lines += item[0].text.split(b"\n", HEAD_LINES)[:HEAD_LINES]
        enough = len(lines) > min(request.limit, HEAD_LINES - 1)
        if enough or item[0].fault or sum(map(len, lines)) > READ_BYTES:
            break
    whole = chain(ahead, pieces)
    lines = list(filter(None, b"\n".join(lines).splitlines()))
    if named.may_be_named(request.dialect) and (names := named.recurring_names(lines)):
        return named.read(text.origin, (piece for piece, *_ in whole), names, request)
    return read_table(text.origin, whole, request)


def _reader(name: str) -> Any:
    return importlib.import_module(f"{__package__}.{name}")


@contextmanager
def _seekable(stream: ByteStream, file: IO[bytes] | None) -> Iterator[IO[bytes]]:
    """Yield the file itself, or a temporary copy of what came through a pipe or was compressed."""
    if file is not None:
        file.seek(0)
        yield file
        return
    import tempfile

    with tempfile.TemporaryFile() as copy:
        try:
            copy.writelines(iter(stream.read, b""))
            copy.seek(0)
        except OSError as error:
            raise PyclassError(
                f"{stream.origin}: {error.strerror}; set TMPDIR to a folder with room for it"
            ) from error
        yield copy
