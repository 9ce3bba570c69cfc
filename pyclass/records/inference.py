"""Typing columns while their records go by, once."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pyclass.errors import PyclassError
from pyclass.records.blocks import Block, Header, Values, listing, quoted
from pyclass.records.encoding import Vocabulary
from pyclass.records.options import Plan
from pyclass.records.schema import MAX_CATEGORIES, Column

_IDENTIFIER_SHARE = 0.9
_IDENTIFIER_ROWS = 10
_COMMA_NUMBER = r"[-+]?[\d.]*\d(,\d+)+(\.\d+)?([eE][-+]?\d+)?"


def outside_domain(values: Values, kind: str) -> tuple[NDArray[np.bool_], str] | None:
    """The values that a kind rules out, and what it needs of them. None if there are none."""
    if kind == "positive":
        wrong, need = values <= 0, "above 0"
    elif kind == "count":
        wrong, need = (values < 0) | (np.floor(values) < values), "a whole number from 0 up"
    else:
        return None
    return (wrong, need) if wrong.any() else None


def check_domain(values: Values, kind: str, cell: Callable[[int], str]) -> None:
    """Refuse a value that its column's kind rules out. `cell` names the place of a row."""
    if outside := outside_domain(values, kind):
        wrong, need = outside
        row = int(wrong.argmax())
        raise PyclassError(
            f"{cell(row)}: {values[row]:.15g} is not {need}, as the type {kind!r} requires; "
            "correct it, leave it empty or declare the column real"
        )


@dataclass
class Draft:
    """What is known so far about one column."""

    name: str
    kind: str | None  # None until the first value
    declared: bool
    n_numbers: int = 0
    n_words: int = 0
    first_word: str = ""  # the complaint, should the column prove to be numeric
    set_aside: str = ""  # the reason
    vocabulary: Vocabulary = field(default_factory=Vocabulary)

    def column(self) -> Column:
        categories = tuple(sorted(self.vocabulary.codes))
        return Column(self.name, self.kind or "real", 0.0, categories)

    def absorb(self, block: Block, position: int, values: Values, tally: Sequence[int]) -> None:
        """Take in a block's column; if it is categorical, put its codes in `values`."""
        n_numbers, n_words, first_word = tally
        if n_words and not self.n_words:
            self.first_word = block.not_a_number(first_word, position)
        self.n_numbers += n_numbers
        self.n_words += n_words
        if self.kind is None and n_numbers + n_words:
            self.kind = "real" if n_numbers > n_words else "categorical"
        if self.kind == "categorical":
            values[:] = self.vocabulary.encode(block, position)
            if len(self.vocabulary.codes) > MAX_CATEGORIES:
                self._overflow(block.header)
        elif n_words:
            raise self._typo()
        elif self.kind:
            check_domain(values, self.kind, lambda row: block.cell(row, position))

    def conclude(self, header: Header) -> None:
        """Judge an undeclared column of text on all its values."""
        if self.declared or self.set_aside or self.kind != "categorical":
            return
        self._refuse_numbers(header)
        present = self.n_numbers + self.n_words
        if present >= _IDENTIFIER_ROWS and len(self.vocabulary.codes) > _IDENTIFIER_SHARE * present:
            self.set_aside = "nearly all its values differ, like identifiers or timestamps"

    def _overflow(self, header: Header) -> None:
        if self.declared:
            raise PyclassError(
                f"{header.origin}, column {quoted(self.name)}: more than the limit of "
                f"{MAX_CATEGORIES:,} categories; group them or ignore the column"
            )
        self.conclude(header)
        self.set_aside = self.set_aside or f"it has over {MAX_CATEGORIES:,} different texts"
        self.vocabulary = Vocabulary()

    def _refuse_numbers(self, header: Header) -> None:
        if self.n_numbers > self.n_words:
            raise self._typo()
        words = [text for text in self.vocabulary.codes if header.dialect.number(text) is None]
        if all(re.fullmatch(_COMMA_NUMBER, word) for word in words):
            raise PyclassError(
                f"{self.first_word}; write numbers with a decimal point and no commas, "
                "or declare the column categorical"
            )

    def _typo(self) -> PyclassError:
        return PyclassError(
            f"{self.first_word}; correct it, leave it empty or declare the column categorical"
        )


class Survey:
    """Turns blocks into rows: the plan's columns, then its side columns."""

    def __init__(self, plan: Plan, header: Header) -> None:
        self.header, self.plan = header, plan
        self.drafts = [self._draft(name) for name in [*plan.used, *plan.side]]

    def _draft(self, name: str) -> Draft:
        own = "categorical" if name in self.header.categorical else None
        kind = self.plan.kinds.get(name, own)
        timed = kind is None and name in self.header.times
        return Draft(name, kind, kind is not None, set_aside="it holds times" if timed else "")

    def encode(self, block: Block) -> Values:
        self._check_names(block.header)
        known = block.header.positions if block.header.named else self.header.positions
        live = [at for at, draft in enumerate(self.drafts) if not draft.set_aside]
        positions = [known[self.drafts[at].name] for at in live]
        values, tallies = block.numbers(positions)
        for at, position, column, tally in zip(
            live, positions, values.T, tallies.tolist(), strict=True
        ):
            self.drafts[at].absorb(block, position, column, tally)
        if len(live) == len(self.drafts):
            return values
        padded = np.full((block.n_rows, len(self.drafts)), np.nan)
        padded[:, live] = values
        return padded

    def _check_names(self, header: Header) -> None:
        first = self.header
        if header is first or (not header.named and len(header.names) == len(first.names)):
            return
        absent = [draft.name for draft in self.drafts if draft.name not in header.positions]
        extra = [name for name in header.names if name not in first.positions]
        if absent or extra or not header.named:
            detail = f" in {listing(absent or extra)}" if absent or extra else ""
            raise PyclassError(
                f"{header.origin}: the columns differ from those of the first records{detail}; "
                "give every file or batch the same columns"
            )
