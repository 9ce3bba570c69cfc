"""When two texts are one name or category, and which texts are times."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]{0,6}\.?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/]\d\d?[-/]\d\d(?:\d\d)?|\d\d?\.\d\d?\.\d{4}"
    r"|\d\d\.\d\d\.\d\d|(?:19|20)\d\d-[01]\d|\d{8}[t_ :-]\d{4,6}|\d{4}年\d\d?月\d\d?日"
    rf"|\d{{1,4}}\.?[-/ ]?{_MONTH}[-/ ]?\d{{2,4}}|{_MONTH} +\d\d?(?:,? \d{{4}})?"
)
_CLOCK = r"\d{1,4}:[0-5]\d(?::[0-6]\d)?(?:[.,:]\d+)?|\d+h ?\d+m(?:in)?(?: ?\d+s)?"
_BEFORE = r"\[?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? |\d+ days?,? |\d+\.(?=\d\d:))?"
_ZONE = r"(?: ?(?:z|utc|gmt|[a-z]{1,3}t))?(?: ?[-+]\d\d:?(?:\d\d)?)?"
_AFTER = rf"(?: ?[ap](?:\.?m\.?)?)?{_ZONE}(?: \d{{4}})?\]?"
_TIME = rf"{_BEFORE}(?:{_DATE}|{_CLOCK})(?:[t_ ,-]{{1,3}}(?:{_DATE}|{_CLOCK}))?{_AFTER}"
_LONGEST_TIME = 64


def tidy(text: str) -> str:
    """Without blanks around it, and with each accent part of its letter."""
    text = text.strip(" \t\xa0\ufeff")
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def fold(text: str) -> str:
    """What is left when spacing, letter case and letter width are put aside."""
    text = " ".join(tidy(text).split())
    return text.lower() if text.isascii() else unicodedata.normalize("NFKC", text).casefold()


def category_key(text: str, keep_case: bool) -> str:
    """What the spellings of one category have in common. A full stop after a word is a typo."""
    if keep_case:
        return " ".join(tidy(text).split())
    text = fold(text)
    return text[:-1] if text.endswith(".") and text[-2:-1].isalpha() else text


def sole_spellings(texts: Iterable[str]) -> dict[str, str]:
    """From the folded form to the text, where only one has it: "MM" beside "mm" is left out."""
    groups: dict[str, list[str]] = {}
    for text in texts:
        groups.setdefault(fold(text), []).append(text)
    return {key: group[0] for key, group in groups.items() if len(group) == 1}


def is_time(text: str) -> bool:
    """Whether text is a date, a time of day, both, or a duration."""
    plausible = 4 <= len(text) <= _LONGEST_TIME and any(map(str.isdigit, text))
    return plausible and re.fullmatch(_TIME, text.lower()) is not None
