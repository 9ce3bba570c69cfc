"""Deciding whether an output may be written, before any work is done."""

import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path
from typing import IO, Any, NamedTuple

from pyclass.errors import PyclassError
from pyclass.files import check_unlocked
from pyclass.formats.detection import TAPE_MAGIC
from pyclass.formats.paths import expand_glob, first_bytes
from pyclass.schema import MAX_RECORD_BYTES
from pyclass.transports.urls import is_url, refuse_password

_Identity = tuple[int, int] | Path  # A file has a device and an inode; one to come has only a path.


class OutputKind(NamedTuple):
    """A kind of output, how its files begin, and where it may go besides a file."""

    name: str
    opening: bytes  # This is a regular expression.
    prints: bool = False
    publishes: bool = False


_SEALED = rb"(?s:.|\xde..)\xa6format\xadpyclass-model\xa7version"
_OWN = rb"(pyclass_)*"  # This comes before a name that a kept column has taken.
MODEL = OutputKind("model", _SEALED)
STATE = OutputKind("state", _SEALED.replace(b"model", b"state"))
TAPE = OutputKind("tape", re.escape(TAPE_MAGIC))
RESULTS = OutputKind(
    "file of results",
    rb"(.*,)?%bclass,%bprobability,%bsurprise,%brarity,%banomaly,%bcause\n"
    % ((_OWN,) * 6)
    + rb'|\{(.*,)?"%bclass":%b,"%bprobability":%b,"%bsurprise":%b,"%brarity":%b,"%banomaly":%b,'
    rb'"%bcause":%b\}\n' % ((_OWN, rb'("([^"\\]|\\.)*"|[^,"]*)') * 6),
    prints=True,
    publishes=True,
)
EVENTS = OutputKind(
    "file of events", rb'\{"%bevent":(?=.*,"sender":).*,"row":' % _OWN, prints=True, publishes=True
)
REJECTS = OutputKind("file of rejects", rb'\{"place": ".*", "reason": ".*", "record": "')
PAGE = OutputKind(
    "page", rb"(?s)\s*<!doctype html>.{,400}default-src 'none'; img-src data:; style", prints=True
)
SCHEMA = OutputKind("schema", rb'\{\n  "dialect": \{.*\},\n  "columns": \[\n', prints=True)
MAP = OutputKind("map", rb"(?s)(\x89PNG|II|MM).*?pyclass segment")
EXPORT = OutputKind("export", rb"(/\*|#) Written by `pyclass export`|" + _SEALED + rb".\xa6tables")
TABLE = OutputKind("table", rb"(?!)", prints=True)  # Nothing tells it from a user's own data.


def check_outputs(
    outputs: Iterable[tuple[str | os.PathLike[str] | None, OutputKind]],
    sources: Sequence[str | None] = (),
    overwrite: bool = False,
    following: bool = False,
) -> None:
    """Refuse any output that could not be written, or that would destroy something.

    An output may replace an empty file, a device, or an earlier output of its kind. With
    `overwrite` it may replace any other file, but never a source, another output or a running
    learner's model. "-" is a standard stream, and None is an output that is not wanted. With
    `following`, a file that is made now is a source too if a pattern matches its name.
    """
    names = [name for name in sources if name and not is_url(name)]
    read, written = set(_files_read(names)), set[_Identity]()
    for path, kind in outputs:
        if path is None or (kind.publishes and is_url(path)):
            continue
        if not isinstance(path, str | os.PathLike):
            raise PyclassError(f"cannot write to {path!r}; give a path")
        printed = kind.prints and path == "-"
        if not printed:
            _check_place(path, kind)
        if (identity := _identity(sys.stdout if printed else path)) is None:
            continue
        place = "standard output" if printed else path
        if identity in written:
            raise PyclassError(f"{place}: it is given for two purposes; write to another file")
        written.add(identity)
        if identity in read and not (kind is MODEL and holds_only(path, MODEL)):
            raise PyclassError(f"{place}: it is also an input; write to another file")
        if printed:
            continue
        if following and any(_matches(path, pattern) for pattern in names):
            raise PyclassError(f"{path}: a source's pattern would read it; write to another file")
        check_unlocked(path)
        if not (overwrite or holds_only(path, kind)):
            doubt = "may hold data" if kind is TABLE else f"is not an earlier {kind.name}"
            raise PyclassError(
                f"{path}: it exists, and {doubt}; write to another file, "
                "or give --overwrite (overwrite=True in Python)"
            )


def holds_only(path: str | os.PathLike[str], kind: OutputKind) -> bool:
    """Tell whether the path holds nothing, or plainly an earlier output of this kind."""
    head = first_bytes(path, MAX_RECORD_BYTES)
    return not head or re.match(kind.opening, head) is not None


def _check_place(path: str | os.PathLike[str], kind: OutputKind) -> None:
    refuse_password(os.fspath(path))
    if is_url(path) or path == "-":
        where = "standard output" if path == "-" else "a URL"
        raise PyclassError(f"{path}: cannot write the {kind.name} to {where}; give a file's name")
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise PyclassError(f"{path}: cannot write: it is a folder; give a file's name")
    if not (kind is EXPORT or Path(path).exists() or os.access(target.parent, os.W_OK)):
        raise PyclassError(f"{path}: cannot write: its folder is absent or read-only")


def _files_read(names: Sequence[str]) -> Iterator[_Identity | None]:
    for name in names:
        with suppress(PyclassError):  # Its reader will report a pattern that matches nothing.
            yield from map(_identity, [sys.stdin] if name == "-" else expand_glob(name))


def _identity(file: str | os.PathLike[str] | IO[Any]) -> _Identity | None:
    """Return what all the names of one file share. A pipe or device has nothing to lose."""
    if isinstance(file, str | os.PathLike) and not os.path.exists(file):  # noqa: PTH110
        return Path(os.path.realpath(file))
    try:
        status = os.stat(file if isinstance(file, str | os.PathLike) else file.fileno())  # noqa: PTH116
    except (OSError, ValueError, AttributeError):  # A standard stream may be closed, or in memory.
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def _matches(path: str | os.PathLike[str], pattern: str) -> bool:
    output, wanted = Path(os.path.realpath(path)), Path(os.path.realpath(pattern))
    deep_enough = "**" in wanted.parts or len(wanted.parts) == len(output.parts)
    return deep_enough and fnmatch(output.as_posix(), wanted.as_posix().replace("**/", "*"))
