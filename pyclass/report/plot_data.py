"""The shapes of a model's classes, in the coordinates that a chart uses."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyclass.kernel.buffers import Indices, Reals, Values
from pyclass.kernel.passes import score
from pyclass.mixture.generation import draw_classes, draw_records
from pyclass.mixture.stored import StoredModel
from pyclass.report.contrasts import marginal_counts

MOST_CLASSES, POINTS = 20, 1000
_EACH = 500  # records drawn from a class, to take its outline from
_JITTER = 0.3  # of the gap between two categories: keeps their points off each other
_LEAST_RARITY = 1e-12  # a rarer record is not plotted, as it would squeeze the rest into a corner
_CURVE_REACH, _CURVE_POINTS = 3.2, 41  # a normal curve's standard deviations each way, and points
_LEAST_HEIGHT, _MOST_POINTS = 0.002, 100  # of any other curve; the height is a share of its peak


class Axis(NamedTuple):
    """A column as a chart shows it."""

    name: str
    feature: int
    column: int
    levels: tuple[str, ...]  # its categories, if it has any
    logarithmic: bool
    period: float  # one turn, if it is an angle; otherwise 0


class PlotData:
    """Points, outlines and curves for the largest classes, whose indices are `shown`."""

    def __init__(self, model: StoredModel) -> None:
        self._model, self._layout, self._rng = model, model.mixture.layout, np.random.default_rng(0)
        self.shown = np.sort(np.argsort(-model.mixture.weights, kind="stable")[:MOST_CLASSES])
        self._drawn = draw_records(model.sampling_tables, self.shown.repeat(_EACH), self._rng)
        self.axes = []
        for j, feature in enumerate(self._layout.features):
            column = model.schema.columns[feature.column]
            if not feature.family.presence:
                scale = feature.family.logarithmic, feature.family.period
                self.axes.append(Axis(column.name, j, feature.column, column.categories, *scale))

    def _coordinates(self, axis: Axis, values: Values) -> Reals:
        places = np.array(values, np.float64)
        if axis.levels:
            return places + self._rng.uniform(-_JITTER, _JITTER, places.shape)
        if axis.period:
            origin = self._layout.features[axis.feature].origin
            return (places - origin) % axis.period + origin
        return np.log10(np.where(places > 0, places, np.nan)) if axis.logarithmic else places

    def _by_class(self, axis: Axis) -> Reals:
        """A row for each class. An angle is unwound about its class's direction."""
        places = self._coordinates(axis, self._drawn[:, axis.column]).reshape(-1, _EACH)
        if axis.period:
            centres = [self._model.tables.linear(k, axis.feature)[0] for k in self.shown]
            middles = self._layout.decode(axis.feature, np.array(centres))[:, None]
            places = (places - middles + axis.period / 2) % axis.period + middles - axis.period / 2
        known = ~np.isnan(places)
        means = np.where(known, places, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
        return np.where(known, places, means[:, None])

    def best_axes(self) -> tuple[Axis, Axis] | None:
        """The column that best separates the classes, and the one that then adds most."""
        numeric = [axis for axis in self.axes if not axis.levels]
        axes = numeric if len(numeric) > 1 else self.axes
        weights = self._model.mixture.weights[self.shown]
        if len(axes) < 2:
            return None
        gaps = []
        for places in map(self._by_class, axes):
            means, variances = places.mean(axis=1), places.var(axis=1)
            gaps.append((means[:, None] - means) ** 2 / (variances[:, None] + variances + 1e-300))

        def separation(squares: Reals) -> float:
            """The mean, over pairs of classes, of one less their Bhattacharyya overlap."""
            return float(weights @ -np.expm1(-squares / 4) @ weights)

        first = max(range(len(axes)), key=lambda a: separation(gaps[a]))
        second = max(
            (a for a in range(len(axes)) if a != first),
            key=lambda a: separation(gaps[a] + gaps[first]),
        )
        return axes[first], axes[second]

    def points(self, across: Axis, up: Axis) -> tuple[list[Reals], Indices]:
        """Real records if the model still has some, and otherwise drawn ones; and their classes."""
        tables, records = self._model.tables, self._model.plot_sample
        if records is None:
            records = draw_records(
                self._model.sampling_tables, draw_classes(tables, POINTS, self._rng), self._rng
            )
        index, rarity = score(tables, records, "index", "rarity")
        near = rarity > _LEAST_RARITY
        return [
            self._coordinates(axis, records[near, axis.column]) for axis in (across, up)
        ], index[near]

    def outlines(self, across: Axis, up: Axis) -> Iterator[tuple[Reals, Reals]]:
        """Each class's centre, and an ellipse two deviations out."""
        turn = np.linspace(0, 2 * np.pi, 91)
        for cloud in np.stack([self._by_class(across), self._by_class(up)], axis=1):
            centre, spreads = cloud.mean(axis=1), cloud.std(axis=1) + 1e-300
            standard = (cloud - centre[:, None]) / spreads[:, None]
            lag = np.arccos(np.clip((standard[0] * standard[1]).mean(), -1, 1))
            outline = centre[:, None] + 2 * spreads[:, None] * np.cos([turn, turn + lag])
            for side, axis in enumerate((across, up)):
                if axis.period:
                    outline[side] = self._coordinates(axis, outline[side])
                    outline[side, 1:][np.abs(np.diff(outline[side])) > axis.period / 2] = np.nan
            yield centre, outline

    def curves(self, axis: Axis) -> Iterator[tuple[Reals, Reals]]:
        """Each class's density, scaled to a peak of 1."""
        mixture, j = self._model.mixture, axis.feature
        for k in self.shown:
            if j < self._layout.n_normal:
                steps = np.linspace(-_CURVE_REACH, _CURVE_REACH, _CURVE_POINTS)
                deviation = np.sqrt(self._layout.variances(mixture.stats[k])[j])
                values = self._model.tables.means[k, j] + steps * deviation
                heights = np.exp(-(steps**2) / 2)
            else:
                values, heights = self._model.tables.grid(k, j)
                kept = np.flatnonzero(heights > _LEAST_HEIGHT * heights.max())
                values, heights = (
                    part[kept[:: len(kept) // _MOST_POINTS + 1]] for part in (values, heights)
                )
            places = self._coordinates(axis, self._layout.decode(j, values))
            order = np.argsort(places)
            yield places[order], heights[order] / heights.max()

    def shares(self, axis: Axis) -> Reals:
        counts = marginal_counts(self._layout, self._model.mixture.stats[self.shown], axis.feature)
        counts /= np.maximum(counts.sum(axis=1, keepdims=True), 1e-9)
        return counts
