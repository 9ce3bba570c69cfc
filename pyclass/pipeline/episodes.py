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
    """The raising or clearing of an alarm, with its episode's figures up to then."""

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
    """Whatever is told of each chunk's alarms, such as a file of events or a page."""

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
    """A run of flags in one stream. Most end before they have enough to raise an alarm."""

    stream: int
    name: str
    first_row: int
    # Places in the stream, where its latest record is -1.
    first_flag: int = -1
    last_flag: int = -1
    quiet: float = 0.0  # So many records or ticks have passed since the last flag.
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

    def add(self, place: int, name: str, rarity: float, weight: float) -> None:
        """Take in a flag. A cause's telling record is its rarest until the alarm is raised.

        A later one could be the end of the fault, where what is observed is normal again.
        """
        self.last_flag, self.quiet = -1, 0.0
        self.weight += weight
        self.n_flagged += 1
        if rarity < self.least_rarity:
            self.least_rarity = rarity
        cause = self.causes.get(name) or self.causes.setdefault(name, _Cause())
        if not cause.weight or (not self.is_raised and rarity < cause.rarity):
            cause.rarity, cause.place = rarity, place
        cause.weight += weight

    def event(self, place: int, record: RecordLabel, reason: str | None) -> EpisodeEvent:
        figures = self.last_flag - self.first_flag + 1, self.n_flagged, self.least_rarity
        where, cause = (self.stream, self.name, place, record), self.cause
        finding = self.causes[cause].finding
        return EpisodeEvent(*where, reason, self.first_row, cause, *figures, finding)


class Episodes(Stage):
    """Gathers flags into alarms. A stream's state is its open episode, if it has one."""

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
        """Set the rules. With `alarm_after` each flag weighs 1. An `examiner` adds findings."""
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
        origin, spell = self._origins(chunk), self._examiner and self._examiner.times(chunk)

        def labels(place: int) -> RecordLabel:
            texts = tuple(kept[place] for kept in chunk.kept) if chunk.kept else ()
            return RecordLabel(*origin(place), texts, spell(place) if spell else None)

        if states or chunk.scores.anomaly.any():
            is_open = np.array([number in states for number in chunk.streams.numbers])
            codes = chunk.streams.places(count)
            is_open[codes[chunk.scores.anomaly]] = True
            if len(places := np.flatnonzero(is_open[codes])):
                events += self._follow(chunk, origin, labels, places, states)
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
        episodes = [vars(episode).copy() for episode in states.values()]
        for own in episodes:  # Lists are saved many times as fast as tuples.
            own["causes"] = {n: [c.weight, c.rarity, *c.finding] for n, c in own["causes"].items()}
            if last := own["latest"]:
                own["latest"] = [last.sender, last.row, list(last.kept), last.time]
        n_rows = self._earlier | self._n_rows
        return {"open": episodes, "n_rows": n_rows, "in_seconds": self._quiet.in_seconds}

    def restore(
        self, entries: dict[str, Any], states: States, kept: Sequence[str], keep: Sequence[str]
    ) -> None:
        """Reopen saved episodes. Their run `kept` some columns, and this one will `keep` these."""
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
        self, chunk: Chunk, origin: _Origins, labels: Labels, places: Indices, states: States
    ) -> Iterator[EpisodeEvent]:
        """Take these records one by one, so that the cost is the same for any number of streams."""
        assert chunk.scores
        scores, numbers, causes = chunk.scores, chunk.streams.numbers, self._causes()
        codes, (amount, in_seconds) = chunk.streams.places(len(chunk.rows))[places], self._quiet
        enough = self._alarm_after or EVIDENCE
        quiet = max(round(amount * _TICKS), 1) if in_seconds else amount
        flagged = places[scores.anomaly[places]]
        columns = scores.cause[flagged], scores.rarity[flagged], self._weigh(scores.rarity[flagged])
        flags = zip(*(column.tolist() for column in columns), strict=True)
        times = self._times(chunk, places) if in_seconds else [math.nan] * len(places)
        records = places.tolist(), codes.tolist(), scores.anomaly[places].tolist(), times
        lasts: dict[int, int] = {}
        for place, code, is_flagged, now in zip(*records, strict=True):
            episode: _Episode | None = states.get(stream := numbers[code])
            if episode:
                episode.first_flag -= 1
                episode.last_flag -= 1
            elif is_flagged:
                episode = states[stream] = _Episode(stream, chunk.names[code], origin(place)[1])
            else:
                continue
            lasts[stream] = place
            if not in_seconds:
                episode.quiet += 1
            elif not math.isnan(now):  # A clock that runs back counts on from there.
                episode.quiet += (
                    round((now - episode.time) * _TICKS, 0) if now > episode.time else 0
                )
                episode.time = now
            if is_flagged:
                at, rarity, weight = next(flags)
                episode.add(place, causes[at] if at >= 0 else "", rarity, weight)
                if not episode.is_raised and episode.weight >= enough:
                    episode.is_raised = True
                    self._examine(chunk, episode, [episode.cause])
                    yield episode.event(place, labels(place), None)
            elif episode.quiet >= quiet:
                del states[stream], lasts[stream]
                if episode.is_raised:
                    yield episode.event(place, labels(place), self._reason(chunk, episode, place))
        for stream, place in lasts.items():
            self._examine(chunk, ongoing := states[stream], ongoing.causes)
            ongoing.latest = labels(place) if ongoing.is_raised else None

    def _reason(self, chunk: Chunk, episode: _Episode, place: int) -> str:
        """Return why an alarm clears at this record."""
        self._examine(chunk, episode, [cause := episode.cause])
        finding = episode.causes[cause].finding
        is_absorbed = self._examiner and self._examiner.is_absorbed(chunk, place, cause, finding)
        return "absorbed" if is_absorbed else "quiet"

    @staticmethod
    def _times(chunk: Chunk, places: Indices) -> list[float]:
        if chunk.times is None and not chunk.batch.live_sender:
            raise PyclassError(
                f"--clear-after: {chunk.sender} has no time column; name one with --time, or give "
                "a number of records"
            )
        return [time.time()] * len(places) if chunk.times is None else chunk.times[places].tolist()

    def _weigh(self, rarity: Reals) -> Reals:
        if self._alarm_after:
            return np.ones(len(rarity))
        return np.log(np.maximum(rarity, np.finfo(float).tiny)) / math.log(self._rate)

    def _examine(self, chunk: Chunk, episode: _Episode, names: Collection[str]) -> None:
        """Make the findings of these causes. It is slow, so it awaits an event or chunk end."""
        for name in names:
            cause = episode.causes[name]
            if self._examiner and cause.place is not None:
                cause.finding = self._examiner.finding(chunk, cause.place)
            cause.place = None
