"""The stages that read what is known of each row: its label, or whether it is faulty."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyclass.errors import PyclassError
from pyclass.formats.batches import Header, Levels, indices
from pyclass.formats.cells import meaning
from pyclass.formats.matching import position_of
from pyclass.formats.request import ignore_note
from pyclass.formats.spellings import category_key
from pyclass.kernel.buffers import Indices
from pyclass.mixture.stored import StoredModel
from pyclass.pipeline.chunks import Chunk
from pyclass.pipeline.pivot import Pivot
from pyclass.pipeline.stage import Stage, States
from pyclass.records.encoding import CategoryLookup
from pyclass.schema import Column, Schema

MOST_VALUES = 1000
NORMAL = ("0", "false", "no", "off", "none", "normal", "ok", "good", "healthy")


class Truth(Stage):
    """Codes each row by its place in `names`, or as -1 if it is blank.

    The truth is `given` as a column's name, or as a value for each row of the source. The names
    begin with those that are `known`. Its states are those of a pivot.
    """

    name = "truth"
    remembers = False

    def __init__(self, model: StoredModel, given: str | Levels, known: tuple[str, ...]) -> None:
        self.names, self.n_rows, self._given = list(known), 0, given
        self.needs = (given,) if isinstance(given, str) else ()
        self._dialect, self._others = model.inputs.dialect, dict[object, int]()
        self._lookup = CategoryLookup(Column("", "categorical", 0.0, known), model.inputs)
        self._n_known, self._schema = len(known), model.inputs
        self._pivot: Pivot | None = None
        if self._dialect.pivot and isinstance(given, str):  # It may be a sensor of a long table.
            sensor = Schema((Column(given, "categorical"),), dialect=self._dialect)
            self._pivot, self.restarts = Pivot(sensor, False, ignore_note), False
        self.n_absent, self.header = 0, Header("", ())  # These are of rows that lack the column.
        self._codes = np.empty(0, np.intp)

    def step(self, chunk: Chunk, states: States) -> Chunk:
        if not len(chunk.rows):
            return chunk
        self.n_rows += len(chunk.rows)
        levels = self._levels(chunk, states).compact()
        self._codes = chunk.marks = indices(levels.spread([*map(self._code, levels.texts)]))
        return chunk

    def of(self, chunk: Chunk) -> Indices:
        """Return the code of each record made from the last chunk. A window of several has -2."""
        return self._codes if chunk.marks is None else chunk.marks

    def _levels(self, chunk: Chunk, states: States) -> Levels:
        given, batch = self._given, chunk.batch
        if not isinstance(given, str):  # The caller refuses too few, once it has counted the rows.
            return given._replace(codes=given.codes.take(chunk.rows, mode="clip"))
        if (at := position_of(given, self._schema, batch.header)) is not None:
            return batch.levels(at)
        if self._pivot and self._pivot.is_long(batch.header):
            levels = self._pivot.step(replace(chunk), states).batch.levels(0)
            if any(levels.texts):
                return levels
        self.n_absent, self.header = self.n_absent + batch.n_rows, batch.header
        return Levels(np.full(batch.n_rows, -1), [])

    def _code(self, text: str) -> float:
        if (code := self._lookup.code(text, True)) != self._n_known:
            return code
        key = meaning(category_key(text, self._dialect.keep_case), self._dialect)
        if key not in self._others:
            if len(self._others) == MOST_VALUES:
                raise PyclassError(
                    f"there are over {MOST_VALUES:,} different labels or kinds of fault; "
                    "give a column of categories"
                )
            self._others[key] = len(self.names)
            self.names.append(text)
        return self._others[key]


class FaultTruth(Truth):
    """Codes normal rows as blank, so a window has another code only if it holds a fault."""

    def __init__(self, model: StoredModel, given: str | Levels) -> None:
        super().__init__(model, given, NORMAL)

    def _code(self, text: str) -> float:
        code = super()._code(text)
        return code if code >= len(NORMAL) else math.nan
