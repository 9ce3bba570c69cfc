"""Results as CSV or JSON Lines."""

import json
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.formats.arrays import levels_of
from pyclass.formats.batches import Values, indices
from pyclass.kernel.text import Field, format_fields
from pyclass.schema import Column


class Floats(NamedTuple):
    """A column of numbers to write."""

    values: NDArray[np.floating[Any]]
    digits: int = 0  # significant; 0 for as many as it takes to read the value back exactly


class Coded(NamedTuple):
    """A column to write, as codes into labels."""

    codes: NDArray[np.integer[Any]]  # a negative code is an empty cell
    labels: Sequence[str]


OutputColumn = NDArray[Any] | Floats | Coded | Sequence[str]

_NUMBER = re.compile(r"[-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,14}")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^ | $')
_FORMULA_STARTS = ("=", "+", "-", "@")


def format_rows(columns: Sequence[OutputColumn]) -> bytes:
    """Write columns as lines of CSV in UTF-8. Booleans are 0 and 1, and NaN is an empty cell."""
    return format_fields([_field(column) for column in columns])


def format_header(names: Sequence[str]) -> bytes:
    return b",".join(map(_cell, names)) + b"\n"


def format_json(names: Sequence[str], columns: Sequence[OutputColumn]) -> bytes:
    """Write columns as a line of JSON for each row, with null for NaN and infinity."""
    keys = (json.dumps(name).replace("%", "%%").encode() for name in names)
    line = b"{%b}\n" % b",".join(key + b":%b" for key in keys)
    return b"".join(line % row for row in zip(*map(_json_values, columns), strict=True))


def _json_values(column: OutputColumn) -> list[bytes]:
    if isinstance(column, Coded):
        labels = [*map(_json_label, column.labels), b"null"]
        return [labels[code] for code in np.maximum(column.codes, -1).tolist()]
    if isinstance(column, np.ndarray) and column.dtype.kind == "b":
        return [b"true" if flag else b"false" for flag in column.tolist()]
    if isinstance(column, Floats):
        lines = format_rows([column]).splitlines()
        finite = np.isfinite(column.values).tolist()
        return [line if usable else b"null" for line, usable in zip(lines, finite, strict=True)]
    return [json.dumps(text or None).encode() for text in column]


def _json_label(label: str) -> bytes:
    return (label if _WHOLE_NUMBER.fullmatch(label) else json.dumps(label or None)).encode()


def in_kind(column: Column, values: Values) -> Coded | Floats:
    """Prepare a column for writing: categories by name, numbers a little finer than precision."""
    if column.categories:
        return Coded(indices(values), column.categories)
    steps = np.nanmax(np.abs(values), initial=column.precision) / column.precision
    return Floats(values, min(math.ceil(math.log10(steps)) + 2, 17))


def spell_values(column: Column, values: Values) -> list[str]:
    """Return the text of each of a column's values, as `in_kind` writes it."""
    field = in_kind(column, values)
    if isinstance(field, Coded):
        return [column.categories[code] for code in field.codes]
    return format_rows([field]).decode().splitlines()


def _field(column: OutputColumn) -> Field:
    if isinstance(column, Floats):
        return Field(np.asarray(column.values, np.float64), column.digits)
    if isinstance(column, Coded):
        return Field(column.codes, labels=[_cell(label) for label in column.labels])
    if isinstance(column, np.ndarray) and column.dtype.kind in "fiub":
        return Field(column)
    return _field(Coded(*levels_of(column)[:2]))


def _cell(text: str) -> bytes:
    if text.lstrip().startswith(_FORMULA_STARTS) and not _NUMBER.fullmatch(text):
        text = "'" + text  # or a spreadsheet would run it
    if _NEEDS_QUOTES.search(text):
        text = '"' + text.replace('"', '""') + '"'
    return text.encode(errors="backslashreplace")
