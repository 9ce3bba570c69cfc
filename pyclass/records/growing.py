"""Encoding for a learner, whose columns gain categories as the records come."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyclass.formats.batches import RawBatch, Values
from pyclass.formats.spellings import category_key, tidy
from pyclass.records.categories import NORTH_AMERICA, is_among_codes
from pyclass.records.encoding import Encoder
from pyclass.schema import MAX_CATEGORIES, Column, Schema


def _lacks_north_america(column: Column) -> bool:
    known = (*column.categories, *column.missing)
    return is_among_codes(column.categories) and NORTH_AMERICA not in known


class GrowingEncoder:
    """Numbers each new category in order of arrival, and adds it to `schema`."""

    def __init__(self, schema: Schema) -> None:
        self.schema = schema
        self._encoder = Encoder(schema, {})

    def encode(self, batch: RawBatch) -> Values:
        values = self._encoder.encode(batch)
        new = dict(self._new_categories(batch, values))
        if not new:
            return values
        columns = [
            replace(column, categories=(column.categories + new.get(at, ()))[:MAX_CATEGORIES])
            for at, column in enumerate(self.schema.columns)
        ]
        self.schema = replace(self.schema, columns=tuple(columns))
        self._encoder = Encoder(self.schema, {})
        return self._encoder.encode(batch)

    def _new_categories(
        self, batch: RawBatch, values: Values
    ) -> Iterator[tuple[int, tuple[str, ...]]]:
        keep_case = self.schema.dialect.keep_case
        for at, column in enumerate(self.schema.columns):
            if not 0 < len(column.categories) < MAX_CATEGORIES:
                continue
            unseen = np.flatnonzero(values[:, at] == len(column.categories))
            if _lacks_north_america(column) and np.isnan(values[:, at]).any():
                cells = np.array(batch.text(self._encoder.positions(batch.header)[at]), object)
                unseen = np.union1d(unseen, np.flatnonzero(cells == NORTH_AMERICA))
            if len(unseen):
                texts = batch.text(self._encoder.positions(batch.header)[at])
                spellings: dict[str, str] = {}
                for row in unseen:
                    spellings.setdefault(category_key(texts[row], keep_case), tidy(texts[row]))
                yield at, tuple(spellings.values())
