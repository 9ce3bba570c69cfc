"""Telling the format of records from their first bytes."""

from __future__ import annotations

import codecs
import re

FORMATS = ("csv", "json", "msgpack")
_MAP_OR_ARRAY = re.compile(rb"[\x80-\x9f\xdc-\xdf]")
_JSON = re.compile(rb'\{|\[\s*($|[-\d"{\[\]]|null|true|false|NaN)')  # but not a name such as [s]
_LEADING = codecs.BOM_UTF8 + b" \t\r\n"


def format_of(start: bytes) -> str | None:
    """None if it is too early to tell."""
    if _MAP_OR_ARRAY.match(start):
        return "msgpack"
    text = start.lstrip(_LEADING)
    return None if not text else "json" if _JSON.match(text) else "csv"
