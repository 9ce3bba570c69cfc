"""Typing columns while their records go by, once: for a fit, and for a learner's warm-up."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.errors import PyclassError, quoted
from pyclass.formats.arrays import TIMES
from pyclass.formats.batches import Header, RawBatch, Values, listing
from pyclass.formats.spellings import tidy
from pyclass.kernel.layout import FAMILIES
from pyclass.records.categories import categories_of, holds_times, in_order, why_not_categories
from pyclass.records.encoding import Vocabulary
from pyclass.records.options import ColumnPlan
from pyclass.records.sentinels import mask_sentinels
from pyclass.schema import MAX_CATEGORIES, Column, Dialect

# So few different words among so many different numbers are faults in readings, however frequent.
_FEW_WORDS, _MANY_NUMBERS = 3, 10
_TYPOS_NOTED = 3  # in each column
_COMMA_NUMBER = r"[-+]?[\d.]*\d(,\d+)+(\.\d+)?([eE][-+]?\d+)?"


def is_numeric(n_numbers: Any, n_words: Any) -> Any:
    """Whether a column with these counts holds numbers, so that its words are typos.

    The counts may be arrays.
    """
    return n_numbers > n_words


def outside_domain(values: Values, kind: str) -> tuple[NDArray[np.bool_], str] | None:
    """The values that a kind rules out, and what it needs of them. None if there are none."""
    family = FAMILIES.get(kind)  # a column may have no kind yet
    if family and family.support.restricted and (wrong := family.support.excludes(values)).any():
        return wrong, family.support.requirement
    return None


def check_domain(values: Values, kind: str, cell: Callable[[int], str]) -> None:
    """Refuse a value that its column's kind rules out. `cell` names the place of a row."""
    if outside := outside_domain(values, kind):
        wrong, need = outside
        row = int(wrong.argmax())
        raise PyclassError(
            f"{cell(row)}: {values[row]:.15g} is not {need}, as the type {kind!r} requires; "
            "correct it, give it as --missing-value or declare the column real"
        )


@dataclass
class ColumnDraft:
    """What is known so far about one column."""

    name: str
    kind: str | None  # None until the first value
    declared: bool
    missing: tuple[str, ...] = ()
    typos: list[str] | None = None  # words among numbers, where they are gaps and not errors
    n_undecided: int = 0  # rows before the first value, whose placeholders were taken as text
    n_numbers: int = 0
    n_words: int = 0
    first_word: str = ""  # the complaint, should the column prove to be numeric
    set_aside: str = ""  # the reason
    vocabulary: Vocabulary = field(default_factory=Vocabulary)
    categories: dict[str, str] = field(default_factory=dict)  # by spelling, once concluded

    def column(self) -> Column:
        categories = in_order(self.categories.values())
        return Column(self.name, self.kind or "real", 0.0, categories, self.missing)

    def absorb(self, batch: RawBatch, position: int, values: Values, tally: Sequence[int]) -> None:
        """Take in a batch's column; if it is categorical, put its codes in `values`."""
        n_numbers, n_words, first_word = tally
        if n_words and not self.n_words:
            self.first_word = batch.not_a_number(first_word, position)
        self.n_numbers += n_numbers
        self.n_words += n_words
        if self.kind is None and n_numbers + n_words:
            self.kind = "real" if is_numeric(n_numbers, n_words) else "categorical"
            if n_words > n_numbers and holds_times(_present(batch, position)):
                self.set_aside = TIMES
                return
        if self.kind in (None, "categorical"):
            self.n_undecided += 0 if self.kind else batch.n_rows
            values[:] = self.vocabulary.encode(batch, position)
            if len(self.vocabulary.codes) > MAX_CATEGORIES:
                self._overflow(batch)
        else:
            if n_words:
                self._take_typos(batch, position, values)
            check_domain(values, self.kind or "real", lambda row: batch.cell(row, position))

    def _take_typos(self, batch: RawBatch, position: int, values: Values) -> None:
        if self.typos is None:
            raise self._typo()
        texts = batch.text(position)
        self.typos += [texts[row] for row in np.flatnonzero(batch.words(position, values))]

    def conclude(self, dialect: Dialect) -> list[str]:
        """Judge a column of text on all its values. Returns notes."""
        if self.set_aside or self.kind != "categorical":
            typos = (self.typos or [])[:_TYPOS_NOTED]
            return [f"column {quoted(self.name)}: took {quoted(typo)} as missing" for typo in typos]
        counts = self.vocabulary.counts
        if not self.declared:
            self._refuse_numbers(dialect)
            self.set_aside = why_not_categories(counts)
        self.categories = {} if self.set_aside else categories_of(counts, dialect.keep_case)
        place, found = f"column {quoted(self.name)}", self.categories
        gaps = [text for text in counts if found and text not in found and text.strip()]
        notes = [f"{place}: took {listing(gaps)} as missing"] if gaps else []
        if merged := [text for text, category in found.items() if tidy(text) != category]:
            more = f", and likewise {len(merged) - 1} more" if len(merged) > 1 else ""
            notes.append(
                f"{place}: took {quoted(merged[0])} as {quoted(found[merged[0]])}{more}; "
                "--keep-case tells them apart"
            )
        return notes

    def _overflow(self, batch: RawBatch) -> None:
        if self.declared:
            raise PyclassError(
                f"{batch.header.origin}, column {quoted(self.name)}: more than the limit of "
                f"{MAX_CATEGORIES:,} categories; group them or ignore the column"
            )
        self._refuse_numbers(batch.dialect)
        reason = why_not_categories(self.vocabulary.counts)
        self.set_aside = reason or f"it has over {MAX_CATEGORIES:,} different texts"
        self.vocabulary = Vocabulary()

    def _refuse_numbers(self, dialect: Dialect) -> None:
        texts = [text for text in self.vocabulary.codes if text not in dialect.gaps]
        words = [text for text in texts if dialect.number(text) is None]
        if words and all(re.fullmatch(_COMMA_NUMBER, word) for word in words):
            raise PyclassError(
                f"{self.first_word}; give the decimal mark with --decimal (dialect), "
                "or declare the column categorical"
            )
        readings = len(words) <= _FEW_WORDS and len(texts) - len(words) >= _MANY_NUMBERS
        if is_numeric(self.n_numbers, self.n_words) or readings:
            raise self._typo()

    def _typo(self) -> PyclassError:
        return PyclassError(
            f"{self.first_word}; correct it, give it as --missing-value (missing_value) "
            "or declare the column categorical"
        )


