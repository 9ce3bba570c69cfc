"""Splitting, converting and writing delimited text in bulk."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel._native import ffi, lib

OPEN_QUOTE: int = lib.PC_TEXT_OPEN_QUOTE


@cache
def _powers() -> Any:
    table = []
    for exponent in range(lib.PC_TEXT_MIN_POWER, lib.PC_TEXT_MAX_POWER + 1):
        power = 10 ** abs(exponent)
        size = power.bit_length()
        bits = (power << 128) >> size if exponent >= 0 else (1 << (127 + size)) // power
        table.append(divmod(bits, 1 << 64))
    return ffi.new("pc_text_power[]", table)


def _pointer(kind: str, buffer: Any) -> Any:
    return ffi.from_buffer(f"{kind}[]", buffer)


class Syntax:
    """The marks of a dialect, as the kernel takes them. An empty mark matches nothing."""

    def __init__(
        self, delimiter: str, quote: str, decimal: str, missing: Sequence[str], thousands: str = ""
    ) -> None:
        tokens = [token.encode() for token in missing if token]
        self.quote = quote.encode()
        self._missing = ffi.new("char[]", b"".join(bytes([len(t)]) + t for t in tokens))
        point = decimal.encode() or b"\xff"  # which is never in UTF-8
        marks = delimiter.encode(), self.quote, point, thousands.encode() or b"\0"
        self.native = ffi.new("pc_text_dialect *", (*marks, self._missing, _powers()))


class Rows:
    """Up to `capacity` whole records from the start of `text`, split into cells.

    A `fault` other than 0 is in the record after them, which has `n_fields` complete fields.
    If `ragged`, a row of another width is cut or padded to fit, and `counts` has its fields.
    """

    def __init__(
        self,
        text: bytes | memoryview,
        syntax: Syntax,
        width: int,
        capacity: int,
        last: bool,
        ragged: bool = False,
    ) -> None:
        if width < 1 or len(text) >= 1 << 31:
            raise ValueError("rows need at least one column and less than 2 GB of text")
        capacity = min(capacity, len(text) // (1 if ragged else width) + 1)
        self._text, self._syntax = memoryview(text), syntax
        self._cells = np.empty((capacity, width, 3), np.uint32)
        self.lines, self.counts = np.empty((2, capacity), np.uint32)
        counts = _pointer("uint32_t", self.counts) if ragged else ffi.NULL
        buffers = _pointer("pc_text_cell", self._cells), _pointer("uint32_t", self.lines), counts
        self._native = rows = ffi.new(
            "pc_text_rows *", (_pointer("char", text), len(text), width, capacity, *buffers)
        )
        self.fault: int = lib.pc_text_split(rows, syntax.native, last)
        self.n_rows: int = rows.n_rows
        self.n_bytes: int = rows.n_bytes
        self.n_lines: int = rows.n_lines
        self.n_fields: int = rows.n_fields

    def keep(self, chosen: NDArray[np.intp]) -> None:
        """Drop all other rows."""
        for array in self._cells, self.lines, self.counts:
            array[: len(chosen)] = array[: self.n_rows][chosen]
        self.n_rows = self._native.n_rows = len(chosen)

    def initials(self, column: int, rows: NDArray[np.intp] | None = None) -> NDArray[np.uint8]:
        """Return the first byte of a column's cells, and 0 for an empty one."""
        cells = self._cells[: self.n_rows, column]
        cells = cells if rows is None else cells[rows]
        firsts = np.frombuffer(self._text, np.uint8).take(cells[:, 0].astype(np.intp), mode="clip")
        return np.asarray(firsts * (cells[:, 1] > 0))

    def sizes(self, column: int) -> NDArray[np.uint32]:
        return self._cells[: self.n_rows, column, 1]

    def offset(self, row: int) -> int:
        """Return where in the text a row's first cell starts, past any blanks and quote."""
        return int(self._cells[: self.n_rows][row, 0, 0])

    def cell(self, row: int, column: int) -> bytes:
        return self._texts(self._cells[: self.n_rows][row, column : column + 1])[0]

    def numbers(
        self, columns: Sequence[int], syntax: Syntax | None = None
    ) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        """Return the values, and each column's counts of numbers and words and first word row."""
        self._check(columns)
        values = np.empty((self.n_rows, len(columns)))
        tallies = np.zeros((len(columns), 3), np.int64)
        outputs = _pointer("double", values), _pointer("pc_text_tally", tallies)
        lib.pc_text_numbers(
            self._native, (syntax or self._syntax).native, *outputs, list(columns), len(columns)
        )
        return values, tallies

    def intern(self, column: int) -> tuple[NDArray[np.int32], list[bytes]]:
        """Return a code for each row, and the text of each code. A text may have two codes."""
        self._check([column])
        codes, firsts = np.empty((2, self.n_rows), np.int32)
        slots = np.zeros(2 << self.n_rows.bit_length(), np.int32)
        outputs = _pointer("int32_t", codes), _pointer("int32_t", firsts)
        count = lib.pc_text_intern(
            self._native, *outputs, column, _pointer("int32_t", slots), len(slots)
        )
        return codes, self._texts(self._cells[firsts[:count], column])

    def padded(self, column: int, most: int) -> NDArray[np.bytes_] | None:
        """Return a column's bytes with quotes still doubled, or None if a cell is over `most`."""
        if self.n_rows == 1:
            cell = self.cell(0, column)
            return np.array([cell]) if len(cell) <= most else None
        starts, sizes, _ = self._cells[: self.n_rows, column].T
        if (width := int(sizes.max(initial=1))) > most:
            return None
        text = b"".join([self._text[: int(starts.max(initial=0)) + width], bytes(width)])
        cells = np.ndarray(len(text) - width + 1, f"S{width}", text, strides=(1,))[starts]
        if (sizes < width).any():
            cells.view(np.uint8).reshape(-1, width)[np.arange(width) >= sizes[:, None]] = 0
        return np.asarray(cells)

    def row(self, row: int) -> list[bytes]:
        return self._texts(self._cells[: self.n_rows][row])

    def _texts(self, cells: NDArray[np.uint32]) -> list[bytes]:
        text, quote = self._text, self._syntax.quote
        return [
            text[at : at + size].tobytes().replace(quote * 2, quote)
            if quoted
            else text[at : at + size].tobytes()
            for at, size, quoted in zip(*cells.T.tolist(), strict=True)
        ]

    def _check(self, columns: Sequence[int]) -> None:
        if columns and not 0 <= min(columns) <= max(columns) < self._cells.shape[1]:
            raise ValueError("no such column")


