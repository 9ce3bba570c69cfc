"""What a model knows about its columns, and about the source that they came from."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import Any

from pyclass.errors import PyclassError
from pyclass.kernel.layout import FAMILIES
from pyclass.schema.dialect import Dialect
from pyclass.schema.time_column import TimeColumn

KINDS = tuple(kind for kind in FAMILIES if kind != "presence")
MAX_COLUMNS = 20_000
MAX_CATEGORIES = 10_000
MAX_RECORD_BYTES = 1 << 21
_OPTIONAL = ("missing", "unit", "decimal", "stages")  # stored only if they are not empty


@dataclass(frozen=True)
class Column:
    """One column of a model: its kind, its precision or categories, and how cells are read."""

    name: str
    kind: str
    precision: float = 0.0
    categories: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()  # beside the dialect's: sentinels such as "-200"
    unit: str = ""  # what its cells may have around their numbers, such as "$" or "°C"
    decimal: str = ""  # "," where the numbers beside that unit have a decimal comma


@dataclass(frozen=True)
class Schema:
    """A model's columns, and what it remembers of the source that they came from."""

    columns: tuple[Column, ...]
    source_names: tuple[str, ...] = ()  # every column of the source, used or not, in order
    named: bool = True  # False where those names are made up: x0, x1, ...
    # Columns whose categories were numbers or booleans, so that any spelling of one matches.
    by_value: tuple[str, ...] = field(default=(), compare=False)
    dialect: Dialect = field(default_factory=Dialect)
    # The settings of the pipeline's stages, by name. The dialect has those of two.
    stages: dict[str, dict[str, Any]] = field(default_factory=dict, compare=False)

    def to_map(self) -> dict[str, Any]:
        """Return the schema as plain data, for a file."""
        return {
            **_to_map(self),
            "columns": [_to_map(column) for column in self.columns],
            "dialect": _to_map(self.dialect),
        }

    @classmethod
    def from_map(cls, entries: Any) -> Schema:
        """Check and read what `to_map` gave. Absent keys take defaults, and others are ignored."""
        plain = _members(entries, cls(()), ("source_names", "named", "by_value"))
        dialect = _members(entries.get("dialect", {}), Dialect())
        listed = entries.get("columns")
        _require(isinstance(listed, list | tuple) and len(listed) <= MAX_COLUMNS, "columns")
        columns = tuple(map(_column, listed))
        _require(len({column.name for column in columns}) == len(columns), "column names")
        stages = entries.get("stages", {})
        _require(type(stages) is dict and all(type(v) is dict for v in stages.values()), "stages")
        if (time := stages.get("clock", {}).get("column")) is not None:
            TimeColumn.from_map(time)  # A damaged one is refused now.
        return cls(columns, dialect=Dialect(**dialect).for_storage(), stages=stages, **plain)


def _to_map(instance: Any) -> dict[str, Any]:
    pairs = ((member.name, getattr(instance, member.name)) for member in fields(instance))
    kept = (
        (key, value) for key, value in pairs if key != "given" and (value or key not in _OPTIONAL)
    )
    return {key: list(value) if isinstance(value, tuple) else value for key, value in kept}


def _require(valid: bool, what: str) -> None:
    if not valid:
        raise PyclassError(f"the schema is damaged: invalid {what}")


def _members(entries: Any, defaults: Any, keys: tuple[str, ...] = ()) -> dict[str, Any]:
    """Return the entries for the fields of `defaults`, and check that each has the same type."""
    _require(isinstance(entries, dict), type(defaults).__name__.lower())
    members = {}
    for key in keys or [member.name for member in fields(defaults)]:
        default = getattr(defaults, key)
        value = entries.get(key, default)
        if isinstance(default, tuple):
            _require(isinstance(value, list | tuple) and all(type(v) is str for v in value), key)
        else:
            _require(
                isinstance(value, int | float if type(default) is float else type(default)), key
            )
        members[key] = type(default)(value)
    return members


def _column(entries: Any) -> Column:
    column = Column(**_members(entries, Column("", "")))
    where, count = f"of column {column.name!r}", len(column.categories)
    _require(bool(column.name), "column name")
    _require(column.kind in KINDS, f"kind {where}")
    _require(0 <= column.precision < math.inf, f"precision {where}")
    _require(column.decimal in ("", ","), f"decimal mark {where}")
    limit = MAX_CATEGORIES if column.kind == "categorical" else 0
    _require(len(set(column.categories)) == count <= limit, f"categories {where}")
    return column
