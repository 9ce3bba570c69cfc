"""Reading a source under a schema whose records are its rows, each with its cells as written."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pyclass.feed.sources import read_raw_batches
from pyclass.formats.batches import Notify, RawBatch, Values
from pyclass.formats.cells import spelling
from pyclass.formats.request import ignore_note
from pyclass.records.encoding import Encoder
from pyclass.schema import Schema
from pyclass.schema.dialect import parse_number


@dataclass(frozen=True, eq=False)
class EncodedBatch:
    """A batch as numbers, beside its cells as they were written."""

    values: Values  # the schema's columns
    _raw: RawBatch
    _encoder: Encoder

    @property
    def names(self) -> tuple[str, ...]:
        """The names of all the source's columns."""
        return self._raw.header.names

    @property
    def positions(self) -> list[int]:
        """Where the source has each of the columns of `values`."""
        return self._encoder.positions(self._raw.header)

    def text(self, name: str) -> list[str]:
        """Return a column as the source spells it, which shows its unseen categories."""
        return self._raw.text(self._encoder.position(self._raw.header, name))

    def plain_text(self, name: str) -> list[str]:
        """Return a column's text, with a decimal point and no thousands marks in its numbers."""
        texts, dialect = self.text(name), self._raw.dialect
        if (dialect.decimal != "," and not dialect.thousands) or self._encoder.is_categorical(name):
            return texts
        numbers = {text: parse_number(text, dialect.decimal, dialect.thousands) for text in texts}
        marked = {t: spelling(n) for t, n in numbers.items() if n is not None and not t.isdigit()}
        return [marked.get(text, text) for text in texts]

    def place(self, row: int) -> str:
        """Return the file and line of a row, for a message."""
        return self._raw.place(row)


def read_batches(source: Any, schema: Schema, note: Notify = ignore_note) -> Iterator[EncodedBatch]:
    """Stream a source in fixed memory. No batch is empty."""
    encoder = Encoder(schema, {})
    for batch in read_raw_batches(source, schema.dialect, None, schema, note):
        values = encoder.encode(batch)
        if batch.n_rows:
            yield EncodedBatch(values, batch, encoder)
