"""When each record of a batch was made, as far as its order goes."""

from __future__ import annotations

import re

import numpy as np

from pyclass.formats.batches import RawBatch, Values
from pyclass.records.categories import holds_times

_CLOCK_NAME = r"_?(time|timestamp|datetime|date|ts|epoch|unix|utc|millis|uptime)([_ (].*)?"
_ISO = r"(\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?) ?(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?"
_LOOKED_AT = 20  # cells of each column
_MOST_COLUMNS = 200  # a wider table is no log


def clock_of(batch: RawBatch) -> int | None:
    """The position of the first column of times, in words or under a clock's name."""
    header = batch.header
    if not header.named or len(header.names) > _MOST_COLUMNS:
        return None
    n_numbers = batch.numbers(range(len(header.names)))[1][:, 0]
    for at, name in enumerate(header.names):
        if re.fullmatch(_CLOCK_NAME, name.lower()):
            return at
        if not n_numbers[at]:
            texts = [text for text in batch.levels(at).texts[:_LOOKED_AT] if text]
            if texts and holds_times(texts):
                return at
    return None


def times_of(batch: RawBatch, position: int) -> Values | None:
    """Numbers that rise with the time. None unless every cell is a number or an ISO 8601 time."""
    values = batch.numbers([position])[0][:, 0]
    if not np.isnan(values).any():
        return values
    levels = batch.levels(position)
    seconds = levels.spread([_seconds(text) for text in levels.texts])
    return None if np.isnan(seconds).any() else seconds


def _seconds(text: str) -> float:
    if not (match := re.fullmatch(_ISO, text)):
        return np.nan
    try:
        local = int(np.datetime64(match[1].replace(" ", "T"), "us").astype(np.int64)) / 1e6
    except ValueError:
        return np.nan
    offset = 3600 * int(match[3] or 0) + 60 * int(match[4] or 0)
    return local + (offset if match[2] == "-" else -offset)
