"""Weighing records along sequences, where each class depends on the one before."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel._native import ffi, lib
from pyclass.kernel.buffers import Ints, Reals, Values, pointer
from pyclass.kernel.passes import VERDICT, Records, exact_path, score, shares_under_labels
from pyclass.kernel.tables import Tables

_FOLLOWED = (*VERDICT, "log_density")
_PADDING = 8  # doubles in the widest vector: a row of classes is padded to a multiple


def sequence_pointer(sequences: Ints | None, count: int, known: int) -> Any:
    """Return a pointer to the records' sequences, after checking that each has a state."""
    if sequences is not None and count and not 0 <= sequences.min() <= sequences.max() < known:
        raise ValueError("a record belongs to a sequence that has no state")
    return pointer(sequences, count)


class Trellis:
    """One forward-backward pass: its stretches go forward in order, and backward in reverse."""

    def __init__(self, tables: Tables, transitions: Reals, n_sequences: int, rough: bool) -> None:
        self._tables, self._rough, self._path = tables, rough, exact_path()
        count = self._count = tables.n_components
        self._width = -(-count // _PADDING) * _PADDING
        self._rows = self._pad(
            np.vstack([transitions, transitions[:count].T, 1 / tables.abundances])
        )
        self.states = np.zeros((n_sequences, self._width))
        self._messages = self._pad(np.ones((n_sequences, count)))
        self._pairs = np.zeros((count + 2, self._width))

    def _pad(self, rows: Reals) -> Reals:
        return np.pad(rows, ((0, 0), (0, self._width - self._count)))

    @property
    def counts(self) -> Reals:
        """The expected transitions, of the stretches that have gone backward."""
        return (self._pairs[:-1] * self._rows[: self._count + 1])[:, : self._count]

    def forward(self, records: Records, sequences: Ints | None) -> tuple[Any, float]:
        """Move `states` on, and return a stretch for `backward` and ln of its odds."""
        count, n_rows = self._count, len(records.values)
        chances, background = score(
            self._tables, records.values, "probabilities", "background", rough=self._rough
        )
        if records.labels is not None:
            known = records.labels >= 0
            background[known] = 0
            if self._tables.owners.size:
                chances[known] = shares_under_labels(self._tables, records.rows(known))
            else:
                chances[known] = np.eye(count)[records.labels[known]]
        if self._width > count:
            chances = np.append(chances, np.zeros(self._width))
        inputs = (
            pointer(chances),
            pointer(background),
            pointer(self._rows[-1]),
            sequence_pointer(sequences, n_rows, len(self.states)),
        )
        tables = (
            pointer(self._rows[: count + 1], count + 1, self._width),
            pointer(self._rows[count + 1 :]),
        )
        arrays = *inputs, *tables, *map(pointer, np.empty((2, n_rows, self._width)))
        native = ffi.new("pc_chain *", (count, self._width, n_rows, *arrays))
        return (native, arrays), self._path.forward(native, pointer(self.states))

    def backward(self, stretch: Any) -> tuple[Reals, float]:
        """Return memberships given the whole sequence, background last, and expected log odds."""
        # Whole vectors are stored, which overrun the last row.
        memberships = np.empty((stretch[0].count + _PADDING, self._count + 1))[:-_PADDING]
        sums = pointer(self._pairs), pointer(self._messages)
        return memberships, self._path.backward(stretch[0], pointer(memberships), *sums)


def follow(
    tables: Tables, values: Values, sequences: Ints | None, states: Reals, explain: bool = True
) -> list[NDArray[Any]]:
    """Score records given their past, and move each sequence's row of `states` on from zeros.

    Returns the index, probability, surprise, rarity and cause, and what the past adds to the log
    density. Rarity and cause are filled only with `explain`.
    """
    count, width = len(values), tables.layout.n_columns
    arrays = [np.empty(count, np.int32 if n in ("index", "cause") else float) for n in _FOLLOWED]
    outputs = ffi.new("pc_outputs *", dict(zip(_FOLLOWED, map(pointer, arrays), strict=True)))
    outputs.rarity = outputs.rarity if explain else ffi.NULL
    lib.pc_follow_rows(
        tables.native,
        outputs,
        pointer(states, len(states), tables.n_classes),
        pointer(np.ascontiguousarray(values[:, :width], np.float64), count, width),
        sequence_pointer(sequences, count, len(states)),
        count,
        pointer(np.empty(tables.n_classes + tables.score_work)),
    )
    return arrays
