"""What a learner remembers of each sequence, while the model that scores it keeps changing."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.formats.batches import Levels
from pyclass.kernel.buffers import Reals, Values
from pyclass.kernel.tables import Tables
from pyclass.online.history import History, Names, number_sequences
from pyclass.online.state import StreamsState
from pyclass.pipeline.states import MOST_SEQUENCES, score_in_order

# Each name starts with one of these, so that a sender and a value of `by` are never confused.
_SENDER, _NAMED, _ENDED = "sender ", "named ", "ended "


def sequence_names(count: int, sender: str = "", by: Levels | None = None) -> Names:
    """A sequence is known by its name where records carry one, and otherwise by its sender."""
    if by is None:
        return np.broadcast_to(np.array(_SENDER + sender, object), count)
    names = [_NAMED + text if text else _SENDER + sender for text in (*by.texts, "")]
    return np.array(names, object)[np.where(by.codes < 0, -1, by.codes)]


class Streams:
    """Each sequence's row of states, as `score_in_order` lays it out."""

    def __init__(self) -> None:
        self._states: dict[str, Reals] = {}
        self._before: dict[str, Reals] = {}  # as they were when this mini-batch began
        self._n_ended = 0

    def follow(
        self, tables: Tables, values: Values, names: Names, advance: bool = True
    ) -> list[NDArray[Any]]:
        """Index, probability, surprise, rarity and cause, given each sequence's past."""
        met, sequences = number_sequences(names)
        states = _rows(self._states, met, tables)
        if advance:
            for name, row in zip(met, states.copy(), strict=True):
                self._before.setdefault(name, row)
        *scores, _ = score_in_order(tables, values, sequences, states)
        if advance:
            for name, row in zip(met, states, strict=True):
                self._states.pop(name, None)  # the longest silent stay first
                self._states[name] = row.copy()
        return scores

    def chances_before(self, tables: Tables, names: list[str]) -> Reals:
        """Of each component, for these sequences' last records before this mini-batch."""
        return _rows(self._before, names, tables)[:, : tables.n_classes] @ tables.shares_of_class

    def begin_minibatch(self) -> None:
        self._before = {}
        while len(self._states) > MOST_SEQUENCES:
            del self._states[next(iter(self._states))]

    def replay(self, tables: Tables, history: History) -> None:
        """Rebuild the states for other classes or forecasts."""
        self._states = {}
        if tables.uses_past:
            self.follow(tables, *history.latest()[:2])
        self._states = {k: row for k, row in self._states.items() if not k.startswith(_ENDED)}

    def forget(self, sender: str, history: History) -> None:
        """Its records stay in the history, as a sequence that nothing will continue."""
        name, ended = _SENDER + sender, f"{_ENDED}{self._n_ended}"
        self._n_ended += 1
        self._states.pop(name, None)
        if name in self._before:
            self._before[ended] = self._before.pop(name)
        history.rename(name, ended)

    def to_map(self) -> StreamsState:
        return {"now": dict(self._states), "before": dict(self._before), "n_ended": self._n_ended}

    @classmethod
    def from_map(cls, entries: StreamsState) -> Streams:
        streams = cls()
        streams._states, streams._before = dict(entries["now"]), dict(entries["before"])
        streams._n_ended = entries["n_ended"]
        return streams


def _rows(states: dict[str, Reals], names: list[str], tables: Tables) -> Reals:
    fresh = np.zeros(tables.n_classes + tables.watch_state)
    return np.array([states.get(name, fresh) for name in names]).reshape(-1, len(fresh))
