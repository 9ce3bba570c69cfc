"""Records for a learner: the schema comes from the first of them, and new categories join it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyclass.errors import PyclassError, quoted
from pyclass.kernel.buffers import Values
from pyclass.records import ReadOptions, open_table
from pyclass.records.arrays import MemoryBlock
from pyclass.records.blocks import Block, Header
from pyclass.records.encoding import Encoder
from pyclass.records.inference import check_domain
from pyclass.records.options import Plan
from pyclass.records.sentinels import masked
from pyclass.records.spellings import category_key, tidied
from pyclass.schema import Dialect, Schema
from pyclass.schema.columns import MAX_CATEGORIES

WARM_UP = 100  # records


class Opening:
    """The first records, held as plain cells until there are enough to type the columns."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._header: Header | None = None
        self._cells: dict[str, list[float | str]] = {}
        self._categorical: set[str] = set()
        self.n_rows = 0

    def take(self, block: Block) -> int:
        """Keep as many of the block's records as are still wanted, and say how many."""
        header, count = block.header, min(block.n_rows, WARM_UP - self.n_rows)
        if not count:
            return 0
        first = self._header or self._options.naming(header)
        plan, names = Plan(self._options, first), _names(header, first)
        block = masked(block, {at: plan.missing.get(name, ()) for at, name in enumerate(names)})
        values, tallies = block.numbers(range(len(names)))
        for at, name in enumerate(names):
            check_domain(
                values[:count, at], plan.kinds.get(name, ""), partial(block.cell, position=at)
            )
        self._header = replace(first, dialect=block.dialect)
        self._categorical |= header.categorical
        for at, name in enumerate(names):
            textual = tallies[at, 1] or not tallies[at, 0] or name in header.unused
            textual = textual or name in header.categorical or plan.kinds.get(name) == "categorical"
            cells = block.text(at)[:count] if textual else values[:count, at].tolist()
            self._cells.setdefault(name, [math.nan] * self.n_rows).extend(cells)
        self.n_rows += count
        for cells in self._cells.values():
            cells += [math.nan] * (self.n_rows - len(cells))
        return count

    def concluded(self) -> tuple[Schema, Values, list[str]]:
        """The schema, the records under it, and notes."""
        header, notes = self._header, []
        assert header is not None
        declared = Plan(self._options, header).kinds
        types: dict[Any, str] = dict.fromkeys(self._categorical, "categorical") | declared
        columns = {}
        for name, cells in self._cells.items():
            columns[name] = np.array(cells, object)
            if types.get(name) != "categorical" and name not in header.unused:
                columns[name], typos = _without_typos(cells, header.dialect, name in types)
                notes += [f"column {quoted(name)}: took {quoted(t)} as missing" for t in typos[:3]]
        block = MemoryBlock(replace(header, names=tuple(columns)), [*columns.values()], self.n_rows)
        with open_table(block, replace(self._options, types=types)) as table:
            lasting = [note for note in table.notes if not note.endswith("is constant")]
            return table.schema, np.array(table.read(0, self.n_rows)), notes + lasting


def _names(header: Header, first: Header) -> tuple[str, ...]:
    """What the first records call the columns of later ones."""
    if not header.named:
        if len(header.names) != len(first.names):
            raise PyclassError(
                f"{header.origin}: {len(header.names)} columns; give rows of {len(first.names)}"
            )
        return first.names
    places = [first.find(name) for name in header.names]
    names = [
        n if at is None else first.names[at] for n, at in zip(header.names, places, strict=True)
    ]
    return tuple(names) if len(set(names)) == len(names) else header.names


def _without_typos(cells: list[Any], dialect: Dialect, numeric: bool) -> tuple[Any, list[str]]:
    """A column of mostly numbers as numbers. Its words came too early to be refused."""
    numbers = [
        (math.nan if c in dialect.gaps else dialect.number(c)) if isinstance(c, str) else c
        for c in cells
    ]
    words = [cell for cell, number in zip(cells, numbers, strict=True) if number is None]
    values = np.array(numbers, np.float64)
    if numeric or len(words) <= np.count_nonzero(~np.isnan(values)):
        return values, words
    return np.array(cells, object), []


class Intake:
    """Encodes blocks, numbering each new category in order of arrival."""

    def __init__(self, schema: Schema) -> None:
        self.schema = schema
        self._encoder = Encoder(schema, {})

    def encode(self, block: Block, start: int) -> Values:
        """The records from `start` on."""
        values = self._encoder.encode(block)
        grown = dict(self._new_categories(block, values))
        if not grown:
            return values[start:]
        columns = [
            replace(column, categories=(column.categories + grown.get(at, ()))[:MAX_CATEGORIES])
            for at, column in enumerate(self.schema.columns)
        ]
        self.schema = replace(self.schema, columns=tuple(columns))
        self._encoder = Encoder(self.schema, {})
        return self._encoder.encode(block)[start:]

    def _new_categories(
        self, block: Block, values: Values
    ) -> Iterator[tuple[int, tuple[str, ...]]]:
        for at, column in enumerate(self.schema.columns):
            if 0 < len(column.categories) < MAX_CATEGORIES:
                unseen = np.flatnonzero(values[:, at] == len(column.categories))
                if len(unseen):
                    texts = block.text(self._encoder.positions(block.header)[at])
                    keep_case = self.schema.dialect.keep_case
                    spellings: dict[str, str] = {}
                    for row in unseen:
                        spellings.setdefault(
                            category_key(texts[row], keep_case), tidied(texts[row])
                        )
                    yield at, tuple(spellings.values())
