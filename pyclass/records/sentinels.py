"""Values such as -200 or "ERR" that a logger writes for a missing reading."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from pyclass.formats.batches import Levels, RawBatch, Tallies, Values
from pyclass.formats.views import BatchView
from pyclass.schema import Dialect

_USUAL = r"-?9{2,}(\.9+)?|-9(\.9+)?|-1|-[1-9]0{2,}|-?(\d)\3{2,}|-?[67]999|-?3276[78]|65535|-12[78]"
_CONVENTIONAL = r"-?9{3,}(\.9+)?|-99(\.9+)?|-?3276[78]|65535|-12[78]"
_HUGE = 1e30
_MANY_VALUES = 10


class Sentinels:
    """A column's missing values. A number matches in any spelling, and a word as written."""

    def __init__(self, tokens: Sequence[str]) -> None:
        parsed = {token: Dialect(decimal=",").number(token) for token in tokens}
        self.words = {token for token, number in parsed.items() if number is None}
        exact = [number for number in parsed.values() if number is not None]
        with np.errstate(over="ignore"):  # an array may hold them in single precision
            self.numbers = {*exact, *(n for n in np.array(exact, "f4").tolist() if np.isfinite(n))}

    def match(self, text: str, dialect: Dialect) -> bool:
        return text in self.words or (bool(self.numbers) and dialect.number(text) in self.numbers)


@lru_cache(256)
def sentinels_of(tokens: tuple[str, ...]) -> Sentinels:
    return Sentinels(tokens)


def mask_sentinels(batch: RawBatch, tokens: Mapping[int, tuple[str, ...]]) -> RawBatch:
    """Return the batch with gaps for these values, which are given by position."""
    found = {position: sentinels_of(own) for position, own in tokens.items() if own}
    return _MaskedBatch(batch, found) if found else batch


class _MaskedBatch(BatchView):
    def __init__(self, whole: RawBatch, sentinels: Mapping[int, Sentinels]) -> None:
        super().__init__(whole)
        self._sentinels = sentinels

    def numbers(self, positions: Sequence[int]) -> tuple[Values, Tallies]:
        values, tallies = self._whole.numbers(positions)
        tallies = tallies.copy()
        for position, column, tally in zip(positions, values.T, tallies, strict=True):
            if not (sentinels := self._sentinels.get(position)):
                continue
            if sentinels.words and tally[1]:
                words = self.words(position, column)
                tally[1:] = words.sum(), words.argmax()
            for number in sentinels.numbers:
                hits = column == number
                column[hits], tally[0] = np.nan, tally[0] - np.count_nonzero(hits)
        return values, tallies

    def levels(self, position: int) -> Levels:
        levels = self._whole.levels(position)
        if not (sentinels := self._sentinels.get(position)):
            return levels
        texts = ["" if sentinels.match(text, self.dialect) else text for text in levels.texts]
        return levels._replace(texts=texts)

    def not_a_number(self, row: int, position: int) -> str:
        return self._whole.not_a_number(row, position)


def likely_sentinels(values: NDArray[np.float64]) -> list[str]:
    """Return the extremes of sorted values that look like a sentinel and stand well apart."""
    found = []
    for extreme in values[:1].tolist() + values[-1:].tolist():
        text = _spelling(extreme)
        if abs(extreme) >= _HUGE or re.fullmatch(_USUAL, text):
            rest = values[values != extreme]
            if len(rest) >= 10 and _stands_apart(extreme, float(rest[0]), float(rest[-1])):
                found.append(text)
    return found


def conventional_code(values: NDArray[np.float64]) -> str | None:
    """Return the one likely sentinel that loggers agree on, if it is too far off for a reading."""
    codes = [text for text in likely_sentinels(values) if re.fullmatch(_CONVENTIONAL, text)]
    if len(codes) != 1:
        return None
    code = float(codes[0])
    rest = np.unique(values[~is_code(values, codes[0])])
    low, high = rest[[0, -1]]
    if code > 0 and len(rest) < _MANY_VALUES:  # A list of prices or sizes may well end in 999.
        return None
    return codes[0] if max(low - code, code - high) > 2 * (high - low) else None


def is_code(values: Values, code: str) -> NDArray[np.bool_]:
    """Mark the values that are this code, in either precision."""
    return np.isin(values, [*sentinels_of((code,)).numbers])


def is_conventional(value: float) -> bool:
    """Tell whether loggers use this number as a code."""
    return bool(re.fullmatch(_CONVENTIONAL, _spelling(value)))


def _spelling(value: float) -> str:
    return f"{value:.7g}" if abs(value) < _HUGE else repr(value)


def _stands_apart(extreme: float, low: float, high: float) -> bool:
    gap = max(low - extreme, extreme - high)
    return high > low and (gap > (high - low) / 2 + 1 or extreme <= -9 < 0 <= low)
