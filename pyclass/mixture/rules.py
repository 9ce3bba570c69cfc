"""What the user knows: which columns are context, hard limits, and which labels are faults.

A model holds them as one array, which csrc/core/score/rules.h lays out.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pyclass.errors import PyclassError, quoted
from pyclass.formats.batches import listing
from pyclass.formats.objects import match_keys
from pyclass.kernel.buffers import Reals
from pyclass.kernel.tables import NO_LIMIT, Tables
from pyclass.schema import Column

Limits = tuple[float | None, float | None]


class Rules(NamedTuple):
    """A user's context, limits and faulty labels, by name."""

    context: tuple[str, ...] = ()
    limits: Mapping[str, Limits] = {}
    alarm_on: tuple[str, ...] = ()

    @classmethod
    def asked(cls, context: Any, limits: Any, alarm_on: Any) -> Rules:
        """Check the arguments `context`, `limits` and `alarm_on`, and return their rules."""
        if not isinstance(limits, Mapping | None):
            raise PyclassError("limits must map columns to pairs, as in {'oil': (None, 95)}")
        pairs = {_name(name): _pair(name, pair) for name, pair in (limits or {}).items()}
        labels = tuple(str(label).strip() for label in _several("alarm_on", alarm_on))
        return cls(tuple(map(_name, _several("context", context))), pairs, labels)

    @classmethod
    def of(cls, tables: Tables, columns: Sequence[Column], labels: Mapping[int, str]) -> Rules:
        """Return the rules that a model has."""
        context, limits = [], dict[str, Limits]()
        for column, (*ends, is_context) in zip(columns, tables.column_rules.tolist(), strict=False):
            context += [column.name] * bool(is_context)
            lower, upper = (end if abs(end) < NO_LIMIT else None for end in ends)
            limits |= {} if lower is upper is None else {column.name: (lower, upper)}
        return cls(tuple(context), limits, tuple(labels[n] for n in tables.faulty if n in labels))

    def with_others(self, earlier: Rules) -> Rules:
        """Return these, and the earlier ones of any kind that these lack."""
        return Rules(*(own or theirs for own, theirs in zip(self, earlier, strict=True)))  # type: ignore[arg-type]

    def to_array(self, columns: Sequence[Column], labels: Mapping[int, str]) -> Reals:
        """Return the rules as a model's array. `labels` names the classes, by their numbers."""
        if not any(self):
            return np.empty(0)
        rows = np.tile([-2 * NO_LIMIT, 2 * NO_LIMIT, 0.0], (len(columns), 1))
        rows[_places("context", self.context, columns), 2] = 1
        if rows[:, 2].all():
            raise PyclassError("context names every column; leave at least one reading to judge")
        for at, ends in zip(
            _places("limits", list(self.limits), columns), self.limits.values(), strict=True
        ):
            if columns[at].kind == "categorical":
                raise PyclassError(f"limits: column {quoted(columns[at].name)} holds no numbers")
            rows[at, :2] = [rows[at, j] if end is None else end for j, end in enumerate(ends)]
        numbers = {name: number for number, name in labels.items()}
        found = match_keys(self.alarm_on, numbers)
        for name in (name for name in self.alarm_on if name not in found):
            known = f"the labels are {listing(list(numbers))}" if numbers else "give labels too"
            raise PyclassError(f"alarm_on: there is no label {quoted(name)}; {known}")
        return np.array([rows[:, 2].sum(), *rows.ravel(), *(numbers[n] for n in found.values())])


def _several(argument: str, given: Any) -> Sequence[Any]:
    if given is None or isinstance(given, str | Real):
        return () if given is None else (given,)
    if isinstance(given, Mapping) or not hasattr(given, "__iter__"):
        raise PyclassError(f"{argument} must be a list of names, not {given!r}")
    return list(given)


def _name(column: Any) -> str:
    """Return a column's name. An array's columns are named by their places."""
    return column if isinstance(column, str) else f"x{column}"


def _pair(name: Any, pair: Any) -> Limits:
    ends = list(pair) if isinstance(pair, list | tuple | np.ndarray) else []
    if len(ends) != 2 or not all(end is None or isinstance(end, Real) for end in ends):
        raise PyclassError(
            f"limits, column {quoted(str(name))}: {pair!r} is not a lower and an upper limit, "
            "as in (None, 95)"
        )
    lower, upper = (None if end is None or abs(end) >= NO_LIMIT else float(end) for end in ends)
    if not (-NO_LIMIT if lower is None else lower) <= (NO_LIMIT if upper is None else upper):
        raise PyclassError(
            f"limits, column {quoted(str(name))}: {lower} is not below {upper}; "
            "give the lower first"
        )
    return lower, upper


def _places(argument: str, names: Sequence[str], columns: Sequence[Column]) -> list[int]:
    places = {column.name: at for at, column in enumerate(columns)}
    found = match_keys(names, places)
    for name in (name for name in names if name not in found):
        raise PyclassError(
            f"{argument}: the model has no column {quoted(name)}; it has {listing(list(places))}"
        )
    return [places[found[name]] for name in names]
