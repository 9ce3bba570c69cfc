"""Finding and opening files."""

import os
import re
from collections.abc import Iterable, Iterator
from itertools import takewhile
from pathlib import Path
from typing import IO, Any

from pyclass.errors import PyclassError
from pyclass.formats.detection import TAPE_MAGIC
from pyclass.system import open_shared

_PARTITION = re.compile(r"([^=]+)=(.*)")
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def expand_glob(path: str | os.PathLike[str]) -> list[str]:
    """Return the path, or if there is no such file those that match it, with 2 before 10.

    A folder that holds a Parquet data set stands for its files.
    """
    name = os.fspath(path)
    if os.path.isdir(name):  # noqa: PTH112 - Path would take "" for the current folder
        return _in_order(map(str, _parquet_parts(Path(name)))) or [name]
    if not re.search(r"[*?[]", name) or os.path.lexists(name) or "\0" in name:
        return [name]
    import glob

    found = [match for match in glob.glob(name, recursive=True) if Path(match).is_file()]  # noqa: PTH207
    if not found:
        raise PyclassError(f"{name}: no file has or matches this name; check the pattern")
    return _in_order(found)


def _in_order(paths: Iterable[str]) -> list[str]:
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), path))


def _parquet_parts(folder: Path) -> Iterator[Path]:
    """Yield the Parquet files of a folder and its partitions, but not those hidden by . or _."""
    for path in folder.glob("[!._]*"):
        if path.is_dir():
            yield from _parquet_parts(path) if _PARTITION.fullmatch(path.name) else ()
        elif path.is_file() and (first_bytes(path, 4) == b"PAR1" or path.suffix == ".parquet"):
            yield path


def partition_values(path: str) -> dict[str, str | None]:
    """Return the columns that a file's folders give in Hive's form, as in site=a/year=2024/."""
    from urllib.parse import unquote

    folders = takewhile(bool, map(_PARTITION.fullmatch, reversed(Path(path).parent.parts)))
    pairs = [match.groups() for match in folders if match][::-1]
    return {unquote(k): None if v == _NULL_PARTITION else unquote(v) for k, v in pairs}


def open_file(path: str | os.PathLike[str]) -> IO[bytes]:
    """Open a file to read, or raise an error that names it."""
    try:
        return open(path, "rb", opener=open_shared)
    except (OSError, ValueError) as error:
        raise PyclassError(f"{path}: cannot read: {getattr(error, 'strerror', error)}") from error


def first_bytes(path: str | os.PathLike[str], size: int) -> bytes:
    """Return a plain file's first bytes, or b"" for a pipe, whose bytes a look would use up."""
    if not os.path.isfile(path):  # noqa: PTH113 - Path raises if the name is too long.
        return b""
    with open_file(path) as file:
        return file.read(size)


def is_tape(source: Any) -> bool:
    is_path = isinstance(source, str | os.PathLike)
    return is_path and first_bytes(source, len(TAPE_MAGIC)) == TAPE_MAGIC


def are_files(source: Any) -> bool:
    """Tell whether a source is only ordinary files, which have an end and can be read again."""
    paths = source if isinstance(source, list | tuple) else [source]
    return all(
        isinstance(path, str | os.PathLike) and all(map(os.path.isfile, expand_glob(path)))
        for path in paths
    )
