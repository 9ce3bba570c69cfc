"""What a file's records look like, which tells them from its other lines."""

import re
from collections.abc import Collection, Sequence
from itertools import zip_longest

from pyclass.formats.spellings import fold
from pyclass.formats.times import is_time
from pyclass.schema.dialect import parse_number

Cells = Sequence[str]

_MOST_COLUMNS = 256  # are enough to judge a line by
_UNIT = (
    r"[(\[].*[)\]]|.{0,6}[°%/^²³µ].{0,8}|deg.{0,8}|[yd]{2,4}[-/.].*|hh:.*|units?|text|ts|rn|avg|smp"
    r"|[kmhcdun]?(?:m|g|s|v|a|w|pa|hz|l|bar|wh|ohm)|[cfk]|sec|min|h|ppm|ppb|rpm|lux|psi|ft|in|db"
)


def is_number(text: str) -> bool:
    """Tell whether text is a number, under either decimal mark."""
    return parse_number(text, ".", ",") is not None or parse_number(text, ",", ".") is not None


def is_value(text: str) -> bool:
    """Tell whether text is a number or a time."""
    return is_number(text) or is_time(text)


def is_unit(text: str) -> bool:
    return re.fullmatch(_UNIT, text.lower()) is not None


class RecordProfile:
    """Which of a sample's columns hold values, and which texts the others hold."""

    def __init__(self, rows: Sequence[Cells], gaps: Collection[str]) -> None:
        self.rows, self._gaps = rows, gaps
        self.valued: list[int] = []  # the columns of numbers or times
        self.texts: dict[int, set[str]] = {}  # what the others hold, folded
        self._numeric: set[int] = set()  # those of them in which a time would be a name
        rows = [row[:_MOST_COLUMNS] for row in rows]
        # Lines with no value at all are likely to be headers, which must not outvote a few records.
        voters = [row for row in rows if any(map(is_value, row))]
        voters = voters if len(rows) - len(voters) <= max(4, len(rows) // 2) else rows
        for at, column in enumerate(zip_longest(*(voters or rows), fillvalue="")):
            present = [cell for cell in column if cell not in gaps]
            if present and 2 * sum(map(is_value, present[-9:])) >= len(present[-9:]):
                self.valued.append(at)
                if all(map(is_number, present[-9:][1:] or present)):
                    self._numeric.add(at)
            else:
                self.texts[at] = set(map(fold, present))

    def expect_values(self, columns: Collection[int]) -> None:
        self.valued = sorted({*self.valued, *(at for at in columns if at < _MOST_COLUMNS)})
        self.texts = {at: texts for at, texts in self.texts.items() if at not in columns}

    def tally(self, cells: Cells) -> tuple[int, int]:
        """Count the values and the words that a line has where records have values."""
        present = [at for at in self.valued if at < len(cells) and cells[at] not in self._gaps]
        values = [(is_number if at in self._numeric else is_value)(cells[at]) for at in present]
        return sum(values), len(values) - sum(values)

    def is_record(self, cells: Cells) -> bool:
        values, words = self.tally(cells)
        return values >= max(1, words)

    def is_hashed_record(self, line: str, cells: Cells) -> bool:
        """Tell whether a line that starts like a comment is a record, of "#12" or "#ff0000"."""
        if 0 not in self.texts or not self.rows or len(cells) != len(self.rows[-1]):
            return False
        usual = self.is_record(cells) if self.valued else line[0] == self.rows[-1][0][:1]
        return usual and line[1:2] != " "

    def has_known_text(self, cells: Cells, within: int = _MOST_COLUMNS) -> bool:
        """Tell whether a line's first cells share a category with some other line of the sample."""
        others = [row for row in self.rows if row != cells]
        return any(self.recurs(cells, at, others) for at in self.texts if at < within)

    def is_subheading(self, cells: Cells) -> bool:
        """Tell whether a line has no value, and new words where the others repeat categories."""
        others = [row for row in self.rows[1:] if row != cells]
        words = [cell for cell in cells if cell not in self._gaps]
        if any(map(is_value, words)) or (cells[0] and len(set(words)) == len(words)):
            return False
        filled = [at for at in self.texts if at < len(cells) and cells[at] not in self._gaps]
        repeating = sum(len({row[at] for row in others}) < len(others) for at in filled)
        return repeating > 1 and not self.has_known_text(cells)

    def recurs(self, cells: Cells, at: int, others: Sequence[Cells]) -> bool:
        text = fold(cells[at]) if at < len(cells) and cells[at] not in self._gaps else None
        return text in self.texts[at] and any(fold(r[at]) == text for r in others if at < len(r))
