"""Reading a source under a model's schema."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pyclass.errors import PyclassError
from pyclass.records.blocks import Block, Note, Values
from pyclass.records.cells import spelling
from pyclass.records.encoding import Encoder, position_of
from pyclass.records.request import unheard
from pyclass.records.sources import numeric_array, read_blocks
from pyclass.records.table import Table
from pyclass.records.tape import temporary_tape
from pyclass.schema.columns import Column, Schema
from pyclass.schema.dialect import parse_number

_SLICE_CELLS = 1 << 20


@dataclass(frozen=True, eq=False)
class Batch:
    values: Values  # the schema's columns, then the side columns
    kept: tuple[list[str], ...]
    side: tuple[Column, ...]  # with their categories so far, in the order of their codes
    _block: Block
    _encoder: Encoder

    @property
    def names(self) -> tuple[str, ...]:
        """Of every column of the source."""
        return self._block.header.names

    @property
    def positions(self) -> list[int]:
        """Where the source has each of the columns of `values`."""
        return self._encoder.positions(self._block.header)

    def text(self, name: str) -> list[str]:
        """A column as the source spells it, which tells what its unseen categories are."""
        return self._block.text(self._encoder.position(self._block.header, name))

    def plain_text(self, name: str) -> list[str]:
        """The same, but with a decimal point and no thousands marks in its numbers."""
        texts, dialect = self.text(name), self._block.dialect
        if (dialect.decimal != "," and not dialect.thousands) or self._encoder.is_categorical(name):
            return texts
        numbers = {text: parse_number(text, dialect.decimal, dialect.thousands) for text in texts}
        marked = {t: spelling(n) for t, n in numbers.items() if n is not None and not t.isdigit()}
        return [marked.get(text, text) for text in texts]

    def place(self, row: int) -> str:
        """The file and line of a row, for a message."""
        return self._block.place(row)


def read_batches(
    source: Any,
    schema: Schema,
    keep: Sequence[str] = (),
    side: Mapping[str, str] | None = None,
    note: Note = unheard,
) -> Iterator[Batch]:
    """Stream a source in fixed memory. No batch is empty."""
    encoder = Encoder(schema, side or {})
    for block in _blocks(source, schema, note):
        values = encoder.encode(block)
        kept = tuple(block.text(encoder.position(block.header, name)) for name in keep)
        if block.n_rows:
            yield Batch(values, kept, encoder.side, block, encoder)


def _blocks(source: Any, schema: Schema, note: Note) -> Iterator[Block]:
    whole = numeric_array(source, schema.dialect)
    if whole is None:
        return read_blocks(source, schema.dialect, None, schema, note)
    step = _SLICE_CELLS // max(1, len(whole.header.names))
    return (whole.slice(start, start + step) for start in range(0, max(1, whole.n_rows), step))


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
    with temporary_tape() as tape:
        for block in read_blocks(source, schema.dialect, wanted=schema):
            if naming and not tape.n_rows and position_of(naming, schema, block.header) is not None:
                encoder = Encoder(schema, {naming: "categorical"})
            tape.append(encoder.encode(block))
        if not tape.n_rows:
            raise PyclassError("the source has no records; give at least one")
        return tape.table(schema, encoder.side)
