"""Which column holds a table's time, and how it is spelled."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from pyclass.errors import PyclassError


@dataclass(frozen=True)
class TimeColumn:
    """`names` is one column, or a date and a time of day.

    `format` is a `strptime` pattern, "unix", "excel" or a unit such as "ms". It is empty until a
    value has been seen. `other_format` has day and month swapped, while that is still possible.

    The other fields carry a reading on into the next batch, and are no part of equality.
    """

    names: tuple[str, ...]
    format: str
    other_format: str | None = None
    last: tuple[float, ...] = field(default=(), compare=False)  # the latest time, by each format
    turns: int = field(default=0, compare=False)  # midnights passed by a clock without a date

    def to_map(self) -> dict[str, Any]:
        formats = {"format": self.format, "other_format": self.other_format}
        return {"names": list(self.names), **formats, "last": list(self.last), "turns": self.turns}

    @classmethod
    def from_map(cls, entries: Any) -> TimeColumn:
        names, spelled, other = entries["names"], entries["format"], entries.get("other_format")
        texts = [*names, spelled, "" if other is None else other]
        last = tuple(map(float, entries.get("last", ())))
        sized = isinstance(names, list) and len(names) in (1, 2) and len(last) <= 2
        if not sized or not all(isinstance(text, str) for text in texts):
            raise PyclassError("its time column is invalid")
        return cls(tuple(names), spelled, other, last, int(entries.get("turns", 0)))
