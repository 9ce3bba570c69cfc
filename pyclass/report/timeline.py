"""What the picture of a scored log needs, gathered in fixed memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.buffers import Reals
from pyclass.kernel.layout import FAMILIES
from pyclass.mixture.stored import StoredModel
from pyclass.pipeline.chunks import Absence, Chunk
from pyclass.pipeline.episodes import EpisodeEvent, Labels
from pyclass.pipeline.streams import StreamKey
from pyclass.report.events import Label, Whereabouts

MOST_TRACKS, MOST_EPISODES = 20, 200
MOST_LEVELS = 8  # of a categorical column that get a lane each; the others share one more
SECTORS = 48  # the lanes of an angle
_MOST_BUCKETS, _FEWEST_BUCKETS = 1024, 64  # the first is about a bucket for each pixel
_MOST_CELLS = 1 << 17  # buckets times columns: a very wide table gets fewer buckets
_LONGEST_LABEL = 40


class Track:
    """One sequence, as buckets of `width` records. When they run out, each pair becomes one."""

    def __init__(self, key: StreamKey, n_numeric: int, n_laned: int, n_classes: int) -> None:
        self.key, self.n_records, self.width = key, 0, 1
        room = _MOST_CELLS // (n_numeric + n_laned + n_classes)
        size = min(max(room // 2 * 2, _FEWEST_BUCKETS), _MOST_BUCKETS)
        self.low, self.high = np.full((2, size, n_numeric), np.nan)
        self.lanes = np.zeros((size, n_laned), np.int64)  # a bit for each lane that was met
        self.classes = np.zeros((size, n_classes), np.int64)  # counts
        self.flagged = np.zeros(size, np.bool_)
        self.labels: list[str] = []  # the first kept column, at each bucket's first record

    @property
    def n_buckets(self) -> int:
        return -(-self.n_records // self.width)

    def add(
        self,
        numbers: Reals,
        lanes: NDArray[np.int64],
        classes: NDArray[Any],
        flags: NDArray[np.bool_],
        kept: list[list[str]],
        places: NDArray[Any],
    ) -> None:
        """The records at these places of a batch."""
        while self.n_records + len(places) > self.width * len(self.low):
            self._halve()
        buckets = (self.n_records + np.arange(len(places))) // self.width
        starts = np.flatnonzero(np.diff(buckets, prepend=-1))
        met = buckets[starts]
        parts = numbers, numbers, lanes, flags
        for (table, join, _), part in zip(self._tables()[:-1], parts, strict=True):
            table[met] = join(table[met], join.reduceat(part[places], starts))
        np.add.at(self.classes, (buckets, classes[places]), 1)
        if kept:
            fresh = places[starts[met >= len(self.labels)]].tolist()
            self.labels += [kept[0][place][:_LONGEST_LABEL] for place in fresh]
        self.n_records += len(places)

    def _tables(self) -> list[tuple[NDArray[Any], np.ufunc, float]]:
        """Each with what joins two buckets, and the value of an empty one."""
        return [
            (self.low, np.fmin, np.nan),
            (self.high, np.fmax, np.nan),
            (self.lanes, np.bitwise_or, 0),
            (self.flagged, np.logical_or, 0),
            (self.classes, np.add, 0),
        ]

    def _halve(self) -> None:
        half = len(self.low) // 2
        for table, join, empty in self._tables():
            table[:half] = join(table[::2], table[1::2])
            table[half:] = empty
        self.labels, self.width = self.labels[::2], self.width * 2


@dataclass
class ListedEpisode:
    number: int
    raised: EpisodeEvent
    latest: EpisodeEvent
    track: Track | None
    start: int  # the records of its track that came before it


@dataclass
class ListedAbsence:
    latest: Absence
    noticed: Label
    cleared: Label | None = None


class Timeline:
    """The first sequences, and the first episodes of any sequence. The rest are only counted."""

    def __init__(self, model: StoredModel) -> None:
        self.model, self._places = model, np.zeros(model.issued, np.intp)
        self._places[list(model.numbers)] = np.arange(len(model.numbers))
        columns = model.schema.columns
        self.periods = [FAMILIES[column.kind].period for column in columns]
        laned = [c.kind == "categorical" or FAMILIES[c.kind].circular for c in columns]
        self.laned = [at for at in range(len(columns)) if laned[at]]
        self.numeric = [at for at in range(len(columns)) if not laned[at]]
        self.tracks: list[Track] = []
        self.episodes: list[ListedEpisode] = []
        self.n_records = self.n_flagged = self.n_episodes = 0
        self._growing: dict[int, Track] = {}  # These and the open episodes are by stream.
        self._open: dict[int, ListedEpisode] = {}
        self.absences: list[ListedAbsence] = []
        self.n_absences, self._whereabouts = 0, Whereabouts()
        self._absent: dict[tuple[str | None, ...], ListedAbsence] = {}

    def add(self, chunk: Chunk, labels: Labels, events: list[EpisodeEvent]) -> None:
        assert chunk.scores and chunk.values is not None
        values = np.where(np.isfinite(chunk.values), chunk.values, np.nan).astype(np.float64)
        numbers, lanes, drawn = values[:, self.numeric], self._lanes(values), {}
        classes, flags = self._places[chunk.scores.label], chunk.scores.anomaly
        names = dict(zip(chunk.streams.numbers, chunk.names, strict=True))
        for stream, rows in chunk.streams.parts():
            places, name = np.arange(len(flags))[rows], names[stream]
            if track := self._track(stream, (bool(name), name or labels(places[0]).sender)):
                drawn[stream] = track.n_records, places
                track.add(numbers, lanes, classes, flags, chunk.kept, places)
        for event in events:
            if event.reason:
                self.end([event])
                continue
            self.n_episodes += 1
            if len(self.episodes) < MOST_EPISODES:
                before, places = drawn.get(event.stream, (0, np.zeros(0, np.intp)))
                start = before + int(places.searchsorted(event.place)) + 1 - event.length
                track = self._growing.get(event.stream)
                self.episodes.append(ListedEpisode(self.n_episodes, event, event, track, start))
                self._open[event.stream] = self.episodes[-1]
        self.n_records += len(flags)
        self.n_flagged += int(flags.sum())
        self._whereabouts.add(chunk, labels)
        self.add_absences(chunk.absences)

    def add_absences(self, absences: list[Absence]) -> None:
        for absence in absences:
            key = absence.name or absence.sender or "", absence.cause
            self.n_absences += not absence.reason
            if listed := self._absent.pop(key, None):
                listed.latest, listed.cleared = absence, self._whereabouts.of(absence)
            elif not absence.reason and len(self.absences) < MOST_EPISODES:
                self._absent[key] = ListedAbsence(absence, self._whereabouts.of(absence))
                self.absences.append(self._absent[key])

    def end(self, events: list[EpisodeEvent]) -> None:
        for event in events:
            if listed := self._open.pop(event.stream, None):
                listed.latest = event

    def _track(self, stream: int, key: StreamKey) -> Track | None:
        if stream not in self._growing and len(self.tracks) < MOST_TRACKS:
            sizes = len(self.numeric), len(self.laned), len(self.model.numbers)
            self._growing[stream] = Track(key, *sizes)
            self.tracks.append(self._growing[stream])
        return self._growing.get(stream)

    def _lanes(self, values: Reals) -> NDArray[np.int64]:
        """A bit for each value's category, or its angle's sector; none for a gap."""
        bits = np.zeros((len(values), len(self.laned)), np.int64)
        for j, at in enumerate(self.laned):
            known, period = ~np.isnan(values[:, at]), self.periods[at]
            cells = values[known, at]
            lanes = cells / period % 1 * SECTORS % SECTORS if period else cells.clip(0, MOST_LEVELS)
            bits[known, j] = 1 << lanes.astype(np.int64)
        return bits
