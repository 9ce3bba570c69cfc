"""What one column's cells have shown so far, and the kind that follows from it."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.errors import PyclassError, RecordError, SourceError, quoted
from pyclass.formats.arrays import TIMES
from pyclass.formats.batches import RawBatch, Values, listing
from pyclass.formats.cells import spelling
from pyclass.formats.spellings import tidy
from pyclass.kernel.layout import FAMILIES
from pyclass.records.categories import (
    NORTH_AMERICA,
    are_mixed_codes,
    categories_of,
    in_order,
    is_among_codes,
    is_code,
    is_hex,
    is_two_letter_code,
    why_codes,
    why_not_categories,
)
from pyclass.records.encoding import Vocabulary
from pyclass.records.notes import flag
from pyclass.records.sentinels import sentinels_of
from pyclass.records.times import spells_times
from pyclass.records.units import Unit, read_as, shared_unit, split_unit
from pyclass.schema import MAX_CATEGORIES, Column, Dialect

# So few different words among so many different numbers are faults in readings, however frequent.
_FEW_WORDS, _MANY_NUMBERS = 3, 10
_MOST_LEVELS = 10  # different whole numbers that, beside a word, are taken as categories
_TYPOS_NOTED = 3  # in each column
_COMMA_NUMBER = r"[-+]?[\d.]*\d(,\d+)+(\.\d+)?([eE][-+]?\d+)?"


def is_numeric(n_numbers: Any, n_words: Any) -> Any:
    """Tell whether a column with these counts holds numbers, so that its words are typos.

    The counts may be arrays.
    """
    return n_numbers > n_words


def awaits_typing(batch: RawBatch, position: int, values: Values, kind: str) -> NDArray[np.bool_]:
    """Flag the words that a stream must not reject as typos before its columns are typed.

    They may be codes among whole numbers, or the first readings with a unit if a kind is declared.
    """
    levels, numbers = batch.levels(position), values[~np.isnan(values)]
    if kind and not numbers.any():
        hopeful = [split_unit(text) is not None for text in levels.texts]
    else:
        coded = not kind and bool((np.floor(numbers) == numbers).all())
        hopeful = [coded and t == t.upper() and (is_code(t) or is_hex(t)) for t in levels.texts]
    return np.asarray(levels.spread(hopeful) == 1)


def outside_domain(values: Values, kind: str) -> tuple[NDArray[np.bool_], str] | None:
    """Return which values a kind rules out and what it needs of them, or None if none."""
    family = FAMILIES.get(kind)  # a column may have no kind yet
    if family and family.support.restricted and (wrong := family.support.excludes(values)).any():
        return wrong, family.support.requirement
    return None


def check_domain(values: Values, kind: str, name: str, cell: Callable[[int], str]) -> None:
    """Refuse a value that its column's kind rules out. `cell` names the place of a row."""
    if outside := outside_domain(values, kind):
        wrong, need = outside
        row = int(wrong.argmax())
        raise RecordError(
            cell(row),
            f"{values[row]:.15g} is not {need}, as the type {kind!r} requires; "
            f"correct it, or give {flag('missing-value', [name], spelling(float(values[row])))} "
            f"or {flag('type', [name], 'real')}",
        )


