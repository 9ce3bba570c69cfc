"""Decoding JSON as devices write it. msgspec, if it is installed, changes only the speed."""

import json
import re
from collections.abc import Callable
from functools import cache
from typing import Any

from pyclass.errors import PyclassError
from pyclass.extras import optional
from pyclass.formats.objects import TOO_DEEP, check_characters

# Strings are matched too, so that what is inside them is passed over.
_NOT_FINITE = re.compile(
    r'"(?:[^"\\\n]|\\.)*"?|(?<![\w.])(?:(-?nan)|(inf(?:inity)?))(?=[\s,\]}])', re.IGNORECASE
)


def respell_not_finite(text: str) -> str:
    """Respell printf's nan, -nan and inf as the NaN and Infinity that Python decodes."""
    return _NOT_FINITE.sub(lambda m: "NaN" if m[1] else "Infinity" if m[2] else m[0], text)


def decode(data: bytes) -> Any:
    """Decode one JSON value, which may have printf's spellings of NaN and infinity."""
    try:
        try:
            value = json.loads(text := data.decode())
        except json.JSONDecodeError:
            value = json.loads(respell_not_finite(text))
    except RecursionError:
        raise PyclassError(TOO_DEEP) from None
    except ValueError as error:
        raise PyclassError(f"not valid JSON ({error}); send one map or array a record") from None
    check_characters(text, value)
    return value


@cache
def quick_decoder() -> Callable[[bytes], Any]:
    """Return the fastest decoder. It agrees with `decode` or raises, and then `decode` decides."""
    try:
        quick: Callable[[bytes], Any] = optional("msgspec.json", "json", "JSON").Decoder().decode
    except PyclassError:
        return decode
    return quick
