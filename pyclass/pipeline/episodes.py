"""Flagged records that lie close together make one alarm. See docs/reference/episodes.md."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from pyclass.kernel.buffers import Indices
from pyclass.pipeline.chunks import Block, Chunk, Scores
from pyclass.pipeline.stage import Stage, States

# At a rate of 0.1%, chance puts two flags together once in 17,000 records, and three once in
# 300,000. Waiting for more only delays real faults.
ALARM_AFTER = 3
# An episode clears after this many records with no flag. A machine that recovers is flagged on and
# off for a while, and with much less each of those bursts would be an alarm of its own.
QUIET_RECORDS = 60


class RecordLabel(NamedTuple):
    """What tells an operator which record is meant."""

    sender: str
    row: int  # It counts the sender's records from 1.
    kept: tuple[str, ...]


Labels = Callable[[int], RecordLabel]  # It is given a place in the chunk in hand.


class EpisodeEvent(NamedTuple):
    """An alarm is raised or cleared. The figures are those of the episode up to then."""

    stream: int
    name: str  # This is the stream's value of `by`, if it has one.
    place: int  # Its record has this place in the chunk in hand, unless the stream has ended.
    record: RecordLabel
    reason: str | None  # None if raised; if cleared, "quiet", or "ended" where its records did
    first_row: int
    cause: str
    length: int  # records of its stream, from the first flagged one to the last
    n_flagged: int
    least_rarity: float


class Observer(Protocol):
    def add(self, chunk: Chunk, labels: Labels, events: list[EpisodeEvent]) -> None:
        """Take a chunk that has rows, and what it raised and cleared."""

    def end(self, events: list[EpisodeEvent]) -> None:
        """Take the episodes whose streams have ended."""


@dataclass
class _Episode:
    """It begins at a flagged record, and most end before they have enough to be raised."""

    stream: int
    name: str
    first: RecordLabel
    latest: RecordLabel  # of its stream, flagged or not
    # Places in the stream, counted from the start of the chunk in hand.
    first_flag: int
    last_flag: int
    n_flagged: int = 0
    least_rarity: float = math.inf
    causes: Counter[str] = field(default_factory=Counter)

    def add(self, scores: Scores, causes: Sequence[str], places: Indices, flags: Indices) -> None:
        if len(flags):
            flagged = places[flags]
            self.last_flag, self.n_flagged = int(flags[-1]), self.n_flagged + len(flags)
            self.least_rarity = min(self.least_rarity, float(scores.rarity[flagged].min()))
            self.causes.update(causes[c] for c in scores.cause[flagged].tolist() if c >= 0)

    def event(self, place: int, record: RecordLabel, reason: str | None) -> EpisodeEvent:
        cause = max(self.causes, key=self.causes.__getitem__, default="")
        figures = self.last_flag - self.first_flag + 1, self.n_flagged, self.least_rarity
        where = self.stream, self.name, place, record
        return EpisodeEvent(*where, reason, self.first.row, cause, *figures)


class Episodes(Stage):
    """A stream's state is its open episode. One that has had no flag of late has none."""

    name = "episodes"
    restarts = saved = False

    def __init__(self, causes: Callable[[], Sequence[str]], alarm_after: int = ALARM_AFTER) -> None:
        self.observers: list[Observer] = []
        self._causes, self._alarm_after = causes, alarm_after
        self._n_rows: Counter[str] = Counter()  # These are by sender.
        self._block: Block | None = None
        self._before: list[int] = []  # Each part of that block came after so many of its sender's.

    def step(self, chunk: Chunk, states: States) -> Chunk:
        count, events = len(chunk.rows), list[EpisodeEvent]()
        if not count:
            return chunk
        assert chunk.scores
        labels = self._labels(chunk)
        if states or chunk.scores.anomaly.any():
            names = dict(zip(chunk.streams.numbers, chunk.names, strict=True))
            for number, rows in chunk.streams.parts():
                places = np.arange(count)[rows]
                events += self._follow(chunk.scores, labels, places, number, names[number], states)
        events.sort(key=lambda event: event.place)
        for observer in self.observers:
            observer.add(chunk, labels, events)
        return chunk

    def end(self, numbers: Collection[int], states: States) -> None:
        ended: list[_Episode] = [states.pop(number) for number in numbers if number in states]
        raised = (episode for episode in ended if episode.n_flagged >= self._alarm_after)
        events = sorted((e.event(0, e.latest, "ended") for e in raised), key=lambda e: e.record)
        for observer in self.observers if events else ():
            observer.end(events)

    def leave(self, sender: str) -> None:
        self._n_rows.pop(sender, None)

    def _labels(self, chunk: Chunk) -> Labels:
        """Count the chunk's records. Those of a block keep their rows in their files."""
        block, before = chunk.block, self._n_rows[chunk.sender]
        if block is None:
            self._n_rows[chunk.sender] += len(chunk.rows)
        elif block is not self._block:
            self._block, self._before = block, []
            for sender, count in zip(block.senders, np.diff(block.starts).tolist(), strict=True):
                self._before.append(self._n_rows[sender])
                self._n_rows[sender] += count

        def label(place: int) -> RecordLabel:
            sender, row = chunk.sender, before + place
            if block:
                row = int(chunk.rows[place]) - block.start
                part = int(block.starts.searchsorted(row, "right")) - 1
                sender, row = block.senders[part], self._before[part] + row - block.starts[part]
            return RecordLabel(sender, int(row) + 1, tuple(kept[place] for kept in chunk.kept))

        return label

    def _follow(
        self,
        scores: Scores,
        labels: Labels,
        places: Indices,
        stream: int,
        name: str,
        states: States,
    ) -> Iterator[EpisodeEvent]:
        def record(at: int) -> RecordLabel:
            return labels(int(places[at]))

        def event(episode: _Episode, at: int, reason: str | None) -> list[EpisodeEvent]:
            is_raised = episode.n_flagged >= self._alarm_after
            return [episode.event(int(places[at]), record(at), reason)] if is_raised else []

        episode: _Episode | None = states.pop(stream, None)
        flags, causes = np.flatnonzero(scores.anomaly[places]), self._causes()
        breaks = np.flatnonzero(np.diff(flags) > QUIET_RECORDS) + 1
        for burst in np.split(flags, breaks) if len(flags) else ():
            start = int(burst[0])
            if episode and start - episode.last_flag > QUIET_RECORDS:
                yield from event(episode, episode.last_flag + QUIET_RECORDS, "quiet")
                episode = None
            episode = episode or _Episode(stream, name, record(start), record(start), start, start)
            wanted = max(self._alarm_after - episode.n_flagged, 0)
            episode.add(scores, causes, places, burst[:wanted])
            if wanted:
                yield from event(episode, episode.last_flag, None)
            episode.add(scores, causes, places, burst[wanted:])
        if episode and episode.last_flag + QUIET_RECORDS < len(places):
            yield from event(episode, episode.last_flag + QUIET_RECORDS, "quiet")
        elif episode:
            episode.latest = record(-1)
            episode.first_flag -= len(places)
            episode.last_flag -= len(places)
            states[stream] = episode
