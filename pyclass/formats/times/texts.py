"""A column of times as text, grouped by shape so that each group is read at once."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.formats.times.guessing import date_part, formats_of
from pyclass.formats.times.patterns import TimeFields, fields_of

LONGEST_TIME = 64  # bytes
_SHAPE = bytes.maketrans(b"123456789", b"0" * 9)
_FEW = 8  # texts, which are read faster one by one

_Group = tuple[str, Any, bytes | NDArray[np.uint8]]  # a shape, its rows, and their bytes


class Reading(NamedTuple):
    """The times that a column's texts stand for."""

    seconds: NDArray[np.float64]  # since 1970, with NaN where a cell is unreadable
    offsets: NDArray[np.float64]  # to add for the wall clock; NaN if the count has no calendar
    period: int = 0  # after which the times repeat, if they lack a date or a year
    rivals: tuple[str, ...] = ()  # the patterns that fit, if day and month could be swapped


class TimeTexts:
    """A column of times, given as texts or as a NumPy array of their bytes."""

    def __init__(self, texts: Sequence[str] | NDArray[np.bytes_]) -> None:
        self._size = len(texts)
        self._groups: list[_Group]
        cells = texts if isinstance(texts, np.ndarray) else list(map(_encode, texts))
        if self._size <= _FEW:
            self._groups = [(_shape(cell), at, bytes(cell)) for at, cell in enumerate(cells)]
        else:
            self._groups = _by_shape(np.asarray(cells, "S"))

    @property
    def has_numbers(self) -> bool:
        """Whether some texts may be plain numbers."""
        shapes = (shape for shape, _, _ in self._groups if not formats_of(shape))
        return any(re.fullmatch(r"[-+]?0[-+0.,' eE]*", shape) for shape in shapes)

    def formats(self) -> tuple[str, ...]:
        """Return the patterns that the commonest spelling of a time may have."""
        return next(filter(None, (formats_of(shape) for shape, _, _ in self._groups)), ())

    def read(self, pattern: str, strict: bool = False) -> Reading:
        """Read the texts by a pattern. Unless `strict`, read a misfit as its shape suggests."""
        seconds, offsets = np.full(self._size, np.nan), np.zeros(self._size)
        plans = [_plan(shape, pattern, strict) for shape, _, _ in self._groups]
        # Among dates, a time of day alone is the end of a line that was cut.
        periods = [fields.period for fields, _ in plans if fields]
        period = 0 if 0 in periods else max(periods, default=0)
        rivals: tuple[str, ...] = ()
        for (fields, ways), (_, rows, cells) in zip(plans, self._groups, strict=True):
            if fields and fields.period == period:
                seconds[rows], offsets[rows] = fields.read(cells)
                rivals = rivals or ways
        return Reading(seconds, offsets, period, rivals)


def read_time(text: str, pattern: str) -> float:
    """Read one text that has a year, or return NaN if that would take a guess of day and month."""
    shape = _shape(cell := _encode(text))
    fields, rivals = _plan(shape, pattern, False)
    if not fields or fields.period or (rivals and not fields_of(shape, pattern)):
        return math.nan
    return float(fields.read(cell)[0])


def is_time(text: str) -> bool:
    """Tell whether text is a date, a time of day, both, or a duration."""
    shape = _shape(cell := _encode(text))
    ways = (fields_of(shape, pattern) for pattern in formats_of(shape)) if "0" in shape else ()
    return any(fields and not math.isnan(fields.read(cell)[0]) for fields in ways)


@lru_cache(maxsize=4096)
def _plan(shape: str, pattern: str, strict: bool) -> tuple[TimeFields | None, tuple[str, ...]]:
    """Return how to read a shape, and any rival patterns. A guess keeps the order of date."""
    fields = fields_of(shape, pattern) if "%" in pattern else None
    guesses = () if strict else formats_of(shape)
    alike = [guess for guess in guesses if date_part(guess) == date_part(pattern)]
    if not guesses or (fields and not alike):
        return fields, ()
    return fields or fields_of(shape, [*alike, *guesses][0]), guesses if guesses[1:] else ()


def _encode(text: str) -> bytes:
    return text.encode(errors="replace") if len(text) <= LONGEST_TIME else b""


def _shape(cell: bytes) -> str:
    return cell.translate(_SHAPE).decode(errors="replace")


def _by_shape(cells: NDArray[np.bytes_]) -> list[_Group]:
    """Group the cells by their shape, with the largest group first."""
    data, width = cells.tobytes(), cells.itemsize
    matrix, shapes = np.frombuffer(data, np.uint8).reshape(-1, width), data.translate(_SHAPE)
    if shapes == shapes[:width] * len(cells):
        return [(_shape(cells[0]), slice(None), matrix)]
    rows_of: dict[bytes, list[int]] = {}
    for row, shape in enumerate(np.frombuffer(shapes, cells.dtype).tolist()):
        rows_of.setdefault(shape, []).append(row)
    groups = [np.array(rows) for rows in sorted(rows_of.values(), key=len, reverse=True)]
    return [(_shape(cells[rows[0]]), rows, matrix[rows]) for rows in groups]
