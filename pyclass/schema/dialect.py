"""How a text file spells its records, or a stream its raw samples."""

from __future__ import annotations

import codecs
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

from pyclass.errors import PyclassError

BLANKS = " \t"
ALIGNED = " "  # as a delimiter, any run of blanks
MISSING = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NAN", "?", "null", "NULL")
# What a hub such as Home Assistant writes for a sensor that it cannot reach.
NO_READING = ("unavailable", "Unavailable", "UNAVAILABLE", "unknown", "Unknown", "UNKNOWN")
# Gaps among numbers, though among words they may be categories.
PLACEHOLDERS = (
    *("MM", "-", "--", "---", "----", "--.-", ".", "*", "**", "***", "****", "\\N", "-nan", "Nan"),
    *("na", "n.a.", "Null", "None", "none", "missing", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!"),
    *("#NAME?", "#NULL!", "ERR", "Err", "err", "ERROR", "Error", "error", *NO_READING),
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
FULL_SCALE = 32768  # sound of any depth is read in the units of 16-bit PCM


class SampleFormat(NamedTuple):
    kind: str  # NumPy's letter
    size: int  # bytes
    scale: float = 1
    zero: int = 0


SAMPLE_FORMATS = {
    # Sound.
    "u8": SampleFormat("u", 1, 256, 128),
    "s16le": SampleFormat("i", 2),
    "s24le": SampleFormat("i", 3, 2**-8),
    "s32le": SampleFormat("i", 4, 2**-16),
    "f32le": SampleFormat("f", 4, FULL_SCALE),
    "f64le": SampleFormat("f", 8, FULL_SCALE),
    # Counts and readings, which stay as they are.
    "u16le": SampleFormat("u", 2),
    "uint8": SampleFormat("u", 1),
    "int32": SampleFormat("i", 4),
    "float32": SampleFormat("f", 4),
}
SAMPLE_SETTINGS = {"format": str, "channels": int}


@dataclass(frozen=True)
class Dialect:
    """How a file is written: its delimiter, decimal mark, encoding, header and so on.

    The fields that `given` names come from the user. The others are what an earlier file showed,
    and a later file's own evidence overrules them.
    """

    delimiter: str = ","
    quote: str = '"'
    decimal: str = "."  # empty only in a file that is being read, until a number shows it
    missing: tuple[str, ...] = MISSING
    encoding: str = "utf-8"
    thousands: str = ""
    header: int = 1  # its line, or 0 for none
    sheet: str = ""
    keep_case: bool = False
    pivot: tuple[str, ...] = ()  # of a long table: the columns of sensors' names and of values
    totals: tuple[str, ...] = ()  # columns of which the model has the increments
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
        if len(set(self.pivot)) != len(self.pivot) or len(self.pivot) not in (0, 2):
            raise PyclassError("pivot must name two columns: the sensors' names, and the values")
        if self.header < 0:
            raise PyclassError(f"the header is a line from 1 up, or 0 for none, not {self.header}")
        if self.encoding != "utf-8":
            _check_encoding(self.encoding)

    def with_settings(self, settings: Mapping[str, Any]) -> Dialect:
        """Return the dialect with the user's settings, which no evidence will overrule."""
        chosen = {key: _setting(key, value) for key, value in settings.items()}
        raw = {key: chosen.pop(key) for key in SAMPLE_SETTINGS if key in chosen}
        given = tuple(dict.fromkeys([*self.given, *chosen]))
        if "decimal" in chosen:
            chosen["thousands"] = ""
        told = replace(self, **chosen, given=given)
        return SampleDialect(**_members(told, type(told)) | raw) if raw else told

    def for_text(self) -> Dialect:
        """Return the dialect without any settings for raw samples."""
        return self if type(self) is Dialect else Dialect(**_members(self, Dialect))

    def for_storage(self) -> Dialect:
        """Return the dialect as a model keeps it, with nothing marked as given by the user."""
        return replace(self.for_text(), decimal=self.decimal or ".", given=())

    @cached_property
    def gaps(self) -> frozenset[str]:
        """The texts that are missing in a column of numbers."""
        return frozenset(("", *self.missing, *PLACEHOLDERS))

    def number(self, text: str) -> float | None:
        """Parse trimmed text as a number, in this dialect or else with a decimal point."""
        value = parse_number(text, self.decimal or ".", self.thousands)
        return parse_number(text) if value is None and self.decimal == "," else value


@dataclass(frozen=True)
class SampleDialect(Dialect):
    """A dialect in which the user says that the bytes are raw samples. No model keeps it."""

    format: str = ""
    channels: int | None = None  # by default the model's, or else 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.format not in SAMPLE_FORMATS:
            problem = f"no format {self.format!r}" if self.format else "channels needs a format"
            raise PyclassError(f"{problem} of raw samples; choose from {', '.join(SAMPLE_FORMATS)}")
        if self.channels is not None and self.channels < 1:
            raise PyclassError(f"channels must be a whole number above 0, not {self.channels}")


def _members(dialect: Dialect, kind: type[Dialect]) -> dict[str, Any]:
    return {member.name: getattr(dialect, member.name) for member in fields(kind)}


def parse_number(text: str, decimal: str = ".", thousands: str = "") -> float | None:
    """Parse a number by the same grammar as the kernel does, or return None."""
    value = _plain_number(text, decimal)
    if value is not None or not text or text[0] not in "+-\u22120123456789∞":
        return value
    if re.fullmatch("0[xX][0-9a-fA-F]{1,13}", text):  # A longer one would lose digits.
        return float(int(text, 16))
    if len(text.encode(errors="replace")) > _GROUPED_BYTES:
        return None
    if re.fullmatch("(?:[-+\u2212] *)?∞", text):
        return float("-inf" if text[0] in "-\u2212" else "inf")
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
    types = SETTINGS | SAMPLE_SETTINGS
    if key not in types:
        raise PyclassError(f"dialect: no setting {key!r}; choose from {', '.join(types)}")
    if key == "header" and (value is None or isinstance(value, bool)):
        value = int(bool(value))
    if key == "sheet" and type(value) is int:
        value = str(value)
    if type(value) is not types[key]:
        raise PyclassError(f"dialect: {key} must be of type {types[key].__name__}: {value!r}")
    if key == "decimal" and not value:
        raise PyclassError("the decimal mark must be '.' or ','")
    return _DELIMITER_NAMES.get(str(value), value) if key == "delimiter" else value


def _check_encoding(encoding: str) -> None:
    try:
        codecs.getincrementaldecoder(encoding)
        "a,1\n".encode(encoding).decode(encoding)
    except (LookupError, ValueError):
        raise PyclassError(f"no encoding {encoding!r}; give one such as cp1252") from None
