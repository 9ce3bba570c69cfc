"""Episodes, and a learner's changes of class, as lines of JSON."""

import json
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from pyclass.errors import PyclassError
from pyclass.pipeline.chunks import Chunk
from pyclass.pipeline.episodes import EpisodeEvent, Labels, RecordLabel
from pyclass.pipeline.results import DIGITS

if TYPE_CHECKING:
    from pyclass.online.lineage import Event

_ALARM_KEYS = ("sequence", "first_row", "cause", "length", "flagged", "least_rarity", "reason")
_CLASS_KEYS = ("class", "other", "record")


def check_kept_names(keep: Sequence[str]) -> None:
    for name in keep:
        if name in ("event", "sender", "row", *_ALARM_KEYS, *_CLASS_KEYS):
            raise PyclassError(
                f"--keep: events have a key of their own called {name!r}; "
                "rename the column or leave it out"
            )


class EventLines:
    """An observer of episodes. `n_learnt` is the count by which a learner dates its changes."""

    def __init__(
        self, write: Callable[[bytes], None], keep: Sequence[str], named: bool, n_learnt: int = 0
    ) -> None:
        self._write, self._keep, self._named, self._n_learnt = write, keep, named, n_learnt
        self.changes: list[Event] = []  # These are the learner's, from the chunk in hand.

    def add(self, chunk: Chunk, labels: Labels, events: list[EpisodeEvent]) -> None:
        entries = [(event.place, self._alarm_entry(event)) for event in events]
        for change in self.changes:
            place = min(max(change.record - self._n_learnt, 1), len(chunk.rows)) - 1
            about = {"class": change.number, "other": change.other, "record": change.record}
            numbers = {key: None if value is None else int(value) for key, value in about.items()}
            entries.append((place, self._entry(change.kind, labels(place)) | numbers))
        self.changes.clear()
        self._n_learnt += len(chunk.rows)
        self._tell([entry for _, entry in sorted(entries, key=lambda pair: pair[0])])

    def end(self, events: list[EpisodeEvent]) -> None:
        self._tell([*map(self._alarm_entry, events)])

    def _entry(self, kind: str, record: RecordLabel) -> dict[str, Any]:
        kept = {name: text or None for name, text in zip(self._keep, record.kept, strict=True)}
        return {"event": kind, "sender": record.sender, "row": record.row, **kept}

    def _alarm_entry(self, event: EpisodeEvent) -> dict[str, Any]:
        entry = self._entry("cleared" if event.reason else "raised", event.record)
        if self._named:
            entry["sequence"] = event.name or None
        entry |= {
            "first_row": event.first_row,
            "cause": event.cause or None,
            "length": event.length,
            "flagged": event.n_flagged,
            "least_rarity": float(f"{event.least_rarity:.{DIGITS}g}"),
        }
        return entry | ({"reason": event.reason} if event.reason else {})

    def _tell(self, entries: list[dict[str, Any]]) -> None:
        if entries:
            lines = (json.dumps(e, separators=(",", ":"), allow_nan=False) for e in entries)
            self._write("".join(f"{line}\n" for line in lines).encode())
