"""Which columns a stream should have, and which of its records are valid."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pyclass.errors import PyclassError, quoted
from pyclass.feed.key_census import MINORITY, KeyCensus
from pyclass.feed.key_changes import KeyChanges
from pyclass.formats.batches import Header, KeyUse, RawBatch, Values, listing
from pyclass.formats.file_columns import ANY_COLUMN, SENDER, add_to_header
from pyclass.formats.matching import position_of
from pyclass.formats.objects import match_keys, new_keys
from pyclass.records.drafts import awaits_typing, is_numeric, outside_domain
from pyclass.records.encoding import Encoder
from pyclass.records.options import WARM_UP_RECORDS, ColumnPlan, ReadOptions
from pyclass.records.selection import ABSENT, Selection
from pyclass.records.units import has_units, number_in, read_as
from pyclass.schema import MAX_COLUMNS, Column, Dialect, Schema
from pyclass.transports.log import StreamLog

_NO_OPTIONS = ReadOptions()
_MOST_PASSED_ON = 64  # Each new key ends a batch, and some senders never repeat one.
_UNDECLARED, _IGNORED = "", "categorical"  # kinds for the columns of a stream that has no model


class Validator:
    """Gives every sender's records the same columns: the model's, or else the warm-up's.

    `known` gives the model's schema, once there is one. `keep` and `naming` are further columns
    to pass on. `options` are those of a learner, and None if the records are only scored.
    """

    def __init__(
        self,
        known: Callable[[], Schema | None],
        keep: Sequence[str] = (),
        options: ReadOptions | None = None,
        naming: Callable[[], Sequence[str]] = tuple,
    ) -> None:
        self._naming = naming  # These are kept from the senders that have them.
        self._known, self._keep, self._options = known, tuple(keep), options
        self._provisional: Schema | None = None  # it grows as keyed records bring new keys
        self._first: Schema | None = None  # what it was before it grew
        self._census = KeyCensus()
        self._passed_on: list[str] = []  # keys that are no columns, for a stage that asks for any
        self._n_passed = 0
        self._passed_doubtful = False  # whether cells went by that the types may yet rule out
        self._minority: set[str] = set()  # columns that the census has ruled out
        self._key_changes: dict[str, KeyChanges] = {}
        self._encoding: tuple[Schema, Encoder, Header] | None = None
        self._located: tuple[Schema, Header, Sequence[str], Header, list[int]] | None = None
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
        return (*self._keep, *self._naming())

    @property
    def is_settled(self) -> bool:
        """Whether no more columns will be adopted."""
        return self._known() is not None or self._census.is_complete

    def names(self, first: Sequence[str] = ()) -> tuple[str, ...]:
        """Return the columns to take from a record with the keys `first`."""
        schema = self.schema
        names = [column.name for column in schema.columns] if schema else []
        if not self.is_settled:
            names += new_keys(names, first)[: MAX_COLUMNS - len(names)]
            names += [
                n for n in (self._options or _NO_OPTIONS).declared if not match_keys([n], names)
            ]
        naming = self._naming() if schema else ()
        if ANY_COLUMN in naming and len(self._passed_on) < _MOST_PASSED_ON:
            self._passed_on += new_keys([*names, *self._passed_on], first)
        names += [*self._keep, *_spelt_out(naming, self._passed_on)]
        if SENDER in self.further and not match_keys([SENDER], first):
            names = [name for name in names if name != SENDER]  # the reader adds it
        return tuple(dict.fromkeys(names))

    def forget(self, sender: str) -> None:
        self._key_changes.pop(sender, None)

    def check(self, header: Header) -> None:
        """Raise if records with these columns can never be used."""
        if schema := self.schema:
            self._locate(schema, add_to_header(header, {SENDER}.intersection(self.further)))

    def valid_parts(self, batch: Selection, log: StreamLog) -> Iterator[Selection]:
        """Yield the valid rows, cut where a warm-up ends so that the rest get its types."""
        room = WARM_UP_RECORDS - self._n_passed if self.learns and not self._known() else 0
        batch = self.valid_rows(batch, log)
        self._n_passed += batch.n_rows
        if self._passed_doubtful and 0 < room < batch.n_rows:
            yield batch.rows(slice(room))
            batch = batch.rows(slice(room, None))
            batch.begins_file = False
            if schema := self._known():
                batch = batch.columns(*self._locate(schema, batch.header))
                batch = _without(batch, self._faults(batch, schema.columns), log)
        if batch.n_rows:
            yield batch

    def valid_rows(self, batch: Selection, log: StreamLog) -> Selection:
        """Return the batch under the common columns, and reject invalid records to the log."""
        uses, settled = batch.whole_key_uses(), self.is_settled
        schema = self.schema or self._adopt_columns(batch.header)
        if not settled:
            schema = self._take_census(batch, schema, log)
        try:
            faults = self._check_keys(batch, uses, schema, log, settled)
            batch = batch.columns(*self._locate(schema, batch.header))
            faults = self._faults(batch, schema.columns) | faults
        except PyclassError as error:
            faults = dict.fromkeys(range(batch.n_rows), error.reason)
        return _without(batch, faults, log)

    def with_final_columns(self, batch: Selection, log: StreamLog) -> Selection:
        """Give the settled columns to valid rows that came before they were settled."""
        assert self._provisional is not None
        names = tuple(dict.fromkeys([*self._provisional.source_names, *batch.header.names]))
        unused = {n: why for n, why in batch.header.unused.items() if why != MINORITY}
        unused |= dict.fromkeys(self._minority, MINORITY)
        named = batch.header.named or self._provisional.named
        header = replace(batch.header, names=names, named=named, unused=unused)
        places = [batch.header.positions.get(name, ABSENT) for name in header.names]
        batch, other_kind = batch.columns(header, places), np.zeros(batch.n_rows, bool)
        for name in self._minority:
            other_kind |= np.array(batch.text(header.positions[name])) != ""
        for row in np.flatnonzero(other_kind).tolist():
            log.reject(batch.place(row), self._lacks_all(self._provisional), batch.sent(row))
        return batch.rows(~other_kind)

    def _take_census(self, batch: Selection, schema: Schema, log: StreamLog) -> Schema:
        """Adopt the batch's new keys, and return the columns so far."""
        header, uses = batch.header, batch.whole_key_uses()
        if uses and (new := new_keys(schema.source_names, header.own_names)):
            schema = self._adopt_columns(
                Header(
                    header.origin,
                    (*schema.source_names, *new, *header.added),
                    True,
                    header.dialect,
                    n_added=header.n_added,
                )
            )
        room = WARM_UP_RECORDS - self._census.n_records
        for use in uses:
            self._census.add(use.found, bisect_left(use.rows, room))
        if not uses:
            self._census.add(self._first.source_names if self._first else (), batch.n_rows)
        used = [column.name for column in schema.columns if column.kind == _UNDECLARED]
        self._minority = self._census.minority(used)
        if self._census.is_complete:
            seen = {*self._census.seen(), *header.added}
            if unseen := [
                n
                for n in (self._options or _NO_OPTIONS).declared
                if uses and not match_keys([n], seen)
            ]:
                log.remark(f"no record has had the key {listing(unseen)}; check its spelling")
        return schema

    def _check_keys(
        self,
        batch: Selection,
        uses: Sequence[KeyUse],
        schema: Schema,
        log: StreamLog,
        settled: bool,
    ) -> dict[int, str]:
        """Note what may be a renamed key, and find the records that have no column at all."""
        if not uses:
            return {}
        sender, faults = batch.header.origin, dict[int, str]()
        changes = self._key_changes.setdefault(sender, KeyChanges(sender))
        left_out = {*batch.header.added, *(self._minority if settled and not self._known() else ())}
        needed = [column.name for column in schema.columns if column.name not in left_out]
        known = {*schema.source_names, *needed, *self.further}
        for use in uses:
            if settled and ANY_COLUMN in known:  # Keys that are only passed on are unknown too.
                use = use._replace(unused=[*use.unused, *(n for n in use.found if n not in known)])
            if any(name in use.found for name in needed):
                changes.check(use, needed, batch.place(use.rows[0]), log, settled)
            else:
                faults |= dict.fromkeys(use.rows, self._lacks_all(schema))
        return faults

    def _lacks_all(self, schema: Schema) -> str:
        needed = [column.name for column in schema.columns if column.name not in self._minority]
        return f"none of the columns {listing(needed)}; name its values after them"

    def _adopt_columns(self, header: Header) -> Schema:
        options = self._options or _NO_OPTIONS
        whole = options.name_columns(header)
        plan, header = ColumnPlan(options, whole), whole.without_added()
        kinds = dict.fromkeys(plan.used, _UNDECLARED) | plan.kinds
        kinds |= dict.fromkeys(set(header.names).difference(plan.used, plan.side), _IGNORED)
        columns = tuple(Column(n, kinds[n], missing=plan.missing.get(n, ())) for n in header.names)
        schema = Schema(columns, header.names, header.named, dialect=header.dialect)
        self._locate(schema, whole)  # an absent column to keep is the user's to mend
        self._provisional, self._first = schema, self._first or schema
        return schema

    def _locate(self, schema: Schema, header: Header) -> tuple[Header, list[int]]:
        """Return the header that all senders share, and where this source has each column."""
        try:
            common, places = self._locate_all(schema, header)
        except PyclassError:
            if schema is not self._provisional or self._first in (None, schema):
                raise
            # Rows cannot bring the keys that other senders have added since.
            assert self._first is not None
            first, places = self._locate_all(self._first, header)
            known = dict(zip(first.names, places, strict=True))
            common = replace(
                first, names=tuple(dict.fromkeys([*schema.source_names, *known])), named=True
            )
            places = [known.get(name, ABSENT) for name in common.names]
        if schema is self._provisional and self._minority:
            common = replace(
                common, unused={**dict.fromkeys(self._minority, MINORITY), **common.unused}
            )
        return common, places

    def _locate_all(self, schema: Schema, header: Header) -> tuple[Header, list[int]]:
        naming, last = self._naming(), self._located
        if last and last[0] is schema and last[1] is header and last[2] == naming:
            return last[3:]
        if self._encoding is None or self._encoding[0] is not schema:
            names = tuple(dict.fromkeys([*(c.name for c in schema.columns), *self._keep]))
            named = schema.named or names != schema.source_names
            common = Header(header.origin, names, named, schema.dialect.for_text())
            self._encoding = schema, Encoder(schema, {}), common
        _, encoder, common = self._encoding
        common = common if common.origin == header.origin else replace(common, origin=header.origin)
        kept = [encoder.position(header, name) for name in common.names[len(schema.columns) :]]
        for name in _spelt_out(naming, header.names if header.named else ()):
            if name not in common.names and (at := position_of(name, schema, header)) is not None:
                common, kept = replace(common, names=(*common.names, name), named=True), [*kept, at]
        if header.keyed:
            common = replace(common, keyed=True)
        if header.categorical or header.unused or header.rate:
            common = replace(
                common, categorical=header.categorical, unused=header.unused, rate=header.rate
            )
        self._located = schema, header, naming, common, encoder.positions(header) + kept
        return self._located[3:]

    def _faults(self, batch: RawBatch, columns: Sequence[Column]) -> dict[int, str]:
        unused = (name for name, why in batch.header.unused.items() if why != MINORITY)
        typed = {*batch.header.categorical, *unused}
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
                if self._known() is None:
                    awaited = words & awaits_typing(batch, at, cells[:WARM_UP_RECORDS], kind)
                    wrong = wrong & ~awaited
                    self._passed_doubtful |= bool(awaited.any()) or has_units(batch, at)
                faults = _blame(batch, at, wrong, number_in(columns[at].unit)) | faults
            if not kind:
                numbers_before, words_before = self._seen.get(name, (0, 0))
                self._seen[name] = numbers_before + n_numbers, words_before + n_words
            elif self._options and (outside := outside_domain(cells, kind)):
                faults = _blame(batch, at, *outside) | faults
        return faults

    def _follows_numbers(
        self, name: str, cells: Values, words: NDArray[np.bool_]
    ) -> NDArray[np.bool_]:
        """Tell for each word whether the cells above it would make the column numeric."""
        n_numbers, n_words = self._seen.get(name, (0, 0))
        above = n_numbers + (~np.isnan(cells)).cumsum(), n_words + words.cumsum() - words
        return np.asarray(is_numeric(*above))


def _spelt_out(asked: Sequence[str], present: Sequence[str]) -> list[str]:
    return [name for own in asked for name in (present if own == ANY_COLUMN else [own])]


def _without(batch: Selection, faults: Mapping[int, str], log: StreamLog) -> Selection:
    if not faults:
        return batch
    for row in sorted(faults):
        log.reject(batch.place(row), faults[row], batch.sent(row))
    return batch.rows(np.delete(np.arange(batch.n_rows), list(faults)))


def _blame(batch: RawBatch, position: int, wrong: NDArray[np.bool_], need: str) -> dict[int, str]:
    if not wrong.any():
        return {}
    name, texts = quoted(batch.header.names[position]), batch.text(position)
    return {
        row: f"in column {name}, {quoted(texts[row])} is not {need}; correct it or leave it empty"
        for row in np.flatnonzero(wrong).tolist()
    }
