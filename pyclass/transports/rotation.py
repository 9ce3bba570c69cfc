"""Finding a log's earlier files, by the names that rotation gives them."""

import os
import re
import shutil
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

from pyclass.errors import PyclassError
from pyclass.formats.text.decoding import ByteStream, decompress

Version = tuple[int, int]  # a file's inode, and when it was last written

_STAMP = r"[-._]\d[-\d._:T]*"  # a count or a date
_PACKED = r"(\.gz|\.bz2|\.xz)?"


def is_packed(path: str) -> bool:
    """Tell by its suffix whether a file is compressed."""
    return bool(Path(path).suffix and re.fullmatch(_PACKED, Path(path).suffix))


def unpack(file: IO[bytes], path: str) -> IO[bytes]:
    """Close a compressed file, and return a temporary one with what it holds."""
    try:
        with file, ExitStack() as stack:
            plain = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(decompress(ByteStream(file.read, path)), plain)
            plain.flush()
            stack.pop_all()
            return plain
    except OSError as error:
        raise PyclassError(f"{path}: cannot unpack: {error.strerror}") from error


def is_named_after(path: str, other: str) -> bool:
    """Tell whether `other` is named after `path`, as `log.csv.1` or `log-2030.csv.gz` may be."""
    log, name = Path(path), Path(other).name
    inserted = re.escape(log.stem) + _STAMP + re.escape(log.suffix)
    return bool(re.match(rf"{re.escape(log.name)}[-._~]|{inserted}", name))


def log_of(path: str, logs: set[str]) -> str | None:
    """Return the one of `logs` to whose name `path` only adds a count or a date."""
    starts = (path[:end] for end in range(len(path)) if re.fullmatch(_STAMP + _PACKED, path[end:]))
    return next((log for log in starts if log in logs), None)


def versions(path: str) -> set[Version]:
    """Return the inode and time of each file that is named after `path`."""
    return {_version(status) for other, status in _folder(path) if is_named_after(path, other)}


def is_nearby(path: str, file: os.stat_result) -> bool:
    """Tell whether a file is still in the folder of `path`, under any name."""
    return any(os.path.samestat(status, file) for _, status in _folder(path))


def candidates(path: str, inode: int, by_content: bool, older: set[Version] | None) -> list[str]:
    """List where the file that had this name may be now: renamed, or with `by_content` copied.

    A copy is the first file to follow those that are `older`, or if they are unknown, a late one.
    """
    files = _folder(path)
    same = [other for other, status in files if status.st_ino == inode]
    named = [path] * Path(path).is_file()
    if not by_content:
        return [other for other in same if is_named_after(path, other)] or named
    files.sort(key=lambda file: file[1].st_mtime_ns, reverse=older is None)
    since = max((written for _, written in older or ()), default=0)
    copies = [
        other
        for other, status in files
        if is_named_after(path, other)
        and status.st_mtime_ns >= since
        and _version(status) not in (older or ())
    ]
    return same + named + copies


def rotated_since(
    path: str, old: os.stat_result, older: set[Version] | None
) -> tuple[list[str], list[str]]:
    """Return the files that had this name after `old`, the oldest first; and others that may have.

    `older` are those that were there when `old` was opened, if that is known.
    """
    log, files = Path(path), _folder(path)
    pattern = re.escape(log.name) + _STAMP + _PACKED
    # `log-2.csv` may be another log altogether, unless `old` was given such a name too.
    inserted = re.escape(log.stem) + _STAMP + re.escape(log.suffix) + _PACKED
    if any(os.path.samestat(s, old) and re.fullmatch(inserted, Path(p).name) for p, s in files):
        pattern = inserted
    # Of files written in the same tick of the clock, `log.2` is older than `log.1`.
    files.sort(reverse=True)
    files.sort(key=lambda file: file[1].st_mtime_ns)
    if older is None:
        at = next((n for n, (_, status) in enumerate(files) if os.path.samestat(status, old)), None)
        before = files[:at] if at is not None else []
        older = {_version(status) for _, status in before}
        older |= {_version(s) for _, s in files if at is None and s.st_mtime_ns == old.st_mtime_ns}
    later = [
        other
        for other, status in files
        if is_named_after(path, other)
        and status.st_size
        and status.st_mtime_ns >= old.st_mtime_ns
        and _version(status) not in older
        and not os.path.samestat(status, old)
    ]
    # While a file is being compressed, both forms are there.
    plain = {*later, *(other for other, status in files if os.path.samestat(status, old))}
    later = [p for p in later if not (is_packed(p) and str(Path(p).with_suffix("")) in plain)]
    readable = [other for other in later if re.fullmatch(pattern, Path(other).name)]
    return readable, [other for other in later if other not in readable]


def _version(status: os.stat_result) -> Version:
    return status.st_ino, status.st_mtime_ns


def _folder(path: str) -> list[tuple[str, os.stat_result]]:
    files = []
    with suppress(OSError):
        for other in Path(path).parent.iterdir():
            with suppress(OSError):
                if other.is_file():
                    files.append((str(other), other.stat()))
    return files
