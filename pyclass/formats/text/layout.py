"""The shape of a text file, found from its first lines."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

from pyclass.errors import SourceError, quoted
from pyclass.formats.batches import Header, check_width, made_up_names
from pyclass.formats.spellings import fold, tidy
from pyclass.formats.text.arff import ArffSplitter, Declarations, find_declarations
from pyclass.formats.text.headers import HeaderFinder, Line
from pyclass.formats.text.profile import Cells, RecordProfile, is_number, is_value
from pyclass.formats.text.splitting import (
    Splitter,
    find_splitter,
    is_comment,
    sample_of,
    with_double_quotes,
)
from pyclass.formats.times import is_time
from pyclass.schema import Dialect, Schema
from pyclass.schema.dialect import ALIGNED

_END_OF_HEADER = re.compile(r"(?i)\W*end[ _](?:of[ _])?header\W*")
_FEWEST_RECORDS = 10  # Fewer lines of numbers above a header may be an instrument's settings.
_REMARKS = "comment|note|remark|event|annotation|marker"  # columns that most records leave out


@dataclass(frozen=True)
class TextLayout:
    """How a table's lines are parted into cells, and where its header and records are."""

    header: Header
    splitter: Splitter
    profile: RecordProfile
    width: int
    least: int  # the fewest fields in a record: some loggers leave out the empty ones at its end
    start: int  # the position of the first record among the lines
    heading: Cells  # the header as written
    above: Sequence[Cells]  # every line before the first record
    notes: Sequence[str]

    @property
    def payloads(self) -> list[int]:
        """The columns that hold JSON."""
        texts = self.profile.texts.items()
        return [at for at, seen in texts if any(re.match(r'\{ ?".*\}$', t) for t in seen)]


def find_layout(
    origin: str, lines: Sequence[Line], dialect: Dialect, schema: Schema | None = None
) -> TextLayout:
    """Find the layout of these first lines. A model's `schema` helps to mark the header."""
    if declared := find_declarations(origin, lines):
        return _declared_layout(origin, lines, declared, dialect)
    if "header" not in dialect.given and 0 < (count := _preamble_length(lines)) < len(lines):
        layout = _infer_layout(origin, lines[count:], dialect, schema)
        if layout.header.named:
            above = [layout.splitter.cells(line.text) for line in lines[:count]]
            start = layout.start + count
            numbers = [line.number for line in lines]
            at = numbers.index(layout.header.dialect.header)
            notes = _notes(layout.header, lines, at, start, schema)
            return replace(layout, start=start, above=[*above, *layout.above], notes=notes)
    layout = _infer_layout(origin, lines, dialect, schema)
    end = 0 if "header" in dialect.given else _end_of_earlier_table(layout)
    return _infer_layout(origin, lines[:end], dialect, schema) if end else layout


def _end_of_earlier_table(layout: TextLayout) -> int:
    """Find a table of another width among the lines that were taken for a banner, or return 0."""
    end, names = 0, set[str]()
    for (width, valued), run in groupby(layout.above, lambda c: (len(c), any(map(is_number, c)))):
        rows = list(run)
        end += len(rows)
        numeric = valued and all(is_value(row[0]) for row in rows)
        like = valued and len(names) == width > 1 and len(names & {*layout.heading}) > width / 2
        if end < layout.start and (like or (numeric and len(rows) >= _FEWEST_RECORDS)):
            return end
        names = set(rows[-1])
    return 0


def _preamble_length(lines: Sequence[Line]) -> int:
    """Count the lines that an instrument itself marks as coming before the table."""
    count = 0
    for at, (_, text) in enumerate(lines):
        if re.match(r"[\s,;]*[-+]?\d[^\s,;]*[\t,;]", text):
            break
        if _END_OF_HEADER.fullmatch(text):
            count = at + 1
    return count


