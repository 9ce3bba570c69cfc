"""Episodes, and a learner's changes of class, as lines of JSON."""

import json
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from pyclass.pipeline.chunks import Chunk
from pyclass.pipeline.episodes import EpisodeEvent, Labels, RecordLabel
from pyclass.pipeline.results import DIGITS, beside

if TYPE_CHECKING:
    from pyclass.online.lineage import Event


class EventLines:
    """An observer of episodes. `n_learnt` is the count by which a learner dates its changes."""

    def __init__(
        self,
        write: Callable[[bytes], None],
        keep: Sequence[str],
        named: Callable[[], bool],
        n_learnt: int = 0,
    ) -> None:
        self._write, self._keep, self._named, self._n_learnt = write, keep, named, n_learnt
        self.changes: list[Event] = []  # These are the learner's, from the chunk in hand.

    def add(self, chunk: Chunk, labels: Labels, events: list[EpisodeEvent]) -> None:
        entries = [(event.place, self._alarm_entry(event)) for event in events]
        for change in self.changes:
            place = min(max(change.record - self._n_learnt, 1), len(chunk.rows)) - 1
            about = {"class": change.number, "other": change.other, "record": change.record}
            numbers = {key: None if value is None else int(value) for key, value in about.items()}
            entries.append((place, self._entry(change.kind, labels(place), numbers)))
        self.changes.clear()
        self._n_learnt += len(chunk.rows)
        self._tell([entry for _, entry in sorted(entries, key=lambda pair: pair[0])])

    def end(self, events: list[EpisodeEvent]) -> None:
        self._tell([*map(self._alarm_entry, events)])

    def _entry(self, kind: str, record: RecordLabel, about: dict[str, Any]) -> dict[str, Any]:
        def own(entries: dict[str, Any]) -> dict[str, Any]:
            return {beside(kept, key): value for key, value in entries.items()}

        kept = {name: text or None for name, text in zip(self._keep, record.kept, strict=True)}
        where = {"event": kind, "sender": record.sender, "row": record.row}
        return own(where) | kept | own({"time": record.time} | about)

    def _alarm_entry(self, event: EpisodeEvent) -> dict[str, Any]:
        about = {
            **({"sequence": event.name or None} if self._named() else {}),
            "first_row": event.first_row,
            "cause": event.cause or None,
            **event.finding._asdict(),
            "length": event.length,
            "flagged": event.n_flagged,
            "least_rarity": float(f"{event.least_rarity:.{DIGITS}g}"),
            **({"reason": event.reason} if event.reason else {}),
        }
        return self._entry("cleared" if event.reason else "raised", event.record, about)

    def _tell(self, entries: list[dict[str, Any]]) -> None:
        if entries:
            lines = (json.dumps(e, separators=(",", ":"), allow_nan=False) for e in entries)
            self._write("".join(f"{line}\n" for line in lines).encode())
