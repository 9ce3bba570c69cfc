"""The flags that notes and errors advise, written so that they can be pasted into a shell."""

import csv
import io
import shlex
from collections.abc import Sequence


def flag(option: str, columns: Sequence[str], value: str | None = None) -> str:
    """An option for these columns alone."""
    if "=" in (value or ""):  # the flag would be split there
        return "a file for --schema that says so"
    listed = io.StringIO()
    csv.writer(listed, lineterminator="").writerow(columns)
    return f"--{option}=" + shlex.quote(listed.getvalue() + ("" if value is None else f"={value}"))
