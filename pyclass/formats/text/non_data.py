"""Lines among the records that are not records: comments, repeated headers, blanks and footers."""

import re
from collections import Counter
from collections.abc import Sequence
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from pyclass.formats.batches import Notify
from pyclass.formats.spellings import fold
from pyclass.formats.text.layout import TextLayout
from pyclass.formats.text.profile import Cells, is_number, is_value
from pyclass.formats.text.splitting import is_comment, is_rule, split, with_double_quotes
from pyclass.kernel.text import Rows
from pyclass.schema.dialect import ALIGNED

_LAST_ROWS = 8  # of a batch, where totals would be
_FAULT = re.compile(r"err|fail|fault|timeout|invalid|warn|\b(?:ovf|over|inf)\b")
_SUMMARY_WORDS = "total totals subtotal sum mean average avg median min minimum max maximum count"
_SUMMARIES = {*_SUMMARY_WORDS.split(), "grand total", "std", "stdev", "std dev", "summe", "gesamt"}


class NonDataLine(Enum):
    COMMENT = "comment"
    REPEAT = "repeat of the header"
    EMPTY = "empty row"
    # These are passed over only at the end of a table.
    FOOTER = "footer"
    SHORT = "line cut short"
    # This is never passed over.
    LONG = "long line"


def _table_of(characters: bytes) -> NDArray[np.bool_]:
    table = np.zeros(256, np.bool_)
    table[list(characters)] = True
    return table


_NUMERIC, _REMARK = _table_of(b"0123456789+-."), _table_of(b"#/%!;=_*~")


def _key(cells: Cells) -> tuple[str, ...]:
    filled = max((at + 1 for at, cell in enumerate(cells) if cell), default=0)
    return tuple(map(fold, cells[:filled]))


class SkippedLines:
    """Notes on the lines that were skipped: one for each kind, with its first line's number.

    They quote nothing, since a model keeps its notes and a device's banner may hold a key.
    A stream may never end, so its notes are given `at_once`, and without a count.
    """

    def __init__(self, origin: str, note: Notify, at_once: bool) -> None:
        self._origin, self._note, self._at_once = origin, note, at_once
        self._counts: Counter[NonDataLine] = Counter()
        self._firsts: dict[NonDataLine, int] = {}

    def add(self, kind: NonDataLine, number: int) -> None:
        if self._at_once and kind not in self._firsts:
            self._note(f"{self._origin}, line {number}: skipping this {kind.value}, and any more")
        self._firsts.setdefault(kind, number)
        self._counts[kind] += 1

    def report(self) -> None:
        for kind, number in () if self._at_once else self._firsts.items():
            more = f" and {self._counts[kind] - 1:,} more" if self._counts[kind] > 1 else ""
            self._note(f"{self._origin}: skipped line {number}{more} ({kind.value})")


