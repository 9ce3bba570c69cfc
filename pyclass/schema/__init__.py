"""Columns and their kinds: all that the engine knows of records."""

from pyclass.schema.columns import KINDS, Column, Schema
from pyclass.schema.dialect import Dialect

__all__ = ["KINDS", "Column", "Dialect", "Schema"]
