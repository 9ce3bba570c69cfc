"""When two texts are one name or category."""

import unicodedata
from collections.abc import Iterable


def tidy(text: str) -> str:
    """Strip the blanks around a text, and join each accent to its letter."""
    text = text.strip(" \t\xa0\ufeff")
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def fold(text: str) -> str:
    """Return a key for a text that ignores its spacing, letter case and letter width."""
    text = " ".join(tidy(text).split())
    return text.lower() if text.isascii() else unicodedata.normalize("NFKC", text).casefold()


def category_key(text: str, keep_case: bool) -> str:
    """Return a key that the spellings of one category share. A last full stop is a typo."""
    if keep_case:
        return " ".join(tidy(text).split())
    text = fold(text)
    return text[:-1] if text.endswith(".") and text[-2:-1].isalpha() else text


def sole_spellings(texts: Iterable[str]) -> dict[str, str]:
    """Map each folded form to its text, unless several share it, as "MM" and "mm" do."""
    groups: dict[str, list[str]] = {}
    for text in texts:
        groups.setdefault(fold(text), []).append(text)
    return {key: group[0] for key, group in groups.items() if len(group) == 1}
