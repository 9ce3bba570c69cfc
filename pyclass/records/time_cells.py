"""A batch's time column as seconds, whether it holds text, numbers or a frame's own times."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.formats.arrays import NUMERIC, TIMES
from pyclass.formats.batches import RawBatch
from pyclass.formats.times import DAY, Reading, TimeTexts, date_part, period_of
from pyclass.kernel.buffers import Reals
from pyclass.records.time_numbers import (
    EXCEL,
    NUMBER_FORMATS,
    UNIX,
    ColumnName,
    calendar_format,
    number_format,
    read_numbers,
)

_ISO, _TIME_OF_DAY = "%Y-%m-%dT%H:%M:%S", "%H:%M:%S"
_QUARTER_HOUR = 900  # zones change their offsets only at multiples of this


class TimeCells:
    """One column of a batch, read as times."""

    def __init__(self, batch: RawBatch, position: int) -> None:
        self._batch, self._position = batch, position
        self.names = (batch.header.names[position],)

    @cached_property
    def name(self) -> ColumnName:
        return ColumnName(self.names[0], self._position)

    @cached_property
    def present(self) -> NDArray[np.bool_]:
        """Which rows are not gaps."""
        if self._kind in "mM":
            return np.asarray(~np.isnat(self._array))
        if self._kind in NUMERIC:
            return np.asarray(~np.isnan(self._numbers))
        return self._batch.present(self._position)

    @cached_property
    def time_of_day_format(self) -> str:
        """The cells' format if they may be times of day, or else ""."""
        return next(filter(_lacks_date, self.formats()), "")

    def formats(self) -> tuple[str, ...]:
        """Return the formats that the cells suggest, the likeliest first."""
        if self._kind in "mM":
            return (_ISO if self._kind == "M" else _TIME_OF_DAY,)
        if self._has_numbers:
            numbers = self._numbers[~np.isnan(self._numbers)]
            if 2 * len(numbers) > self.present.sum():
                return (number_format(self.name, numbers),)
        return self._texts[0].formats()

    def read(self, format: str, strict: bool = False) -> Reading:
        """Read the cells in a format. Unless `strict`, read those in another format too."""
        numbers = None
        # The header is asked first, to spare a column of numbers its conversion to bytes.
        if format in NUMBER_FORMATS and self._batch.header.unused.get(self.names[0]) != TIMES:
            numbers = self._read_numbers(format, strict)
            if not np.isnan(numbers.seconds).any():
                return numbers
        if self._kind in "mM":
            return _read_native(self._array)
        if self._kind in NUMERIC:
            return numbers or self._read_numbers(format, strict)
        texts = self._read_texts(format, strict)
        if not self._has_numbers or not (unread := np.isnan(texts.seconds)).any():
            return texts
        numbers = numbers or self._read_numbers(format, strict)
        if unread.all() and not texts.rivals:
            return numbers
        if texts.period != numbers.period:
            return texts
        return texts._replace(
            seconds=np.where(unread, numbers.seconds, texts.seconds),
            offsets=np.where(unread, numbers.offsets, texts.offsets),
        )

    def wall_clock(self, format: str) -> Reals:
        seconds, offsets, _, _ = self.read(format)
        zone = self._batch.header.zones.get(self.names[0])
        return seconds + (_offsets(zone, seconds) if zone else offsets)

    @cached_property
    def _array(self) -> Any:
        return self._batch.array(self._position)

    @property
    def _kind(self) -> str:
        return "O" if self._array is None else str(self._array.dtype.kind)

    @property
    def _has_numbers(self) -> bool:
        return self._kind in NUMERIC or self._texts[0].has_numbers

    @cached_property
    def _numbers(self) -> Reals:
        return self._batch.numbers([self._position])[0][:, 0].astype(np.float64)

    @cached_property
    def _texts(self) -> tuple[TimeTexts, NDArray[Any] | None]:
        """The texts, and each row's place among them unless there is one for each row."""
        if self._kind == "S":
            return TimeTexts(self._array), None
        codes, texts, _ = self._batch.levels(self._position)
        return TimeTexts([*texts, ""] if (codes < 0).any() else texts), codes

    def _read_texts(self, format: str, strict: bool) -> Reading:
        texts, codes = self._texts
        seconds, offsets, period, rivals = reading = texts.read(format, strict)
        return reading if codes is None else Reading(seconds[codes], offsets[codes], period, rivals)

    def _read_numbers(self, format: str, strict: bool) -> Reading:
        values = self._numbers
        known = values[~np.isnan(values)]
        if strict or not len(known) or format in set(NUMBER_FORMATS) - {UNIX, EXCEL}:
            return read_numbers(values, format or UNIX)
        if "%" in format and not np.isnan((own := read_numbers(values, format)).seconds).all():
            return own
        suggested = calendar_format(known)
        # Unix times look like dates with an hour from 2030 on, and like Excel's days when unset.
        unset = suggested == EXCEL and (known % 1 == 0).all()
        if format == UNIX and (unset or suggested == "%Y%m%d%H"):
            suggested = UNIX
        return read_numbers(values, suggested or format or UNIX)


