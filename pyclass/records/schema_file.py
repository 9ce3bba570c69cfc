"""A schema as JSON that a person can edit and pass back."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pyclass.errors import PyclassError
from pyclass.formats.batches import listing
from pyclass.formats.cells import spelling
from pyclass.formats.paths import open_file
from pyclass.schema import KINDS, MAX_COLUMNS, Column, Dialect, Schema
from pyclass.schema.dialect import MISSING, SETTINGS

IGNORE = "ignore"
_MAX_BYTES = 1 << 24
_COLUMN_KEYS = ("name", "kind", "precision", "missing", "unit", "decimal")


@dataclass(frozen=True)
class SchemaFile:
    columns: tuple[Column, ...]  # all of the source's; an empty kind is left to be inferred
    dialect: Dialect


def schema_json(schema: Schema) -> str:
    """Write a schema as JSON, with a line for each column."""
    used = {column.name: column for column in schema.columns}
    columns = [used.get(name, Column(name, IGNORE)) for name in schema.source_names or used]
    entries = [{k: v for k in _COLUMN_KEYS if (v := getattr(c, k))} for c in columns]
    own, usual = schema.dialect, Dialect()
    dialect = {k: getattr(own, k) for k in SETTINGS if getattr(own, k) != getattr(usual, k)}
    dialect |= {"decimal": own.decimal} if own.thousands else {}
    dialect["missing"] = [token for token in own.missing if token]
    lines = ",\n".join(f"    {json.dumps(entry, ensure_ascii=False)}" for entry in entries)
    return f'{{\n  "dialect": {json.dumps(dialect)},\n  "columns": [\n{lines}\n  ]\n}}\n'


def schema_file_entries(schema: SchemaFile) -> dict[str, Any]:
    """Return the mapping from which `load_schema` makes the same again."""
    settings = {key: getattr(schema.dialect, key) for key in (*schema.dialect.given, "missing")}
    columns = [{key: getattr(column, key) for key in _COLUMN_KEYS} for column in schema.columns]
    return {"dialect": settings, "columns": columns}


def load_schema(source: Any) -> SchemaFile:
    """Read a schema file from a path, or from a mapping of the same form."""
    if isinstance(source, SchemaFile):
        return source
    is_path = isinstance(source, str | os.PathLike)
    entries = _read(source) if is_path else source
    try:
        return _parse(entries)
    except PyclassError as error:
        raise PyclassError(f"{os.fspath(source) if is_path else 'schema'}: {error}") from None


def _read(path: str | os.PathLike[str]) -> Any:
    with open_file(path) as file:
        data = file.read(_MAX_BYTES)
    try:
        return json.loads(data)
    except (ValueError, RecursionError) as error:
        raise PyclassError(
            f"{os.fspath(path)}: not valid JSON ({error}); start from what pyclass schema prints"
        ) from None


def _check_keys(entries: Any, what: str, keys: tuple[str, ...]) -> None:
    if not isinstance(entries, Mapping):
        raise PyclassError(f"{what} must be a map with the keys {listing(keys)}")
    if unknown := [str(key) for key in entries if key not in keys]:
        raise PyclassError(f"{what} has the key {listing(unknown)}; choose from {listing(keys)}")


def _parse(entries: Any) -> SchemaFile:
    _check_keys(entries, "a schema", ("dialect", "columns"))
    listed, settings = entries.get("columns"), entries.get("dialect", {})
    _check_keys(settings, "the dialect", (*SETTINGS, "missing"))
    if not isinstance(listed, list | tuple) or not 0 < len(listed) <= MAX_COLUMNS:
        raise PyclassError(f"'columns' must list from 1 to {MAX_COLUMNS:,} columns")
    columns = tuple(map(_column, listed))
    if len({column.name for column in columns}) < len(columns):
        raise PyclassError("two columns have one name; give each a name of its own")
    missing = tuple(dict.fromkeys(("", *_tokens(settings.get("missing", MISSING)))))
    chosen = {key: value for key, value in settings.items() if key != "missing"}
    return SchemaFile(columns, replace(Dialect().with_settings(chosen), missing=missing))


def _column(entries: Any) -> Column:
    _check_keys(entries, "a column", _COLUMN_KEYS)
    name, kind, step = entries.get("name"), entries.get("kind", ""), entries.get("precision", 0)
    if not (isinstance(name, str) and name and not re.search("[\ud800-\udfff]", name)):
        raise PyclassError(f"a column's name must be text, not {name!r}")
    if kind not in ("", *KINDS, IGNORE):
        raise PyclassError(
            f"column {name!r}: no kind {kind!r}; choose from {listing((*KINDS, IGNORE))}"
        )
    if type(step) not in (int, float) or not 0 <= step < 1e308:
        raise PyclassError(f"column {name!r}: the precision must be a number above 0, not {step!r}")
    unit, decimal = entries.get("unit", ""), entries.get("decimal", "")
    if not (isinstance(unit, str) and unit.isprintable()) or decimal not in ("", ".", ","):
        raise PyclassError(f"column {name!r}: the unit must be text, and its decimal '.' or ','")
    missing = _tokens(entries.get("missing", ()))
    return Column(name, kind, float(step), (), missing, unit, decimal.strip("."))


def _tokens(values: Any) -> tuple[str, ...]:
    values = values if isinstance(values, list | tuple) else [values]
    tokens = tuple(spelling(value) for value in values if type(value) in (str, int, float))
    if len(tokens) < len(values) or not all(map(str.isprintable, tokens)):
        raise PyclassError(f"'missing' must list numbers or printable texts, not {values!r}")
    return tokens
