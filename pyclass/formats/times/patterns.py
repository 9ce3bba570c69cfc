"""Reading the texts of one shape by a `strptime` pattern.

The pattern is matched once, against the shape, to find where each field's digits are. The same
arithmetic then reads one text or a matrix of them.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.errors import PyclassError, quoted
from pyclass.formats.times.words import HALF_DAY, MONTH, MONTHS, WEEKDAY, ZONE, ZONES

DAY = 86_400
_FIRST_YEAR, _END_YEAR = 1600, 2300  # other years, such as 0001 and 9999, stand for no date
_LEAP_YEAR = 2000  # for dates that have no year
_MONTH_STARTS = (  # in days since 1970
    np.arange(f"{_FIRST_YEAR}-01", f"{_END_YEAR}-02", dtype="M8[M]").astype("M8[D]").astype("i8")
)
_WIDTHS = {"Y": 4, "y": 2, "m": 2, "d": 2, "j": 3, "H": 2, "I": 2, "M": 2, "S": 2}
_FIELDS = {
    **{letter: f"0{{1,{width}}}" for letter, width in _WIDTHS.items()},
    **{"Y": "0000", "y": "00", "d": "0{1,5}", "H": "0{1,4}", "f": "0+"},
    **{"b": MONTH, "a": WEEKDAY, "p": HALF_DAY, "Z": ZONE},
    "z": "z|[-+](?P<zone_hours>00?)(?::?(?P<zone_minutes>00))?",
}
_SYNONYMS = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%B": "%b", "%A": "%a", "%e": "%d"}
_FRACTION_DIGITS = 9


@lru_cache(maxsize=256)
def _expression(pattern: str) -> re.Pattern[str]:
    """Compile the expression that matches the shapes of a pattern's texts."""
    plain = re.sub("%.", lambda match: _SYNONYMS.get(match[0], match[0]), pattern)
    parts, previous = [], ""
    for token in re.findall(r"%.?|\s+|.", plain):
        letter = token[1:] if token[0] == "%" else ""
        if token[0] != "%" or token == "%%":
            parts.append(r"\s+" if token.isspace() else re.escape(re.sub(r"\d", "0", token[0])))
        elif letter in _FIELDS and plain.count(token) == 1:
            packed = letter in _WIDTHS and previous in _WIDTHS
            parts.append(f"(?P<{letter}>{'0' * _WIDTHS[letter] if packed else _FIELDS[letter]})")
        else:
            raise PyclassError(
                f"--time-format (time_format) {quoted(pattern)} has an unknown or repeated "
                f"{token}; use each of {' '.join('%' + key for key in _FIELDS)} at most once"
            )
        previous = letter
    return re.compile("".join(parts), re.IGNORECASE)


def check_pattern(pattern: str) -> None:
    """Refuse a pattern that has an unknown or a repeated directive."""
    _expression(pattern)


@lru_cache(maxsize=256)
def period_of(pattern: str) -> int:
    """Return the seconds after which a pattern's texts repeat: a day, a year, or 0 for never."""
    fields = _expression(pattern).groupindex.keys()
    return 0 if fields & {"Y", "y"} else 366 * DAY if fields & {"m", "b", "j"} else DAY


@dataclass(frozen=True)
class TimeFields:
    """Where the fields are in the texts of one shape."""

    spans: dict[str, range]  # of the bytes of each field of digits
    words: dict[str, str]  # the other fields, in lower case
    period: int

    def read(self, cells: bytes | NDArray[np.uint8]) -> tuple[Any, Any]:
        """Return seconds since 1970, NaN for an impossible time, and the zone's offset."""
        fields = {name: _number(cells, span) for name, span in self.spans.items()}
        hour, minute, second = (fields.get(name, 0) for name in "HMS")
        valid = (second <= 60) & ((minute < 60) | ("H" not in fields and "I" not in fields))
        if "I" in fields:
            valid &= fields["I"] <= 12
            hour = fields["I"] % 12 + 12 * self.words.get("p", "").startswith("p")
        if self.period == DAY:  # a time of day or a duration
            days = fields.get("d", 0)
        else:
            days, exists = self._days(fields)
            valid &= exists & (hour * 60 + minute <= 24 * 60)
        offset = 3600 * ZONES.get(self.words.get("Z", ""), 0)
        if "zone_hours" in fields:
            offset = 3600 * fields["zone_hours"] + 60 * fields.get("zone_minutes", 0)
            valid &= offset < DAY
            offset = -offset if self.words["z"][0] == "-" else offset
        seconds = days * DAY + hour * 3600 + minute * 60 + second - offset
        if "f" in fields:
            seconds = seconds + fields["f"] / 10 ** len(self.spans["f"])
        if isinstance(cells, bytes):
            return seconds if valid else np.nan, offset
        return np.where(valid, seconds, np.nan), offset

    def _days(self, fields: dict[str, Any]) -> tuple[Any, Any]:
        """Return days since 1970, and whether there is such a date."""
        year = fields.get("Y", _LEAP_YEAR)
        if "y" in fields:
            year = fields["y"] + 1900 + 100 * (fields["y"] < 69)  # as POSIX has it
        month = MONTHS.get(self.words["b"], 0) if "b" in self.words else fields.get("m", 1)
        day, n_months = (fields["j"], 12) if "j" in fields else (fields.get("d", 1), 1)
        exists = (year >= _FIRST_YEAR) & (year < _END_YEAR) & (month > 0) & (month + n_months < 14)
        index = ((year - _FIRST_YEAR) * 12 + month - 1) * exists
        start, end = _MONTH_STARTS[index], _MONTH_STARTS[index + n_months]
        return start + day - 1, exists & (day > 0) & (day <= end - start)


def _number(cells: bytes | NDArray[np.uint8], span: range) -> Any:
    if isinstance(cells, bytes):
        return int(cells[span.start : span.stop])
    total = cells[:, span.start].astype(np.int64)
    for at in span[1:]:
        total *= 10
        total += cells[:, at]
    return total - ord("0") * int("1" * len(span))


@lru_cache(maxsize=4096)
def fields_of(shape: str, pattern: str) -> TimeFields | None:
    """Find a pattern's fields in a shape, or return None if the shape does not fit."""
    if not (match := _expression(pattern).fullmatch(shape)):
        return None
    found = {name: text.lower() for name, text in match.groupdict().items() if text}
    spans = {}
    for name in [name for name, text in found.items() if text[0] == "0"]:
        start = len(shape[: match.start(name)].encode())
        spans[name] = range(start, start + min(len(found.pop(name)), _FRACTION_DIGITS))
    return TimeFields(spans, found, period_of(pattern))
