"""Which of a file's first lines is its header, and which its first record."""

import re
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from pyclass.errors import PyclassError, SourceError
from pyclass.formats.spellings import fold
from pyclass.formats.text.profile import Cells, RecordProfile, is_number, is_unit, is_value
from pyclass.formats.text.splitting import Splitter, blank_comment_mark, is_comment, is_rule
from pyclass.formats.times import is_time
from pyclass.schema import Dialect, Schema
from pyclass.schema.dialect import ALIGNED

_LOOK_AHEAD = 60  # lines, for a header below details that pass for records
_MEASURE = re.compile(r"[-+]?[$€£]?[-+]?\d+(?:[.,]\d+)*( ?[^\s\d.,/][^\s\d]{0,7})?")  # as 20 kg


class Line(NamedTuple):
    number: int
    text: str


class HeaderFinder:
    """Judges a table's first lines. Methods take and give positions among them."""

    def __init__(
        self,
        origin: str,
        lines: Sequence[Line],
        splitter: Splitter,
        profile: RecordProfile,
        dialect: Dialect,
        schema: Schema | None,
    ) -> None:
        self._origin, self._lines, self._splitter = origin, lines, splitter
        self._profile, self._dialect, self._schema = profile, dialect, schema
        self.cells = cache(lambda at: splitter.cells(lines[at].text))

    def names(self, at: int) -> Cells:
        """Return a line's cells, without a comment mark that is not itself a name."""
        text, cells = self._lines[at].text, self.cells(at)
        if not is_comment(text):
            return cells
        bare = self._splitter.cells(blank_comment_mark(text))
        return bare if bare[0] or len(bare) != len(cells) else cells

    def whole_names(self, at: int) -> Cells:
        """Return a header's names. Where they repeat, the line above may hold their first words."""
        names, upper = self.names(at), self.names(at - 1) if at else ()
        if len(upper) != len(names) or any(map(is_value, upper)) or self._is_filler(at - 1):
            return names
        joined = [" ".join(pair).strip() for pair in zip(upper, names, strict=True)]
        known = self._schema and set(self._schema.source_names).issuperset(filter(None, names))
        repeats = len(set(filter(None, names))) < sum(map(bool, names))
        return joined if repeats and len(set(joined)) == len(joined) and not known else names

    def header(self) -> int | None:
        """Return the position of the header, or None if there is none."""
        if "header" in self._dialect.given:
            return self._given_header()
        if (known := self._naming_the_model()) is not None:
            return known
        return self._above_values() if self._profile.valued else self._above_words()

    def first_record(self, header: int | None) -> int:
        """Return the position of the first record, or the number of lines if there is none."""
        if header is None:
            starts = (at for at in range(len(self._lines)) if self._opens_table(at))
        else:
            below = range(header + 1, len(self._lines))
            starts = (at for at in below if not self._is_annotation(at, header))
        return next(starts, len(self._lines))

    def _given_header(self) -> int | None:
        wanted = self._dialect.header
        found = [at for at, line in enumerate(self._lines) if line.number == wanted]
        if wanted and not (found and self._lines[found[0]].text.strip()):
            raise SourceError(self._origin, f"line {wanted} holds no names; correct --header")
        return found[0] if wanted else None

    def _naming_the_model(self) -> int | None:
        names = {fold(column.name) for column in self._schema.columns} if self._schema else set()
        longest = max(
            (word for name in names for word in re.split('[ "]', name)), key=len, default=""
        )
        for at, line in enumerate(self._lines if names else ()):
            if longest in fold(line.text) and names.issubset(map(fold, self.names(at))):
                return at
            if at > _LOOK_AHEAD and all(map(self._is_record, range(at - _LOOK_AHEAD, at, 8))):
                break
        return None

    def _is_filler(self, at: int) -> bool:
        text = self._lines[at].text
        return not any(self.cells(at)) or is_rule(text) or text.lower().startswith("sep=")

    def _is_remark(self, at: int) -> bool:
        text = self._lines[at].text
        return is_comment(text) and not self._profile.is_hashed_record(text, self.cells(at))

    def _is_record(self, at: int) -> bool:
        cells, width = self.cells(at), self._splitter.width
        fits = len(cells) >= width or (len(cells) > width / 2 and is_value(cells[0]))
        return fits and self._profile.is_record(cells) and not self._is_remark(at)

    def _opens_table(self, at: int) -> bool:
        if self._is_filler(at) or self._is_remark(at):
            return False
        full = len(self.cells(at)) == self._splitter.width
        return self._is_record(at) or (full and not self._is_heading(at))

    def _is_heading(self, at: int) -> bool:
        """Tell whether a line has words in place of values, and is no record with a typo in it."""
        cells = self.cells(at)
        values, words = self._profile.tally(cells)
        return words > values and not self._profile.has_known_text(cells)

    def _is_annotation(self, at: int, header: int) -> bool:
        """Tell whether a line between the header and the records holds units or the like."""
        cells = self.cells(at)
        if not any(cells):  # a blank record, for all that can be told here
            return len(cells) == 1 and self._splitter.width > 1
        if self._is_filler(at) or self._is_remark(at):
            return True
        if len(cells) > 1 and set(cells) <= {"", "-"} and self._profile.valued:  # "no unit"
            return True
        if at == header + 1 and self._profile.is_subheading(cells):
            return True
        if not self._profile.valued:
            return len(cells) < self._splitter.width / 2
        if len(cells) == 1 < self._splitter.width:
            return not cells[0][0].isdigit()
        if at + 1 < len(self._lines) and _units(cells) == _units(self.cells(at + 1)) != []:
            return False
        several = self._profile.tally(cells)[1] > 1
        return self._is_heading(at) and (
            several or any(map(is_unit, cells)) or cells == self.cells(header)
        )

    def _could_name(self, at: int) -> bool:
        names, width = self.names(at), self._splitter.width
        filled = sum(map(bool, names))
        if self._is_filler(at) or 2 * filled < min(width, 2 * len(self._profile.valued) + 1):
            return False
        foreign = self._schema is not None and set(self._schema.source_names).isdisjoint(names)
        exact = foreign or is_comment(self._lines[at].text) or self._splitter.delimiter == ALIGNED
        fits = len(names) >= width - 1 and not (exact and len(names) > width)
        if len(names) < width and (is_comment(self._lines[at].text) or width == 2):
            fits = width == 2 and self._lines[at].text.startswith('"')
        return fits and not self._profile.is_record(names)

    def _above_values(self) -> int | None:
        count = len(self._lines)
        first = next((at for at in range(count) if self._is_record(at)), count)
        above = self._best_above(first)
        if above is None or not self._is_convincing(above, first):
            below = self._below(first)
            above = above if below is None else below
        if above is None and first < count and self._numbers_are_names(first):
            return first
        return above

    def _is_convincing(self, header: int, first: int) -> bool:
        width = self._splitter.width
        return sum(map(bool, self.names(header))) >= width > 2 and first < len(self._lines)

    def _below(self, first: int) -> int | None:
        """Find a header further down, under details such as "Serial number,1234"."""
        width, stop = self._splitter.width, min(first + _LOOK_AHEAD, len(self._lines))
        seen, found = [self.cells(at) for at in range(first)], None
        for at in range(first + 1, stop):
            cells = self.cells(at)
            values, words = self._profile.tally(cells)
            wordy = not values and words >= min(2, width) and len(cells) >= width > 1
            if wordy and cells not in seen and not self._is_remark(at) and self._is_heading(at):
                following = next((n for n in range(at, stop) if self._is_record(n)), None)
                if not (following and all(map(self._is_detail, range(first, at)))):
                    break
                found = self._best_above(following)
        return found

    def _is_detail(self, at: int) -> bool:
        cells = self.cells(at)
        if not self._is_record(at) or len(cells) != self._splitter.width:
            return True
        return not is_value(cells[0]) and not self._profile.has_known_text(cells, 1)

    def _best_above(self, first: int) -> int | None:
        """Return the line just above the records that reads most like names."""
        group: list[int] = []
        for at in reversed(range(first)):
            if self._could_name(at):
                group.append(at)
            elif group and self._parts_sections(at) and max(map(self._merit, group))[0] > 0.5:
                break
        if self._splitter.delimiter != ALIGNED:  # names come before units, but after prose
            group.sort(key=lambda at: -at if is_comment(self._lines[at].text) else at)
        return max(group, key=self._merit, default=None)

    def _parts_sections(self, at: int) -> bool:
        text = self._lines[at].text
        lone = sum(map(bool, self.cells(at))) < 2 and not (is_comment(text) or is_rule(text))
        return lone or self._is_record(at)

    def _merit(self, at: int) -> tuple[float, bool]:
        """Rate a line by its share of distinct names, less marks for each sign against it."""
        names, width = self.names(at), self._splitter.width
        distinct = {name for name in names if name and not is_value(name)}
        units = sum(len(name) > 1 and (is_unit(name) or name[0].isdigit()) for name in distinct)
        misfit = abs(len(names) - width) if names[-1] else 0
        share = (len(distinct) - units / 2) / max(width, len(distinct)) - min(misfit, 2) / 4
        commented = is_comment(self._lines[at].text)
        return share - commented / 4 - self._profile.has_known_text(names) / 2, not commented

    def _numbers_are_names(self, first: int) -> bool:
        """Tell whether a first line of numbers holds years, wavelengths or the like."""
        cells = self.cells(first)
        if self._schema or self._profile.has_known_text(cells):
            return cells == [str(n) for n in range(len(cells))] and len(cells) > 2
        others = [row for row in self._profile.rows if row != cells]
        if others and _is_scale(cells) and not any(map(_is_scale, others)):
            return True
        if self._profile.tally(cells)[1]:
            raise self._ambiguity(first, "it has both words and numbers")
        return False

    def _above_words(self) -> int | None:
        """Find the header of a table with no numbers, where a record's values recur below."""
        width = self._splitter.width
        usable = [at for at in range(len(self._lines[:_LOOK_AHEAD])) if not self._is_filler(at)]
        usable = [at for at in usable if not is_comment(self._lines[at].text)] or usable
        full = (at for at in usable if sum(map(bool, self.names(at))) > (width - 1) / 2)
        first = next((at for at in full if len(self.names(at)) >= width), None)
        if first is None or not self._dialect.header:
            return None
        cells = self.cells(first)
        others = [row for row in self._profile.rows if row != cells or width == 1]
        others = others[1:] if width == 1 and others[:1] == [cells] else others
        if others and _units(cells) and all(_units(row) == _units(cells) for row in others[-3:]):
            return None
        telling = [
            at for at in self._profile.texts if cells[at:] and cells[at] not in self._dialect.gaps
        ]
        recurring = sum(self._profile.recurs(cells, at, others) for at in telling)
        if not telling or recurring > 0.75 * len(telling) or self._fits_the_model(cells):
            return None
        if 2 * recurring >= len(telling):
            raise self._ambiguity(first, "some of its words recur below")
        return first

    def _fits_the_model(self, cells: Cells) -> bool:
        columns = self._schema.columns if self._schema else ()
        return any(not set(column.categories).isdisjoint(cells) for column in columns)

    def _ambiguity(self, at: int, cause: str) -> PyclassError:
        number = self._lines[at].number
        return SourceError(
            f"{self._origin}, line {number}",
            f"this may be a header or a record, as {cause}; "
            f"give --header {number} or --header none",
        )


def _units(cells: Cells) -> list[str]:
    """Return what follows each number, if every cell is a number with or without a unit."""
    found = [_MEASURE.fullmatch(cell) for cell in cells]
    return [match[1] or "" for match in found if match] if all(found) else []


def _is_scale(cells: Cells) -> bool:
    """Tell whether the numbers in a line count from 0, or are many and in even steps."""
    numbers = [Dialect(decimal=",").number(c) or 0.0 for c in cells[:64] if is_number(c)]
    if len(numbers) > 1 and list(cells[-len(numbers) :]) == list(map(str, range(len(numbers)))):
        return len(numbers) > 2 or not cells[0]
    steps = [after - before for before, after in pairwise(numbers)]
    if len(steps) < 3 or any(map(is_time, cells[:2])) or not steps[0]:
        return False
    slack = 0.01 if len(steps) < 8 else 0.5
    return all(abs(step / steps[0] - 1) <= slack for step in steps)
