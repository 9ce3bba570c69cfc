"""Which columns a stream should have, and which of its records are fit to use."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pyclass.errors import PyclassError, quoted
from pyclass.records.blocks import Block, Header, Values
from pyclass.records.encoding import Encoder, position_of
from pyclass.records.inference import outside_domain
from pyclass.records.live.log import Log
from pyclass.records.live.parcel import Parcel
from pyclass.records.options import Plan, ReadOptions
from pyclass.records.sentinels import masked
from pyclass.schema.columns import Column, Schema
from pyclass.schema.dialect import Dialect

_NO_OPTIONS = ReadOptions()
_UNDECLARED, _IGNORED = "", "categorical"  # kinds for the columns of a stream that has no model


class Screen:
    """Gives every sender's records the same columns: the model's, or else the first record's.

    `options` are those of whatever learns from the records, and None if they are only scored.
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
        self._leads: dict[str, int] = {}  # of numbers over words, in each undeclared column

    @property
    def schema(self) -> Schema | None:
        return self._known() or self._provisional

    @property
    def dialect(self) -> Dialect:
        return (self._options or _NO_OPTIONS).dialect_after(self._known())

    @property
    def learns(self) -> bool:
        return self._options is not None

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
            self._located(schema, header)

    def passed(self, parcel: Parcel, log: Log) -> Parcel:
        schema = self.schema or self._settle(parcel.header)
        try:
            parcel = parcel.columns(*self._located(schema, parcel.header))
            faults = self._faults(parcel, schema.columns)
        except PyclassError as error:
            reason = str(error).removeprefix(f"{parcel.header.origin}: ")
            faults = dict.fromkeys(range(parcel.n_rows), reason)
        if not faults:
            return parcel
        for row in sorted(faults):
            log.reject(parcel.place(row), faults[row], parcel.sent(row))
        return parcel.rows(np.delete(np.arange(parcel.n_rows), list(faults)))

    def _settle(self, header: Header) -> Schema:
        options = self._options or _NO_OPTIONS
        plan = Plan(options, header := options.naming(header))
        kinds = dict.fromkeys(plan.used, _UNDECLARED) | plan.kinds
        kinds |= dict.fromkeys(set(header.names).difference(plan.used, plan.side), _IGNORED)
        columns = tuple(Column(n, kinds[n], missing=plan.missing.get(n, ())) for n in header.names)
        schema = Schema(columns, header.names, header.named, dialect=header.dialect)
        self._located(schema, header)  # an absent column to keep is the user's to mend
        self._provisional = schema
        return schema

    def _located(self, schema: Schema, header: Header) -> tuple[Header, list[int]]:
        if self._encoding is None or self._encoding[0] is not schema:
            names = tuple(dict.fromkeys([*(c.name for c in schema.columns), *self._keep]))
            named = schema.named or names != schema.source_names
            common = Header(header.origin, names, named, schema.dialect)
            self._encoding = schema, Encoder(schema, {}), common
        _, encoder, common = self._encoding
        kept = [encoder.position(header, name) for name in common.names[len(schema.columns) :]]
        for name in self._naming:
            if name not in common.names and (at := position_of(name, schema, header)) is not None:
                common, kept = replace(common, names=(*common.names, name), named=True), [*kept, at]
        if header.categorical or header.unused:
            common = replace(common, categorical=header.categorical, unused=header.unused)
        return common, encoder.positions(header) + kept

    def _faults(self, parcel: Block, columns: Sequence[Column]) -> dict[int, str]:
        typed = {*parcel.header.categorical, *parcel.header.unused}
        parcel = masked(parcel, {at: column.missing for at, column in enumerate(columns)})
        numeric = [
            at
            for at, column in enumerate(columns)
            if column.kind != "categorical" and (column.kind or column.name not in typed)
        ]
        values, tallies = parcel.numbers(numeric)
        faults: dict[int, str] = {}
        for at, cells, (n_numbers, n_words, _) in zip(
            numeric, values.T, tallies.tolist(), strict=True
        ):
            name, kind = columns[at].name, columns[at].kind
            if n_words:
                words = parcel.words(at, cells)
                wrong = words if kind else words & self._mostly_numbers(name, cells, words)
                faults = _blame(parcel, at, wrong, "a number") | faults
            if not kind:
                self._leads[name] = self._leads.get(name, 0) + n_numbers - n_words
            elif self._options and (outside := outside_domain(cells, kind)):
                faults = _blame(parcel, at, *outside) | faults
        return faults

    def _mostly_numbers(
        self, name: str, cells: Values, words: NDArray[np.bool_]
    ) -> NDArray[np.bool_]:
        """For each word, whether numbers were in the majority before it."""
        steps = (~np.isnan(cells)).astype(np.int64) - words
        return np.asarray(self._leads.get(name, 0) + steps.cumsum() >= 0)


def _blame(parcel: Block, position: int, wrong: NDArray[np.bool_], need: str) -> dict[int, str]:
    if not wrong.any():
        return {}
    name, texts = quoted(parcel.header.names[position]), parcel.text(position)
    return {
        row: f"in column {name}, {quoted(texts[row])} is not {need}; correct it or leave it empty"
        for row in np.flatnonzero(wrong).tolist()
    }
