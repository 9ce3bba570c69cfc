"""Finding a table's time column and reading it. docs/reference/time.md gives the rules."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from functools import cached_property, lru_cache
from itertools import islice, product

import numpy as np

from pyclass.errors import PyclassError, quoted
from pyclass.formats.arrays import TIMES
from pyclass.formats.batches import RawBatch, listing
from pyclass.formats.times import DAY, Reading, check_pattern, date_part, is_time, read_time
from pyclass.kernel.buffers import Reals
from pyclass.records.day_order import MOST, count_times, longest_gap, possible_formats
from pyclass.records.steps import ColumnSteps
from pyclass.records.time_cells import DateAndTime, TimeCells
from pyclass.records.time_numbers import (
    COUNTER,
    DATE,
    FEWEST_NAMED,
    IDENTIFIER,
    NUMBER_FORMATS,
    UNIX,
    ColumnName,
    clock_format,
)
from pyclass.schema.time_column import TimeColumn

_Cells = TimeCells | DateAndTime
_LOOKED_AT = 20  # different texts of a column
_EPOCH_DAY = datetime(1970, 1, 1).toordinal()
_UNIX_SECONDS = re.compile(r"[12][0-9]{9}(\.[0-9]+)?")
_FLAG = "--time-format (time_format)"


def find_time(
    batch: RawBatch,
    names: Sequence[str] | None = None,
    time_format: str | None = None,
    skip: Collection[str] = (),
) -> TimeColumn | None:
    """Return the column that says when each record was made, or None if there is none.

    With `names` or `time_format`, a column that is absent or unreadable is an error. Without
    `names`, the columns in `skip` are passed over. One row is enough, but more show an order.
    """
    if time_format and time_format not in NUMBER_FORMATS:
        if "%" not in time_format:
            raise PyclassError(
                f"{_FLAG} {quoted(time_format)} is unknown; give a pattern such as "
                f"'%d.%m.%Y %H:%M', or one of {listing(NUMBER_FORMATS, len(NUMBER_FORMATS))}"
            )
        check_pattern(time_format)
    if names:
        return _named(batch, [names] if isinstance(names, str) else names, time_format)
    if not batch.n_rows:
        return None
    skipped = {batch.header.find(name) for name in skip}
    free = [at for at in range(len(batch.header.own_names)) if at not in skipped]
    found = sorted(_candidates(batch, free), key=_Candidate.merit, reverse=True)
    if not time_format:
        return found[0].column if found else None
    others = (TimeCells(batch, at) for at in free if "%" in time_format)
    for cells in [*(candidate.cells for candidate in found), *others]:
        if cells.present.any() and _reads(cells, cells.read(time_format, strict=True), 0.5):
            return TimeColumn(cells.names, time_format)
    if found:
        return _named(batch, found[0].column.names, time_format)
    raise PyclassError(
        f"{batch.header.origin}: no column of times fits {_FLAG} {quoted(time_format)}; "
        "correct it, or name the column with --time (time)"
    )


def read_times(batch: RawBatch, column: TimeColumn) -> tuple[Reals, TimeColumn]:
    """Return each row's seconds since 1970, and the column to read the next batch with.

    A time is NaN if it is unreadable or its column is absent. One without a zone is taken as UTC.
    """
    if batch.n_rows == 1 and not math.isnan(seconds := _plain_time(batch, column)):
        return np.array([seconds]), column
    if (cells := _cells(batch, column.names)) is None or not batch.n_rows:
        return np.full(batch.n_rows, np.nan), column
    reading, column = _follow(cells, column)
    return _run_on(reading, column) if reading.period else (reading.seconds, column)


def read_all_times(batches: Sequence[RawBatch], column: TimeColumn) -> tuple[Reals, TimeColumn]:
    """Return the times of batches that are to be ordered, read as all their rows suggest."""
    if column.other_format:
        settled = column
        for batch in batches:
            settled = read_times(batch, settled)[1]
            if not settled.other_format:
                break
        column = replace(settled, last=(), turns=column.turns)
    parts = [np.empty(0)]
    for batch in batches:
        seconds, column = read_times(batch, column)
        parts.append(seconds)
    if order_depends_on_format(batches, column):
        raise PyclassError(
            f"{batches[0].header.origin}, column {quoted(column.names[0])}: the order of the rows "
            f"depends on whether the day or the month comes first; give {_FLAG} "
            f"{quoted(column.format)} or {quoted(column.other_format or '')}"
        )
    return np.concatenate(parts), column


def read_wall_clock(batch: RawBatch, column: TimeColumn) -> Reals:
    """Return the times as written, without their zones, in seconds since a midnight.

    Unix times give UTC, and a count such as an uptime gives NaN.
    """
    if (cells := _cells(batch, column.names)) is None or not batch.n_rows:
        return np.full(batch.n_rows, np.nan)
    return cells.wall_clock(_follow(cells, column)[1].format)


class IsoTimes:
    """Spells a batch's times as ISO 8601. Its cells are read once, when the first is wanted."""

    def __init__(self, seconds: Reals, batch: RawBatch, column: TimeColumn) -> None:
        self._seconds, self._batch, self._column = seconds, batch, column

    @cached_property
    def _written(self) -> tuple[Reals, Reals, float, bool]:
        """The seconds as the cells give them, their offsets, their period, and whether zoned."""
        names, format = self._column.names, self._column.format
        zoned = names[0] in self._batch.header.zones or re.search("%[zZ]", format) or format == UNIX
        if not (cells := _cells(self._batch, names)):
            return np.zeros(len(self._seconds)), np.zeros(len(self._seconds)), 0, bool(zoned)
        reading = cells.read(format)
        offsets = (cells.wall_clock(format) - reading.seconds).round()
        return reading.seconds, offsets, reading.period, bool(zoned)

    def spell(self, row: int) -> str | None:
        """Spell a row's time, with a year, a date and a zone only if its clock has them.

        A count such as an uptime is a duration. A time outside the calendar is None.
        """
        if math.isnan(seconds := self._seconds.item(row)):
            return None
        written, offsets, period, zoned = self._written
        return _iso(seconds, written.item(row), offsets.item(row), period, zoned)