class LineFilter:
    """Tells a table's records from its other lines."""

    def __init__(self, layout: TextLayout, columns: Sequence[str] = ()) -> None:
        """Take the table's layout, and the model's `columns`, which a later header may name."""
        self._names = set(map(fold, filter(None, columns or layout.heading)))
        self._layout, self._profile = layout, layout.profile
        wordy = (cells for cells in layout.above if not all(map(is_number, filter(None, cells))))
        self._above = set(map(_key, wordy))

    def suspects(self, rows: Rows) -> list[int]:
        """Return the few rows that need a closer look, found from widths and first bytes."""
        layout, valued = self._layout, self._profile.valued
        if rows.n_rows <= _LAST_ROWS:
            return list(range(rows.n_rows))
        counts, initials = rows.counts[: rows.n_rows], rows.initials(0)
        odd = (counts < layout.least) | (counts > layout.width) | _REMARK[initials]
        odd[-_LAST_ROWS:] = True
        first = layout.heading[0].encode() if layout.heading else b""
        if first and not is_number(layout.heading[0]):
            alike = np.flatnonzero((initials == first[0]) & (rows.sizes(0) == len(first)))
            second = "".join(layout.heading[1:2]).encode()
            if second and len(alike):  # A device's name may look like that of its column.
                alike = alike[~_NUMERIC[rows.initials(1, alike)] | _NUMERIC[second[0]]]
            odd[alike] = True
        if not valued:  # among words, a header in another order shows only by its first name
            for name in (cell.encode() for cell in layout.heading[1:32] if cell):
                odd |= (initials == name[0]) & (rows.sizes(0) == len(name))
        valued = [at for at in valued if at < layout.width]
        bare = np.flatnonzero(~_NUMERIC[initials] if valued[:1] == [0] else initials | bool(valued))
        for at in valued:
            if len(bare):
                bare = bare[~_NUMERIC[rows.initials(at, bare)]]
        odd[bare if valued else initials == 0] = True
        return list(np.flatnonzero(odd).tolist())

    def classify(self, line: str) -> NonDataLine | None:
        """Return the kind of a delimited line, or None if it is a record."""
        layout, mark = self._layout, self._layout.splitter.mark
        if not line.strip(f'{mark} \t"'):
            return NonDataLine.EMPTY if layout.width > 1 else None
        cells = split(with_double_quotes(line, layout.header.dialect), mark)
        cells = cells if any(cells[layout.width :]) else cells[: layout.width]
        fits = layout.least <= len(cells) <= layout.width
        if fits and is_number(cells[0]) and self._profile.valued[:1] == [0]:
            return None
        if _key(cells) in self._above:
            return NonDataLine.REPEAT
        if is_rule(line) and not (fits and set(cells) <= layout.header.dialect.gaps):
            return NonDataLine.COMMENT
        if is_comment(line) and line[0] != mark and not self._profile.is_hashed_record(line, cells):
            return NonDataLine.COMMENT
        if fits:
            return NonDataLine.FOOTER if self._is_footer(cells) else None
        if self._starts_like_a_record(cells):
            return NonDataLine.SHORT if len(cells) < layout.least else NonDataLine.LONG
        prose = len(cells) == 1 and layout.width > 2 and " " in line.strip()
        return NonDataLine.COMMENT if prose else NonDataLine.FOOTER

    def is_new_header(self, line: str) -> bool:
        """Tell whether a line names other columns than the table's, or them in another order."""
        layout, bare = self._layout, line.lstrip("# ")
        cells = split(bare, layout.splitter.mark)
        if any(map(is_value, cells)) or self._above & {_key(cells), _key(["#", *cells])}:
            return False
        if _key(split(line, layout.splitter.mark)) in self._above:
            return False
        for mark in {layout.splitter.mark, *",;\t|"}:
            names = set(_key(split(bare, mark)))
            n_known = len(names & self._names)
            if 2 * n_known > len(self._names) and not any(map(is_value, names)):
                return n_known == len(self._names) or not is_comment(line)
        # Other names could pass for a device's complaint, so they must stand just as a header does.
        names, valued = set(_key(cells)), self._profile.valued
        if not layout.heading or is_comment(line) or _FAULT.search(line.lower()):
            return False
        n_words = self._profile.tally(cells)[1]
        if len(names) != len(_key(layout.heading)) or not 0 < n_words == len(valued):
            return False
        if not names.isdisjoint(self._names):
            return True
        prose = layout.splitter.delimiter == ALIGNED or ":" in line
        prose = prose or any(name[:1].isdigit() for name in names)  # or numbers with a typo
        return n_words > 1 and not (prose or self._profile.has_known_text(cells))

    def is_whole_record(self, line: str) -> bool:
        """Tell whether a line, taken alone, has the fields and the values of a record."""
        cells = split(line, self._layout.splitter.mark)
        fits = self._layout.least <= len(cells) <= self._layout.width and line.count('"') % 2 == 0
        return fits and (self._profile.is_record(cells) or not self._profile.valued)

    def _starts_like_a_record(self, cells: Cells) -> bool:
        if self._profile.valued[:1] == [0]:
            return cells[0][:1].isdigit() or is_value(cells[0]) or not cells[0]
        return fold(cells[0]) in self._profile.texts.get(0, ()) and len(cells) > 1

    def _is_footer(self, cells: Cells) -> bool:
        filled = [at for at, cell in enumerate(cells) if cell]
        if len(cells) == 1 or not filled or cells[filled[0]] in self._layout.header.dialect.gaps:
            return False
        label, (values, words) = cells[filled[0]], self._profile.tally(cells)
        others = [row for row in self._profile.rows if fold(row[0]).rstrip(":") not in _SUMMARIES]
        if fold(label).rstrip(":") in _SUMMARIES:
            return len(self._profile.rows) - len(others) <= len(others) / 3
        firsts = [row[0] for row in self._profile.rows[:-2]]
        if filled[0] and len(firsts) > _LAST_ROWS and all(firsts):  # Totals may have no label.
            timed = is_value(firsts[-1]) and not is_number(firsts[-1])
            if timed or 2 * len(filled) < len(cells):
                return True
        if self._profile.has_known_text(cells) or is_value(label):
            return False
        sparse = filled[0] == 0 and len(filled) <= min(2, len(cells) / 2)
        prose = " " in label or label.endswith(":") or (words > 0 and label.isalpha())
        return (sparse and prose) or (words > 1 and not values)


def is_cut_within(last: str, earlier: Sequence[str]) -> bool:
    """Tell whether a file's last cell, with no line end after it, is only the start of one."""
    earlier = [cell for cell in earlier if cell]
    if len(earlier) < 10 or not last or last in earlier:
        return False
    if not all(map(is_number, earlier)):
        few = len(set(earlier)) <= len(earlier) / 4
        return few and any(cell.startswith(last) for cell in earlier)
    places = {len(cell.replace(",", ".").partition(".")[2]) for cell in earlier}
    own = len(last.replace(",", ".").partition(".")[2])
    padded = any(cell.endswith("0") for cell in earlier) and min(places) > 1
    return last in "+-" or (len(places) == 1 and padded and own < min(places))
