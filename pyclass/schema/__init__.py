"""Columns and their kinds: all that the engine knows of records."""

from pyclass.schema.columns import (
    KINDS,
    MAX_CATEGORIES,
    MAX_COLUMNS,
    MAX_RECORD_BYTES,
    Column,
    Schema,
)
from pyclass.schema.dialect import Dialect

__all__ = [
    "KINDS",
    "MAX_CATEGORIES",
    "MAX_COLUMNS",
    "MAX_RECORD_BYTES",
    "Column",
    "Dialect",
    "Schema",
]
