"""The stages that count verdicts against the truth. See docs/reference/evaluation.md."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyclass.kernel.buffers import Flags, Indices, Reals
from pyclass.mixture.stored import StoredModel
from pyclass.pipeline.chunks import Chunk
from pyclass.pipeline.episodes import EpisodeEvent, Episodes, Labels
from pyclass.pipeline.stage import Stage, States
from pyclass.pipeline.truth import Truth

BAND_EDGES = (0.0, 0.5, 0.7, 0.9, 0.99, 1.0)


class LabelTally(Stage):
    """Counts records by their label, their class and the band of their probability."""

    name = "label tally"
    remembers = False

    def __init__(self, truth: Truth) -> None:
        self._truth = truth
        self.counts: Counter[tuple[int, int, int]] = Counter()
        self.stated = np.zeros(len(BAND_EDGES) - 1)  # This sums the probabilities in each band.
        self.n_unlabelled = 0

    def step(self, chunk: Chunk, states: States) -> Chunk:
        if len(chunk.rows) and chunk.scores:
            labels = self._truth.of(chunk)
            known = labels >= 0
            self.n_unlabelled += int((~known).sum())
            chances, classes = chunk.scores.probability[known], chunk.scores.label[known]
            bands = np.searchsorted(BAND_EDGES[1:-1], chances)
            self.stated += np.bincount(bands, chances, len(self.stated))
            cells = labels[known].tolist(), classes.tolist(), bands.tolist()
            self.counts.update(zip(*cells, strict=True))
        return chunk


@dataclass
class _Stream:
    """What a tally remembers of one stream. Places count its records from 0."""

    n_records: int = 0
    time: float = math.nan  # The time and the run are those of its last record.
    run: int = -1
    onset: int = -1  # Its latest fault began at this place and time.
    onset_time: float = math.nan
    last_faulty: int = -2


class Alarms:
    """Observes the episodes at one alarm rate, and counts what they find."""

    def __init__(self, model: StoredModel, rate: float, alarm_after: int | None) -> None:
        self.rate, self.episodes = rate, Episodes(lambda: model.causes, rate, alarm_after)
        self.episodes.observers.append(self)
        self.open: States = {}  # These are the states of `episodes`.
        # A stream has whether its alarm is on, and the onset of the last fault that was found.
        self.streams: dict[int, tuple[bool, int]] = {}
        self.events: dict[int, list[EpisodeEvent]] = {}
        self.n_found = self.n_timed = self.n_false = self.faulty_flagged = self.normal_flagged = 0
        self.delays, self.longest = np.zeros(2), np.zeros(2)  # They are in records and in seconds.

    def add(self, chunk: Chunk, labels: Labels, events: list[EpisodeEvent]) -> None:
        for event in events:
            self.events.setdefault(event.stream, []).append(event)

    def end(self, events: list[EpisodeEvent]) -> None:
        """Ignore the alarms that end with their streams, as they find nothing more."""

    def count(
        self, stream: int, rows: Indices, flagged: Flags, since: Reals, onsets: Indices, ages: Reals
    ) -> None:
        """Count what the alarms find in one stream's `rows` of the chunk.

        For each row, `since` has the records since a faulty one, `onsets` has the start of its
        latest fault, and `ages` has that fault's age in records and in seconds.
        """
        was_on, found = self.streams.get(stream, (False, -1))
        faulty, turns, hits = since == 0, np.zeros(len(rows), int), np.zeros(len(rows), bool)
        for event in self.events.pop(stream, ()):
            at = rows.searchsorted(event.place)
            turns[at] += -1 if event.reason else 1
            if not event.reason:
                hits[at] = since[at] < event.length
                self.n_false += not hits[at]
        is_on = was_on + turns.cumsum() > 0
        new = np.flatnonzero((hits | (is_on & flagged & faulty)) & (onsets > found))
        delays = ages[new[np.unique(onsets[new], return_index=True)[1]]]
        self.streams[stream] = bool(is_on[-1]), int(onsets[new].max(initial=found))
        self.n_found += len(delays)
        self.n_timed += int(np.isfinite(delays[:, 1]).sum())
        self.delays += np.nansum(delays, axis=0)
        self.longest = np.fmax.reduce([self.longest, *delays])
        self.faulty_flagged += int((flagged & faulty).sum())
        self.normal_flagged += int((flagged & ~faulty).sum())


class FaultTally(Stage):
    """Finds each stream's faults, which are its unbroken stretches of faulty records."""

    name = "fault tally"
    restarts = saved = False

    def __init__(self, model: StoredModel, truth: Truth, alarms: Sequence[Alarms]) -> None:
        self._truth, self.alarms, cut = truth, alarms, model.windowing
        self._interval = cut.hop / cut.rate if cut and cut.rate else math.nan
        self.n_records = self.n_faulty = self.n_faults = 0
        self.normal_seconds = 0.0

    def step(self, chunk: Chunk, states: States) -> Chunk:
        if not (len(chunk.rows) and (scores := chunk.scores)):
            return chunk
        for alarms in self.alarms:
            own = scores._replace(anomaly=scores.rarity < alarms.rate)
            alarms.episodes.step(replace(chunk, scores=own), alarms.open)
        every = np.arange(len(chunk.rows))
        faulty, runs = self._truth.of(chunk) != -1, chunk.runs.of_each(len(every))
        for number, part in chunk.streams.parts():
            rows, stream = every[part], states.setdefault(number, _Stream())
            times = None if chunk.times is None else chunk.times[rows]
            faults = self._follow(stream, faulty[rows], runs[rows], times)
            for alarms in self.alarms:
                alarms.count(number, rows, scores.rarity[rows] < alarms.rate, *faults)
        return chunk

    def _follow(
        self, stream: _Stream, faulty: Flags, runs: Indices, clock: Reals | None
    ) -> tuple[Reals, Indices, Reals]:
        """Move a stream on, and return what `Alarms.count` needs to know of its faults."""
        places = stream.n_records + np.arange(len(faulty))
        times = places * self._interval if clock is None else clock
        last = np.maximum.accumulate(np.r_[stream.last_faulty, np.where(faulty, places, -2)])
        begins = faulty & (last[:-1] != places - 1)
        onsets = np.r_[stream.onset, places[begins]][begins.cumsum()]
        onset_times = np.r_[stream.onset_time, times[begins]][begins.cumsum()]
        steps = np.diff(times, prepend=stream.time)
        is_watched = ~faulty & (np.diff(runs, prepend=stream.run) == 0) & (steps > 0)
        self.normal_seconds += float(steps[is_watched].sum())
        self.n_records += len(faulty)
        self.n_faulty += int(faulty.sum())
        self.n_faults += int(begins.sum())
        stream.n_records, stream.time, stream.run = places[-1] + 1, times[-1], runs[-1]
        stream.onset, stream.onset_time, stream.last_faulty = onsets[-1], onset_times[-1], last[-1]
        since = np.where(last[1:] < 0, np.inf, places - last[1:])
        return since, onsets, np.c_[places - onsets, np.maximum(times - onset_times, 0)]

    def end(self, numbers: Collection[int], states: States) -> None:
        super().end(numbers, states)
        for alarms in self.alarms:
            alarms.episodes.end(numbers, alarms.open)
            super().end(numbers, alarms.streams)

    def leave(self, sender: str) -> None:
        for alarms in self.alarms:
            alarms.episodes.leave(sender)