class DateAndTime:
    """A column of dates and a column of times of day. Their format is the two formats in turn."""

    def __init__(self, date: TimeCells, time: TimeCells) -> None:
        self._date, self._time, self.names = date, time, date.names + time.names

    @property
    def present(self) -> NDArray[np.bool_]:
        return self._date.present & self._time.present

    def formats(self) -> tuple[str, ...]:
        clock = self._time.time_of_day_format
        if not clock:
            return ()
        return _joined(self._date.formats(), clock if re.match("%[HI]", clock) else _TIME_OF_DAY)

    def read(self, format: str, strict: bool = False) -> Reading:
        of_date, of_time = _parts(format)
        date, time = self._date.read(of_date, strict), self._time.read(of_time, strict)
        if strict and np.isnan(date.seconds).all():  # a workbook's dates end in their midnight
            date = self._date.read(f"{of_date} {_TIME_OF_DAY}", strict)
        seconds = date.seconds + (time.seconds if time.period == DAY else np.nan)
        rivals = _joined(date.rivals, of_time)
        return Reading(seconds, date.offsets + np.nan_to_num(time.offsets), date.period, rivals)

    def wall_clock(self, format: str) -> Reals:
        of_date, of_time = _parts(format)
        time = self._time.read(of_time)
        return self._date.wall_clock(of_date) + time.seconds + np.nan_to_num(time.offsets)


def _lacks_date(format: str) -> bool:
    return "%" in format and period_of(format) == DAY


def _joined(of_date: tuple[str, ...], of_time: str) -> tuple[str, ...]:
    return tuple(f"{date_part(way)} {of_time}" for way in of_date if not _lacks_date(way))


def _parts(format: str) -> tuple[str, str]:
    match = re.fullmatch(r"(.*?)[ T]?(%[HIT].*)", format)
    return (match[1], match[2]) if match else (format, _TIME_OF_DAY)


def _read_native(times: NDArray[Any]) -> Reading:
    """Read NumPy's datetimes or durations. The fraction is added last, as it is for text."""
    whole = times.astype(f"{times.dtype.kind}8[s]")
    fraction = (times.astype(np.result_type(times, whole)) - whole) / np.timedelta64(1, "s")
    offset, period = (np.nan, DAY) if times.dtype.kind == "m" else (0.0, 0)
    return Reading(whole.astype(np.int64) + fraction, np.full(len(times), offset), period)


def _offsets(zone: tzinfo, seconds: Reals) -> Reals:
    known = np.nan_to_num(seconds).clip(-1e10, 1e11)  # within the years that Python has
    quarters, places = np.unique(known // _QUARTER_HOUR, return_inverse=True)
    start, step = datetime.fromtimestamp(0, timezone.utc), timedelta(seconds=_QUARTER_HOUR)
    found = [(start + step * quarter).astimezone(zone).utcoffset() for quarter in quarters.tolist()]
    return np.array([offset.total_seconds() if offset else 0.0 for offset in found])[places]
