"""JSON lines that all have the first one's shape, decoded by msgspec without a dict for each."""

import struct
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np

from pyclass.extras import optional
from pyclass.formats.json_values import decode
from pyclass.formats.keyed import Columns, KeyGroup
from pyclass.formats.objects import LONG_INTEGER, flatten

FEWEST_LINES = 64  # that repay making a decoder
_LINES_AT_ONCE = 512  # so that their values stay in the cache
_NUMBER, _PLAIN = float | None, str | bool | int | float | None

Shape = Any  # the type of a leaf, or whether it is an array and then a tuple of (key, Shape)


def uniform_group(lines: Sequence[bytes]) -> KeyGroup | None:
    """Decode the lines as one group, or return None if they need the general path."""
    if len(lines) < FEWEST_LINES:
        return None
    try:
        if type(first := decode(lines[0])) is not dict:
            return None
        flatten(first)  # it is within the limits
        shape = _shape(first)
        parts = [
            _columns(lines[at : at + _LINES_AT_ONCE], shape)
            for at in range(0, len(lines), _LINES_AT_ONCE)
        ]
    except Exception:  # msgspec is absent, or a line is of another shape or not valid
        return None
    columns: Columns = {}
    for name, cells in parts[0].items():
        if type(cells) is list:
            columns[name] = [cell for part in parts for cell in part[name]]
        else:
            columns[name] = np.frombuffer(b"".join(part[name] for part in parts))
            if (np.abs(columns[name]) >= LONG_INTEGER).any():
                return None
    return KeyGroup(range(len(lines)), columns)


def _columns(lines: Sequence[bytes], shape: Shape) -> dict[str, Any]:
    leaves = _leaves(list(map(_decoder(shape), lines)), shape, "")
    return {name: cells if kind is _PLAIN else _doubles(cells) for name, kind, cells in leaves}


def _doubles(cells: list[float | None]) -> bytes:
    try:
        return struct.pack(f"{len(cells)}d", *cells)  # which is faster than NumPy's ways
    except struct.error:  # a null
        return np.array(cells, np.float64).tobytes()


def _shape(value: Any) -> Shape:
    if type(value) in (dict, list):
        items = value.items() if type(value) is dict else enumerate(value)
        return type(value) is list, tuple((str(key), _shape(item)) for key, item in items)
    return _NUMBER if type(value) in (int, float) and abs(value) < LONG_INTEGER else _PLAIN


def _leaves(records: list[Any], shape: Shape, path: str) -> Iterator[tuple[str, Shape, list[Any]]]:
    items = shape[1]
    cells = list(chain.from_iterable(map(_msgspec().structs.astuple, records)))
    for at, (key, inner) in enumerate(items):
        if type(inner) is tuple:
            yield from _leaves(cells[at :: len(items)], inner, f"{path}{key}.")
        else:
            yield path + key, inner, cells[at :: len(items)]


def _msgspec() -> Any:
    return optional("msgspec", "json", "JSON")


@lru_cache(maxsize=32)
def _decoder(shape: Shape) -> Any:
    return _msgspec().json.Decoder(_declare(shape)).decode


def _declare(shape: Shape) -> Any:
    if type(shape) is not tuple:
        return shape
    is_array, items = shape
    keys = {f"f{at}": key for at, (key, _) in enumerate(items)}
    fields = [(f"f{at}", _declare(inner)) for at, (_, inner) in enumerate(items)]
    return _msgspec().defstruct(
        "Record", fields, rename=keys, array_like=is_array, forbid_unknown_fields=True, gc=False
    )
