"""Turning records into numbers under a schema that is already fixed."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from pyclass.errors import PyclassError, RecordError, SourceError, quoted
from pyclass.formats.arrays import MemoryBatch
from pyclass.formats.batches import Header, RawBatch, Values, listing, made_up_names
from pyclass.formats.cells import is_value, meaning, spelling
from pyclass.formats.matching import locate, locate_by_position, position_of
from pyclass.formats.spellings import category_key
from pyclass.records.categories import in_order
from pyclass.records.sentinels import sentinels_of
from pyclass.records.units import Unit, number_in, read_as
from pyclass.schema import Column, Schema
from pyclass.schema.dialect import NO_READING

_KNOWN_INTEGERS = 1024  # A column remembers what so many mean, as working that out is slow.


class Vocabulary:
    """Categories, numbered as they appear. The `doubtful` gaps are kept, to be judged later."""

    def __init__(self, *doubtful: str) -> None:
        self._doubtful = doubtful
        self.codes: dict[str, int] = {}
        self.counts: Counter[str] = Counter()
        self.by_value = False

    def encode(self, batch: RawBatch, position: int) -> Values:
        levels, codes = batch.levels(position), self.codes
        self.by_value |= levels.by_value
        occurs = np.bincount(levels.codes.astype(np.intp) + 1, minlength=len(levels.texts) + 1)
        gaps = {"", *batch.dialect.missing}.difference(self._doubtful)
        for text, count in zip(levels.texts, occurs[1:].tolist(), strict=True):
            if count and text not in gaps:
                self.counts[text] += count
        new = {text for text in levels.texts if text in self.counts and text not in codes}
        # In their final order, so that a tape whose first batch has them all needs no renumbering.
        for text in in_order(new):
            codes[text] = len(codes)
        return levels.spread([codes.get(text, math.nan) for text in levels.texts])

    def add(self, counts: Mapping[str, int]) -> None:
        self.counts.update(counts)
        for text in counts:
            self.codes.setdefault(text, len(self.codes))


class CategoryLookup:
    """The codes of a column's categories. An unseen category gets the code after the last."""

    def __init__(self, column: Column, schema: Schema) -> None:
        self._dialect = schema.dialect
        self._by_value = column.name in schema.by_value
        self._unseen = float(len(column.categories))
        self._known = {text: float(code) for code, text in enumerate(column.categories)}
        self._sentinels = sentinels_of(column.missing)
        self.exact = dict.fromkeys(schema.dialect.missing, math.nan) | self._known
        self._key = partial(category_key, keep_case=schema.dialect.keep_case)

    @cached_property
    def _meanings(self) -> dict[int | float | str, float]:
        return {meaning(text, self._dialect): code for text, code in self._known.items()}

    @cached_property
    def _keys(self) -> dict[str, float]:
        return {"": math.nan} | {self._key(text): code for text, code in self._known.items()}

    def code(self, text: str, by_value: bool) -> float:
        """Return a text's code, in any case or spacing. A number matches in any spelling."""
        code = self._known.get(text)
        if code is None and self._sentinels.match(text, self._dialect):
            return math.nan
        if code is None and text not in self._dialect.missing:
            code = self._keys.get(self._key(text))
        if code is None and (by_value or self._by_value):
            code = self._meanings.get(meaning(text, self._dialect))
        if code is None:
            state = text in NO_READING and not (self._by_value or text in self._dialect.missing)
            return math.nan if text in self._dialect.gaps and not state else self._unseen
        return code


class Encoder:
    """Encodes batches as the schema's columns, then side columns, whose categories may grow."""

    def __init__(self, schema: Schema, side: Mapping[str, str]) -> None:
        self._schema, self._side = schema, side
        self._lookups = {
            at: CategoryLookup(column, schema)
            for at, column in enumerate(schema.columns)
            if column.kind == "categorical"
        }
        self._vocabularies = {
            name: Vocabulary() for name, kind in side.items() if kind == "categorical"
        }
        self._marked = {at: c for at, c in enumerate(schema.columns) if c.missing or c.unit}
        self._located: tuple[Header | None, list[int]] = None, []

    @property
    def side(self) -> tuple[Column, ...]:
        seen = {name: tuple(known.codes) for name, known in self._vocabularies.items()}
        return tuple(Column(n, kind, 0.0, seen.get(n, ())) for n, kind in self._side.items())

    @property
    def numeric(self) -> bool:
        return not (self._lookups or self._vocabularies)

    def is_categorical(self, name: str) -> bool:
        return any(self._schema.columns[at].name == name for at in self._lookups)

    def position(self, header: Header, name: str) -> int:
        """Return the position in a source of any column, or raise an error if it is absent."""
        position = position_of(name, self._schema, header)
        if position is None:
            raise SourceError(
                header.origin, f"no column {name!r}; choose from {listing(header.names)}"
            )
        return position

    def encode(self, batch: RawBatch) -> Values:
        positions = self.positions(batch.header)
        if self._marked:
            batch = read_as(batch, {positions[at]: c for at, c in self._marked.items()})
        if self.numeric and isinstance(batch, MemoryBatch) and batch.matrix is not None:
            return batch.floats(positions)
        coded = {at: self._codes(batch, positions[at], at) for at in self._lookups}
        for at, name in enumerate(self._side, len(self._schema.columns)):
            if name in self._vocabularies:
                coded[at] = self._vocabularies[name].encode(batch, positions[at])
        numeric = [at for at in range(len(positions)) if at not in coded]
        numbers = _numbers(batch, [positions[at] for at in numeric])
        if not coded:
            return numbers
        values = np.empty((batch.n_rows, len(positions)))
        values[:, numeric] = numbers
        for at, codes in coded.items():
            values[:, at] = codes
        return values

    def positions(self, header: Header) -> list[int]:
        known, positions = self._located
        if header is not known:
            positions = locate(self._schema, header)
            positions += [self.position(header, name) for name in self._side]
            self._located = header, positions
        return positions

    def _codes(self, batch: RawBatch, position: int, at: int) -> Values:
        levels, code = batch.levels(position), self._lookups[at].code
        return levels.spread([code(text, levels.by_value) for text in levels.texts])


