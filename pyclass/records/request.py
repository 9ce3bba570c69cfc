"""What a reader is told."""

from __future__ import annotations

import sys
from dataclasses import dataclass

from pyclass.records.blocks import Note
from pyclass.schema.columns import Schema
from pyclass.schema.dialect import Dialect


def unheard(note: str) -> None:
    """For a caller that has nowhere to put notes."""


@dataclass(frozen=True)
class Request:
    dialect: Dialect
    schema: Schema | None = None  # of the model that will score the records; None in a fit
    note: Note = unheard  # told what is skipped or guessed
    limit: int = sys.maxsize  # records
