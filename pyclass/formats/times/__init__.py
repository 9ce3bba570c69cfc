"""Times as text: guessing their format, and reading them in bulk."""

from pyclass.formats.times.guessing import date_part
from pyclass.formats.times.patterns import DAY, check_pattern, period_of
from pyclass.formats.times.texts import LONGEST_TIME, Reading, TimeTexts, is_time, read_time

__all__ = [
    "DAY",
    "LONGEST_TIME",
    "Reading",
    "TimeTexts",
    "check_pattern",
    "date_part",
    "is_time",
    "period_of",
    "read_time",
]
