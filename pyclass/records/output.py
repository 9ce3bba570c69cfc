"""Results as CSV."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.text import Field, format_fields


class Floats(NamedTuple):
    values: NDArray[np.floating[Any]]
    digits: int = 0  # significant; 0 for as many as it takes to read the value back exactly


class Coded(NamedTuple):
    codes: NDArray[np.integer[Any]]  # a negative code is an empty cell
    labels: Sequence[str]


OutputColumn = NDArray[Any] | Floats | Coded | Sequence[str]

_NUMBER = re.compile(r"[-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^ | $')
_FORMULA_STARTS = ("=", "+", "-", "@")


def format_rows(columns: Sequence[OutputColumn]) -> bytes:
    """Lines of UTF-8. Booleans are written as 0 and 1, and NaN as an empty cell."""
    return format_fields([_field(column) for column in columns])


def format_header(names: Sequence[str]) -> bytes:
    return b",".join(map(_cell, names)) + b"\n"


def _field(column: OutputColumn) -> Field:
    if isinstance(column, Floats):
        return Field(np.asarray(column.values, np.float64), column.digits)
    if isinstance(column, Coded):
        return Field(column.codes, labels=[_cell(label) for label in column.labels])
    if isinstance(column, np.ndarray) and column.dtype.kind in "fiub":
        return Field(column)
    seen: dict[str, int] = {}
    codes = [seen.setdefault(text, len(seen)) for text in column]
    return _field(Coded(np.array(codes, np.int64), list(seen)))


def _cell(text: str) -> bytes:
    if text.lstrip().startswith(_FORMULA_STARTS) and not _NUMBER.fullmatch(text):
        text = "'" + text  # or a spreadsheet would run it
    if _NEEDS_QUOTES.search(text):
        text = '"' + text.replace('"', '""') + '"'
    return text.encode(errors="backslashreplace")
