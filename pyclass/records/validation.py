"""Which columns a stream should have, and which of its records are valid."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pyclass.errors import PyclassError, quoted
from pyclass.formats.batches import Header, RawBatch, Values
from pyclass.formats.matching import position_of
from pyclass.records.encoding import Encoder
from pyclass.records.inference import is_numeric, outside_domain
from pyclass.records.options import ColumnPlan, ReadOptions
from pyclass.records.sender_batch import SenderBatch
from pyclass.records.units import read_as
from pyclass.schema import Column, Dialect, Schema
from pyclass.transports.log import StreamLog

_NO_OPTIONS = ReadOptions()
_UNDECLARED, _IGNORED = "", "categorical"  # kinds for the columns of a stream that has no model


class Validator:
    """Gives every sender's records the same columns: the model's, or else the first record's.

    `known` gives the model's schema, once there is one. `keep` and `naming` are further columns
    to pass on. `options` are those of a learner, and None if the records are only scored.
    """

    def __init__(
        self,
        known: Callable[[], Schema | None],
        keep: Sequence[str] = (),
        options: ReadOptions | None = None,
        naming: str | None = None,
    ) -> None:
        self._naming = (naming,) if naming else ()  # kept from the senders that have it
        self._known, self._keep, self._options = known, tuple(keep), options
        self._provisional: Schema | None = None
        self._encoding: tuple[Schema, Encoder, Header] | None = None
        self._seen: dict[str, tuple[int, int]] = {}  # numbers and words, in undeclared columns

    @property
    def schema(self) -> Schema | None:
        return self._known() or self._provisional

    @property
    def dialect(self) -> Dialect:
        return (self._options or _NO_OPTIONS).dialect_after(self._known())

    @property
    def learns(self) -> bool:
        return self._options is not None

    @property
    def further(self) -> tuple[str, ...]:
        return (*self._keep, *self._naming)

    def names(self, first: Sequence[str] = ()) -> tuple[str, ...]:
        """The columns to take from keyed records. `first` serves until they are settled."""
        if schema := self.schema:
            used = (column.name for column in schema.columns)
            return tuple(dict.fromkeys([*used, *self._keep, *self._naming]))
        options = self._options or _NO_OPTIONS
        listed = options.schema.columns if options.schema else ()
        declared = [*(options.types or ()), *(column.name for column in listed)]
        return tuple(dict.fromkeys([*first, *map(str, declared), *self._keep]))

    def check(self, header: Header) -> None:
        """Raise if records with these columns can never be used."""
        if schema := self.schema:
            self._locate(schema, header)

    def valid_rows(self, batch: SenderBatch, log: StreamLog) -> SenderBatch:
        """The batch under the common columns, without the records that it rejects to the log."""
        schema = self.schema or self._adopt_columns(batch.header)
        try:
            batch = batch.columns(*self._locate(schema, batch.header))
            faults = self._faults(batch, schema.columns)
        except PyclassError as error:
            reason = str(error).removeprefix(f"{batch.header.origin}: ")
            faults = dict.fromkeys(range(batch.n_rows), reason)
        if not faults:
            return batch
        for row in sorted(faults):
            log.reject(batch.place(row), faults[row], batch.sent(row))
        return batch.rows(np.delete(np.arange(batch.n_rows), list(faults)))

    def _adopt_columns(self, header: Header) -> Schema:
        options = self._options or _NO_OPTIONS
        whole = options.name_columns(header)
        plan = ColumnPlan(options, header := whole.without_added())
        kinds = dict.fromkeys(plan.used, _UNDECLARED) | plan.kinds
        kinds |= dict.fromkeys(set(header.names).difference(plan.used, plan.side), _IGNORED)
        columns = tuple(Column(n, kinds[n], missing=plan.missing.get(n, ())) for n in header.names)
        schema = Schema(columns, header.names, header.named, dialect=header.dialect)
        self._locate(schema, whole)  # an absent column to keep is the user's to mend
        self._provisional = schema
        return schema

    def _locate(self, schema: Schema, header: Header) -> tuple[Header, list[int]]:
        if self._encoding is None or self._encoding[0] is not schema:
            names = tuple(dict.fromkeys([*(c.name for c in schema.columns), *self._keep]))
            named = schema.named or names != schema.source_names
            common = Header(header.origin, names, named, schema.dialect.for_text())
            self._encoding = schema, Encoder(schema, {}), common
        _, encoder, common = self._encoding
        kept = [encoder.position(header, name) for name in common.names[len(schema.columns) :]]
        for name in self._naming:
            if name not in common.names and (at := position_of(name, schema, header)) is not None:
                common, kept = replace(common, names=(*common.names, name), named=True), [*kept, at]
        if header.categorical or header.unused or header.rate:
            common = replace(
                common, categorical=header.categorical, unused=header.unused, rate=header.rate
            )
        return common, encoder.positions(header) + kept

    def _faults(self, batch: RawBatch, columns: Sequence[Column]) -> dict[int, str]:
        typed = {*batch.header.categorical, *batch.header.unused}
        batch = read_as(batch, dict(enumerate(columns)))
        numeric = [
            at
            for at, column in enumerate(columns)
            if column.kind != "categorical" and (column.kind or column.name not in typed)
        ]
        values, tallies = batch.numbers(numeric)
        faults: dict[int, str] = {}
        for at, cells, (n_numbers, n_words, _) in zip(
            numeric, values.T, tallies.tolist(), strict=True
        ):
            name, kind = columns[at].name, columns[at].kind
            if n_words:
                words = batch.words(at, cells)
                wrong = words if kind else words & self._follows_numbers(name, cells, words)
                faults = _blame(batch, at, wrong, "a number") | faults
            if not kind:
                numbers_before, words_before = self._seen.get(name, (0, 0))
                self._seen[name] = numbers_before + n_numbers, words_before + n_words
            elif self._options and (outside := outside_domain(cells, kind)):
                faults = _blame(batch, at, *outside) | faults
        return faults

    def _follows_numbers(
        self, name: str, cells: Values, words: NDArray[np.bool_]
    ) -> NDArray[np.bool_]:
        """For each word, whether a fit of the cells above it would make the column numeric."""
        n_numbers, n_words = self._seen.get(name, (0, 0))
        above = n_numbers + (~np.isnan(cells)).cumsum(), n_words + words.cumsum() - words
        return np.asarray(is_numeric(*above))


def _blame(batch: RawBatch, position: int, wrong: NDArray[np.bool_], need: str) -> dict[int, str]:
    if not wrong.any():
        return {}
    name, texts = quoted(batch.header.names[position]), batch.text(position)
    return {
        row: f"in column {name}, {quoted(texts[row])} is not {need}; correct it or leave it empty"
        for row in np.flatnonzero(wrong).tolist()
    }
