"""What live scoring remembers of each sequence: its last record's class."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.formats.batches import Levels
from pyclass.kernel.buffers import Reals, Values
from pyclass.kernel.chain import follow
from pyclass.kernel.tables import Tables

MOST_SEQUENCES = 100_000  # beyond these, the longest silent one starts afresh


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
        fresh = np.zeros(self._tables.n_classes)
        states = np.array([self._states.pop(key, fresh) for key in keys])
        scored = follow(self._tables, values, sequences, states)
        self._states.update(zip(keys, map(np.copy, states), strict=True))
        while len(self._states) > MOST_SEQUENCES:
            del self._states[next(iter(self._states))]
        return scored

    def forget(self, sender: str) -> None:
        self._states.pop((False, sender), None)
