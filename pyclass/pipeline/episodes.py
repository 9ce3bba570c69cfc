"""Flagged records that lie close together make one alarm. See docs/reference/episodes.md."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pyclass.formats.batches import Levels, rows_by_name
from pyclass.kernel.buffers import Flags, Indices, Reals
from pyclass.pipeline.states import MOST_SEQUENCES

# At a rate of 0.1%, chance puts two flags together once in 17,000 records, and three once in
# 300,000. Waiting for more only delays real faults.
ALARM_AFTER = 3
# An episode clears after this many records with no flag. A machine that recovers is flagged on and
# off for a while, and with much less each of those bursts would be an alarm of its own.
QUIET_RECORDS = 60

# Whether records name the sequence, and that name or else their sender's, as in `SequenceStates`.
SequenceKey = tuple[bool, str]


class FlaggedBatch(NamedTuple):
    """Some records from one sender, and what was said of them."""

    sender: str
    first_row: int  # of the first of them among the sender's records, counting from 1
    anomaly: Flags
    rarity: Reals
    causes: Levels
    kept: Sequence[Sequence[str]]  # columns
    names: Levels | None = None  # of each record's sequence

    def sequences(self) -> Iterator[tuple[SequenceKey, Indices]]:
        """Each sequence and the places of its records, in the order of their first."""
        if self.names is None:
            yield (False, self.sender), np.arange(len(self.anomaly))
            return
        groups = rows_by_name([*self.names.texts, ""], self.names.codes)
        for name, places in sorted(groups, key=lambda group: group[1][0]):
            yield (bool(name), name or self.sender), places

    def record(self, place: int) -> RecordLabel:
        kept = tuple(column[place] for column in self.kept)
        return RecordLabel(self.sender, self.first_row + place, kept)


class RecordLabel(NamedTuple):
    """What tells an operator which record is meant."""

    sender: str
    row: int
    kept: tuple[str, ...]


class EpisodeEvent(NamedTuple):
    """An alarm is raised or cleared. The figures are those of the episode up to then."""

    key: SequenceKey
    record: RecordLabel
    reason: str | None  # None if raised; if cleared, "quiet", or "ended" where its records did
    first_row: int
    cause: str
    length: int  # records of its sequence, from the first flagged one to the last
    n_flagged: int
    least_rarity: float


@dataclass
class _Episode:
    """It begins at a flagged record, and most end before they have enough to be raised."""

    key: SequenceKey
    first: RecordLabel
    latest: RecordLabel  # of its sequence, flagged or not
    # Places in the sequence, counted from the start of the batch in hand.
    first_flag: int
    last_flag: int
    n_flagged: int = 0
    least_rarity: float = math.inf
    causes: Counter[str] = field(default_factory=Counter)

    def add(self, batch: FlaggedBatch, places: Indices, flags: Indices) -> None:
        if len(flags):
            flagged, texts = places[flags], batch.causes.texts
            self.last_flag, self.n_flagged = int(flags[-1]), self.n_flagged + len(flags)
            self.least_rarity = min(self.least_rarity, float(batch.rarity[flagged].min()))
            self.causes.update(texts[c] for c in batch.causes.codes[flagged].tolist() if c >= 0)

    def event(self, record: RecordLabel, reason: str | None = None) -> EpisodeEvent:
        cause = max(filter(None, self.causes), key=self.causes.__getitem__, default="")
        figures = self.last_flag - self.first_flag + 1, self.n_flagged, self.least_rarity
        return EpisodeEvent(self.key, record, reason, self.first.row, cause, *figures)


class EpisodeTracker:
    """Keeps nothing for a sequence that has had no flag of late."""

    def __init__(self, alarm_after: int = ALARM_AFTER) -> None:
        self._alarm_after = alarm_after
        self._open: dict[SequenceKey, _Episode] = {}

    def follow(self, batch: FlaggedBatch) -> list[EpisodeEvent]:
        """What these records raise and clear, in their order."""
        if not len(batch.anomaly) or not (self._open or batch.anomaly.any()):
            return []
        events = [e for key, places in batch.sequences() for e in self._follow(batch, key, places)]
        events.sort(key=lambda event: event.record.row)
        while len(self._open) > MOST_SEQUENCES:
            events += self._end(next(iter(self._open)))
        return events

    def forget(self, sender: str) -> list[EpisodeEvent]:
        """A sequence that its records name outlives the sender, as another may carry it on."""
        return self._end((False, sender))

    def finish(self) -> list[EpisodeEvent]:
        events = [event for key in list(self._open) for event in self._end(key)]
        return sorted(events, key=lambda event: event.record)

    def _end(self, key: SequenceKey) -> list[EpisodeEvent]:
        episode = self._open.pop(key, None)
        return self._clear(episode, episode.latest, "ended") if episode else []

    def _clear(self, episode: _Episode, record: RecordLabel, reason: str) -> list[EpisodeEvent]:
        return [episode.event(record, reason)] if episode.n_flagged >= self._alarm_after else []

    def _follow(
        self, batch: FlaggedBatch, key: SequenceKey, places: Indices
    ) -> Iterator[EpisodeEvent]:
        def record(at: int) -> RecordLabel:
            return batch.record(int(places[at]))

        def clear(episode: _Episode) -> list[EpisodeEvent]:
            return self._clear(episode, record(episode.last_flag + QUIET_RECORDS), "quiet")

        episode, flags = self._open.pop(key, None), np.flatnonzero(batch.anomaly[places])
        breaks = np.flatnonzero(np.diff(flags) > QUIET_RECORDS) + 1
        for run in np.split(flags, breaks) if len(flags) else ():
            start = int(run[0])
            if episode and start - episode.last_flag > QUIET_RECORDS:
                yield from clear(episode)
                episode = None
            episode = episode or _Episode(key, record(start), record(start), start, start)
            wanted = max(self._alarm_after - episode.n_flagged, 0)
            episode.add(batch, places, run[:wanted])
            if 0 < wanted <= len(run):
                yield episode.event(record(episode.last_flag))
            episode.add(batch, places, run[wanted:])
        if episode and episode.last_flag + QUIET_RECORDS < len(places):
            yield from clear(episode)
        elif episode:
            episode.latest = record(-1)
            episode.first_flag -= len(places)
            episode.last_flag -= len(places)
            self._open[key] = episode
