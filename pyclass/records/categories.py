"""What a column of text holds, and which of its spellings are one category."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

from pyclass.errors import quoted
from pyclass.formats.spellings import category_key, fold, is_time, tidy

_FEWEST = 10  # values, to judge a column by their variety
_DIFFERING = 0.9
_BUOY_GAP = "MM"
_READING = r"([^\d.,+-]{0,4}?) ?[-+]?\d+([.,]\d+)? ?([^\d.,]{0,8})"


def holds_times(texts: Collection[str]) -> bool:
    some = [text for text, _ in zip(texts, range(20), strict=False)]
    return bool(some) and sum(map(is_time, some)) >= 0.9 * len(some)


def why_not_categories(counts: Mapping[str, int]) -> str:
    """Empty if they are categories."""
    n_values, some = sum(counts.values()), list(counts)[:100]
    if len(counts) < _FEWEST:
        return ""
    readings = [match for text in some if (match := re.fullmatch(_READING, text))]
    marked = sum(bool(match[2] or match[3]) for match in readings)
    if marked > 0.8 * len(some) and len({(match[1], match[3]) for match in readings}) <= 2:
        return (
            f"its numbers are joined to text, as in {quoted(readings[0][0])}; remove that to use it"
        )
    if sum(text.count(" ") >= 4 for text in some) > len(some) / 2 and len(counts) > n_values / 4:
        return "it holds free text"
    many = len(counts) > _DIFFERING * n_values or len(counts) > max(200, n_values / 2)
    return "most of its values differ, like identifiers or free text" if many else ""


def categories_of(counts: Mapping[str, int], keep_case: bool) -> dict[str, str]:
    """The category of each spelling: the commonest one that differs only in case or spacing.

    A spelling that is left out is a gap.
    """
    groups: dict[str, list[str]] = {}
    for text in sorted(counts, key=lambda text: (-counts[text], text)):
        groups.setdefault(category_key(text, keep_case), []).append(text)
    found = {text: tidy(group[0]) for key, group in groups.items() for text in group if key}
    # Among codes of its own shape, such as the blood groups MM, MN and NN, it is one of them.
    others = [text for text in found if text != _BUOY_GAP]
    if len(others) < 2 or not all(len(text) == 2 and text.isupper() for text in others):
        found.pop(_BUOY_GAP, None)
    return found


def in_order(categories: Collection[str]) -> tuple[str, ...]:
    """The order owes nothing to letter case, so that the model does not either."""
    return tuple(sorted(set(categories), key=lambda text: (fold(text), text)))
