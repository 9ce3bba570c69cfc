"""A sheet of an .xlsx workbook, read as the CSV text that it would be saved as."""

from __future__ import annotations

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from itertools import islice
from typing import IO, Any

from pyclass.errors import PyclassError
from pyclass.extras import optional
from pyclass.formats.batches import RawBatch, listing
from pyclass.formats.cells import spelling
from pyclass.formats.libraries import library_faults
from pyclass.formats.request import Request
from pyclass.formats.spellings import fold
from pyclass.formats.text.decoding import ByteStream, TextStream
from pyclass.formats.text.driver import read_text

MAX_STRINGS_BYTES = 1 << 28  # the workbook's table of texts is held whole
_FORM = "an .xlsx workbook"
_SAMPLE_ROWS = 200  # rows


def read(file: IO[bytes], origin: str, request: Request) -> Iterator[RawBatch]:
    with library_faults(origin, _FORM):
        book = _open_workbook(file, origin)
    with closing(book):
        with library_faults(origin, _FORM), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            sheet = _choose_sheet(book.worksheets, origin, request)
            pieces = _as_csv(sheet, _columns(sheet))
        place = f"{origin}, sheet {sheet.title!r}"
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
    """The sheet that was named or remembered, or else the first that holds a fair-sized table."""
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
    sizes = [
        sum(cell is not None for row in _first_rows(sheet) for cell in row) for sheet in sheets
    ]
    at = next(at for at, size in enumerate(sizes) if 2 * size >= max(sizes))
    others = listing(titles[:at] + titles[at + 1 :])
    request.note(f"{origin}: read sheet {titles[at]!r}, not {others}; --sheet chooses another")
    return sheets[at]


def _first_rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    return islice(sheet.iter_rows(values_only=True), _SAMPLE_ROWS)


def _columns(sheet: Any) -> int:
    return max(map(_filled_width, _first_rows(sheet)), default=0)


def _filled_width(row: tuple[Any, ...]) -> int:
    return max((at + 1 for at, cell in enumerate(row) if cell is not None), default=0)


def _as_csv(sheet: Any, width: int) -> Iterator[str]:
    """A line for each row, so that messages give the sheet's own row numbers."""
    rows = sheet.iter_rows(values_only=True)
    while some := list(islice(rows, _SAMPLE_ROWS)):
        yield "".join(_line(row[: _filled_width(row)], width) for row in some)


def _line(row: tuple[Any, ...], width: int) -> str:
    return ",".join([*map(_cell, row), *[""] * (width - len(row))]) + "\n" if row else "\n"


def _cell(value: Any) -> str:
    if isinstance(value, str):
        text = " ".join(value.splitlines())
        return '"{}"'.format(text.replace('"', '""')) if "," in text or '"' in text else text
    if isinstance(value, float) and not value.is_integer():
        return f"{value:.16e}"  # which shows the decimal mark, as 1.234 would not
    return str(value).replace(",", "") if isinstance(value, timedelta) else spelling(value)
