"""Weighing where neighbours' classes are correlated: along sequences, and on a grid."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel._native import ffi, lib
from pyclass.kernel.buffers import Flags, Ints, Reals, Values, pointer
from pyclass.kernel.passes import Records, score
from pyclass.kernel.tables import NEVER, Tables

Pattern = NDArray[np.int16]
Singles = NDArray[np.float32]
_FOLLOWED = ("index", "probability", "surprise", "rarity", "cause", "log_density")


class Evidence(NamedTuple):
    """What each record's own values say of its class; the last column is the background's."""

    scores: Reals  # log densities, less each record's highest
    odds: Reals

    @classmethod
    def of(cls, tables: Tables, records: Records, rough: bool = True) -> Evidence:
        if tables.wild_share:
            scores = score(tables, records.values, "scores", rough=rough)[0]
        else:  # as new records get them, which allows for those far from every class
            scores = np.full((len(records.values), tables.n_classes + 1), NEVER)
            chances = score(tables, records.values, "probabilities", rough=rough)[0]
            scores[:, :-1] = np.log(chances + 1e-250)
        if records.labels is not None:
            known = records.labels[:, None]
            scores[(known >= 0) & (known != np.arange(tables.n_classes + 1))] = -np.inf
        lib.pc_centre_scores(tables.native, pointer(scores), len(scores))
        return cls(scores, np.exp(scores))

    def apportion(self, memberships: Reals, sizes: Reals) -> float:
        """Give the background its part, and add to `sizes`. Returns the expected score."""
        count, width = self.odds.shape
        arrays = pointer(memberships, count, width), pointer(sizes, width - 1)
        evidence = pointer(self.odds), pointer(self.scores)
        return float(lib.pc_apportion(width - 1, *arrays, *evidence, count))


def _checked(sequences: Ints | None, count: int, known: int) -> Any:
    if sequences is not None and count and not 0 <= sequences.min() <= sequences.max() < known:
        raise ValueError("a record belongs to a sequence that has no state")
    return pointer(sequences, count)


class Stretch:
    """Some records of sequences, after the forward pass. `states` has a row for each sequence."""

    def __init__(
        self, odds: Reals, sequences: Ints | None, transitions: Reals, states: Reals
    ) -> None:
        count, width = odds.shape
        self._shape, self._n_sequences = odds.shape, len(states)
        self._pointers = (
            pointer(odds),
            _checked(sequences, count, len(states)),
            pointer(transitions, width, width - 1),
            pointer(np.empty((count, width))),
            pointer(np.empty((count, width - 1))),
        )
        self._native = ffi.new("pc_chain *", (width - 1, count, *self._pointers))
        self.log_chance: float = lib.pc_forward(self._native, pointer(states, len(states), width))

    def backward(self, pairs: Reals, messages: Reals) -> Reals:
        """Memberships given the whole sequence. Their last column is not yet set."""
        memberships, width = np.empty(self._shape), self._shape[1]
        sums = pointer(pairs, width, width - 1), pointer(messages, self._n_sequences, width - 1)
        lib.pc_backward(self._native, pointer(memberships), *sums)
        return memberships


def follow(
    tables: Tables, values: Values, sequences: Ints | None, states: Reals
) -> list[NDArray[Any]]:
    """Index, probability, surprise, rarity and cause given the past, and what it adds to the log
    density. A sequence's row of `states` starts as zeros."""
    count, width = len(values), tables.layout.n_columns
    arrays = [np.empty(count, np.int32 if n in ("index", "cause") else float) for n in _FOLLOWED]
    outputs = ffi.new("pc_outputs *", dict(zip(_FOLLOWED, map(pointer, arrays), strict=True)))
    lib.pc_follow_rows(
        tables.native,
        outputs,
        pointer(states, len(states), tables.n_classes),
        pointer(np.ascontiguousarray(values[:, :width], np.float64), count, width),
        _checked(sequences, count, len(states)),
        count,
        pointer(np.empty(tables.n_classes + tables.score_work)),
    )
    return arrays


class Grid:
    """A Potts prior on the pixels that are `present`: see `pc_grid`."""

    def __init__(self, present: Flags, couplings: tuple[float, float], fields: Reals) -> None:
        self.present, self.couplings, self.fields = present, couplings, fields
        self.n_classes = len(fields)
        arrays = pointer(present), couplings, pointer(fields)
        self._native = ffi.new("pc_grid *", (*present.shape, len(fields), *arrays))

    def propagate(
        self, odds: Reals, work: Singles, sweeps: int, tolerance: float
    ) -> tuple[Reals, Reals, float]:
        """Memberships, expected agreements across and down, and ln of the sum over patterns."""
        memberships, agreements = np.empty(odds.shape), np.empty(2)
        arrays = (
            pointer(memberships),
            pointer(agreements),
            pointer(odds, self.present.size, self.n_classes + 1),
        )
        spare = pointer(work[: self.belief_work], self.belief_work)
        return (
            memberships,
            agreements,
            lib.pc_propagate(self._native, *arrays, sweeps, tolerance, spare),
        )

    @property
    def belief_work(self) -> int:
        return int(lib.pc_belief_work(self._native))

    def sample(
        self,
        pattern: Pattern,
        scores: Singles | None,
        rng: np.random.Generator,
        sweeps: int = 1,
        coldness: float = 1.0,
        chances: Singles | None = None,
    ) -> Reals:
        """Move `pattern` on. Returns the mean agreements across and down, fields and scores."""
        if not 0 <= pattern.min() <= pattern.max() < self.n_classes:
            raise ValueError("the pattern has a class that the prior lacks")
        sums, shape = np.zeros(4), (self.present.size, self.n_classes)
        arrays = pointer(pattern, *self.present.shape), pointer(chances, *shape), pointer(sums)
        work, seed = pointer(np.empty(self.n_classes, np.float32)), int(rng.integers(1 << 63))
        lib.pc_gibbs(self._native, *arrays, pointer(scores, *shape), coldness, sweeps, seed, work)
        return sums / sweeps


def likeliest_potts(
    sizes: Reals, pairs: Reals, agreements: Reals, tilt: float
) -> tuple[float, float, float]:
    """The coupling, the power of the shares that gives the fields, and the pattern's cost.

    The coupling across is `tilt` more, and down that much less.
    """
    found, work = np.empty(2), np.empty(4 * len(sizes))
    arrays = pointer(sizes), pointer(pairs, 2), pointer(agreements, 2)
    cost = lib.pc_fit_potts(len(sizes), pointer(found), *arrays, tilt, pointer(work))
    return float(found[0]), float(found[1]), cost