class Field(NamedTuple):
    """A column to write: codes if it has `labels`, otherwise integers or floats."""

    values: NDArray[Any]
    digits: int = 0
    labels: Sequence[bytes] | None = None


def format_fields(fields: Sequence[Field]) -> bytes:
    """Write columns as lines of CSV."""
    n_rows = len(fields[0].values) if fields else 0
    if any(field.values.shape != (n_rows,) or not 0 <= field.digits <= 17 for field in fields):
        raise ValueError("columns need one length, and at most 17 digits")
    described = [_describe(field) for field in fields]
    out = np.empty(sum(size + n_rows for _, size in described) + 2 * n_rows, np.uint8)
    columns = ffi.new("pc_text_column[]", [column for column, _ in described])
    size = lib.pc_text_format(_pointer("char", out), columns, len(fields), n_rows, _powers())
    return out[:size].tobytes()


def _describe(field: Field) -> tuple[tuple[Any, ...], int]:
    """Return the members of a pc_text_column, which keep its buffers alive, and its room."""
    floats = field.labels is None and field.values.dtype.kind == "f"
    values = np.ascontiguousarray(field.values, np.float64 if floats else np.int64)
    if field.labels is None:
        kind = lib.PC_TEXT_FLOATS if floats else lib.PC_TEXT_INTEGERS
        room = len(values) * lib.PC_TEXT_NUMBER_BYTES
        return (kind, field.digits, ffi.from_buffer(values)), room
    if values.max(initial=-1) >= len(field.labels):
        raise ValueError("a code has no label")
    sizes = np.array([0, *map(len, field.labels)], np.int64)
    texts = ffi.from_buffer(b"".join(field.labels)), _pointer("int64_t", sizes.cumsum())
    room = int(sizes[np.maximum(values, -1) + 1].sum())
    return (lib.PC_TEXT_CODES, 0, ffi.from_buffer(values), *texts), room
