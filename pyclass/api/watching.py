"""Watching a responder's results for episodes, and telling of them as events and in a picture."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from pyclass.api.live import DIGITS, FIELDS, Responder
from pyclass.errors import PyclassError
from pyclass.formats.batches import Levels, RawBatch
from pyclass.formats.matching import position_of
from pyclass.formats.output import Coded, Floats, OutputColumn
from pyclass.kernel.buffers import Flags
from pyclass.pipeline.episodes import EpisodeEvent, EpisodeTracker, FlaggedBatch, RecordLabel
from pyclass.schema import Schema

if TYPE_CHECKING:
    from pyclass.online.lineage import Event
    from pyclass.report.timeline import Timeline

_ALARM_KEYS = ("sequence", "first_row", "cause", "length", "flagged", "least_rarity", "reason")
_CLASS_KEYS = ("class", "other", "record")


def check_kept_names(keep: Sequence[str]) -> None:
    for name in keep:
        if name in ("event", "sender", "row", *_ALARM_KEYS, *_CLASS_KEYS):
            raise PyclassError(
                f"--keep: events have a key of their own called {name!r}; "
                "rename the column or leave it out"
            )


class Watching:
    """A responder that answers as the one within it does. `write` takes lines of JSON."""

    def __init__(self, responder: Responder, keep: Sequence[str], alarm_after: int) -> None:
        self._responder, self._keep = responder, keep
        self._episodes = EpisodeTracker(alarm_after)
        self._n_rows: dict[str, int] = {}
        self._changes: list[Event] = []
        self.by = responder.by
        self.n_learnt = 0  # by a learner, which dates its changes by this count
        self.write: Callable[[bytes], None] | None = None
        self.timeline: Timeline | None = None

    def schema(self) -> Schema | None:
        return self._responder.schema()

    def respond(self, sender: str, batch: RawBatch) -> list[OutputColumn]:
        columns = self._responder.respond(sender, batch)
        if not batch.n_rows:
            return columns
        results = dict(zip(FIELDS, columns[len(self._keep) :], strict=True))
        flagged = self._flagged(sender, batch, columns[: len(self._keep)], results)
        events = self._episodes.follow(flagged)
        if self.timeline:
            self.timeline.add(batch, flagged, cast(Coded, results["class"]).codes, events)
        if self.write and (events or self._changes):
            entries = [*map(self._alarm_entry, events)]
            entries += [self._class_entry(change, flagged) for change in self._changes]
            self._tell(sorted(entries, key=lambda entry: entry["row"]))
        self._changes.clear()
        self._n_rows[sender] = flagged.first_row - 1 + batch.n_rows
        self.n_learnt += batch.n_rows
        return columns

    def note_change(self, change: Event) -> None:
        """Of a learner's classes, while it responds."""
        self._changes.append(change)

    def forget(self, sender: str) -> None:
        self._responder.forget(sender)
        self._n_rows.pop(sender, None)
        self._conclude(self._episodes.forget(sender))
        if self.timeline:
            self.timeline.forget(sender)

    def finish(self) -> None:
        self._conclude(self._episodes.finish())

    def _conclude(self, events: list[EpisodeEvent]) -> None:
        if self.timeline:
            self.timeline.end(events)
        self._tell([*map(self._alarm_entry, events)])

    def _flagged(
        self,
        sender: str,
        batch: RawBatch,
        kept: list[OutputColumn],
        results: dict[str, OutputColumn],
    ) -> FlaggedBatch:
        schema, causes = self.schema(), results["cause"]
        at = position_of(self.by, schema, batch.header) if self.by and schema else None
        if not isinstance(causes, Coded):
            causes = Coded(np.arange(batch.n_rows), cast(Sequence[str], causes))
        return FlaggedBatch(
            sender,
            self._n_rows.get(sender, 0) + 1,
            cast(Flags, results["anomaly"]),
            np.asarray(cast(Floats, results["rarity"]).values, np.float64),
            Levels(*causes),
            cast(list[Sequence[str]], kept),
            None if at is None else batch.levels(at),
        )

    def _entry(self, kind: str, record: RecordLabel) -> dict[str, Any]:
        kept = {name: text or None for name, text in zip(self._keep, record.kept, strict=True)}
        return {"event": kind, "sender": record.sender, "row": record.row, **kept}

    def _alarm_entry(self, event: EpisodeEvent) -> dict[str, Any]:
        named, name = event.key
        entry = self._entry("cleared" if event.reason else "raised", event.record)
        if self.by:
            entry["sequence"] = name if named else None
        entry |= {
            "first_row": event.first_row,
            "cause": event.cause or None,
            "length": event.length,
            "flagged": event.n_flagged,
            "least_rarity": float(f"{event.least_rarity:.{DIGITS}g}"),
        }
        return entry | ({"reason": event.reason} if event.reason else {})

    def _class_entry(self, change: Event, batch: FlaggedBatch) -> dict[str, Any]:
        place = min(max(change.record - self.n_learnt, 1), len(batch.anomaly)) - 1
        about = {"class": change.number, "other": change.other, "record": change.record}
        numbers = {key: None if value is None else int(value) for key, value in about.items()}
        return self._entry(change.kind, batch.record(place)) | numbers

    def _tell(self, entries: list[dict[str, Any]]) -> None:
        if self.write and entries:
            lines = (json.dumps(e, separators=(",", ":"), allow_nan=False) for e in entries)
            self.write("".join(f"{line}\n" for line in lines).encode())