@lru_cache(maxsize=64)  # The devices of a fleet often report at the same time.
def _iso(seconds: float, written: float, offset: float, period: float, zoned: bool) -> str | None:
    if period == DAY and written < DAY:
        return (datetime.min + timedelta(seconds=written % DAY)).time().isoformat()
    if period == DAY or math.isnan(offset):
        return f"PT{np.format_float_positional(seconds, 6, trim='-')}S"
    try:
        since = timedelta(seconds=written if period else seconds)
        time = (datetime.fromtimestamp(0, timezone.utc) + since).astimezone(
            timezone(timedelta(0, offset))
        )
    except (OverflowError, ValueError):
        return None
    if not (offset or zoned):
        time = time.replace(tzinfo=None)
    return f"-{time.isoformat()[4:]}" if period else time.isoformat()


def iso_time(seconds: float, record: RawBatch, column: TimeColumn) -> str | None:
    """Spell the time of a batch's first record, as `IsoTimes` does."""
    return IsoTimes(np.array([seconds]), record, column).spell(0)


def order_depends_on_format(batches: Iterable[RawBatch], column: TimeColumn) -> bool:
    """Tell whether day and month are unsettled, and swapping them would reorder the rows."""
    if not column.other_format:
        return False
    held = [cells for batch in batches if batch.n_rows and (cells := _cells(batch, column.names))]
    one, other = (
        np.argsort(np.concatenate([[], *(c.read(way).seconds for c in held)]), kind="stable")
        for way in (column.format, column.other_format)
    )
    return not np.array_equal(one, other)


def spells_times(batch: RawBatch, position: int) -> bool:
    """Tell whether a column's texts are dates, times of day or durations."""
    gaps = batch.dialect.gaps
    some = list(islice((t for t in batch.levels(position).texts if t not in gaps), _LOOKED_AT))
    return bool(some) and sum(map(is_time, some)) >= MOST * len(some)


def read_iso(cell: object, column: TimeColumn) -> tuple[float, float] | None:
    """Return one cell's time, and its time as written, if it is a datetime or ISO 8601 text.

    This is many times as quick as the rules for a batch, which any other cell needs.
    """
    if type(cell) is str and column.format.startswith("%Y-%m-%d") and not column.other_format:
        try:
            cell = datetime.fromisoformat(cell)
        except ValueError:
            return None
    if not (isinstance(cell, datetime) and 1970 <= cell.year < 2100) or column.names[1:]:
        return None
    written: float = (cell.toordinal() - _EPOCH_DAY) * DAY + cell.hour * 3600 + cell.minute * 60
    written += cell.second + cell.microsecond / 1e6
    return written - (offset.total_seconds() if (offset := cell.utcoffset()) else 0), written


