"""What a single Python value means as a cell."""

import math
from numbers import Number
from typing import Any

import numpy as np

from pyclass.schema import Dialect
from pyclass.schema.dialect import BLANKS

_PANDAS_GAPS = ("NAType", "NaTType")


def spelling(value: Any) -> str:
    """Return the text of a cell. Both 5 and 5.0 give "5", and a gap gives ""."""
    if isinstance(value, str):
        return str.strip(value, BLANKS)
    if isinstance(value, float | np.floating):
        if math.isnan(value):
            return ""
        number = float(value)
        return str(int(number)) if number.is_integer() and abs(number) < 1e16 else str(value)
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace").strip(BLANKS)
    gap = value is None or type(value).__name__ in (*_PANDAS_GAPS, "MaskedConstant")
    return "" if gap else str(value)


def is_value(value: Any) -> bool:
    """Tell whether a cell is a number or a boolean, which have more than one spelling."""
    return isinstance(value, Number | np.bool_)


def meaning(text: str, dialect: Dialect) -> int | float | str:
    """Return a key that all spellings of one number or boolean share."""
    if (lowered := text.lower()) in ("true", "false"):
        return lowered
    number = dialect.number(text)
    if number is None:
        return text
    long_integer = 2**53 <= abs(number) < math.inf and text.lstrip("+-").isdigit()
    return int(text) if long_integer else number
