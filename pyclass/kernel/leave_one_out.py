"""Memberships for which each record is scored without its own pull on its class."""

from __future__ import annotations

import numpy as np

from pyclass.kernel._native import ffi, lib
from pyclass.kernel.buffers import Ints, Reals, pointer
from pyclass.kernel.passes import Records, score
from pyclass.kernel.tables import Tables


class Memberships:
    """`shares` has a row for each record, with the background last. Labelled records stay put."""

    def __init__(self, tables: Tables, records: Records) -> None:
        self._records, self._values = (
            records,
            np.ascontiguousarray(tables.layout.encode(records.values)),
        )
        self.shares = np.zeros((len(records.values), tables.n_components + 1))
        self._work = np.empty(tables.layout.widest + self.shares.size)
        self._share_out(score(tables, records.values, "scores", rough=True)[0])

    def reassign(
        self,
        tables: Tables,
        blocks: Ints,
        weights: Reals,
        strength: float,
        least_sizes: Ints,
        n_best: int,
    ) -> float:
        """Corrects each record's `n_best` classes, in their own blocks of at least those sizes.
        Returns how far the shares moved in all."""
        scores, count = (
            score(tables, self._records.values, "scores", rough=True)[0],
            len(self.shares),
        )
        arrays = (
            pointer(scores, *self.shares.shape),
            pointer(self.shares),
            pointer(self._values, count, tables.layout.n_features),
            pointer(self._records.weights, count),
            pointer(np.ascontiguousarray(weights), tables.n_components),
            pointer(blocks[: tables.n_components], tables.n_components, tables.layout.n_features),
            pointer(least_sizes, tables.n_components),
        )
        rows = ffi.new(
            "pc_left_out *", (*arrays, count, strength, min(n_best, tables.n_components))
        )
        lib.pc_leave_one_out(tables.native, rows, pointer(self._work))
        return self._share_out(scores)

    def _share_out(self, scores: Reals) -> float:
        arrays = pointer(self.shares), pointer(scores), pointer(self._records.labels, len(scores))
        return float(lib.pc_share_out(*arrays, *scores.shape, pointer(self._work)))