def _plain_time(record: RawBatch, column: TimeColumn) -> float:
    """Read a live stream's one record quickly. NaN leaves it to the rules for a batch."""
    at = record.header.find(column.names[0])
    if at is None or column.names[1:] or column.other_format:
        return math.nan
    (text,) = record.text(at)
    if column.format == UNIX:
        return float(text) if _UNIX_SECONDS.fullmatch(text) else math.nan
    return read_time(text, column.format) if "%" in column.format else math.nan


def _cells(batch: RawBatch, names: Sequence[str]) -> _Cells | None:
    cells = [TimeCells(batch, at) for at in map(batch.header.find, names) if at is not None]
    return None if len(cells) < len(names) else DateAndTime(*cells) if cells[1:] else cells[0]


def _reads(cells: _Cells, reading: Reading, share: float) -> bool:
    return bool(count_times(reading.seconds) >= share * cells.present.sum())


def _named(batch: RawBatch, names: Sequence[str], time_format: str | None) -> TimeColumn:
    header = batch.header
    if len(names) > 2:
        raise PyclassError("--time (time) takes one column, or a date and a time of day")
    names = sorted(names, key=lambda name: not ColumnName(name, -1).has(DATE))
    if (cells := _cells(batch, names)) is None:
        absent = next(name for name in names if header.find(name) is None)
        raise PyclassError(
            f"{header.origin}: no column {quoted(absent)} for --time (time) and {_FLAG}; "
            f"choose from {listing(header.names)}"
        )
    if not (batch.n_rows and cells.present.any()):
        return TimeColumn(cells.names, time_format or "")
    for way in filter(None, (cells, _cells(batch, names[::-1]))):
        column = TimeColumn(way.names, time_format) if time_format else _choose(way, way.formats())
        if column.format and _reads(way, way.read(column.format, bool(time_format)), 0.5):
            return column
    unread = cells.present & np.isnan(cells.read(time_format or "", bool(time_format)).seconds)
    row = int(unread.argmax())
    text = " ".join(batch.text(header.positions[name])[row] for name in cells.names)
    advice = f"does not fit {_FLAG} {quoted(time_format)}" if time_format else ""
    raise PyclassError(
        f"{batch.place(row)}, column {listing(cells.names)}: {quoted(text)} "
        + (advice or f"is not a time that can be read; give {_FLAG}, as in '%d.%m.%Y %H:%M'")
    )


def _choose(cells: _Cells, formats: Sequence[str]) -> TimeColumn:
    """Return the column under the best of these formats."""
    if len(formats) < 2:
        return TimeColumn(cells.names, formats[0] if formats else "")
    readings = {way: cells.read(way).seconds for way in formats}
    left = sorted(possible_formats(readings), key=lambda way: longest_gap(readings[way]))
    return TimeColumn(cells.names, left[0], left[1] if left[1:] else None)


def _follow(cells: _Cells, column: TimeColumn) -> tuple[Reading, TimeColumn]:
    """Read the cells, and revise the column by what they show of its format."""
    if not column.format:
        column = _choose(cells, cells.formats())
    reading = cells.read(column.format)
    if not (rivals := reading.rivals):
        return reading, column
    if date_part(column.format) not in map(date_part, rivals):  # the date is spelled anew
        column = _choose(cells, rivals)
        reading = cells.read(column.format)
    if column.other_format:
        readings = {column.format: reading, column.other_format: cells.read(column.other_format)}
        left = possible_formats({way: r.seconds for way, r in readings.items()}, column.last)
        if len(left) == 1:
            return readings[left[0]], TimeColumn(column.names, left[0])
        rows = np.flatnonzero(~np.isnan(reading.seconds))
        last = tuple(float(r.seconds[row]) for row in rows[-1:] for r in readings.values())
        return reading, replace(column, last=last or column.last)
    swaps = [way for way in rivals[:2] if date_part(way) != date_part(column.format)]
    if len(swaps) == 1 and (count := count_times(reading.seconds)) < len(reading.seconds):
        swapped = cells.read(swaps[0])
        if count_times(swapped.seconds) > count:
            return swapped, TimeColumn(column.names, swaps[0])
    return reading, column


