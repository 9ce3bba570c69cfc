"""Flagged records that lie close together make one alarm. See docs/reference/episodes.md."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from pyclass.errors import PyclassError
from pyclass.kernel.buffers import Indices, Reals
from pyclass.kernel.ranges import EVIDENCE
from pyclass.pipeline.chunks import Block, Chunk
from pyclass.pipeline.findings import Examiner, Finding
from pyclass.pipeline.stage import Stage, States
from pyclass.transports.urls import is_url

# An episode clears after this many records with no flag. A machine that recovers is flagged on and
# off for a while, and with much less each of those bursts would be an alarm of its own.
QUIET_RECORDS = 60
_TICKS = 1e6  # Time is counted in whole microseconds, so that its sums are alike in any batches.


class Quiet(NamedTuple):
    """How long an episode must go without a flag."""

    amount: float = QUIET_RECORDS
    in_seconds: bool = False


class RecordLabel(NamedTuple):
    """What tells an operator which record is meant."""

    sender: str
    row: int  # It counts the sender's records from 1.
    kept: tuple[str, ...]
    time: str | None


Labels = Callable[[int], RecordLabel]  # It is given a place in the chunk in hand.
_Origins = Callable[[int], tuple[str, int]]  # It gives only the sender and the row, which is quick.


class EpisodeEvent(NamedTuple):
    """An alarm is raised or cleared. The figures are those of the episode up to then."""

    stream: int
    name: str  # This is the stream's value of `by`, if it has one.
    place: int  # Its record has this place in the chunk in hand, unless the stream has ended.
    record: RecordLabel
    reason: str | None  # It is None if raised, and "quiet", "absorbed" or "ended" if cleared.
    first_row: int
    cause: str
    length: int  # records of its stream, from the first flagged one to the last
    n_flagged: int
    least_rarity: float
    finding: Finding  # This is of the record that tells most of the cause.


class Observer(Protocol):
    def add(self, chunk: Chunk, labels: Labels, events: list[EpisodeEvent]) -> None:
        """Take a chunk that has rows, and what it raised and cleared."""

    def end(self, events: list[EpisodeEvent]) -> None:
        """Take the episodes whose streams have ended."""


@dataclass
class _Cause:
    """What an episode holds against one column."""

    weight: float = 0.0
    rarity: float = math.inf  # This and the rest are of its telling record.
    finding: Finding = field(default_factory=Finding)
    place: int | None = None  # The record is here in the chunk in hand, until it is examined.


@dataclass
class _Episode:
    """It begins at a flagged record, and most end before they have enough to be raised."""

    stream: int
    name: str
    first_row: int
    # Places in the stream, counted from the start of the chunk in hand.
    first_flag: int
    last_flag: int
    quiet: float = 0.0  # So many records or ticks had passed since, when that chunk began.
    time: float = math.nan  # This is its stream's last known time.
    latest: RecordLabel | None = None  # This is its stream's last record in the chunks so far.
    is_raised: bool = False
    weight: float = 0.0
    n_flagged: int = 0
    least_rarity: float = math.inf
    causes: dict[str, _Cause] = field(default_factory=dict)

    @property
    def cause(self) -> str:
        return max(self.causes, key=lambda name: (bool(name), self.causes[name].weight))

    def flagged_at(self, passed: Reals) -> float:
        """Return how much had `passed` at its last flag."""
        return float(passed[self.last_flag]) if self.last_flag >= 0 else -self.quiet

    def event(self, place: int, record: RecordLabel, reason: str | None) -> EpisodeEvent:
        figures = self.last_flag - self.first_flag + 1, self.n_flagged, self.least_rarity
        where, cause = (self.stream, self.name, place, record), self.cause
        finding = self.causes[cause].finding
        return EpisodeEvent(*where, reason, self.first_row, cause, *figures, finding)


def _running(start: float, weights: Reals) -> Reals:
    """Add the weights one at a time, so that the sums round alike in any batches."""
    return np.concatenate([[start], weights]).cumsum()


class Episodes(Stage):
    """A stream's state is its open episode. One that has had no flag of late has none."""

    name = "episodes"
    restarts = saved = False

    def __init__(
        self,
        causes: Callable[[], Sequence[str]],
        rate: float,
        alarm_after: int | None = None,
        examiner: Examiner | None = None,
        quiet: Quiet | None = None,
    ) -> None:
        """With `alarm_after` each flag weighs 1. Only an `examiner` gives times and findings."""
        self.observers: list[Observer] = []
        self._causes, self._examiner = causes, examiner
        self._rate, self._alarm_after = rate, alarm_after
        self._quiet = quiet or Quiet()
        self._n_rows: Counter[str] = Counter()  # These are by sender.
        # This tells whether a sender goes on from an earlier run. It is None if none is saved.
        self.resumes: Callable[[str], bool] | None = None
        self._earlier: dict[str, int] = {}  # These count the rows of senders that may come back.
        self._block: Block | None = None
        self._before: list[int] = []  # Each part of that block came after so many of its sender's.

    def step(self, chunk: Chunk, states: States) -> Chunk:
        count, events = len(chunk.rows), list[EpisodeEvent]()
        if not count:
            return chunk
        assert chunk.scores
        origin = self._origins(chunk)

        def labels(place: int) -> RecordLabel:
            when = self._examiner.time(chunk, place) if self._examiner else None
            return RecordLabel(*origin(place), tuple(kept[place] for kept in chunk.kept), when)

        if states or chunk.scores.anomaly.any():
            names = dict(zip(chunk.streams.numbers, chunk.names, strict=True))
            is_open = np.array([number in states for number in names])
            codes = chunk.streams.places(count)
            is_open[codes[chunk.scores.anomaly]] = True
            wanted = np.flatnonzero(is_open[codes])
            for number, rows in chunk.streams.rows(wanted).parts() if len(wanted) else ():
                places = wanted[rows]
                stream = number, names[number]
                events += self._follow(chunk, origin, labels, places, stream, states)
        events.sort(key=lambda event: event.place)
        for observer in self.observers:
            observer.add(chunk, labels, events)
        return chunk

    def end(self, numbers: Collection[int], states: States) -> None:
        ended: list[_Episode] = [states.pop(number) for number in numbers if number in states]
        events = [e.event(0, e.latest, "ended") for e in ended if e.is_raised and e.latest]
        events.sort(key=lambda event: (event.record.sender, event.record.row))
        for observer in self.observers if events else ():
            observer.end(events)

    def leave(self, sender: str) -> None:
        count = self._n_rows.pop(sender, 0)
        if is_url(sender):
            self._earlier.pop(sender, None)
        elif count and self.resumes:
            self._earlier[sender] = count

    def to_map(self, states: States) -> dict[str, Any]:
        """Return plain data, between two chunks."""
        episodes = [
            vars(episode)
            | {"causes": {n: (c.weight, c.rarity, *c.finding) for n, c in episode.causes.items()}}
            for episode in states.values()
        ]
        n_rows = self._earlier | self._n_rows
        return {"open": episodes, "n_rows": n_rows, "in_seconds": self._quiet.in_seconds}

    def restore(
        self, entries: dict[str, Any], states: States, kept: Sequence[str], keep: Sequence[str]
    ) -> None:
        """The earlier run `kept` some columns, and this one will `keep` these."""
        self._earlier = dict(entries["n_rows"])
        for fields in entries["open"]:
            causes = {n: _Cause(c[0], c[1], Finding(*c[2:])) for n, c in fields["causes"].items()}
            states[fields["stream"]] = episode = replace(_Episode(**fields), causes=causes)
            if fields["latest"]:
                sender, row, texts, when = fields["latest"]
                own = dict(zip(kept, texts, strict=True))
                episode.latest = RecordLabel(sender, row, tuple(own.get(n, "") for n in keep), when)
            if entries["in_seconds"] != self._quiet.in_seconds:
                episode.quiet = 0.0

    def _count(self, sender: str, count: int) -> int:
        """Count some rows of a sender's, and return how many came before them."""
        if (earlier := self._earlier.pop(sender, 0)) and self.resumes and self.resumes(sender):
            self._n_rows[sender] = earlier
        self._n_rows[sender] += count
        return self._n_rows[sender] - count

    def _origins(self, chunk: Chunk) -> _Origins:
        """Count the chunk's records. Those of a block keep their rows in their files."""
        block, before = chunk.block, 0
        if block is None:
            before = self._count(chunk.sender, len(chunk.rows))
        elif block is not self._block:
            counts = np.diff(block.starts).tolist()
            self._block, self._before = block, [*map(self._count, block.senders, counts)]

        def origin(place: int) -> tuple[str, int]:
            sender, row = chunk.sender, before + place
            if block:
                row = int(chunk.rows[place]) - block.start
                part = int(block.starts.searchsorted(row, "right")) - 1
                sender, row = block.senders[part], self._before[part] + row - block.starts[part]
            return sender, int(row) + 1

        return origin

    def _follow(
        self,
        chunk: Chunk,
        origin: _Origins,
        labels: Labels,
        places: Indices,
        stream: tuple[int, str],
        states: States,
    ) -> Iterator[EpisodeEvent]:
        def clearing(episode: _Episode) -> int:
            """Return the place in the stream at which it clears, if no flag comes first."""
            return int(passed.searchsorted(episode.flagged_at(passed) + quiet))

        def clear(episode: _Episode) -> Iterator[EpisodeEvent]:
            if episode.is_raised:
                self._examine(chunk, episode, [cause := episode.cause])
                place, reason = int(places[clearing(episode)]), "quiet"
                finding = episode.causes[cause].finding
                if self._examiner and self._examiner.is_absorbed(chunk, place, cause, finding):
                    reason = "absorbed"
                yield episode.event(place, labels(place), reason)

        assert chunk.scores
        episode: _Episode | None = states.pop(stream[0], None)
        flags = np.flatnonzero(chunk.scores.anomaly[places])
        passed, quiet, now = self._passage(chunk, places, episode.time if episode else math.nan)
        breaks = np.flatnonzero(passed[flags[1:] - 1] - passed[flags[:-1]] >= quiet) + 1
        for burst in np.split(flags, breaks) if len(flags) else ():
            start = int(burst[0])
            if episode and clearing(episode) < start:
                yield from clear(episode)
                episode = None
            episode = episode or _Episode(*stream, origin(int(places[start]))[1], start, start)
            if not episode.is_raised:
                sums = _running(episode.weight, self._weigh(chunk.scores.rarity[places[burst]]))
                wanted = int(sums.searchsorted(self._alarm_after or EVIDENCE))
                self._add(chunk, episode, places, burst[:wanted])
                episode.is_raised, burst = wanted < len(sums), burst[wanted:]
                if episode.is_raised:
                    self._examine(chunk, episode, [episode.cause])
                    place = int(places[episode.last_flag])
                    yield episode.event(place, labels(place), None)
            if len(burst):
                self._add(chunk, episode, places, burst)
        if episode and clearing(episode) < len(places):
            yield from clear(episode)
        elif episode:
            self._examine(chunk, episode, episode.causes)
            episode.latest = labels(int(places[-1])) if episode.is_raised else None
            episode.quiet, episode.time = float(passed[-1] - episode.flagged_at(passed)), now
            episode.first_flag -= len(places)
            episode.last_flag -= len(places)
            states[stream[0]] = episode

    def _passage(self, chunk: Chunk, places: Indices, last: float) -> tuple[Reals, float, float]:
        """Return how much has passed at each of a stream's records, how much clears an episode,
        and the last time. A clock that runs back counts on from there."""
        if not self._quiet.in_seconds:
            return np.arange(1.0, len(places) + 1), self._quiet.amount, last
        if chunk.times is None and not chunk.batch.live_sender:
            raise PyclassError(
                f"--clear-after: {chunk.sender} has no time column; name one with --time, or give "
                "a number of records"
            )
        own = np.full(len(places), time.time()) if chunk.times is None else chunk.times[places]
        times = np.r_[last, own]
        times = times[np.maximum.accumulate(np.arange(len(times)) * ~np.isnan(times))]
        passed = np.fmax(np.diff(times) * _TICKS, 0).round().cumsum()
        return passed, max(round(self._quiet.amount * _TICKS), 1), float(times[-1])

    def _weigh(self, rarity: Reals) -> Reals:
        if self._alarm_after:
            return np.ones(len(rarity))
        return np.log(np.maximum(rarity, np.finfo(float).tiny)) / math.log(self._rate)

    def _add(self, chunk: Chunk, episode: _Episode, places: Indices, flags: Indices) -> None:
        """Take in some flags. A cause's telling record is its rarest until the alarm is raised.

        A later one could be the end of the fault, where what is observed is normal again.
        """
        assert chunk.scores
        flagged, names = places[flags], self._causes()
        rarity, causes = chunk.scores.rarity[flagged], chunk.scores.cause[flagged]
        weights = self._weigh(rarity)
        episode.weight = float(_running(episode.weight, weights)[-1])
        episode.last_flag, episode.n_flagged = int(flags[-1]), episode.n_flagged + len(flags)
        episode.least_rarity = min(episode.least_rarity, float(rarity.min()))
        for at in dict.fromkeys(causes.tolist()):
            own = np.flatnonzero(causes == at)
            cause = episode.causes.setdefault(names[at] if at >= 0 else "", _Cause())
            best = own[0 if episode.is_raised else rarity[own].argmin()]
            if not cause.weight or (not episode.is_raised and rarity[best] < cause.rarity):
                cause.rarity, cause.place = float(rarity[best]), int(flagged[best])
            cause.weight = float(_running(cause.weight, weights[own])[-1])

    def _examine(self, chunk: Chunk, episode: _Episode, names: Collection[str]) -> None:
        """That is slow, so it waits for an event or for the end of the chunk."""
        for cause in (episode.causes[name] for name in names):
            if self._examiner and cause.place is not None:
                cause.finding = self._examiner.finding(chunk, cause.place)
            cause.place = None
