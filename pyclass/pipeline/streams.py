"""The one table of streams. It names, ends, evicts and saves them, with every stage's states."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np

from pyclass.formats.arrays import levels_of
from pyclass.formats.batches import Levels
from pyclass.kernel.buffers import Flags
from pyclass.pipeline.chunks import Groups
from pyclass.pipeline.stage import Stage, States

MOST_STREAMS = 100_000  # Beyond these, the longest silent one ends.
IN_TURN = ""  # Sources that are read one after another count as this one sender.

# Whether records name the stream, and that name or else their sender's.
StreamKey = tuple[bool, str]


class StreamTable:
    """Numbers the streams and their runs, never twice alike, and holds the stages' states."""

    def __init__(self) -> None:
        self.states: defaultdict[str, States] = defaultdict(dict)  # These are by stage.
        self._streams: dict[StreamKey, int] = {}  # The longest silent comes first.
        self._runs: dict[int, int] = {}  # A stream's first run has the stream's own number.
        self._issued = 0
        self.file = self.issue()  # Each file that is read in turn gets a number too.

    def issue(self) -> int:
        """Return a number that has never been used."""
        self._issued += 1
        return self._issued

    def number(self, key: StreamKey) -> int:
        """Return the number of a stream that has just been heard from."""
        number = self._streams[key] = self._streams.pop(key, 0) or self.issue()
        return number

    def name(self, sender: str, names: Levels | None) -> tuple[Groups, list[str]]:
        """Return each row's stream, and each stream's name. A row with none is its sender's."""
        if names is None or not len(names.codes):
            return Groups([self.number((False, sender))]), [""]
        met = np.flatnonzero(np.bincount(names.codes.astype(np.intp) + 1)) - 1
        texts = [names.texts[code] if code >= 0 else "" for code in met.tolist()]
        distinct = list(dict.fromkeys(texts))
        keys = [(True, text) if text else (False, sender) for text in distinct]
        numbers = [self._streams.pop(key, 0) or self.issue() for key in keys]
        self._streams.update(zip(keys, numbers, strict=True))
        if len(numbers) == 1:
            return Groups(numbers), distinct
        lookup = np.zeros(len(names.texts) + 1, np.int32)
        lookup[met] = np.arange(len(met)) if len(distinct) == len(met) else levels_of(texts).codes
        return Groups(numbers, lookup[names.codes]), distinct

    def senders(self) -> dict[int, str]:
        """Return the sender of each stream that has no name, by its number."""
        return {number: name for (named, name), number in self._streams.items() if not named}

    def runs(self, streams: Groups, pauses: Flags | None) -> tuple[Groups, list[int]]:
        """Return each row's run, and the runs that these pauses end."""
        numbers = list(map(self._runs.get, streams.numbers, streams.numbers))
        if pauses is None or not pauses.any():
            return Groups(numbers, streams.codes), []
        codes, ended = streams.places(len(pauses)).copy(), []
        paused = np.flatnonzero(np.isin(codes, codes[pauses]))
        for stream, part in streams.rows(paused).parts():
            counts = np.cumsum(pauses[rows := paused[part]])
            codes[rows] = np.where(counts, len(numbers) + counts - 1, codes[rows])
            for _ in range(counts[-1]):
                ended.append(self._runs.get(stream, stream))
                self._runs[stream] = self.issue()
                numbers.append(self._runs[stream])
        return Groups(numbers, codes), ended

    def find(self, name: str) -> int | None:
        """Return the number of the stream that records in memory would have, if it has begun."""
        return self._streams.get((bool(name), name or IN_TURN))

    def run_of(self, stream: int) -> int:
        return self._runs.get(stream, stream)

    def restart(self, stream: int, stages: Sequence[Stage]) -> None:
        """End a stream's run, and begin another."""
        self.end_runs([self._runs.get(stream, stream)], stages)
        self._runs[stream] = self.issue()

    def end_runs(self, runs: Collection[int], stages: Sequence[Stage]) -> None:
        for stage in stages:
            if runs and stage.restarts:
                stage.end(runs, self.states[stage.name])

    def end(self, keys: Iterable[StreamKey], stages: Sequence[Stage]) -> None:
        """End these streams. If one of their keys comes again, that is another stream."""
        streams = [self._streams.pop(key) for key in keys if key in self._streams]
        self.end_runs([self._runs.pop(stream, stream) for stream in streams], stages)
        for stage in stages:
            if streams and not stage.restarts:
                stage.end(streams, self.states[stage.name])

    def evict(self, most: int, stages: Sequence[Stage]) -> int:
        """End the longest silent streams beyond `most`, and return how many that is."""
        if count := max(len(self._streams) - most, 0):
            self.end(list(islice(self._streams, count)), stages)
        return count

    def to_map(self, stages: Sequence[Stage]) -> dict[str, Any]:
        """Return plain data. Pairs stand for maps whose keys are numbers."""
        saved = (stage.name for stage in stages if stage.saved)
        return {
            "streams": [[*key, number] for key, number in self._streams.items()],
            "runs": [list(pair) for pair in self._runs.items()],
            "issued": self._issued,
            "file": self.file,
            "states": {name: [list(pair) for pair in self.states[name].items()] for name in saved},
        }

    @classmethod
    def from_map(cls, entries: dict[str, Any]) -> StreamTable:
        table = cls()
        table._streams = {(named, name): number for named, name, number in entries["streams"]}
        table._runs, table._issued = dict(entries["runs"]), entries["issued"]
        table.file = entries["file"]
        table.states.update((name, dict(pairs)) for name, pairs in entries["states"].items())
        return table