def _run_on(reading: Reading, column: TimeColumn) -> tuple[Reals, TimeColumn]:
    """Carry times without a date across midnight, and those without a year across New Year."""
    seconds, period = reading.seconds.copy(), reading.period
    known = seconds[rows := ~np.isnan(seconds)]
    if not len(known):
        return seconds, column
    before = np.concatenate([column.last[:1] or known[:1], known[:-1]])
    steps = (known - before) / period
    wraps = (abs(steps) > 0.75) & (abs(steps) < 1)
    if period == DAY:  # a duration counts on past a day
        wraps &= np.maximum(known, before) <= DAY
    turns = column.turns - np.cumsum(np.sign(steps) * wraps)
    seconds[rows] += period * turns
    return seconds, replace(column, last=(float(known[-1]),), turns=int(turns[-1]))


class _Candidate:
    """A column, or a pair, that holds times."""

    def __init__(self, cells: _Cells, column: TimeColumn, name: ColumnName) -> None:
        self.cells, self.column, self.name = cells, column, name
        self.reading = reading = cells.read(column.format)
        self.steps = ColumnSteps(_run_on(reading, column)[0] if reading.period else reading.seconds)
        self.is_dated = reading.period != DAY and not np.isnan(reading.offsets).all()
        self.has_hours = bool((cells.wall_clock(column.format) % DAY > 0).any())

    @property
    def may_be_time_of_day(self) -> bool:
        single = isinstance(self.cells, TimeCells) and self.cells.time_of_day_format
        return bool(single) and not self.name.has(DATE)

    @property
    def is_steady(self) -> bool:
        return self.steps.count >= FEWEST_NAMED and self.steps.share_even(0.25, True) > 0.8

    @property
    def is_clock(self) -> bool:
        """Whether it may be the time of the records. A time without a date may be a duration."""
        if self.reading.period != DAY:
            return True
        in_order = self.steps.runs_on or not self.steps.step
        return in_order and (self.name.means_time or not self.name.words or self.is_steady)

    def merit(self) -> tuple[bool, ...]:
        runs = self.steps.runs_on and self.steps.count >= FEWEST_NAMED
        return runs, self.is_dated, self.has_hours, self.name.means_time


def _candidates(batch: RawBatch, positions: list[int]) -> Iterator[_Candidate]:
    """Yield the pairs of columns, and then the single ones, each from left to right."""
    singles = dict(_columns_of_times(batch, positions))
    days = [at for at, single in singles.items() if single.is_dated and not single.has_hours]
    hours = [at for at, s in singles.items() if days and s.may_be_time_of_day]
    for at, other in product(days, hours):
        if other != at and (pair := _pair(batch, at, other)):
            yield pair
    yield from (single for single in singles.values() if single.is_clock)


def _columns_of_times(batch: RawBatch, positions: list[int]) -> Iterator[tuple[int, _Candidate]]:
    header = batch.header
    native = {at for at in positions if header.unused.get(header.names[at]) == TIMES}
    plain = [at for at in positions if at not in native]
    values, tallies = batch.numbers(plain)
    places, leading = {at: place for place, at in enumerate(plain)}, True
    for at in positions:
        cells = TimeCells(batch, at)
        n_numbers, n_words, _ = (0, 0, 0) if at in native else tallies[places[at]].tolist()
        formats: Sequence[str] = ()
        if at in native or (n_words > n_numbers and spells_times(batch, at)):
            formats = cells.formats()
        elif n_numbers and (header.named or not header.dialect.header):  # and no bare array
            if leading or cells.name.hints_at_time:
                way = clock_format(cells.name, ColumnSteps(values[:, places[at]]), leading)
                formats = [way] if way else []
            leading = leading and bool(formats or cells.name.has(f"{IDENTIFIER}|{COUNTER}"))
        if formats:
            candidate = _Candidate(cells, _choose(cells, formats), cells.name)
            if candidate.steps.count and _reads(cells, candidate.reading, MOST):
                yield at, candidate


def _pair(batch: RawBatch, of_date: int, of_time: int) -> _Candidate | None:
    """Return a date and a time of day as one candidate, if they belong together."""
    date, time = TimeCells(batch, of_date), TimeCells(batch, of_time)
    cells = DateAndTime(date, time)
    pair = _Candidate(cells, _choose(cells, cells.formats()), date.name)
    akin = set(date.name.words) - {"date"} == set(time.name.words) - {"time"}
    adjacent = abs(of_date - of_time) == 1
    belongs = akin or time.name.means_time or (adjacent and pair.is_steady)
    return pair if belongs and _reads(cells, pair.reading, 0.5) else None
