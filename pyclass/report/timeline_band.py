"""The band in which a model expects each reading. See docs/reference/serving.md."""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.kernel.drift import BASELINE_STATE, FORECAST, forecast
from pyclass.kernel.passes import score
from pyclass.kernel.tables import Tables
from pyclass.mixture.bounds import LEAST, MARGIN, MOST
from pyclass.mixture.habits import unpack_habits
from pyclass.mixture.stored import StoredModel
from pyclass.pipeline.chunks import Chunk

_REACH = NormalDist().inv_cdf(1 - 0.001 / 2)  # This is the band's half width, in deviations.
_MOST_RUNS = 10_000  # The forecasts of the longest silent beyond these begin again.


class Band:
    """Finds each reading's band. It runs its own forecasts, as a judge gives only the cause's."""

    def __init__(self) -> None:
        self._tables: Tables | None = None
        self._variances: Reals | None = None
        self._states: dict[int, Reals] = {}

    def around(self, model: StoredModel, chunk: Chunk, values: Reals) -> tuple[Reals, Reals]:
        """Return a lower and an upper edge for each value. They are NaN where there is none."""
        tables, layout = model.tables, model.tables.layout
        if tables is not self._tables:
            if self._tables and self._tables.layout.features != layout.features:
                self._states.clear()
            self._tables, self._variances = tables, None
        if tables.drift.size and not tables.has_context:
            centres, spreads = self._by_forecasts(tables, chunk, values)
        else:
            centres, spreads = self._by_classes(tables.judge, values)
        middle = _decoded(tables, centres)
        lower, upper = np.full((2, *middle.shape), np.nan)
        for least, most in _usual_ranges(model, chunk):
            middle = np.fmin(np.fmax(middle, least), most)
            lower, upper = np.fmax(lower, least), np.fmin(upper, most)
        # The band reaches past what training saw only while the model lets that pass.
        assert chunk.scores
        usual = np.where(np.isnan(centres), np.nan, layout.encode(middle)[:, : layout.n_normal])
        centres = np.where(chunk.scores.anomaly[:, None], usual, centres)
        normal = [feature.column for feature in layout.features[: layout.n_normal]]
        for edge, side, reach in (lower, np.fmin, -_REACH), (upper, np.fmax, _REACH):
            edge[:, normal] = _decoded(tables, side(usual, centres) + reach * spreads)[:, normal]
        if tables.rules.size:
            limits = tables.column_rules.T[:2]
            lower, upper = (
                np.where(tables.is_context, np.nan, edge.clip(*limits)) for edge in (lower, upper)
            )
        return lower, upper

    def _by_classes(self, tables: Tables, values: Reals) -> tuple[Reals, Reals]:
        """Return the mean and deviation over each record's likely components, or its context's."""
        if self._variances is None:
            self._variances = _variances(tables)
        if tables.has_context:
            values = np.where(tables.is_context, values, np.nan)
        chances = score(tables, values, "probabilities")[0].astype(float)
        chances /= chances.sum(axis=1, keepdims=True)
        if tables.has_context:
            encoded = tables.layout.encode(values)
            centres, squares = np.zeros((2, len(values), tables.layout.n_normal))
            for k, own in enumerate(chances.T):
                rows = np.flatnonzero(own > 1e-9)
                means = tables.expected(k, encoded[rows])
                centres[rows] += own[rows, None] * means
                squares[rows] += own[rows, None] * means**2
        else:
            centres, squares = chances @ tables.means, chances @ tables.means**2
        return centres, np.sqrt(chances @ self._variances + np.maximum(squares - centres**2, 0))

    def _by_forecasts(self, tables: Tables, chunk: Chunk, values: Reals) -> tuple[Reals, Reals]:
        """Return each reading's forecast, and the deviation of its error."""
        normal = np.ascontiguousarray(tables.layout.encode(values)[:, : tables.layout.n_normal])
        forecasts, fresh = tables.drift.view(FORECAST), np.zeros((normal.shape[1], BASELINE_STATE))
        states = np.array([self._states.pop(run, fresh) for run in chunk.runs.numbers])
        runs, components = chunk.runs.places(len(values)), score(tables, values, "index")[0]
        errors = forecast(forecasts, normal, runs, tables.means, components, states)
        self._states.update(zip(chunk.runs.numbers, map(np.ndarray.copy, states), strict=True))
        while len(self._states) > _MOST_RUNS:
            del self._states[next(iter(self._states))]
        return normal - errors * forecasts["error"], forecasts["error"]


def _variances(tables: Tables) -> Reals:
    """Return each component's variance of each normal feature, given any context."""
    variances = np.zeros(tables.means.shape)
    is_reading = ~tables.is_context[[feature.column for feature in tables.layout.features]]
    for k, own in enumerate(variances):
        for members, factor in tables.normal_blocks(k):
            part = factor[:, is_reading[members]]
            own[members[is_reading[members]]] = np.linalg.inv(part.T @ part).diagonal()
    return variances


def _decoded(tables: Tables, normal: Reals) -> Reals:
    """Return the normal features in their own columns and units, with NaN in the other columns."""
    layout = tables.layout
    values = np.full((len(normal), layout.n_columns), np.nan)
    for j, feature in enumerate(layout.features[: layout.n_normal]):
        values[:, feature.column] = layout.decode(j, normal[:, j])
    return values


def _usual_ranges(model: StoredModel, chunk: Chunk) -> Iterator[Reals]:
    """Yield the least and the most that training saw: in all, and for each device and time."""
    tables, fleet, count = model.tables, model.fleet, len(chunk.rows)
    if tables.bounds.size:
        bounds = tables.bounds.reshape(tables.layout.n_columns, -1).T
        yield np.where(bounds[MARGIN] > 0, bounds[[LEAST, MOST]], np.nan)
    if not (habits := model.habits):
        return
    times = chunk.wall_times() if habits.needs_times else np.full(count, np.nan)
    devices = habits.devices(chunk.names)[chunk.streams.places(count)]
    for own, cycles in (None, tables.habits), *([(fleet, fleet.habits)] if fleet else []):
        for period, columns, table in unpack_habits(cycles):
            slots = (np.nan_to_num(times) % period * len(table) // period).astype(np.intp)
            least, most, margin = np.moveaxis(table[slots], 2, 0)
            applies = ((devices >= 0) == bool(own)) & (~np.isnan(times) | (len(table) == 1))
            ends = np.full((2, count, tables.layout.n_columns), np.nan)
            ends[..., columns] = np.where(applies[:, None] & (margin > 0), [least, most], np.nan)
            yield ends * own.scales[devices] + own.offsets[devices] if own else ends
