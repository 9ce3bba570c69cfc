"""Reading a source under a model's schema."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pyclass.errors import PyclassError
from pyclass.formats.batches import Notify, RawBatch, Values
from pyclass.formats.cells import spelling
from pyclass.formats.matching import position_of
from pyclass.formats.request import ignore_note
from pyclass.records.encoding import Encoder
from pyclass.records.sources import numeric_array, read_raw_batches
from pyclass.records.table import Table
from pyclass.records.tape import temporary_tape
from pyclass.records.totals import Increments
from pyclass.schema import Schema
from pyclass.schema.dialect import parse_number

_SLICE_CELLS = 1 << 20


@dataclass(frozen=True, eq=False)
class EncodedBatch:
    values: Values  # the schema's columns
    _raw: RawBatch
    _encoder: Encoder

    @property
    def names(self) -> tuple[str, ...]:
        """Of every column of the source."""
        return self._raw.header.names

    @property
    def positions(self) -> list[int]:
        """Where the source has each of the columns of `values`."""
        return self._encoder.positions(self._raw.header)

    def text(self, name: str) -> list[str]:
        """A column as the source spells it, which tells what its unseen categories are."""
        return self._raw.text(self._encoder.position(self._raw.header, name))

    def plain_text(self, name: str) -> list[str]:
        """The same, but with a decimal point and no thousands marks in its numbers."""
        texts, dialect = self.text(name), self._raw.dialect
        if (dialect.decimal != "," and not dialect.thousands) or self._encoder.is_categorical(name):
            return texts
        numbers = {text: parse_number(text, dialect.decimal, dialect.thousands) for text in texts}
        marked = {t: spelling(n) for t, n in numbers.items() if n is not None and not t.isdigit()}
        return [marked.get(text, text) for text in texts]

    def place(self, row: int) -> str:
        """The file and line of a row, for a message."""
        return self._raw.place(row)


def read_batches(source: Any, schema: Schema, note: Notify = ignore_note) -> Iterator[EncodedBatch]:
    """Stream a source in fixed memory. No batch is empty."""
    encoder, increments = Encoder(schema, {}), Increments(schema)
    for batch in _batches(source, schema, note):
        values = increments.of(encoder.encode(batch), "", batch.begins_file)
        if batch.n_rows:
            yield EncodedBatch(values, batch, encoder)


def _batches(source: Any, schema: Schema, note: Notify) -> Iterator[RawBatch]:
    whole = numeric_array(source, schema.dialect)
    if whole is None:
        return read_raw_batches(source, schema.dialect, None, schema, note)
    size = _SLICE_CELLS // max(1, len(whole.header.names))
    return (whole.slice(start, start + size) for start in range(0, max(1, whole.n_rows), size))


def table_for(source: Any, schema: Schema, naming: str | None = None) -> Table:
    """A source that can be read many times. A numeric array is neither copied nor scanned.

    The column `naming`, if the source has it, comes along as categories.
    """
    encoder, whole = Encoder(schema, {}), numeric_array(source, schema.dialect)
    if whole is not None and whole.n_rows and naming is None:
        table = Table(
            schema, encoder.side, whole.n_rows, lambda a, b: encoder.encode(whole.slice(a, b))
        )
        table.read(0, 0)  # a wrong width is refused now
        return table
    increments = Increments(schema)
    with temporary_tape() as tape:
        for batch in read_raw_batches(source, schema.dialect, wanted=schema, further=[naming]):
            if naming and not tape.n_rows and position_of(naming, schema, batch.header) is not None:
                encoder = Encoder(schema, {naming: "categorical"})
            tape.append(increments.of(encoder.encode(batch), "", batch.begins_file))
        if not tape.n_rows:
            raise PyclassError("the source has no records; give at least one")
        return tape.table(schema, encoder.side)
