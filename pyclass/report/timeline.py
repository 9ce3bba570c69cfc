"""What the page and the metrics show of a run, gathered in fixed memory.

The thread that scores writes it. Others read it with no lock, from copies of its collections.
"""

from __future__ import annotations

import time
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from pyclass.pipeline.absences import Absences
from pyclass.pipeline.chunks import Absence, Chunk
from pyclass.pipeline.episodes import EpisodeEvent, Episodes, Labels
from pyclass.pipeline.pipeline import Pipeline
from pyclass.pipeline.scoring import Judge
from pyclass.report.events import Label, Whereabouts
from pyclass.report.timeline_band import Band
from pyclass.report.timeline_track import Fields, Track, rows_of

KINDS = "episode", "missing", "silent"
MOST_ALARMS, MOST_DEVICES = 200, 10_000
_MOST_BUCKETS, _FEWEST_BUCKETS = 1024, 32  # The first is about a bucket for each pixel.
_MOST_NUMBERS = 1 << 23  # All the tracks share these.
_MOST_SPANS = 50  # So many of a device's latest episodes are shaded.
_HALF_LIFE = 10_000  # A flag counts for half after so many more of its device's records.


@dataclass(eq=False)
class Alarm:
    """An episode or an absence, with the records at which it was raised and cleared."""

    kind: str
    device: str
    latest: EpisodeEvent | Absence
    raised: Label | None  # It is None if an earlier run raised it.
    cleared: Label | None = None
    start: int = 0  # So many of its device's records came before an episode.


@dataclass(eq=False)
class Device:
    """What the page knows of one stream."""

    stream: int
    name: str
    track: Track = field(default_factory=Track)
    episodes: list[Alarm] = field(default_factory=list)
    n_flagged: int = 0
    n_episodes: int = 0
    recent_flags: float = 0.0
    heard: int = 0  # The run had scored so many records before this device's latest.

    @property
    def badness(self) -> tuple[bool, float, int]:
        """The key that ranks devices. An episode that ended with its stream counts as open."""
        is_open = any(alarm.latest.reason in (None, "ended") for alarm in self.episodes[-1:])
        return is_open, self.recent_flags, self.heard


