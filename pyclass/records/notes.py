"""The kinds of note that code must tell apart. Any other note is a plain string."""

from collections.abc import Mapping

from pyclass.errors import quoted


class SetAsideNote(str):
    """Says that a column was left out of the model, and why."""


class SentinelNote(str):
    """Says that a value may stand for a missing one. It lapses when the values are read again."""


def set_aside_notes(reasons: Mapping[str, str]) -> list[SetAsideNote]:
    """Return a note for each column, given the reasons by the columns' names."""
    return [SetAsideNote(f"set aside column {quoted(n)}: {why}") for n, why in reasons.items()]
