"""The kinds of note that code must tell apart from plain strings, and the flags they advise."""

import csv
import io
from collections.abc import Mapping, Sequence

from pyclass.errors import quoted
from pyclass.system import quote

CLOCK = "gives the time of each record, and is not fitted as a reading"


class SetAsideNote(str):
    """Says that a column was left out of the model, and why."""


class SentinelNote(str):
    """Says that a value may stand for a missing one. It lapses when the values are read again."""


def set_aside_notes(reasons: Mapping[str, str]) -> list[SetAsideNote]:
    """Return a note for each column, given the reasons by the columns' names."""
    return [
        SetAsideNote(
            f"column {quoted(name)} {why}"
            if why == CLOCK
            else f"set aside column {quoted(name)}: {why}"
        )
        for name, why in reasons.items()
    ]


def code_note(name: str, code: str) -> str:
    """Say that a column's value was taken for a missing one, and how to keep it."""
    advice = flag("type", [name], "real")
    return f"column {quoted(name)}: took {code} as missing; if it is a reading, give {advice}"


def flag(option: str, columns: Sequence[str], value: str | None = None) -> str:
    """Write an option for these columns alone, so that it can be pasted into a shell."""
    if "=" in (value or ""):  # the flag would be split there
        return "a file for --schema that says so"
    listed = io.StringIO()
    csv.writer(listed, lineterminator="").writerow(columns)
    return f"--{option}=" + quote(listed.getvalue() + ("" if value is None else f"={value}"))
