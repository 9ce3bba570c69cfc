"""The decimal and thousands marks, settled by the first numbers that show them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

from pyclass.errors import SourceError, quoted
from pyclass.formats.batches import Notify
from pyclass.kernel.text import Rows, Syntax
from pyclass.schema import Dialect
from pyclass.schema.dialect import ALIGNED, parse_number

_OTHER = {".": ",", ",": "."}
_SAMPLE_ROWS = 24  # rows, which are nearly always enough
_MOST_CELLS = 20_000


@lru_cache(16)
def syntax_of(dialect: Dialect) -> Syntax:
    """Return a dialect in the form that the kernel's parser takes."""
    delimiter = "\t" if dialect.delimiter == ALIGNED else dialect.delimiter
    return Syntax(
        delimiter, dialect.quote, dialect.decimal, sorted(dialect.gaps), dialect.thousands
    )


def _readings(cell: str) -> str:
    """Return the decimal marks under which a cell with a point or a comma in it is a number."""
    if "." not in cell and "," not in cell:
        return ""
    return "".join(m for m in ".," if parse_number(cell, m, _OTHER[m]) is not None)


def _shows_only_points(sample: Sequence[Sequence[str]]) -> bool:
    """Tell whether a sample plainly has decimal points, which spares a second conversion."""
    cells = [cell for row in sample for cell in row[:256]]
    return "," not in "".join(cells) and any(_readings(cell) == "." for cell in cells)


class NumberMarks:
    """Settles the marks. Until then the kernel takes them for letters, and guesses nothing."""

    def __init__(
        self, found: Dialect, earlier: Dialect, note: Notify, sample: Sequence[Sequence[str]]
    ) -> None:
        self._given = "decimal" in earlier.given
        self._usual = earlier if self._given or earlier.delimiter == found.delimiter else Dialect()
        self._note = note
        decimal = earlier.decimal if self._given else "." if _shows_only_points(sample) else ""
        self.dialect = replace(found, decimal=decimal, thousands="")

    def revise(
        self, rows: Rows, words: Sequence[tuple[int, int]], place: Callable[[int, int], str]
    ) -> bool:
        """Settle a mark from cells that failed as numbers, and tell whether to try again."""
        before = self.dialect
        if before.thousands:
            return False
        cells = {at: rows.cell(*at).decode(errors="replace") for at in words}
        wanted = before.decimal or ".,"
        hopeful = [at for at, cell in cells.items() if set(_readings(cell)) & set(wanted)]
        if not hopeful:
            return False
        if not before.decimal:
            decimal = self._decimal(rows, hopeful, place)
            self.dialect = replace(before, decimal=decimal)
        elif grouped := next((at for at in hopeful if self._is_grouped(rows, at[1])), None):
            self.dialect = replace(before, thousands=_OTHER[before.decimal])
            if not self._given and not self._usual.thousands:
                number = self.dialect.number(cells[grouped])
                self._note(
                    f"{place(*grouped)}: read {quoted(cells[grouped])} as {number:.15g}, "
                    f"with {self.dialect.thousands!r} between thousands"
                )
        return self.dialect != before

    def _decimal(
        self, rows: Rows, hopeful: Sequence[tuple[int, int]], place: Callable[[int, int], str]
    ) -> str:
        width = len(rows.row(0))
        for count in _SAMPLE_ROWS, _MOST_CELLS // width:
            spread = range(0, rows.n_rows, max(1, rows.n_rows // max(1, count)))
            chosen = {*spread, *(row for row, _ in hopeful[:_SAMPLE_ROWS])}
            cells = [
                cell.decode(errors="replace") for row in chosen for cell in rows.row(row)[:256]
            ]
            cells += [rows.cell(*at).decode(errors="replace") for at in hopeful]
            votes = list(map(_readings, cells))
            if (lead := votes.count(".") - votes.count(",")) != 0:
                return "." if lead > 0 else ","
        if "." in votes or self._usual.thousands:
            return self._usual.decimal if self._usual.thousands else "."
        for at in hopeful:
            cell = rows.cell(*at).decode(errors="replace")
            if self._usual.decimal == "," and "," in cell:
                return ","
            if "," in cell or (self.dialect.delimiter == ";" and _has_hundreds(rows, at[1])):
                raise SourceError(
                    place(*at),
                    f"the mark in {quoted(cell)} may be decimal or stand between "
                    "thousands; give --decimal , or --decimal .",
                )
        return "."

    def _is_grouped(self, rows: Rows, column: int) -> bool:
        """Tell whether a column has thousands. A lone 1,234 among 1.5 and 2.5 is a typo."""
        decimal = self.dialect.decimal
        if self._given or self._usual.thousands == _OTHER[decimal]:
            return True
        cells = [cell.decode(errors="replace") for cell in rows.intern(column)[1]]
        marked = [_readings(cell) for cell in cells if _OTHER[decimal] in cell]
        if decimal in marked:
            return True
        return _OTHER[decimal] not in marked and not any(decimal in cell for cell in cells)


def _has_hundreds(rows: Rows, column: int) -> bool:
    """Tell whether a column has a number such as 987, beside which 1.234 may be whole too."""
    return any(re.fullmatch(rb"-?[1-9]\d\d", cell) for cell in rows.intern(column)[1])
