"""How a text file spells its records."""

from __future__ import annotations

import codecs
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from pyclass.errors import PyclassError

BLANKS = " \t"
ALIGNED = " "  # as a delimiter, any run of blanks
MISSING = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NAN", "?", "null", "NULL")
# Gaps among numbers, though among words they may be categories.
PLACEHOLDERS = (
    *("MM", "-", "--", "---", "----", "--.-", ".", "*", "**", "***", "****", "\\N", "-nan", "Nan"),
    *("na", "n.a.", "Null", "None", "none", "missing", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!"),
)
SETTINGS = {
    "delimiter": str,
    "decimal": str,
    "encoding": str,
    "header": int,
    "sheet": str,
    "keep_case": bool,
}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": ALIGNED}
_GROUPED_BYTES = 64


@dataclass(frozen=True)
class Dialect:
    """Members that are not `given` are what an earlier file showed, and yield to evidence."""

    delimiter: str = ","
    quote: str = '"'
    decimal: str = "."  # empty only in a file that is being read, until a number shows it
    missing: tuple[str, ...] = MISSING
    encoding: str = "utf-8"
    thousands: str = ""
    header: int = 1  # its line, or 0 for none
    sheet: str = ""
    keep_case: bool = False
    given: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        marks = {self.delimiter, self.quote}
        if len(marks) < 2 or any(len(m) != 1 or not m.isascii() or m in "\r\n\0" for m in marks):
            raise PyclassError(
                f"the delimiter cannot be {self.delimiter!r}; give one ASCII character that is "
                "not the quote, or 'tab' or 'space'"
            )
        if self.decimal + self.thousands not in ("", ".", ",", ".,", ",."):
            raise PyclassError(f"the decimal mark must be '.' or ',', not {self.decimal!r}")
        if any(len(t.encode(errors="replace")) > 255 or not t.isprintable() for t in self.missing):
            raise PyclassError("a missing value must be printable text of at most 255 bytes")
        if self.header < 0:
            raise PyclassError(f"the header is a line from 1 up, or 0 for none, not {self.header}")
        if self.encoding != "utf-8":
            _check_encoding(self.encoding)

    def with_settings(self, settings: Mapping[str, Any]) -> Dialect:
        """With what the user says of a file, which no evidence overrules."""
        chosen = {key: _setting(key, value) for key, value in settings.items()}
        given = tuple(dict.fromkeys([*self.given, *chosen]))
        if "decimal" in chosen:
            chosen["thousands"] = ""
        return replace(self, **chosen, given=given)

    def for_storage(self) -> Dialect:
        """As a model keeps it: every member then yields to the evidence of a later file."""
        return replace(self, decimal=self.decimal or ".", given=())

    @cached_property
    def gaps(self) -> frozenset[str]:
        """The texts that are missing in a column of numbers."""
        return frozenset(("", *self.missing, *PLACEHOLDERS))

    def number(self, text: str) -> float | None:
        """The number that trimmed text spells: in this dialect, or else with a plain point."""
        value = parse_number(text, self.decimal or ".", self.thousands)
        return parse_number(text) if value is None and self.decimal == "," else value


def parse_number(text: str, decimal: str = ".", thousands: str = "") -> float | None:
    """Under the same grammar as the kernel's."""
    value = _plain_number(text, decimal)
    if value is not None or not text[1:2] or text[0] not in "+-\u2212123456789":
        return value
    if len(text.encode(errors="replace")) > _GROUPED_BYTES:
        return None
    marks = f"[ '\xa0\u202f\u2019{thousands}]"
    text = re.sub("^([-+]) +(?=[0-9])", r"\1", re.sub("^\u2212(?= *[0-9])", "-", text))
    if grouped := re.match(rf"[-+]?[1-9][0-9]{{0,2}}({marks}[0-9]{{3}}(?![0-9]))+", text):
        text = re.sub(marks, "", grouped[0]) + text[grouped.end() :]
    return _plain_number(text, decimal)


def _plain_number(text: str, decimal: str) -> float | None:
    if not text.isascii() or "_" in text or (decimal != "." and "." in text):
        return None
    try:
        value = float(text.replace(decimal, "."))
    except ValueError:
        return None
    return value if value == value else None


def _setting(key: str, value: Any) -> Any:
    if key not in SETTINGS:
        raise PyclassError(f"dialect: no setting {key!r}; choose from {', '.join(SETTINGS)}")
    if key == "header" and (value is None or isinstance(value, bool)):
        value = int(bool(value))
    if key == "sheet" and type(value) is int:
        value = str(value)
    if type(value) is not SETTINGS[key]:
        raise PyclassError(f"dialect: {key} must be of type {SETTINGS[key].__name__}: {value!r}")
    if key == "decimal" and not value:
        raise PyclassError("the decimal mark must be '.' or ','")
    return _DELIMITER_NAMES.get(str(value), value) if key == "delimiter" else value


def _check_encoding(encoding: str) -> None:
    try:
        codecs.getincrementaldecoder(encoding)
        "a,1\n".encode(encoding).decode(encoding)
    except (LookupError, ValueError):
        raise PyclassError(f"no encoding {encoding!r}; give one such as cp1252") from None
