"""Numbers as times: how they are read, and when a column of them is a clock.

Neither a name nor an order is enough alone: a reading may be called "time", or be sorted.
"""

import re

import numpy as np

from pyclass.formats.times import DAY, Reading, TimeTexts
from pyclass.kernel.buffers import Reals
from pyclass.records.steps import ColumnSteps

UNIX, EXCEL = "unix", "excel"
# Each unit's seconds, as a ratio so that the result is rounded once, and its words in a name.
_UNITS = {
    "ns": (1, 1e9, "ns|nanos|nanoseconds?"),
    "us": (1, 1e6, "[uµμ]s|micros|microseconds?"),
    "ms": (1, 1e3, "ms|msecs?|millis|milliseconds?"),
    "s": (1, 1, "s|secs?|seconds?"),
    "min": (60, 1, "mins?|minutes?"),
    "h": (3600, 1, "h|hrs?|hours?"),
    "d": (DAY, 1, "days?|doy|m?jd"),
}
NUMBER_FORMATS = (UNIX, EXCEL, *_UNITS)
_UNIX_LIMITS = np.array([1e11, 1e14, 1e17])  # of seconds, milliseconds and microseconds
_EXCEL_1970 = 25_569  # days
_PACKED = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}

FEWEST_NAMED, FEWEST_UNNAMED = 5, 30  # rows, to judge a column by its order
IDENTIFIER = r"id|uid|idx|index|rowid|unnamed"
COUNTER = (
    r"no|nr|num|number|n|i|record|rec|rn|row|seq|sequence|sample|scan|counter|frame|line|obs|epoch"
)
DATE = r"date|datum|fecha"
_STAMP = rf"{DATE}|timestamp|datetime|epoch|unix|unixtime|utc|ts|jd|mjd|yyyymmdd"
_EVENT = r"t|at|when|created|updated|received"
_SURE = r"time|timestamp|zeit|uhrzeit|tiempo|hora|heure|elapsed|uptime|millis|micros"
_TIME = rf"{_STAMP}|{_SURE}|temps|t|runtime|ticks?|clock"
_UNIT = "|".join(words for _, _, words in _UNITS.values())
_QUALIFIER = r"in|of|since|start|stamp|local|gmt|rel|relative|abs|serial|decimal|hh|mm|ss|\d+"


class ColumnName:
    """The words of a column's name. A name that was made up for it has none."""

    def __init__(self, name: str, position: int) -> None:
        parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).replace("#", " no ")
        self.words = [] if name == f"x{position}" else re.findall(r"[^\W\d_]+|\d+", parted.lower())

    def has(self, pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in self.words)

    def has_only(self, pattern: str) -> bool:
        return all(re.fullmatch(pattern, word) for word in self.words)

    @property
    def hints_at_time(self) -> bool:
        return self.has(f"{_TIME}|{_UNIT}|{_EVENT}")

    @property
    def means_time(self) -> bool:
        """Whether it says "time" and nothing else. A lone T is as often a temperature."""
        plain = self.has(_TIME) and self.has_only(f"{_TIME}|{_UNIT}|{_QUALIFIER}")
        return plain and self.words[0] != "t"

    @property
    def means_event(self) -> bool:
        """Whether it is a name such as "created" or "seen_at"."""
        return bool(self.words) and (self.words[-1] == "at" or self.has_only(_EVENT))

    @property
    def unit(self) -> str:
        return next((unit for unit, (_, _, words) in _UNITS.items() if self.has(words)), "")


def clock_format(name: ColumnName, steps: ColumnSteps, leading: bool) -> str:
    """Return the format if these numbers are times, or "". No reading precedes a `leading` one."""
    if not steps.count:
        return ""
    way = number_format(name, steps.values)
    ordered = steps.count >= FEWEST_NAMED and steps.is_ordered
    numbered = name.has(f"{IDENTIFIER}|{COUNTER}") and not name.has(_TIME)
    if calendar_format(steps.values) not in ("", EXCEL) and not numbered:
        stamp = name.means_time or name.has(_STAMP) or name.means_event
        enough = steps.count >= (FEWEST_UNNAMED if name.words else 2 * FEWEST_NAMED)
        steady = leading and enough and steps.share_even(0.1, True) > 0.8
        if stamp or (ordered and (steady or name.has(_TIME))):
            return way
    if name.means_time and name.words != ["epoch"]:
        runs = name.has(_SURE) if steps.count < FEWEST_NAMED else steps.runs_on
        return way if runs or way == EXCEL or name.has("timestamp") else ""
    return way if ordered and _counts_time(name, steps) else ""


def number_format(name: ColumnName, values: Reals) -> str:
    """Return the format of numbers that are known to be times."""
    calendar = calendar_format(values)
    if calendar == EXCEL:  # a count of seconds passes through the same numbers
        timed = name.has_only("time|timestamp") and (values != values.round(3)).any()
        calendar = EXCEL if timed or name.has(f"{DATE}|datetime|serial") else ""
    return (calendar if name.unit in ("", "d") else "") or name.unit or "s"


def _counts_time(name: ColumnName, steps: ColumnSteps) -> bool:
    """Tell whether a steady rise is time. Under "T (C)" or "flow (l/s)" it is a reading's."""
    if name.words in ([], ["epoch"]) or steps.share_even(0.25) <= 0.8:
        return False
    if name.words == ["t"]:
        return bool(0 <= steps.values.min() <= steps.step)
    return name.has(rf"(?=.{{4}})(?:{_TIME}|{_UNIT})") or name.has_only(f"t|{_UNIT}")


def calendar_format(values: Reals) -> str:
    """Guess from their size whether numbers are Unix times, packed dates or Excel's days."""
    some = sorted(values[:: len(values) // 20 + 1].tolist())
    low, high = some[len(some) // 10], some[-1 - len(some) // 10]  # a clock may start unset
    if pattern := _PACKED.get(len(f"{high:.0f}")) if f"{low:.0f}"[:2] in ("19", "20") else None:
        dates = np.array([number for number in some if low <= number <= high])
        if not np.isnan(read_numbers(dates, pattern).seconds).any():
            return pattern
    if any(1e9 * unit <= low and high <= 2.5e9 * unit for unit in (1, 1e3, 1e6, 1e9)):
        return UNIX
    return EXCEL if low >= 25_000 and high <= 60_000 else ""


def read_numbers(values: Reals, format: str) -> Reading:
    """Read numbers as times in a format, with NaN for those that do not fit it."""
    if "%" in format:
        whole = (values == np.floor(values)) & (values >= 0) & (values < 1e16)
        digits = np.where(whole, values, -1).astype(np.int64).astype("S16")
        return TimeTexts(digits).read(format, strict=True)
    values = np.where(np.abs(values) < 1e20, values, np.nan)
    if format == EXCEL:  # to the millisecond, which is all that Excel keeps
        return Reading(np.round((values - _EXCEL_1970) * DAY, 3), np.zeros(len(values)))
    unix = values / 1e3 ** _UNIX_LIMITS.searchsorted(values)
    if format == UNIX:
        return Reading(unix, np.zeros(len(values)))
    seconds = values * _UNITS[format][0] / _UNITS[format][1]
    seconds = np.where(seconds < _UNIX_LIMITS[0], seconds, unix)  # no count lasts for millennia
    return Reading(seconds, np.where(seconds >= 1e9, 0.0, np.nan))
