"""One device's readings in fixed memory, as buckets of records.

A bucket is a row that holds the greatest of each field over its records, so `np.fmax` joins any
two. A least value is held as the greatest of its negative.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.kernel.layout import FAMILIES
from pyclass.mixture.stored import StoredModel
from pyclass.pipeline.chunks import Chunk
from pyclass.report.timeline_band import Band

# A field is a column, or None for the class, and either one of `EDGES`, FLAGGED or a lane's name.
Field = tuple[str | None, str | int]
Fields = Sequence[Field]
EDGES, FLAGGED = range(4), 4  # The edges are the least and most of the values, and of their band.
FIRST, LAST, START, STOP, ANY_FLAGGED = range(5)  # These lead each row: places, times and a mark.
_LEADING: Fields = [(None, at) for at in range(5)]
_MOST_LEVELS = 8  # So many categories or classes get a lane each. The others share one more.
_SECTORS = 8  # These are the lanes of an angle.
_EVEN, _NEAR = 16, 16  # These weigh the whole log against the records near a point of interest.


def rows_of(
    model: StoredModel | None, chunk: Chunk, times: Reals, band: Band
) -> tuple[Fields, Reals]:
    """Return a bucket for each record. Its track fills in its places."""
    assert chunk.scores
    flags = chunk.scores.anomaly
    fields, cells = [*_LEADING], [times, times, -times, times, flags]

    def add_lanes(column: str | None, codes: Reals, names: Sequence[str]) -> None:
        lanes = [*names[:_MOST_LEVELS], "(others)"]
        fields.extend((column, lane) for lane in lanes)
        cells.extend(np.minimum(codes, len(lanes) - 1) == np.arange(len(lanes))[:, None])

    if model and chunk.values is not None:
        values = chunk.values[:, : len(model.schema.columns)].astype(float)
        values[~np.isfinite(values)] = np.nan
        with np.errstate(all="ignore"):  # A wild record costs only its own band.
            lower, upper = band.around(model, chunk, values)
        for at, column in enumerate(model.schema.columns):
            own, period = values[:, at], FAMILIES[column.kind].period
            if column.kind == "categorical":
                add_lanes(column.name, own, column.categories)
            elif FAMILIES[column.kind].circular:
                names = [f"from {period * k / _SECTORS:.3g}" for k in range(_SECTORS)]
                add_lanes(column.name, own / period * _SECTORS // 1 % _SECTORS, names)
            else:
                fields += [(column.name, edge) for edge in EDGES]
                cells += [-own, own, -lower[:, at], upper[:, at]]
            fields.append((column.name, FLAGGED))
            cells.append(flags & (chunk.scores.cause == at))
        if len(model.numbers) > 1:
            places = np.full(model.issued + 1, np.nan)  # The last is for a learner's warm-up.
            places[list(model.numbers)] = range(len(model.numbers))
            add_lanes(None, places[chunk.scores.label], model.names)
    return fields, np.array(cells, float).T


class Track:
    """One device's buckets. Any thread may `read` them while one thread adds to them."""

    def __init__(self) -> None:
        self.n_records = self._n_buckets = 0
        self.focus = 0  # The records about this place keep their detail, as the latest do.
        self._held: tuple[Fields, list[Reals]] = (), []

    def read(self) -> tuple[Fields, Reals]:
        fields, parts = self._held
        return fields, np.concatenate([np.empty((0, len(fields))), *parts])

    def add(self, fields: Fields, rows: Reals) -> None:
        """Take over these rows. If the model has changed, the fields that remain are kept."""
        if fields is not self._held[0]:
            earlier, table = self.read()
            places = {field: at for at, field in enumerate(earlier)}
            table = np.c_[table, np.full(len(table), np.nan)]
            self._held = fields, [table[:, [places.get(field, -1) for field in fields]]]
        rows[:, LAST] = np.arange(self.n_records, self.n_records + len(rows))
        rows[:, FIRST] = -rows[:, LAST]
        self._held[1].append(rows)
        self.n_records += len(rows)
        self._n_buckets += len(rows)

    def fit_in(self, room: int) -> None:
        """Merge buckets if there are more than `room`, keeping the boundaries that matter most.

        A boundary matters more at a rounder place, so that buckets stay even. It also matters more
        near the end, near the focus and after a pause.
        """
        if self._n_buckets <= room:
            return
        fields, table = self.read()
        firsts = -table[1:, FIRST].astype(np.int64)
        weights = _EVEN / self.n_records + 1 / (self.n_records - firsts + _NEAR)
        weights += 1 / (np.abs(firsts - self.focus) + _NEAR) if self.focus else 0
        worth = (firsts & -firsts) * weights
        if (span := table[-1, STOP] + table[0, START]) > 0:
            worth += _EVEN * np.fmax((-table[1:, START] - table[:-1, STOP]) / span, 0)
        starts = np.r_[0, np.sort(np.argsort(-worth, kind="stable")[: room * 3 // 4]) + 1]
        self._held, self._n_buckets = (fields, [np.fmax.reduceat(table, starts)]), len(starts)