def _present(batch: RawBatch, position: int) -> list[str]:
    return [text for text in batch.levels(position).texts if text not in batch.dialect.gaps]


class TypeInference:
    """Turns batches into rows, the plan's columns and then its side columns, and types them."""

    def __init__(self, plan: ColumnPlan, header: Header) -> None:
        self.header, self.plan = header, plan
        self.dialect = header.dialect.for_storage()
        self._located = header, [header.positions[name] for name in [*plan.used, *plan.side]]
        self.drafts = [self._draft(name) for name in [*plan.used, *plan.side]]

    def _draft(self, name: str) -> ColumnDraft:
        own = "categorical" if name in self.header.categorical else None
        kind = self.plan.kinds.get(name, own)
        unused = "" if name in self.plan.kinds else self.header.unused.get(name, "")
        typos = list[str]() if self.plan.warm_up else None  # it is too late to refuse them
        missing = self.plan.missing.get(name, ())
        return ColumnDraft(name, kind, kind is not None, missing, typos, set_aside=unused)

    def encode(self, batch: RawBatch) -> Values:
        known = self._positions(batch.header)
        live = [at for at, draft in enumerate(self.drafts) if not draft.set_aside]
        positions = [known[at] for at in live]
        batch = mask_sentinels(batch, {known[at]: self.drafts[at].missing for at in live})
        values, tallies = batch.numbers(positions)
        if batch.header.origin == self.header.origin:
            self.dialect = batch.dialect.for_storage()
        for at, position, column, tally in zip(
            live, positions, values.T, tallies.tolist(), strict=True
        ):
            self.drafts[at].absorb(batch, position, column, tally)
        if len(live) == len(self.drafts):
            return values
        padded = np.full((batch.n_rows, len(self.drafts)), np.nan)
        padded[:, live] = values
        return padded

    def _positions(self, header: Header) -> list[int]:
        if header is not self._located[0]:
            self._located = header, self._match_columns(header)
        return self._located[1]

    def _match_columns(self, header: Header) -> list[int]:
        first, names = self.header, [draft.name for draft in self.drafts]
        if not header.named and len(header.names) == len(first.names):
            return [first.positions[name] for name in names]
        found = {name: header.find(name) for name in names}
        absent = [
            d.name for d in self.drafts if found[d.name] is None and not _is_spare(d.name, first)
        ]
        extra = [n for n in header.names if first.find(n) is None and not _is_spare(n, header)]
        if absent or extra or not header.named:
            detail = f" in {listing(absent or extra)}" if absent or extra else ""
            raise PyclassError(
                f"{header.origin}: the columns differ from those of the first records{detail}; "
                "give every file or batch the same columns"
            )
        for draft in self.drafts:
            if found[draft.name] is None:
                draft.set_aside = draft.set_aside or "it has no name, and not every file has it"
        return [found[name] or 0 for name in names]


def _is_spare(name: str, header: Header) -> bool:
    """Whether a file's column has no heading, as when its lines end in a delimiter."""
    return header.named and name == f"x{header.positions[name]}" and header.names[0] != "x0"