class Timeline:
    """Gathers a run's counts, alarms and readings, as an observer of episodes and absences."""

    def __init__(self, judge: Judge, pipeline: Pipeline) -> None:
        self._judge, self._pipeline = judge, pipeline
        self.devices: dict[int, Device] = {}  # These are by stream.
        self.open: dict[object, Alarm] = {}
        self.cleared: deque[Alarm] = deque(maxlen=MOST_ALARMS)
        self.ended: deque[Alarm] = deque(maxlen=MOST_ALARMS)  # Their streams ended first.
        self.n_raised = Counter(dict.fromkeys(KINDS, 0))
        self.n_records = self.n_flagged = self.n_forgotten = self.n_cleared = self.n_ended = 0
        self.heard = 0.0  # The latest record was scored at this Unix time.
        self.clock: str | None = None  # This time, in ISO 8601, shows how the others are spelled.
        self._fields: Fields = ()
        self._band, self._whereabouts, self._room = Band(), Whereabouts(), _MOST_BUCKETS

    def begin(self, absences: Absences) -> None:
        """Take in the alarms that an earlier run left open."""
        self._follow(self._pipeline.table.states[Episodes.name])
        for absence in absences.ongoing():
            self.open[_key(absence)] = Alarm(absence.kind, _key(absence)[0], absence, None)

    def add(self, chunk: Chunk, labels: Labels, events: list[EpisodeEvent]) -> None:
        assert chunk.scores
        flags, self.heard = chunk.scores.anomaly, time.time()
        times = chunk.times
        if times is None:
            times = np.full(len(flags), self.heard if chunk.batch.live_sender else np.nan)
        elif not self.clock:
            self.clock = labels(int(np.isnan(times).argmin())).time
        fields, rows = rows_of(self._judge.model, chunk, times, self._band)
        self._fields = self._fields if fields == self._fields else fields
        names, met = dict(zip(chunk.streams.numbers, chunk.names, strict=True)), {}
        every = np.arange(len(flags))
        for stream, part in chunk.streams.parts():
            places = met[stream] = every[part]
            if not (device := self.devices.get(stream)):
                name = names[stream] or labels(int(places[0])).sender
                device = self.devices[stream] = Device(stream, name)
            device.track.add(self._fields, rows[places])
            count = int(np.count_nonzero(flags[places]))
            device.n_flagged, device.heard = device.n_flagged + count, self.n_records
            device.recent_flags = device.recent_flags * 0.5 ** (len(places) / _HALF_LIFE) + count
        for event in events:
            if event.reason:
                self.end([event])
                continue
            device, own = self.devices[event.stream], met[event.stream]
            later = len(own) - int(own.searchsorted(event.place, "right"))
            self._open(event, event.record, device.track.n_records - later - event.length)
            self.n_raised["episode"] += 1
        self._follow(met)
        self.n_records += len(flags)
        self.n_flagged += int(flags.sum())
        self._whereabouts.add(chunk, labels)
        self.add_absences(chunk.absences)
        self._make_room(met)

    def _follow(self, streams: Iterable[int]) -> None:
        """Bring these streams' open episodes up to date."""
        states = self._pipeline.table.states[Episodes.name]
        for stream in streams:
            if (episode := states.get(stream)) and episode.is_raised:
                event = episode.event(0, episode.latest, None)
                alarm = self.open.get(stream) or self._open(event, None, -event.length)
                alarm.latest = event

    def end(self, events: list[EpisodeEvent]) -> None:
        for event in events:
            self._close(event.stream, event, event.record)

    def add_absences(self, absences: list[Absence]) -> None:
        for absence in absences:
            key, where = _key(absence), self._whereabouts.of(absence)
            if absence.reason:
                self._close(key, absence, where)
            else:
                name = key[0] or (absence.cause and where[0]) or ""
                self.open[key] = Alarm(absence.kind, name, absence, where)
                self.n_raised[absence.kind] += 1

    def _open(self, event: EpisodeEvent, raised: Label | None, start: int) -> Alarm:
        fresh = Device(event.stream, event.name or event.record.sender)
        device = self.devices.setdefault(event.stream, fresh)
        alarm = self.open[event.stream] = Alarm("episode", device.name, event, raised, start=start)
        device.episodes = [*device.episodes[1 - _MOST_SPANS :], alarm]
        device.n_episodes, device.track.focus = device.n_episodes + 1, max(start, 0)
        return alarm

    def _close(self, key: object, latest: EpisodeEvent | Absence, where: Label) -> None:
        if alarm := self.open.pop(key, None):
            alarm.latest, alarm.cleared, has_ended = latest, where, latest.reason == "ended"
            (self.ended if has_ended else self.cleared).append(alarm)
            self.n_ended, self.n_cleared = self.n_ended + has_ended, self.n_cleared + 1 - has_ended

    def _make_room(self, met: Iterable[int]) -> None:
        """Give each device fewer buckets as more come, and at last forget the healthiest."""
        n_buckets = _MOST_NUMBERS // len(self._fields)
        most = min(max(n_buckets // _FEWEST_BUCKETS, 1), MOST_DEVICES)
        if len(self.devices) > most:
            ranked = sorted(self.devices.values(), key=lambda device: device.badness, reverse=True)
            self.devices = {device.stream: device for device in ranked[: most - most // 4]}
            self.n_forgotten += len(ranked) - len(self.devices)
        while self._room > _FEWEST_BUCKETS and self._room * len(self.devices) > n_buckets:
            self._room, met = self._room // 2, self.devices
        for stream in met:
            if device := self.devices.get(stream):
                device.track.fit_in(self._room)


def _key(absence: Absence) -> tuple[str, str | None]:
    return absence.name or absence.sender or "", absence.cause
