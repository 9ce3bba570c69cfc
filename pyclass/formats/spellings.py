"""When two texts are one name or category."""

import unicodedata
from collections.abc import Iterable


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
