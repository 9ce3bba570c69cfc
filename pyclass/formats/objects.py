"""Decoded JSON or msgpack values, as flat records."""

import json
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from pyclass.errors import PyclassError
from pyclass.formats.cells import spelling
from pyclass.formats.spellings import fold, sole_spellings
from pyclass.schema import MAX_COLUMNS

MAX_NESTING = 8
LONG_INTEGER = 2**53  # from here on, a float loses digits
TOO_DEEP = f"nested deeper than the limit of {MAX_NESTING}; send flatter records"
CONTAINERS = frozenset((dict, list))
_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")


def check_characters(text: str, value: Any) -> None:
    """Refuse JSON that spells half a character, which could not be saved."""
    try:
        if _SURROGATE.search(text):
            json.dumps(value, ensure_ascii=False).encode()
    except (ValueError, RecursionError):
        raise PyclassError("not valid JSON (half a character); correct its \\u escape") from None


def match_keys(names: Sequence[str], keys: Collection[Any]) -> dict[str, str]:
    """Map each name to its key, if it has one in any letter case or spacing."""
    found = {name: name for name in names if name in keys}
    if len(found) < len(names):
        others = sole_spellings(key for key in keys if type(key) is str and key not in found)
        found = {n: others[fold(n)] for n in names if fold(n) in others} | found
    return found


def new_keys(names: Sequence[str], keys: Sequence[str], known: Collection[str] = ()) -> list[str]:
    """Return the keys that match none of `names`. A `known` key matches only its own spelling."""
    taken = {
        key
        for name, key in match_keys(names, set(keys)).items()
        if key == name or key not in known or name not in known
    }
    return [key for key in keys if key not in taken]


def _leaves(value: Any, path: str, depth: int) -> Iterator[tuple[str, Any]]:
    if depth > MAX_NESTING:
        raise PyclassError(TOO_DEEP)
    for key, item in value.items() if type(value) is dict else enumerate(value):
        name = path + (key if type(key) is str else spelling(key))  # msgpack's may be numbers
        if type(item) in CONTAINERS:
            yield from _leaves(item, f"{name}.", depth + 1)
        else:
            yield name, item


def flatten(value: Any) -> Any:
    """Flatten a record. A nested value is named by its path, as in "motor.current"."""
    if type(value) not in CONTAINERS or not value:
        raise PyclassError("not a record; send a map or an array of values")
    keyed = type(value) is dict
    key_types = set(map(type, value)) if keyed else {str}
    if key_types == {int}:  # a model without names takes them in this order
        value = dict(sorted(value.items()))
    if key_types != {str} or not CONTAINERS.isdisjoint(
        map(type, value.values() if keyed else value)
    ):
        if not keyed:
            raise PyclassError("an array holds more than plain values; send each record by itself")
        value = dict(_leaves(value, "", 1))
    if not 0 < len(value) <= MAX_COLUMNS:
        raise PyclassError(f"{len(value):,} values; send from 1 to {MAX_COLUMNS:,} in a record")
    return value


def as_series(cells: Sequence[Any]) -> Any:
    """Return cells as an array of floats if none loses digits, and otherwise of objects."""
    if set(map(type, cells)) <= {float, int, type(None)}:
        with suppress(OverflowError):
            numbers = np.fromiter(cells, np.float64, len(cells))
            if not (np.abs(numbers) >= LONG_INTEGER).any():  # a long identifier keeps its digits
                return numbers
    return np.fromiter(cells, object, len(cells))
