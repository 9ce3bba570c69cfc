"""Episodes, absences and a learner's changes of class, as lines of JSON."""

import json
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

from pyclass.pipeline.chunks import Absence, Chunk
from pyclass.pipeline.episodes import EpisodeEvent, Labels
from pyclass.pipeline.results import DIGITS, beside

if TYPE_CHECKING:
    from pyclass.online.lineage import Event

Label = tuple[str | None, int | None, tuple[str, ...], str | None]  # See `RecordLabel`.


class Whereabouts:
    """Finds the record at which an absence was noticed, which may be after the last chunk."""

    def __init__(self) -> None:
        self._labels: Labels | None = None
        self._count = 0

    def add(self, chunk: Chunk, labels: Labels) -> None:
        self._labels, self._count = labels, len(chunk.rows)

    def of(self, absence: Absence) -> Label:
        """Return an absence's label. Another device's record gives only a place and a time."""
        if not self._labels:
            return None, None, (), None
        sender, row, kept, time = self._labels(absence.place % self._count)
        if absence.cause and absence.place >= 0:
            return sender, row, kept, time
        if absence.sender in ("", sender):
            return sender, row, (), time
        return absence.sender, None, (), time


class EventLines:
    """Writes events as lines of JSON. `n_learnt` counts the records learnt before this run."""

    def __init__(
        self,
        write: Callable[[bytes], None],
        keep: Sequence[str],
        named: Callable[[], bool],
        n_learnt: int = 0,
    ) -> None:
        self._write, self._keep, self._named, self._n_learnt = write, keep, named, n_learnt
        self.changes: list[Event] = []  # These are the learner's, from the chunk in hand.
        self.n_told: int | None = None  # A command that saves its state numbers its events.
        self._whereabouts = Whereabouts()

    def add(self, chunk: Chunk, labels: Labels, events: list[EpisodeEvent]) -> None:
        self._whereabouts.add(chunk, labels)
        entries = [(absence.place, self._absence_entry(absence)) for absence in chunk.absences]
        entries += [(event.place, self._alarm_entry(event)) for event in events]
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

    def add_absences(self, absences: list[Absence]) -> None:
        self._tell([*map(self._absence_entry, absences)])

    def _entry(self, kind: str, record: Label, about: dict[str, Any]) -> dict[str, Any]:
        def own(entries: dict[str, Any]) -> dict[str, Any]:
            return {beside(kept, key): value for key, value in entries.items()}

        sender, row, texts, time = record
        kept = {name: text or None for name, text in zip_longest(self._keep, texts)}
        where = {"event": kind, "sender": sender, "row": row}
        return own(where) | kept | own({"time": time} | about)

    def _absence_entry(self, absence: Absence) -> dict[str, Any]:
        about = {
            **({"sequence": absence.name or None} if self._named() else {}),
            "cause": absence.cause,
            "test": absence.kind,
            "length": absence.length,
            "seconds": absence.seconds,
            **({"reason": absence.reason} if absence.reason else {}),
        }
        kind = "cleared" if absence.reason else absence.kind
        return self._entry(kind, self._whereabouts.of(absence), about)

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
        if self.n_told is not None:
            for entry in entries:
                self.n_told += 1
                entry[beside(self._keep, "id")] = self.n_told
        if entries:
            lines = (json.dumps(e, separators=(",", ":"), allow_nan=False) for e in entries)
            self._write("".join(f"{line}\n" for line in lines).encode())
