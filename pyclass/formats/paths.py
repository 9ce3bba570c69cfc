"""Finding and opening files."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import IO, Any

from pyclass.errors import PyclassError
from pyclass.formats.detection import TAPE_MAGIC


def expand_glob(path: str | os.PathLike[str]) -> list[str]:
    """The path, or if there is no such file those that it matches, with 2 before 10."""
    name = os.fspath(path)
    if not re.search(r"[*?[]", name) or os.path.lexists(name) or "\0" in name:
        return [name]
    import glob

    found = [match for match in glob.glob(name, recursive=True) if Path(match).is_file()]  # noqa: PTH207
    if not found:
        raise PyclassError(f"{name}: no file has or matches this name; check the pattern")
    return sorted(found, key=lambda match: re.sub(r"\d+", lambda n: n[0].zfill(20), match))


def open_file(path: str | os.PathLike[str]) -> IO[bytes]:
    try:
        return Path(path).open("rb")
    except (OSError, ValueError) as error:
        raise PyclassError(f"{path}: cannot read: {getattr(error, 'strerror', error)}") from error


def is_tape(source: Any) -> bool:
    # Looking into a pipe would use up its first bytes.
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(source):  # noqa: PTH113
        return False
    with open_file(source) as file:
        return file.read(len(TAPE_MAGIC)) == TAPE_MAGIC