def _numbers(batch: RawBatch, positions: list[int]) -> Values:
    values, tallies = batch.numbers(positions)
    if tallies[:, 1].any():
        row, at = min((int(tallies[at, 2]), int(at)) for at in np.flatnonzero(tallies[:, 1]))
        raise RecordError(
            batch.cell(row, positions[at]),
            f"{batch.not_a_number(row, positions[at])}; correct it or leave it empty",
        )
    return values


def record_encoder(
    schema: Schema, booleans: bool = True
) -> Callable[[Mapping[Any, Any] | Sequence[Any]], list[float]]:
    """Return a function that encodes one record exactly as a batch would.

    With `booleans`, a boolean is a number, as it is in an array but not in a list of records.
    """
    converters = [_converter(column, schema, booleans) for column in schema.columns]
    plain = [column.kind != "categorical" and not column.missing for column in schema.columns]
    by_name = list(zip([c.name for c in schema.columns], plain, converters, strict=True))
    by_width: dict[int, list[tuple[Any, bool, Callable[[Any], float]]]] = {}

    def readers_for(record: Any) -> list[tuple[Any, bool, Callable[[Any], float]]]:
        if hasattr(record, "keys"):
            keys = list(record.keys())
            counted = keys == list(range(len(keys)))
            names = made_up_names(len(keys)) if counted else tuple(map(spelling, keys))
            found = locate(schema, Header("the record", names, not counted))
            return list(zip([keys[at] for at in found], plain, converters, strict=True))
        if isinstance(record, str | bytes) or not hasattr(record, "__len__"):
            raise PyclassError("a record must be a mapping or a sequence of values")
        if len(record) not in by_width:
            found = locate_by_position(schema, len(record), "the record")
            by_width[len(record)] = list(zip(found, plain, converters, strict=True))
        return by_width[len(record)]

    def encode(record: Any) -> list[float]:
        kind = type(record)
        if kind is dict:
            readers = by_name
        elif kind is list or kind is tuple:
            readers = by_width.get(len(record)) or readers_for(record)
        elif kind is np.ndarray and record.ndim == 1 and record.dtype == np.float64:
            return encode(record.tolist())
        else:
            record = record._asdict() if hasattr(record, "_asdict") else record
            readers = readers_for(record)
        try:
            return [
                cell if type(cell := record[key]) is float and real else convert(cell)
                for key, real, convert in readers
            ]
        except KeyError:
            return [convert(record[key]) for key, _, convert in readers_for(record)]

    return encode


def _converter(column: Column, schema: Schema, booleans: bool) -> Callable[[Any], float]:
    dialect, lookup = schema.dialect, CategoryLookup(column, schema)
    exact, sentinels = lookup.exact, sentinels_of(column.missing)
    reals = (float, np.floating, bool, np.bool_) if booleans else (float, np.floating)

    def category(cell: Any) -> float:
        if type(cell) is str and cell in exact:
            return exact[cell]
        return lookup.code(spelling(cell), is_value(cell))

    def number(cell: Any) -> float:
        if isinstance(cell, reals):
            return math.nan if float(cell) in sentinels.numbers else float(cell)
        text = spelling(cell)
        gap = text in dialect.gaps or sentinels.match(text, dialect)
        value = math.nan if gap else dialect.number(text)
        if value is None and column.unit:
            value = Unit.of(column).number(text)
            value = math.nan if value in sentinels.numbers else value
        if value is None:
            raise PyclassError(
                f"the record, column {quoted(column.name)}: {quoted(text)} is not "
                f"{number_in(column.unit)}; correct it or give None"
            )
        return value

    convert = category if column.kind == "categorical" else number
    whole = lru_cache(_KNOWN_INTEGERS)(convert)
    return lambda cell: whole(cell) if type(cell) is int else convert(cell)
