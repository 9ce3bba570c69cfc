"""What live scoring remembers of each sequence: its last record's class, and its forecasts."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.formats.batches import Levels
from pyclass.kernel.buffers import Ints, Reals, Values
from pyclass.kernel.chain import follow
from pyclass.kernel.drift import watch
from pyclass.kernel.passes import score, score_classes
from pyclass.kernel.tables import Tables

MOST_SEQUENCES = 100_000  # beyond these, the longest silent one starts afresh


def score_in_order(
    tables: Tables, values: Values, sequences: Ints | None, states: Reals
) -> list[NDArray[Any]]:
    """Index, probability, surprise, rarity and cause given the past, and what it adds to the log
    density. A sequence's row of `states` has its classes' chances, and then its forecasts."""
    chances, baselines = (part.copy() for part in np.hsplit(states, [tables.n_classes]))
    if tables.transitions.size:
        scored = follow(tables, values, sequences, chances, explain=not tables.drift.size)
    else:
        scored = score_classes(tables, values, "index", "probability", "surprise")
        scored += [np.empty(0), np.empty(0), np.zeros(len(values))]
    if tables.drift.size:
        index, probability, by_classes, _, _, from_past = scored
        components = score(tables, values, "index")[0] if tables.owners.size else index
        surprise, rarity, cause = watch(tables, values, components, sequences, baselines)
        scored = [index, probability, surprise, rarity, cause, from_past + by_classes - surprise]
    states[:] = np.hstack([chances, baselines])
    return scored


class SequenceStates:
    """A sequence is known by its name where records carry one, and otherwise by its sender."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._states: dict[tuple[bool, str], Reals] = {}

    def follow(self, values: Values, sender: str, names: Levels | None) -> list[NDArray[Any]]:
        keys, sequences = [(False, sender)], None
        if names is not None and len(values):
            met, codes = np.unique(names.codes, return_inverse=True)
            texts = ["" if code < 0 else names.texts[code] for code in met]
            places = {text: at for at, text in enumerate(dict.fromkeys(texts))}
            sequences = np.array([places[text] for text in texts], np.int32)[codes]
            keys = [(bool(text), text or sender) for text in places]
        fresh = np.zeros(self._tables.n_classes + self._tables.watch_state)
        states = np.array([self._states.pop(key, fresh) for key in keys])
        scored = score_in_order(self._tables, values, sequences, states)
        self._states.update(zip(keys, map(np.copy, states), strict=True))
        while len(self._states) > MOST_SEQUENCES:
            del self._states[next(iter(self._states))]
        return scored

    def forget(self, sender: str) -> None:
        self._states.pop((False, sender), None)
