"""Refusing a source that mixes several devices, and lacks the column that tells them apart."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from pyclass.errors import PyclassError, quoted
from pyclass.formats.spellings import fold
from pyclass.pipeline.chunks import Chunk
from pyclass.pipeline.clock import Clock, mostly_repeat
from pyclass.pipeline.stage import Stage, States
from pyclass.records.selection import Selection

_FEWEST_ROWS, _MOST_ROWS = 12, 64  # A stream is judged on this many of its first records.


class Unnamed(Stage):
    """Refuses a mix of unnamed devices. A stream's state is its first times and unknown cells."""

    name = "unnamed"
    remembers = restarts = saved = False

    def __init__(self, by: str, known: tuple[str, ...], clock: Clock) -> None:
        self._by, self._known, self._clock = by, set(map(fold, known)), clock

    def step(self, chunk: Chunk, states: States) -> Chunk:
        if chunk.names != [""] or not chunk.batch.n_rows:
            return chunk
        times, columns = states.setdefault(chunk.streams.numbers[0], ([], {}))
        batch, room = chunk.batch, _MOST_ROWS - len(times)
        if not room:
            return chunk
        times += (
            [np.nan] * min(room, batch.n_rows) if chunk.times is None else [*chunk.times[:room]]
        )
        batch = batch.with_all_columns() if isinstance(batch, Selection) else batch
        for at, name in enumerate(batch.header.own_names if batch.header.named else ()):
            if fold(name) not in self._known:
                cells = batch.text(at)
                if self._is_alike(name) and 1 < len(set(cells)) <= len(cells) // 2:
                    raise self._refusal(chunk, name)
                if self._is_alike(name) or batch.numbers([at])[1][0, 1]:
                    columns.setdefault(name, []).extend(cells[:room])
        if len(times) >= _FEWEST_ROWS:
            for name in filter(lambda name: _take_turns(columns[name]), columns):
                raise self._refusal(chunk, name)
            if not self._clock.repeats and mostly_repeat(np.array(times), np.zeros(len(times))):
                raise self._refusal(chunk, None)
        return chunk

    def _is_alike(self, name: str) -> bool:
        return fold(self._by) in fold(name) or fold(name) in fold(self._by).split("_")

    def _refusal(self, chunk: Chunk, other: str | None) -> PyclassError:
        sign = f"column {quoted(other)} seems to name several" if other else "the times repeat"
        return PyclassError(
            f"{chunk.sender}: no column {quoted(self._by)}, by which the model tells its streams "
            f"apart, and {sign}; give each record its {quoted(self._by)}"
        )


def _take_turns(names: list[str]) -> bool:
    n_changes = sum(one != other for one, other in pairwise(names))
    return len(set(names)) <= len(names) // 2 < n_changes