def _declared_layout(
    origin: str, lines: Sequence[Line], declared: Declarations, dialect: Dialect
) -> TextLayout:
    names, width = tuple(declared.names), len(declared.names)
    splitter = ArffSplitter(",", width)
    rows = map(splitter.cells, sample_of([line.text for line in lines[declared.start :]]))
    profile = RecordProfile([row for row in rows if len(row) == width], dialect.gaps)
    header = Header(origin, names, True, replace(dialect, delimiter=","), declared.nominal)
    return TextLayout(header, splitter, profile, width, width, declared.start, (), (), ())


def _infer_layout(
    origin: str, lines: Sequence[Line], dialect: Dialect, schema: Schema | None
) -> TextLayout:
    if dialect.quote != '"':
        lines = [Line(number, with_double_quotes(text, dialect)) for number, text in lines]
    splitter, profile = _shape(lines, dialect, schema)
    check_width(origin, splitter.width)
    head = HeaderFinder(origin, lines, splitter, profile, dialect, schema)
    at = head.header()
    if at is None:
        start = head.first_record(None)
        _check_headless(origin, lines, head, start, splitter, dialect, schema)
        names, width = _made_up_names(profile, splitter.width, schema), splitter.width
    else:
        names = _column_names(origin, head.whole_names(at), splitter, profile)
        width = len(names)
        profile.expect_values(_numeric_in(schema, names))
        start = head.first_record(at)
    found = replace(
        dialect, delimiter=splitter.delimiter, header=0 if at is None else lines[at].number
    )
    header = Header(origin, names, at is not None, found)
    heading = () if at is None else head.cells(at)
    above = [head.cells(n) for n in range(start)]
    least = _fewest_fields(lines[start:], splitter, width, heading, dialect)
    notes = _notes(header, lines, at, start, schema)
    return TextLayout(header, splitter, profile, width, least, start, heading, above, notes)


def _shape(
    lines: Sequence[Line], dialect: Dialect, schema: Schema | None
) -> tuple[Splitter, RecordProfile]:
    texts = [line.text for line in lines]
    if declared := re.match(r'"?sep=([^\w"\0])', texts[0] if texts else "", re.IGNORECASE):
        texts = texts[1:]
        if "delimiter" not in dialect.given and declared[1].isascii():
            dialect = dialect.with_settings({"delimiter": declared[1]})
    if "header" in dialect.given:
        texts = [line.text for line in lines if line.number >= dialect.header]
    sample = sample_of(texts)
    splitter = find_splitter(sample, dialect, schema is not None and len(schema.source_names) == 1)
    rows = [cells for line in sample if len(cells := splitter.cells(line)) == splitter.width]
    return splitter, RecordProfile(rows, dialect.gaps)


def _numeric_in(schema: Schema | None, names: Cells) -> set[int]:
    columns = schema.columns if schema else ()
    numeric = {c.name for c in columns if c.kind not in ("", "categorical") and not c.unit}
    return {at for at, name in enumerate(names) if name in numeric}


def _ends_empty(profile: RecordProfile, width: int) -> bool:
    return width > 1 and not any(row[-1] for row in profile.rows[-8:])


def _made_up_names(profile: RecordProfile, width: int, schema: Schema | None) -> tuple[str, ...]:
    """Name the columns x0, x1, ..., without the empty one that a trailing delimiter makes."""
    known = (len(schema.source_names), len(schema.columns)) if schema else ()
    spare = width not in known and width - 1 in known and _ends_empty(profile, width)
    return made_up_names(width - spare)


def _column_names(
    origin: str, cells: Cells, splitter: Splitter, profile: RecordProfile
) -> tuple[str, ...]:
    check_width(origin, len(cells))
    if len(cells) == splitter.width - 1:
        if _ends_empty(profile, splitter.width):
            cells = [*cells, ""]
        elif _has_row_names(cells, profile):
            cells = ["", *cells]
    names: dict[str, None] = {}
    copies: dict[str, int] = {}
    for at, cell in enumerate(cells):
        name = first = tidy(cell) or f"x{at}"
        while name in names:
            copies[first] = copies.get(first, 1) + 1
            name = f"{first} ({copies[first]})"
        names[name] = None
    return tuple(names)


