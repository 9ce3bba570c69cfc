"""Files and streams, each told by its first bytes and read as blocks.

Text tables are in `records.text`. Each reader is imported when it is needed.
"""

from __future__ import annotations

import importlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from pyclass.errors import PyclassError
from pyclass.records.blocks import Block
from pyclass.records.formats import container_of, format_of, is_document, refuse_binary
from pyclass.records.request import Request
from pyclass.records.tape import open_file
from pyclass.records.text.decoding import Bytes, Text, unpacked

_TELLING_BYTES = 12


def matching(path: str | os.PathLike[str]) -> list[str]:
    """The path, or if there is no such file those that it matches, with 2 before 10."""
    name = os.fspath(path)
    if not re.search(r"[*?[]", name) or os.path.lexists(name) or "\0" in name:
        return [name]
    import glob

    found = [match for match in glob.glob(name, recursive=True) if Path(match).is_file()]  # noqa: PTH207
    if not found:
        raise PyclassError(f"{name}: no file has or matches this name; check the pattern")
    return sorted(found, key=lambda match: re.sub(r"\d+", lambda n: n[0].zfill(20), match))


def read_path(path: str, request: Request) -> Iterator[Block]:
    with open_file(path) as file:
        yield from read_stream(file, path, request, Path(path) if Path(path).is_file() else None)


def read_stream(
    file: Any, origin: str, request: Request, path: Path | None = None
) -> Iterator[Block]:
    # read1 does not wait on a slow pipe.
    stored = Bytes(getattr(file, "read1", file.read), origin)
    stream = unpacked(stored)
    if container := container_of(stream.peek(_TELLING_BYTES)):
        with _seekable(stream, file if path and stream is stored else None) as whole:
            yield from _reader(container).read(whole, origin, request)
    elif path and _is_autoclass(path):
        yield from _reader("autoclass").read(
            Text(stream, request.dialect, request.note), path, request
        )
    else:
        start = stream.peek(1)
        refuse_binary(start, origin)
        text = Text(stream, request.dialect, request.note)
        is_json = format_of(start, strict=True) == "json"
        yield from _reader("json").read(text, request) if is_json else _table(text, request)


def line_format(path: str) -> str | None:
    """The format of a file that can be cut into records as its bytes come. None for any other."""
    with open_file(path) as file:
        start = unpacked(Bytes(file.read, path)).peek(_TELLING_BYTES)
    if container_of(start) or is_document(start) or _is_autoclass(Path(path)):
        return None
    return format_of(start) or "csv"


def _is_autoclass(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(".db2")


def _table(text: Text, request: Request) -> Iterator[Block]:
    from pyclass.records.text.reader import read_text

    return read_text(text, request)


def _reader(name: str) -> Any:
    return importlib.import_module(f"{__name__}.{name}")


@contextmanager
def _seekable(stream: Bytes, file: IO[bytes] | None) -> Iterator[IO[bytes]]:
    """The file itself, or a temporary copy of what came through a pipe or was compressed."""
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


@contextmanager
def library_faults(origin: str, form: str) -> Iterator[None]:
    """Whatever a library raises on a damaged file, as our own error."""
    try:
        yield
    except PyclassError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise PyclassError(
            f"{origin}: cannot read it as {form} ({cause}); save it again"
        ) from error
