"""Any text or number, spelt safely in C."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Iterable

import numpy as np

_LONGEST_STRING = 4000  # C99 promises only 4,095 bytes
_LONGEST_WORD = 40
_PLAIN = frozenset(range(32, 127)).difference(b'"\\?')  # two ? could begin a trigraph


def name(text: str) -> str:
    """Spell a text as the initialiser of a `pc_name`."""
    data = text.encode(errors="backslashreplace")
    if len(data) > _LONGEST_STRING:
        characters = fill_lines(f"'\\{byte:o}'" for byte in data + b"\0")
        return f"{{(const char[]){characters}, {len(data)}}}"
    return f"{{{string(text)}, {len(data)}}}"


def string(text: str) -> str:
    """Spell a text as a C string, with all but plain ASCII escaped."""
    data = text.encode(errors="backslashreplace")
    spelt = "".join(chr(byte) if byte in _PLAIN else f"\\{byte:03o}" for byte in data)
    return f'"{spelt}"'


def real(value: float) -> str:
    """Spell a number as a C float."""
    if math.isnan(value):
        return "NAN"
    with np.errstate(over="ignore", under="ignore"):
        single = np.float32(value)
    if math.isinf(single):
        return "INFINITY" if single > 0 else "-INFINITY"
    return np.format_float_scientific(single, trim="0") + "f"


def fill_lines(items: Iterable[object]) -> str:
    """Return a C initialiser with as many items on a line as fit. No item may hold a space."""
    return "{\n" + textwrap.indent(textwrap.fill(", ".join(map(str, items)), 96), "    ") + "\n}"


def one_per_line(items: Iterable[str]) -> str:
    """Return a C initialiser with one item on each line."""
    return "{\n" + "".join(f"    {item},\n" for item in items) + "}"


class Identifiers:
    """Makes upper-case C identifiers that resemble the given texts and never repeat."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def new(self, prefix: str, text: str) -> str:
        word = "_".join(re.findall("[A-Za-z0-9]+", text)).upper()[:_LONGEST_WORD].rstrip("_")
        chosen = stem = f"{prefix}_{word or 'X'}"
        copies = 1
        while chosen in self._taken:
            copies += 1
            chosen = f"{stem}_{copies}"
        self._taken.add(chosen)
        return chosen
