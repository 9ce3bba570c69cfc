"""A msgpack map that names its format and version, and ends in a checksum."""

from __future__ import annotations

import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from itertools import chain
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from pyclass.errors import PyclassError
from pyclass.transports.urls import refuse_password

VERSION = 3  # the newest that this reads
MOST_BYTES = 1 << 31
_CHECKSUM = msgpack.packb("checksum") + b"\xc4\x04"


def seal(kind: str, entries: dict[str, Any], version: int = 1) -> bytes:
    """Pack entries as a file of this kind and version, with its checksum."""
    return b"".join(sealed_parts(kind, entries, version))


def sealed_parts(kind: str, entries: dict[str, Any], version: int = 1) -> list[bytes]:
    """Return what `seal` joins. An entry that is an iterator has the parts of one run of bytes."""
    whole = {"format": f"pyclass-{kind}", "version": version, **entries}
    packer = msgpack.Packer(unicode_errors="backslashreplace")
    parts = [packer.pack_map_header(len(whole) + 1)]
    for item in chain.from_iterable(whole.items()):
        if isinstance(item, Iterator):
            pieces = list(item)
            parts += [b"\xc6" + sum(map(len, pieces)).to_bytes(4, "big"), *pieces]  # bin 32
        else:
            parts.append(packer.pack(item))
    parts.append(_CHECKSUM)
    crc = reduce(lambda so_far, part: zlib.crc32(part, so_far), parts, 0)
    return [*parts, crc.to_bytes(4, "little")]


def with_entries(data: bytes, kind: str, more: dict[str, Any]) -> list[bytes]:
    """Add keys to a file that `seal` made, and return its parts, sealed again."""
    entries = msgpack.unpackb(data)
    del entries["format"], entries["checksum"]
    version = entries.pop("version")
    return sealed_parts(kind, entries | more, version)


def checksum(data: bytes) -> int:
    """Return the checksum that a sealed file ends in."""
    return int.from_bytes(data[-4:], "little")


def read_sealed(path: str | os.PathLike[str], kind: str) -> bytes:
    """Return a file's bytes if they begin as this kind does. Refuse any other unread."""
    try:
        refuse_password(os.fspath(path))
        with Path(path).open("rb") as file:
            head = file.read(64)
            _check_opening(head, kind, os.fspath(path))
            if os.fstat(file.fileno()).st_size > MOST_BYTES:
                raise PyclassError(f"{path}: a {kind} has at most {MOST_BYTES:,} bytes")
            return head + file.read()
    except (OSError, ValueError, TypeError) as error:
        raise PyclassError(f"{path}: cannot read: {getattr(error, 'strerror', error)}") from error


@contextmanager
def unseal(data: bytes, kind: str, origin: str) -> Iterator[dict[str, Any]]:
    """Check a file and yield its map. Any error in taking that apart is reported as damage."""
    _check_opening(data[:64], kind, origin)
    if data[-4 - len(_CHECKSUM) : -4] != _CHECKSUM:
        raise _damaged(origin, kind, "it is cut short")
    if zlib.crc32(memoryview(data)[:-4]) != checksum(data):
        raise _damaged(origin, kind, "its checksum does not match")
    try:
        yield msgpack.unpackb(data)
    except PyclassError as error:
        raise _damaged(origin, kind, str(error)) from error
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        raise _damaged(origin, kind, "its contents are invalid") from error


def is_sealed(head: bytes, kind: str) -> bool:
    """Tell whether a file's first bytes are those of this kind, in any version."""
    return _after_map_header(head).startswith(_opening(kind))


def _opening(kind: str) -> bytes:
    return b"".join(map(msgpack.packb, ("format", f"pyclass-{kind}", "version")))


def _after_map_header(head: bytes) -> bytes:
    """Skip a map's header, which is three bytes for 16 entries or more, and otherwise one."""
    return head[3:] if head[:1] == b"\xde" else head[1:]


def _check_opening(head: bytes, kind: str, origin: str) -> None:
    opening, rest = _opening(kind), _after_map_header(head)
    if len(rest) <= len(opening) and opening.startswith(rest):
        raise _damaged(origin, kind, "it is cut short")
    if not rest.startswith(opening):
        raise PyclassError(f"{origin}: not a pyclass {kind}, or damaged at its start")
    version = rest[len(opening)]
    if version > VERSION:
        raise PyclassError(
            f"{origin}: the {kind} has format version {version if version < 128 else 'above 127'}, "
            f"which is newer than this pyclass reads ({VERSION}); upgrade pyclass"
        )


def _damaged(origin: str, kind: str, cause: str) -> PyclassError:
    return PyclassError(f"{origin}: the {kind} is damaged: {cause}; restore it from a copy")


def pack_array(values: Any, dtype: str) -> bytes:
    with np.errstate(over="ignore", under="ignore"):  # the reader refuses what overflowed
        return np.asarray(values).astype(dtype).tobytes()


def unpack_array(data: bytes, dtype: str, *shape: int) -> NDArray[Any]:
    """Read an aligned array in the machine's byte order, and refuse a number not finite."""
    array = np.frombuffer(data, dtype).astype(np.int32 if "i" in dtype else np.float64)
    if not np.isfinite(array).all():
        raise PyclassError("a number is not finite")
    return array.reshape(shape or -1)