@dataclass
class ColumnDraft:
    """A column being typed. If undeclared, it holds numbers until a word comes, then codes.

    Its kind is judged at the end, so it owes nothing to where batches or files begin.
    """

    name: str
    kind: str | None  # None until the first value
    declared: bool
    missing: tuple[str, ...] = ()
    typos: list[str] | None = None  # words among numbers, where they are gaps and not errors
    unit: Unit | None = None
    n_rows: int = 0
    coded: list[range] = field(default_factory=list)  # the rows that are held as codes
    n_numbers: int = 0
    n_words: int = 0
    first_word: str = ""
    word_place: str = ""  # where the first word is
    complaint: str = ""  # about the first word, should the column prove to be numeric
    set_aside: str = ""  # the reason
    as_codes: str = ""  # why it is text, though its cells may pass for numbers
    vocabulary: Vocabulary = field(default_factory=lambda: Vocabulary(NORTH_AMERICA))
    numbers: dict[str, float] = field(default_factory=dict)  # of the texts that spell one
    categories: dict[str, str] = field(default_factory=dict)  # by spelling, once concluded
    notes: list[str] = field(default_factory=list)

    def column(self) -> Column:
        categories, unit = in_order(self.categories.values()), self.unit or Unit("")
        return Column(self.name, self.kind or "real", 0.0, categories, self.missing, *unit)

    @property
    def has_uncounted_numbers(self) -> bool:
        """Whether it turned to text after rows of numbers, which the vocabulary then lacks."""
        uncoded = self.n_rows - sum(map(len, self.coded))
        return self.kind == "categorical" and not self.set_aside and uncoded > 0

    def is_coded(self, start: int, n_rows: int) -> NDArray[np.bool_]:
        found = np.zeros(n_rows, bool)
        for run in self.coded:
            found[max(run.start - start, 0) : max(run.stop - start, 0)] = True
        return found

    def absorb(self, batch: RawBatch, position: int, values: Values, tally: Sequence[int]) -> None:
        """Take in a batch's column. If it is held as text, put its codes in `values`."""
        n_numbers, n_words, row = tally
        if n_words and self._declares_unit(batch, position, values):
            batch = read_as(batch, {position: self.column()})
            numbers, tallies = batch.numbers([position])
            values[:], (n_numbers, n_words, row) = numbers[:, 0], tallies[0].tolist()
        if n_words and not self.n_words:
            self.first_word = batch.text(position)[row]
            self.word_place = batch.cell(row, position)
            self.complaint = batch.not_a_number(row, position)
            if self.typos is None and self.n_numbers + n_numbers:
                _refuse_header(batch, row)
        self.n_numbers += n_numbers
        self.n_words += n_words
        self.n_rows += batch.n_rows
        if self.kind is None and n_words > n_numbers and spells_times(batch, position):
            self.kind, self.set_aside = "categorical", TIMES
            return
        if self.kind is None and (why := why_codes(batch, position, values)):
            self.kind, self.as_codes = "categorical", why
        if not (self.declared or self.unit) and self.n_numbers + self.n_words:
            self.kind = "categorical" if self.n_words or self.kind == "categorical" else "real"
        if self.kind in (None, "categorical"):
            self._take_text(batch, position, values)
            return
        if n_words:
            texts = batch.text(position)
            self._take_typos([texts[at] for at in np.flatnonzero(batch.words(position, values))])
        check_domain(values, self.kind or "real", self.name, lambda at: batch.cell(at, position))

    def _declares_unit(self, batch: RawBatch, position: int, values: Values) -> bool:
        """Tell whether a column that is declared numeric shows a unit, and adopt it if so."""
        if not self.declared or self.kind == "categorical" or self.unit or self.n_numbers:
            return False
        if np.nan_to_num(values).any():
            return False
        words = [t for t in _present(batch, position) if batch.dialect.number(t) is None]
        self._adopt(shared_unit([w for w in words if re.search(r"\d", w)], batch.dialect, True))
        return self.unit is not None

    def _take_text(self, batch: RawBatch, position: int, values: Values) -> None:
        if not self.declared and len(rows := np.flatnonzero(~np.isnan(values))):
            texts = batch.text(position)
            self.numbers.update(zip([texts[at] for at in rows], values[rows].tolist(), strict=True))
        values[:] = self.vocabulary.encode(batch, position)
        start = self.n_rows - batch.n_rows
        if self.coded and self.coded[-1].stop == start:
            start = self.coded.pop().start
        self.coded.append(range(start, self.n_rows))
        self.limit_categories(batch.header.origin, batch.dialect)

    def count_numbers(self, values: Values) -> None:
        """Add rows that were held as numbers to the vocabulary, while it has room."""
        distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
        known = self.vocabulary
        known.by_value = True
        if len(known.codes) <= MAX_CATEGORIES:
            texts = list(map(spelling, distinct.tolist()))
            self.numbers.update(zip(texts, distinct.tolist(), strict=True))
            known.add(dict(zip(texts, counts.tolist(), strict=True)))

    def merge(self, later: ColumnDraft) -> None:
        """Add what another part of the source has shown. Their rows are not kept."""
        if self.unit and later.unit and self.unit.name != later.unit.name:
            raise PyclassError(
                f"column {quoted(self.name)} is in {quoted(self.unit.name)} in some parts and in "
                f"{quoted(later.unit.name)} in others; convert them to one unit"
            )
        self.kind, self.unit = self.kind or later.kind, self.unit or later.unit
        self.set_aside = self.set_aside or later.set_aside
        self.as_codes = self.as_codes or later.as_codes
        if not self.n_words:
            self.first_word, self.complaint = later.first_word, later.complaint
            self.word_place = later.word_place
        self.n_numbers += later.n_numbers
        self.n_words += later.n_words
        self.numbers |= later.numbers
        self.vocabulary.add(later.vocabulary.counts)
        self.vocabulary.by_value |= later.vocabulary.by_value
        if self.unit and not self.declared:  # reading the parts will refuse any other unit
            self.kind = "real"

    def limit_categories(self, origin: str, dialect: Dialect) -> None:
        """Judge a column early if it has more texts than could be categories."""
        if self.set_aside or self.unit or len(self.vocabulary.codes) <= MAX_CATEGORIES:
            return
        if self.declared:
            raise PyclassError(
                f"{origin}, column {quoted(self.name)}: more than the limit of "
                f"{MAX_CATEGORIES:,} categories; group them or ignore the column"
            )
        self._judge(dialect)
        if self.kind == "categorical":
            self.set_aside = self.set_aside or f"it has over {MAX_CATEGORIES:,} different texts"
            self.vocabulary, self.numbers = Vocabulary(), {}

    def conclude(self, dialect: Dialect) -> list[str]:
        """Judge a column of text on all its values, and return any notes."""
        if self.kind == "categorical" and not (self.declared or self.set_aside):
            self._judge(dialect)
        if self.kind == "categorical" and not (self.set_aside or self.categories):
            self._name_categories(dialect)
        typos = (self.typos or [])[:_TYPOS_NOTED]
        notes = [*self.notes, *(f"took {quoted(typo)} as missing" for typo in typos)]
        return [f"column {quoted(self.name)}: {note}" for note in notes]

    def _judge(self, dialect: Dialect) -> None:
        """Settle whether text is numbers with a unit, numbers with typos, codes or categories."""
        counts = self.vocabulary.counts
        if self.as_codes:
            self.set_aside = self.set_aside or (why_not_categories(counts) and self.as_codes)
            self.notes += [] if self.set_aside else [self.as_codes]
            return
        words = {t: n for t, n in counts.items() if t not in self.numbers and t not in dialect.gaps}
        numbers = set(self.numbers.values())
        readings = len(words) <= _FEW_WORDS and len(numbers) >= _MANY_NUMBERS
        numeric = is_numeric(self.n_numbers, self.n_words) or readings
        if self._find_unit(list(words), numbers, dialect):
            return
        commas = bool(words) and all(re.fullmatch(_COMMA_NUMBER, word) for word in words)
        if commas and not is_numeric(self.n_numbers, self.n_words):
            raise self._unknown_mark()
        if not numeric:
            self.set_aside = self.set_aside or why_not_categories(counts)
        elif are_mixed_codes(words, numbers, self.n_numbers):
            self.set_aside = "it mixes numbers and codes, like identifiers"
        elif self.typos is None and not commas and _are_levels(numbers):
            # Not in a warm-up, since a stream may yet show more numbers.
            self._take_levels(words, dialect)
        else:
            self.kind = "real"
            self._take_typos(list(words))

    def _find_unit(self, words: list[str], numbers: set[float], dialect: Dialect) -> bool:
        marked = [word for word in words if re.search(r"\d", word)]
        others = sorted(set(words).difference(marked))
        if others and (len(others) > _FEW_WORDS or len(marked) < _MANY_NUMBERS):
            return False
        unit = shared_unit(marked, dialect)
        # Beside 44%, a bare 0.44 may be on another scale. Beside $12, a bare 13 is not.
        if unit is None or (any(numbers) and not unit.is_currency):
            return False
        if is_numeric(self.n_numbers, self.n_words) and not unit.is_currency:
            return False
        if others and self.typos is None:
            advice = " ".join(flag("missing-value", [self.name], word) for word in others)
            self.set_aside = f"it has {listing(others)} among its numbers; to use it, give {advice}"
            return True
        self._adopt(unit)
        self.kind = "real"
        self.n_words = 0  # so that a complaint is about a later word
        if others:
            self._take_typos(others)
        gaps = sentinels_of(self.missing).numbers
        read = {word: unit.number(word) for word in marked}
        self.numbers |= {word: n for word, n in read.items() if n is not None and n not in gaps}
        return True

    def _adopt(self, unit: Unit | None) -> None:
        if unit and unit.decimal == "?":
            raise PyclassError(
                f"column {quoted(self.name)}: the comma in its numbers may be decimal or stand "
                "between thousands; give --decimal , or --decimal ."
            )
        self.unit = unit

    def _take_levels(self, words: dict[str, int], dialect: Dialect) -> None:
        self.set_aside = why_not_categories(words)
        if self.set_aside:
            return
        self.categories = categories_of(words, dialect.keep_case)
        self.categories |= {text: spelling(number) for text, number in self.numbers.items()}
        self.vocabulary.by_value = True
        advice = " ".join(flag("missing-value", [self.name], w) for w in sorted(words)[:_FEW_WORDS])
        self.notes.append(
            f"took its whole numbers as categories, beside {listing(sorted(words))}"
            + (f"; if that means missing, give {advice}" if len(words) <= _FEW_WORDS else "")
        )

    def _name_categories(self, dialect: Dialect) -> None:
        counts = dict(self.vocabulary.counts)
        if NORTH_AMERICA in dialect.missing and (count := counts.pop(NORTH_AMERICA, 0)):
            others = set(categories_of(counts, dialect.keep_case).values())
            if is_among_codes(others):
                counts[NORTH_AMERICA] = count
                advice = flag("missing-value", [self.name], NORTH_AMERICA)
                self.notes.append(f"took 'NA' as a category; if it means missing, give {advice}")
            elif any(map(is_two_letter_code, others)):
                self.notes.append("took 'NA' as missing")
        found = self.categories = categories_of(counts, dialect.keep_case)
        if gaps := [text for text in counts if found and text not in found and text.strip()]:
            self.notes.append(f"took {listing(gaps)} as missing")
        if merged := [text for text, category in found.items() if tidy(text) != category]:
            more = f", and likewise {len(merged) - 1} more" if len(merged) > 1 else ""
            self.notes.append(
                f"took {quoted(merged[0])} as {quoted(found[merged[0]])}{more}; "
                "--keep-case tells them apart"
            )

    def _take_typos(self, words: list[str]) -> None:
        if self.typos is None:
            raise RecordError(
                self.word_place,
                f"{self.complaint}; correct it, or give "
                f"{flag('missing-value', [self.name], self.first_word)} (missing_value) "
                f"or {flag('ignore', [self.name])}",
            )
        self.typos += words

    def _unknown_mark(self) -> PyclassError:
        return SourceError(
            self.word_place,
            f"{self.complaint}; give the decimal mark with --decimal (dialect), "
            "or declare the column categorical",
        )

    def final_values(self) -> list[float]:
        """Return what each code finally stands for: a number, or its category's code."""
        if self.kind != "categorical":
            return [self.numbers.get(text, math.nan) for text in self.vocabulary.codes]
        codes = {category: code for code, category in enumerate(self.column().categories)}
        return [codes.get(self.categories.get(t, ""), math.nan) for t in self.vocabulary.codes]


def _are_levels(numbers: set[float]) -> bool:
    return len(numbers) <= _MOST_LEVELS and all(number.is_integer() for number in numbers)


def _present(batch: RawBatch, position: int) -> list[str]:
    return [text for text in batch.levels(position).texts if text not in batch.dialect.gaps]


def _refuse_header(batch: RawBatch, row: int) -> None:
    """Refuse a second header in another order, as the rows below it would be misplaced."""
    names = batch.header.names
    if len(names) > 1 and all(batch.text(at)[row] in names for at in range(len(names))):
        raise PyclassError(
            f"{batch.place(row)}: a second header, in another order; split the file there, or "
            "give --rejects FILE, which reads on under the new header"
        )
