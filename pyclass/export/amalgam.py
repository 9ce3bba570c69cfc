"""The kernel's sources, joined into one file."""

from __future__ import annotations

import re
from pathlib import Path

from pyclass.errors import PyclassError

_HERE = Path(__file__).resolve().parent
_LOCAL_INCLUDE = re.compile(r'^#include "(.+)"\n', re.MULTILINE)
_CFFI_MARK = re.compile(r"^/\* cffi: \w+ \*/\n\n?", re.MULTILINE)
_GUARD = re.compile(r"^#ifndef \w+_H$", re.MULTILINE)
_OPTIONAL_ENTRIES = re.compile(r"^#ifndef (PC_WITHOUT_\w+)$(.*?)^#endif", re.MULTILINE | re.DOTALL)
_PREAMBLE = """#include "pyclass.h"

#ifdef __clang__ /* the headers joined here have inline functions that only a host calls */
#pragma clang diagnostic ignored "-Wunused-function"
#endif
"""


def _sources() -> Path:
    """Find the C sources, which a wheel has in this folder and a checkout has in `csrc`."""
    for folder in (_HERE / "csrc", _HERE.parents[1] / "csrc"):
        if (folder / "pyclass.h").is_file():
            return folder
    raise PyclassError(f"{_HERE}: the kernel's C sources are absent; reinstall pyclass")


def header() -> str:
    """Return the text of `pyclass.h`."""
    return _read(_sources() / "pyclass.h")


def library() -> str:
    """Return all of the core as one C file, which includes only `pyclass.h` of its own headers."""
    seen = {_sources() / "pyclass.h"}
    parts = [_expand(path, seen) for path in sorted(_sources().glob("core/**/*.c"))]
    return "\n".join([_PREAMBLE, *parts])


def optional_families() -> dict[str, set[int]]:
    """Map each macro that leaves families out of a build to those families' indices."""
    table = _read(_sources() / "core/families/family_table.h")
    return {
        macro: set(map(int, re.findall(r"PC_ENTRY\((\d+)", entries)))
        for macro, entries in _OPTIONAL_ENTRIES.findall(table)
    }


def template(name: str, generated: str) -> str:
    """Return a file of the folder `c`, with `generated` in place of its mark."""
    return _expand(_HERE / "c" / name, set()).replace("/* generated */\n", generated, 1)


def _expand(path: Path, seen: set[Path]) -> str:
    """Return a file with its local headers inlined, and only once if they have include guards."""

    def inline(include: re.Match[str]) -> str:
        target = (path.parent / include[1]).resolve()
        if target in seen:
            return ""
        return _expand(target, seen) if target.is_file() else include[0]

    text = _read(path)
    if _GUARD.search(text):
        seen.add(path)
    return _LOCAL_INCLUDE.sub(inline, text)


def _read(path: Path) -> str:
    return _CFFI_MARK.sub("", path.read_text("utf-8"))
