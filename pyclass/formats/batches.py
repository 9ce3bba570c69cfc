"""A raw batch is a run of records as their source holds them. Every reader yields these."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property, wraps
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from pyclass.errors import SourceError, quoted
from pyclass.formats.spellings import fold, sole_spellings
from pyclass.schema import MAX_COLUMNS, Dialect

Values = NDArray[np.floating[Any]]
Tallies = NDArray[np.int64]  # for each column: numbers, words, and the row of the first word
Notify = Callable[[str], None]
_Batch = TypeVar("_Batch", bound="RawBatch")
_Form = TypeVar("_Form")

BATCH_CELLS = 1 << 16


def batch_rows(width: int) -> int:
    """Return the number of rows in a batch that has this many columns."""
    return max(16, BATCH_CELLS // max(1, width))


def made_up_names(width: int) -> tuple[str, ...]:
    return tuple(f"x{position}" for position in range(width))


def listing(names: Sequence[str], most: int = 8) -> str:
    """Quote some names for a message, and count any beyond the first `most`."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more


@dataclass(frozen=True)
class Header:
    """The names of a batch's columns, and what its source says about them."""

    origin: str  # the source, as messages call it
    names: tuple[str, ...]
    named: bool = True
    dialect: Dialect = field(default_factory=Dialect)
    categorical: frozenset[str] = frozenset()  # columns that the source itself types so
    unused: Mapping[str, str] = field(default_factory=dict)  # those that it rules out, and why
    rate: float | None = None  # samples a second, where the source states it
    n_added: int = 0  # of the last columns, which come from the file's name and not its bytes
    zones: Mapping[str, tzinfo] = field(default_factory=dict)  # of a frame's columns of times
    keyed: bool = False  # each record names its own values, so more columns may come
    by: str | None = None  # the column that was found to name each stream
    totals: tuple[str, ...] = ()  # these are kept as they are, beside the model's columns

    def __post_init__(self) -> None:
        check_width(self.origin, len(self.names))
        if len(self.positions) < len(self.names):
            name = quoted(Counter(self.names).most_common(1)[0][0])
            raise SourceError(
                self.origin, f"two columns are called {name}; give each a name of its own"
            )

    @property
    def own_names(self) -> tuple[str, ...]:
        return self.names[: len(self.names) - self.n_added]

    @property
    def added(self) -> tuple[str, ...]:
        return self.names[len(self.names) - self.n_added :]

    def without_added(self) -> Header:
        return replace(self, names=self.own_names, n_added=0)

    def with_names(self, names: tuple[str, ...]) -> Header:
        """Take these names, if it has none of its own and there is one for each column."""
        if self.named or len(names) != len(self.own_names) or names == self.own_names:
            return self
        new = dict(zip(self.names, names, strict=False))
        coded = frozenset(new.get(name, name) for name in self.categorical)
        unused = {new.get(name, name): why for name, why in self.unused.items()}
        return replace(self, names=names + self.added, named=True, categorical=coded, unused=unused)

    @cached_property
    def positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.names)}

    @cached_property
    def _sole_spellings(self) -> dict[str, str]:
        return sole_spellings(self.names)

    def find(self, name: str) -> int | None:
        """Return the position of this column, or of the only one that differs just in case."""
        exact = self.positions.get(name)
        return (
            self.positions.get(self._sole_spellings.get(fold(name), "")) if exact is None else exact
        )


def check_width(origin: str, width: int) -> None:
    if width > MAX_COLUMNS:
        raise SourceError(
            origin,
            f"{width:,} columns, and the limit is {MAX_COLUMNS:,}; "
            "give each record a row of its own",
        )


class Levels(NamedTuple):
    """A column as codes into texts. The code -1 is a gap, as is a text that means missing."""

    codes: NDArray[np.integer[Any]]
    texts: Sequence[str]
    by_value: bool = False  # the texts are our spelling of numbers or booleans

    def spread(self, values: Sequence[float]) -> NDArray[np.float64]:
        """Return for each row the value that is given for its text, or NaN for a gap."""
        return np.array([*values, np.nan], np.float64).take(self.codes)

    def compact(self) -> Levels:
        """Return the same column with only the texts that its rows have."""
        used, codes = np.unique(self.codes, return_inverse=True)
        n_gaps = int(len(used) and used[0] < 0)
        texts = [self.texts[code] for code in used[n_gaps:].tolist()]
        return Levels(codes - n_gaps, texts, self.by_value)


