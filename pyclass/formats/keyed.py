"""Records with keys, as columns. The work is done once for each set of keys, not each record."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from pyclass.formats.batches import KeyUse, listing
from pyclass.formats.objects import CONTAINERS, MAX_NESTING, as_series, match_keys
from pyclass.schema import MAX_COLUMNS

Columns = dict[str, Any]  # a list of cells, or an array of numbers, for each key


class KeyGroup(NamedTuple):
    """Records that have the same keys."""

    rows: Sequence[int]  # in rising order
    columns: Columns


def _by_keys(records: Sequence[dict[Any, Any]]) -> list[Sequence[int]]:
    """Group the rows by their keys, in the order that each set of keys first appears."""
    groups: dict[tuple[Any, ...], list[int]] = {}
    for row, own in enumerate(map(tuple, records)):
        groups.setdefault(own, []).append(row)
    return list(groups.values())


def flat_groups(records: Sequence[dict[str, Any]]) -> list[KeyGroup]:
    """Group records by their keys, and leave nested values as they are."""
    with suppress(KeyError):
        return [KeyGroup(range(len(records)), _transpose(records))]
    return [KeyGroup(rows, _transpose([records[i] for i in rows])) for rows in _by_keys(records)]


def _transpose(records: Sequence[dict[str, Any]]) -> Columns:
    """Turn records into columns, or raise KeyError unless all have the same keys."""
    if len(set(map(len, records))) > 1:
        raise KeyError
    return {key: list(map(itemgetter(key), records)) for key in records[0]}


def nested_groups(records: Sequence[Any]) -> list[KeyGroup] | None:
    """Flatten and group records in bulk, or return None if each must be taken by itself."""
    if set(map(type, records)) != {dict}:
        return None
    groups = []
    for rows, branches in flat_groups(records):
        columns: Columns = {}
        if not (_add_leaves(branches, "", 1, columns) and 0 < len(columns) <= MAX_COLUMNS):
            return None
        groups.append(KeyGroup(rows, columns))
    return groups


def _add_leaves(branches: Columns, path: str, depth: int, leaves: Columns) -> bool:
    """Add the leaves' columns. Return False if records are nested unalike, or too deeply."""
    for key, cells in branches.items():
        if type(key) is not str:
            return False
        types = set(map(type, cells))
        if CONTAINERS.isdisjoint(types):
            leaves[path + key] = cells
            continue
        if types == {dict} and len(alike := flat_groups(cells)) == 1:
            inner = alike[0].columns
        elif types == {list} and len(set(map(len, cells))) == 1:
            inner = {str(at): list(map(itemgetter(at), cells)) for at in range(len(cells[0]))}
        else:
            return False
        if depth == MAX_NESTING or not _add_leaves(inner, f"{path}{key}.", depth + 1, leaves):
            return False
    return True


def gather(
    names: Sequence[str], groups: Sequence[KeyGroup], n_rows: int, known: Collection[str] = ()
) -> tuple[list[Any], list[KeyUse]]:
    """Return a series for each name, with gaps where keys are absent.

    Keys in `known` are columns in their own right: they stand in for no other, and are no surprise.
    """
    wanted, uses = set(names), []
    parts: dict[str, list[tuple[Sequence[int], Any]]] = {name: [] for name in names}
    for rows, columns in groups:
        keys = dict.fromkeys(key for key in columns if key in wanted or key not in known)
        found = match_keys(names, keys)
        for name, key in found.items():
            parts[name].append((rows, columns[key]))
            keys.pop(key, None)
        uses.append(KeyUse(rows, found.keys(), list(keys)))
    return [_interleave(parts[name], n_rows) for name in names], uses


def _interleave(parts: list[tuple[Sequence[int], Any]], n_rows: int) -> Any:
    if not parts:
        return np.full(n_rows, np.nan)
    if len(parts[0][0]) == n_rows:
        return cells if isinstance(cells := parts[0][1], np.ndarray) else as_series(cells)
    column: list[Any] = [None] * n_rows
    for rows, cells in parts:
        for row, cell in zip(rows, cells, strict=True):
            column[row] = cell
    return as_series(column)


def renaming_note(place: str, absent: Sequence[str], unused: Sequence[str]) -> str:
    """Return the note for a record that lacks some columns and has unknown keys."""
    return (
        f"{place}: no key {listing(absent)}, which is read as a gap, but the record has "
        f"{listing(unused)}; if a key was renamed, send it under its old name"
    )
