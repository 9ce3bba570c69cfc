"""How a text file spells its records."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

from pyclass.errors import PyclassError

BLANKS = " \t"
_DELIMITERS = "\t;,"  # rarest in a name first, which settles a tie


@dataclass(frozen=True)
class Dialect:
    delimiter: str = ","
    quote: str = '"'
    decimal: str = "."
    missing: tuple[str, ...] = ("", "NA", "NaN", "nan", "?", "null", "NULL")
    encoding: str = "utf-8"  # must agree with ASCII

    def __post_init__(self) -> None:
        marks = {self.delimiter, self.quote, self.decimal}
        if len(marks) < 3 or any(len(m) != 1 or not m.isascii() or m in "\r\n" for m in marks):
            raise PyclassError("delimiter, quote and decimal mark must be three ASCII characters")
        if any(len(token.encode()) > 255 for token in self.missing):
            raise PyclassError("a token for missing values can have at most 255 bytes")
        try:
            readable = b"a,1\n".decode(self.encoding) == "a,1\n"
        except (LookupError, ValueError):
            readable = False
        if not readable:
            raise PyclassError(f"cannot read text in the encoding {self.encoding!r}")

    def number(self, text: str) -> float | None:
        """The number that trimmed text spells, under the same grammar as the kernel's."""
        if not text.isascii() or "_" in text or (self.decimal != "." and "." in text):
            return None
        try:
            value = float(text.replace(self.decimal, "."))
        except ValueError:
            return None
        return value if value == value else None


def with_delimiter_of(text: bytes, dialect: Dialect) -> Dialect:
    """`dialect`, with the delimiter that is commonest in the header that starts `text`."""
    quote = re.escape(dialect.quote.encode())
    unquoted = re.sub(b"%b[^%b]*%b" % (quote, quote, quote), b"", text)
    header = re.split(rb"[\r\n]", unquoted, maxsplit=1)[0].decode("latin-1")
    candidates = [mark for mark in _DELIMITERS + dialect.delimiter if mark != dialect.decimal]
    best = max(candidates, key=header.count)
    return replace(dialect, delimiter=best) if best in header else dialect
