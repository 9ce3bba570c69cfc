"""A sheet of an .xlsx workbook, read as the CSV text that it would be saved as."""

import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from itertools import islice
from typing import IO, Any

from pyclass.errors import PyclassError
from pyclass.extras import library_faults, optional
from pyclass.formats.batches import Notify, RawBatch, listing
from pyclass.formats.cells import spelling
from pyclass.formats.request import Request
from pyclass.formats.spellings import fold
from pyclass.formats.text.decoding import ByteStream, TextStream
from pyclass.formats.text.driver import read_text

MAX_STRINGS_BYTES = 1 << 28  # the workbook's table of texts is held whole
_FORM = "an .xlsx workbook"
_SAMPLE_ROWS = 200  # rows
_ERROR_VALUE = re.compile(
    r"#(NAME\?|GETTING_DATA|(NULL|DIV/0|VALUE|REF|NUM|SPILL|CALC|FIELD|BLOCKED|CONNECT|BUSY|UNKNOWN"
    r"|PYTHON|EXTERNAL|ERROR)!)"
)


def read(file: IO[bytes], origin: str, request: Request) -> Iterator[RawBatch]:
    """Yield the batches of one sheet of a workbook."""
    with library_faults(origin, _FORM):
        book = _open_workbook(file, origin)
    with closing(book):
        with library_faults(origin, _FORM), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            sheet = _choose_sheet(book.worksheets, origin, request)
            span = _table_columns(first := list(_first_rows(sheet)))
        place = f"{origin}, sheet {sheet.title!r}"
        texts = (cell for row in first for cell in row if isinstance(cell, str))
        commas = request.dialect.decimal == "," or any(re.search(r"\d,\d", t) for t in texts)
        pieces = _as_csv(_without_remarks(sheet, span, place, request.note), span, commas)
        dialect = replace(request.dialect.with_settings({"delimiter": ","}), sheet=sheet.title)
        text = TextStream(ByteStream(lambda _: next(pieces, ""), place), dialect, request.note)
        yield from read_text(text, replace(request, dialect=dialect))


def _open_workbook(file: IO[bytes], origin: str) -> Any:
    members = zipfile.ZipFile(file).infolist()
    if not any(member.filename.startswith("xl/") for member in members):
        raise PyclassError(f"{origin}: it is a zip archive, and no .xlsx workbook; unpack it first")
    if any(m.file_size > MAX_STRINGS_BYTES for m in members if "worksheets/" not in m.filename):
        raise PyclassError(
            f"{origin}: its texts pass the limit of {MAX_STRINGS_BYTES >> 20} MB; save it as CSV"
        )
    openpyxl = optional("openpyxl", "excel", f"reading {_FORM}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which hold no values
        return openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)


def _choose_sheet(sheets: list[Any], origin: str, request: Request) -> Any:
    """Return the named or remembered sheet, or the first visible one with a fair-sized table."""
    wanted, titles = request.dialect.sheet, [sheet.title for sheet in sheets]
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs misstate them
    if named := [sheet for sheet in sheets if fold(sheet.title) == fold(wanted)]:
        return named[0]
    if "sheet" in request.dialect.given:
        if wanted in map(str, range(1, len(sheets) + 1)):
            return sheets[int(wanted) - 1]
        raise PyclassError(f"{origin}: no sheet {wanted!r}; choose from {listing(titles)}")
    if len(sheets) == 1:
        return sheets[0]
    sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    sizes = [
        sum(cell is not None for row in _first_rows(sheet) for cell in row) for sheet in sheets
    ]
    chosen = next(s for s, size in zip(sheets, sizes, strict=True) if 2 * size >= max(sizes))
    others = listing([title for title in titles if title != chosen.title])
    request.note(f"{origin}: read sheet {chosen.title!r}, not {others}; --sheet chooses another")
    return chosen


def _first_rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    return islice(sheet.iter_rows(values_only=True), _SAMPLE_ROWS)


def _table_columns(rows: list[tuple[Any, ...]]) -> range:
    """Find the table's columns, from the well-filled ones out to the empty ones around them."""
    filled = [{at for at, cell in enumerate(row) if cell is not None} for row in rows]
    counts = Counter(at for row in filled for at in row)
    if not counts:
        return range(0)
    fullest = max(counts.values())
    dense = {at for at, count in counts.items() if 2 * count >= fullest}
    header = next((row for row in filled if 2 * len(row & dense) > len(dense)), set())
    start, stop = min(dense), max(dense) + 1
    # One empty column may be a spacer: after the rows' labels, or before a column with a heading.
    while start - 1 in counts or start - 2 in counts:
        start -= 1
    while stop in counts or stop + 1 in header:
        stop += 1
    # A heading with numbers under it marks a column of the table, however far off and sparse.
    headed = [at for at in header if counts[at] > 1 and any(_is_number(row, at) for row in rows)]
    return range(min([start, *headed]), max([stop - 1, *headed]) + 1)


def _is_number(row: tuple[Any, ...], at: int) -> bool:
    return at < len(row) and isinstance(row[at], int | float)


def _without_remarks(
    sheet: Any, span: range, place: str, note: Notify
) -> Iterator[tuple[Any, ...]]:
    """Yield the rows without cells that stand apart from the table. Those that touch it stay."""
    noted = False
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = list(row)
        if span and all(cell is None for cell in row[span.stop : span.stop + 1]):
            del cells[span.stop :]
        cells[: span.start] = [None] * min(span.start, len(cells))
        if not noted and len(row) - row.count(None) > len(cells) - cells.count(None):
            note(f"{place}: skipped remarks that stand apart from the table, from row {number}")
            noted = True
        yield tuple(cells)


def _as_csv(rows: Iterator[tuple[Any, ...]], span: range, commas: bool) -> Iterator[str]:
    """Yield a line for each row, so that messages give the sheet's own row numbers."""
    # Columns keep their places too, unless the margin is so wide that the header would look blank.
    margin = span.start if span.start >= len(span) else 0
    while some := list(islice(rows, _SAMPLE_ROWS)):
        yield "".join(_line(row[margin:], span.stop - margin, commas) for row in some)


def _line(row: tuple[Any, ...], width: int, commas: bool) -> str:
    filled = max((at + 1 for at, cell in enumerate(row) if cell is not None), default=0)
    cells = [_cell(value, commas) for value in row[:filled]]
    return ",".join(cells + [""] * (width - filled)) + "\n" if cells else "\n"


def _cell(value: Any, commas: bool) -> str:
    if isinstance(value, str):
        if _ERROR_VALUE.fullmatch(value):
            return "#N/A"
        text = " ".join(value.splitlines())
        return '"{}"'.format(text.replace('"', '""')) if "," in text or '"' in text else text
    if commas and isinstance(value, float) and re.search(r"\.\d{3}$", str(value)):
        return f"{value}0"  # Beside texts with decimal commas, 1.234 would pass for thousands.
    return str(value).replace(",", "") if isinstance(value, timedelta) else spelling(value)