def _has_row_names(names: Cells, profile: RecordProfile) -> bool:
    """Tell whether the first column holds row names with no heading, as R writes them."""
    firsts = [row[0] for row in profile.rows]
    if len(set(firsts)) < len(firsts) or not firsts:
        return False
    if all(first.isdecimal() and len(first) < 19 for first in firsts):
        rising = all(int(before) < int(after) for before, after in pairwise(firsts))
        return rising and fold(names[0]) not in ("id", "no", "#", "n", "index", "record", "time")
    if any(map(is_time, firsts)):
        return not re.search("time|date", fold(names[0]))
    return not any(map(is_number, firsts))


def _check_headless(
    origin: str,
    lines: Sequence[Line],
    head: HeaderFinder,
    start: int,
    splitter: Splitter,
    dialect: Dialect,
    schema: Schema | None,
) -> None:
    """Refuse to pass over what may be a header that does not fit its records."""
    above = [at for at in range(start) if any(head.cells(at)) and not is_comment(lines[at].text)]
    if "header" in dialect.given or not above or start == len(lines):
        return
    cells, place = head.cells(above[-1]), f"{origin}, line {lines[start].number}"
    if len(cells) == 1 and re.fullmatch(r"[-+]?\d+,\d+[^\d,]*", lines[start].text) and not schema:
        raise SourceError(
            place,
            f"{quoted(lines[start].text)} may be one number or two; "
            "give --decimal , or --header none",
        )
    known = set(schema.source_names).intersection(cells) if schema else True
    prose = splitter.delimiter == ALIGNED and len(cells) < splitter.width / 2
    if sum(map(bool, cells)) > 1 and known and not prose:
        raise SourceError(
            place,
            f"{splitter.width} fields, where line {lines[above[-1]].number} has "
            f"{len(cells)}; give the header a name for each, or give --header none",
        )


def _fewest_fields(
    records: Sequence[Line], splitter: Splitter, width: int, heading: Cells, dialect: Dialect
) -> int:
    """Return the fewest fields in a record. It may lack only unnamed or mostly absent ones."""
    named = max((at + 1 for at, cell in enumerate(heading) if cell), default=width)
    least = width if len(heading) < width and heading[-1:] != [""] else min(named, width)
    if 1 < splitter.width < least and splitter.delimiter != ALIGNED:
        ends = [*records[:200], *records[-200:]]
        longer = any(splitter.width < len(splitter.cells(line.text)) <= width for line in ends)
        remarks = all(re.match(_REMARKS, fold(name)) for name in heading[splitter.width : least])
        if (longer and len(records) > 4) or remarks or "header" in dialect.given:
            return splitter.width
    return least


def _notes(
    header: Header, lines: Sequence[Line], at: int | None, start: int, schema: Schema | None
) -> list[str]:
    skipped = [n for n in range(start) if n != at and lines[n].text.strip()]
    notes = []
    for where, group in (
        ("above the header", [n for n in skipped if at is not None and n < at]),
        ("above the records", [n for n in skipped if at is None or n > at]),
    ):
        if group:
            first, last = lines[group[0]].number, lines[group[-1]].number
            span = f"line {first}" if first == last else f"lines {first} to {last}"
            notes.append(f"{header.origin}: skipped {span}, {where}")
    if "header" in header.dialect.given or schema or start == len(lines):
        return notes
    if at is None:
        notes.append(
            f"{header.origin}: no header, so the columns are x0, x1, ...; "
            f"give --header {lines[start].number} if that line holds their names"
        )
    elif sum(map(is_number, header.names[:64])) > len(header.names[:64]) / 2:
        notes.append(
            f"{header.origin}: took the numbers in line {lines[at].number} as names; "
            "give --header none if they are a record"
        )
    return notes