class FileName(NamedTuple):
    """The values of the columns `file` and `folder`."""

    file: str  # the path as given, since two folders may hold the same name
    folder: str

    @classmethod
    def of(cls, path: str) -> FileName:
        folder = Path(os.path.abspath(path)).parent.name  # noqa: PTH100 - links are not followed
        return cls(
            *(os.fsencode(text).decode(errors="backslashreplace") for text in (path, folder))
        )


class KeyUse(NamedTuple):
    """How some keyed records filled the columns of their batch."""

    rows: Sequence[int]
    found: Collection[str]  # the columns that they have keys for
    unused: Sequence[str]  # their other keys


def once_a_column(convert: Callable[[_Batch, int], _Form]) -> Callable[[_Batch, int], _Form]:
    """Keep a method's result with its batch. Text is slow to convert, and several stages ask."""

    @wraps(convert)
    def remembered(batch: _Batch, position: int) -> _Form:
        known: dict[Any, _Form] = batch.__dict__.setdefault("_converted", {})
        if (key := (convert.__qualname__, position)) not in known:
            known[key] = convert(batch, position)
        return known[key]

    return remembered


class RawBatch(ABC):
    """Some records as their source holds them. A column can be read as numbers or as text."""

    header: Header
    n_rows: int
    begins_file = False  # or, from a live sender, it follows lost records
    live_sender = ""  # who sent it, unless its source is read in turn with the others
    file_name: FileName | None = None  # of the file that it comes from, if that has a path
    key_uses: Sequence[KeyUse] = ()  # if each record names its own values

    @property
    def dialect(self) -> Dialect:
        """The header's dialect, with what the records so far have shown."""
        return self.header.dialect

    @abstractmethod
    def numbers(self, positions: Sequence[int]) -> tuple[Values, Tallies]:
        """Return columns as numbers, with NaN for gaps and words. They may be a view."""

    @abstractmethod
    def levels(self, position: int) -> Levels:
        """Return a column as codes into its distinct texts."""

    @abstractmethod
    def place(self, row: int) -> str:
        """Say where a row is, such as its file and line, for a message."""

    def array(self, position: int) -> NDArray[Any] | None:
        """Return a column as NumPy's times, numbers or bytes if that is cheap, or else None."""
        return None

    def sent(self, row: int) -> bytes:
        """Return a record's bytes for the file of rejects, or b"" if it did not come as bytes."""
        return b""

    def cell(self, row: int, position: int) -> str:
        """Say where a cell is, for a message."""
        return f"{self.place(row)}, column {quoted(self.header.names[position])}"

    def text(self, position: int) -> list[str]:
        codes, texts, _ = self.levels(position)
        padded = [*texts, ""]
        return [padded[code] for code in codes.tolist()]

    def present(self, position: int) -> NDArray[np.bool_]:
        """Flag the rows that are not gaps, if the column is taken to hold numbers."""
        levels, gaps = self.levels(position), self.dialect.gaps
        if gaps.isdisjoint(levels.texts):
            return np.asarray(levels.codes >= 0)
        return np.asarray(levels.spread([text not in gaps for text in levels.texts]) == 1)

    def words(self, position: int, values: Values) -> NDArray[np.bool_]:
        """Flag the rows that hold neither a number nor a gap, given the column as numbers."""
        return self.present(position) & np.isnan(values)

    def not_a_number(self, row: int, position: int) -> str:
        return f"{quoted(self.text(position)[row])} is not a number"


def indices(codes: Values) -> NDArray[np.intp]:
    """Return codes as whole numbers, with -1 at a gap."""
    return np.nan_to_num(codes, nan=-1).astype(np.intp)
