"""Numbers that are written with a unit, such as $12.10, 44% or 20.9 C."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pyclass.errors import quoted
from pyclass.formats.batches import RawBatch, Tallies, Values
from pyclass.formats.views import BatchView
from pyclass.records.sentinels import mask_sentinels
from pyclass.schema import Column, Dialect
from pyclass.schema.dialect import parse_number

_CURRENCY_SIGNS = "$¢£¤¥\u20a0-\u20c0"
_CURRENCY = re.compile(
    f"[{_CURRENCY_SIGNS}]|^(?:USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN|BRL|kr|Rs)"
)
_LETTER = rf"(?:[^\W\d_]|[{_CURRENCY_SIGNS}%‰°℃℉])"
_QUANTITY = re.compile(
    rf"(?P<sign>[-+\u2212]?)(?P<prefix>{_LETTER}{{0,4}})\s?"
    r"(?P<digits>[-+\u2212]?(?:\d+(?:[.,'\s]\d+)*|[.,]\d+)(?:[eE][-+]?\d+)?)"
    rf"(?P<space>\s*)(?P<suffix>(?:/?{_LETTER}(?:{_LETTER}|[/·^ ]){{0,15}}\d?)?)"
)
_PLAIN = {mark: re.compile(rf"(-?[0-9]+(?:[{mark or '.'}][0-9]+)?) ?") for mark in ("", ",")}
_MANY_READINGS = 10  # fewer different ones, such as 3G, 4G and 5G, may be names


class Quantity(NamedTuple):
    """A number as it is written, with the text on either side of it."""

    digits: str  # with the sign
    prefix: str
    suffix: str
    spaced: bool

    @property
    def unit(self) -> str:
        return self.prefix + self.suffix

    def readings(self) -> dict[str, float]:
        """Return its value under each decimal mark that makes it a number."""
        if plain := _PLAIN[""].fullmatch(self.digits):
            fraction = plain[1].partition(".")[2]
            if fraction and len(fraction) != 3:  # only three digits could be thousands
                return {".": float(self.digits)}
        values = {marks[0]: parse_number(self.digits, *marks) for marks in (".,", ",.")}
        return {mark: value for mark, value in values.items() if value is not None}


def split_unit(text: str) -> Quantity | None:
    """Split text into a number and any unit, or return None if it is no number."""
    owed = text[:1] + text[-1:] == "()"  # accountants' minus sign
    if not (match := _QUANTITY.fullmatch(text[1:-1] if owed else text)):
        return None
    digits = "-" * owed + match["sign"] + match["digits"]
    quantity = Quantity(digits, match["prefix"], match["suffix"], bool(match["space"]))
    return quantity if quantity.readings() else None


class Unit(NamedTuple):
    name: str
    decimal: str = ""  # the mark that settles 1,234 and 1.234, if it is not the point

    @classmethod
    def of(cls, column: Column) -> Unit:
        return cls(column.unit, column.decimal)

    def number(self, text: str) -> float | None:
        """Parse a number with this unit or none. Return None for a word or another unit."""
        bare = (
            text.removeprefix(self.name)
            if text.startswith(self.name)
            else text.removesuffix(self.name)
        )
        if plain := _PLAIN[self.decimal].fullmatch(bare):  # the usual case, and much quicker
            return float(plain[1].replace(",", "."))
        quantity = split_unit(text)
        if quantity is None or quantity.unit not in (self.name, ""):
            return None
        readings = quantity.readings()
        return readings.get(self.decimal or ".", next(iter(readings.values())))

    @property
    def is_currency(self) -> bool:
        return _CURRENCY.search(self.name) is not None


def shared_unit(words: Collection[str], dialect: Dialect, declared: bool = False) -> Unit | None:
    """Return the unit that all these texts share. Unless `declared`, they must not be codes.

    Its decimal mark is "?" where neither the numbers nor the dialect show one.
    """
    quantities: list[Quantity] = []
    for word in words:
        quantity = split_unit(word)
        if not (quantity and quantity.unit) or (quantities and quantity.unit != quantities[0].unit):
            return None
        quantities.append(quantity)
    if not quantities or not (declared or _are_readings(quantities)):
        return None
    unit, marks = Unit(quantities[0].unit), ["".join(q.readings()) for q in quantities]
    lead = marks.count(",") - marks.count(".")
    if lead > 0 or (not lead and dialect.decimal == ","):
        return unit._replace(decimal=",")
    settled = lead or dialect.decimal or unit.is_currency
    return unit if settled or not any("," in q.digits for q in quantities) else Unit(unit.name, "?")


def _are_readings(quantities: Sequence[Quantity]) -> bool:
    """Tell readings from codes such as node12, v1.2, GT0043.00 or 4G."""
    first, many = quantities[0], len(quantities) >= _MANY_READINGS
    fractional = any(re.search(r"[.,]", quantity.digits) for quantity in quantities)
    if Unit(first.unit).is_currency:
        return True
    if first.prefix:
        return many and ((fractional and len(first.prefix) == 1) or bool(first.suffix))
    return many or fractional or first.spaced or not first.suffix.isalnum()


def has_units(batch: RawBatch, position: int) -> bool:
    quantities = map(split_unit, batch.levels(position).texts)
    return any(quantity and quantity.unit for quantity in quantities)


def number_in(unit: str) -> str:
    """Say what a cell must be, for an error."""
    return f"a number in {quoted(unit)}" if unit else "a number"


def read_as(batch: RawBatch, columns: Mapping[int, Column]) -> RawBatch:
    """Return the batch without the units and sentinels of the columns at these positions."""
    units = {position: Unit.of(column) for position, column in columns.items() if column.unit}
    missing = {position: column.missing for position, column in columns.items()}
    return mask_sentinels(strip_units(batch, units), missing)


def strip_units(batch: RawBatch, units: Mapping[int, Unit]) -> RawBatch:
    return _StrippedBatch(batch, units) if units else batch


class _StrippedBatch(BatchView):
    def __init__(self, whole: RawBatch, units: Mapping[int, Unit]) -> None:
        super().__init__(whole)
        self._units = units

    def numbers(self, positions: Sequence[int]) -> tuple[Values, Tallies]:
        values, tallies = self._whole.numbers(positions)
        tallies = tallies.copy()
        for position, column, tally in zip(positions, values.T, tallies, strict=True):
            if tally[1] and (unit := self._units.get(position)):
                levels, words = self.levels(position), self.words(position, column)
                numbers = [math.nan if (n := unit.number(t)) is None else n for t in levels.texts]
                column[words] = levels.spread(numbers)[words]
                words &= np.isnan(column)
                tally[:] = self.n_rows - np.isnan(column).sum(), words.sum(), words.argmax()
        return values, tallies

    def not_a_number(self, row: int, position: int) -> str:
        text, unit = quoted(self.text(position)[row]), self._units.get(position, Unit("")).name
        return f"{text} is not {number_in(unit)}"
