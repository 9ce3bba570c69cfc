"""What a column of text holds, and which of its spellings are one category."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from pyclass.errors import quoted
from pyclass.formats.batches import RawBatch, Values, listing
from pyclass.formats.objects import LONG_INTEGER
from pyclass.formats.spellings import category_key, fold, tidy

_FEWEST = 10  # values, to judge a column by their variety
_DIFFERING = 0.9
_BUOY_GAP = "MM"
NORTH_AMERICA = "NA"  # or Namibia: a gap, except among codes of its own shape
_CODE = r"(?=.{4})(?:[^\W\d_].*\d.*|\d+[-/ ]\w+|\d+[A-Z]{2,})"  # PC 17599, 02139-4307, 1012AB
_FEW_CODES, _CODE_SHARE, _LONG_NUMBER = 3, 0.05, 1000
_READING = r"([^\d.,+-]{0,4}?) ?[-+]?\d+([.,]\d+)? ?([^\d.,]{0,8})"


def why_not_categories(counts: Mapping[str, int]) -> str:
    """Say why texts with these counts are no categories, or return "" if they are."""
    n_values, some = sum(counts.values()), list(counts)[:100]
    if len(counts) < _FEWEST:
        return ""
    readings = [match for text in some if (match := re.fullmatch(_READING, text))]
    marked = sum(bool(match[2] or match[3]) for match in readings)
    if marked > 0.8 * len(some) and len({(match[1], match[3]) for match in readings}) <= 2:
        if any(match[3] for match in readings):
            units = list({match[1] + match[3]: match[0] for match in readings}.values())
            return f"its numbers do not all share a unit, as in {listing(units)}; give them one"
        if len(counts) > _DIFFERING * n_values:
            return "most of its values differ, like identifiers or free text"
        return f"its numbers are joined to text, as in {quoted(readings[0][0])}, like identifiers"
    if sum(text.count(" ") >= 4 for text in some) > len(some) / 2 and len(counts) > n_values / 4:
        return "it holds free text"
    many = len(counts) > _DIFFERING * n_values or len(counts) > max(200, n_values / 2)
    return "most of its values differ, like identifiers or free text" if many else ""


def are_mixed_codes(words: Mapping[str, int], numbers: Collection[float], n_numbers: int) -> bool:
    """Tell whether words and the many numbers beside them are codes, not readings with typos."""
    if len(numbers) <= _FEWEST:
        return False
    whole = all(number.is_integer() and number >= 0 for number in numbers)
    codes = [word for word in words if is_code(word)]
    if whole and 2 * len(codes) > len(words):
        return len(codes) > _FEW_CODES or min(numbers) >= _LONG_NUMBER
    if whole:  # such as the house number 12A, which if rare would be a typo
        codes = [word for word in words if word[0].isalnum() and re.search(r"\d", word)]
    return len(codes) > _FEW_CODES and sum(words[code] for code in codes) > _CODE_SHARE * n_numbers


def why_codes(batch: RawBatch, position: int, values: Values) -> str:
    """Say why cells that pass for whole numbers are codes. It is empty if they are not."""
    numbers = values[np.isfinite(values)]
    if not len(numbers) or (numbers != np.floor(numbers)).any():
        return ""
    cells = set(batch.levels(position).texts) - batch.dialect.gaps
    if numbers.min() >= LONG_INTEGER and all(map(str.isdecimal, cells)):
        return "its digits are too many for a number, so it holds codes"
    if len(set(map(len, cells))) > 1 or not is_hex("".join(cells)):
        return ""
    lettered = [text for text in batch.text(position) if text in cells and not text.isdecimal()]
    if len(lettered) <= _CODE_SHARE * batch.n_rows or not is_hex(lettered[0]):
        return ""
    return f"{quoted(lettered[0])} looks hexadecimal, so it holds codes; a number starts with 0x"


def is_hex(text: str) -> bool:
    return re.fullmatch("[0-9A-F]{2,}|[0-9a-f]{2,}", text) is not None


def is_code(text: str) -> bool:
    """Tell whether text mixes digits with letters or marks, as a postcode or a ticket's does."""
    return re.fullmatch(_CODE, text) is not None


def is_two_letter_code(text: str) -> bool:
    return len(text) == 2 and text.isupper()


def is_among_codes(others: Collection[str]) -> bool:
    """Tell whether these categories are two-letter codes, among which "NA" is one more."""
    return len(others) >= 2 and all(map(is_two_letter_code, others))


def categories_of(counts: Mapping[str, int], keep_case: bool) -> dict[str, str]:
    """Map each spelling to the commonest one that differs from it only in case or spacing.

    A spelling that is left out is a gap.
    """
    groups: dict[str, list[str]] = {}
    for text in sorted(counts, key=lambda text: (-counts[text], text)):
        groups.setdefault(category_key(text, keep_case), []).append(text)
    found = {text: tidy(group[0]) for key, group in groups.items() for text in group if key}
    # Among codes of its own shape, such as the blood groups MM, MN and NN, it is one of them.
    if not is_among_codes([text for text in found if text != _BUOY_GAP]):
        found.pop(_BUOY_GAP, None)
    return found


def in_order(categories: Collection[str]) -> tuple[str, ...]:
    """Sort categories without regard to letter case, so that the model does not depend on it."""
    return tuple(sorted(set(categories), key=lambda text: (fold(text), text)))
