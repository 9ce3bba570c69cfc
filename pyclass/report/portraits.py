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


class Axis(NamedTuple):
    name: str
    feature: int
    column: int
    levels: tuple[str, ...]
    logarithmic: bool
    period: float


class Portraits:
    """Of the largest classes, which are `shown`."""

    def __init__(self, model: StoredModel) -> None:
        self._model, self._layout, self._rng = model, model.mixture.layout, np.random.default_rng(0)
        self.shown = np.sort(np.argsort(-model.mixture.weights, kind="stable")[:MOST_CLASSES])
        self._drawn = draw_records(model.tables, self.shown.repeat(_EACH), self._rng)
        self.axes = []
        for j, feature in enumerate(self._layout.features):
            column = model.schema.columns[feature.column]
            if feature.family.kind == column.kind:
                scale = column.kind == "positive", feature.family.period
                self.axes.append(Axis(column.name, j, feature.column, column.categories, *scale))

    def _coordinates(self, axis: Axis, values: Values) -> Reals:
        places = np.array(values, np.float64)
        if axis.levels:
            return places + self._rng.uniform(-0.3, 0.3, places.shape)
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

    def most_telling(self) -> tuple[Axis, Axis] | None:
        """The column that best parts the classes, and the one that then adds most."""
        numeric = [axis for axis in self.axes if not axis.levels]
        axes = numeric if len(numeric) > 1 else self.axes
        weights = self._model.mixture.weights[self.shown]
        if len(axes) < 2:
            return None
        gaps = []
        for places in map(self._by_class, axes):
            means, variances = places.mean(axis=1), places.var(axis=1)
            gaps.append((means[:, None] - means) ** 2 / (variances[:, None] + variances + 1e-300))

        def parting(squares: Reals) -> float:
            return float(weights @ -np.expm1(-squares / 4) @ weights)

        first = max(range(len(axes)), key=lambda a: parting(gaps[a]))
        second = max(
            (a for a in range(len(axes)) if a != first),
            key=lambda a: parting(gaps[a] + gaps[first]),
        )
        return axes[first], axes[second]

    def points(self, across: Axis, up: Axis) -> tuple[list[Reals], Indices]:
        """Real records if the model still has some, and otherwise drawn ones; and their classes."""
        tables, records = self._model.tables, self._model.plot_sample
        if records is None:
            records = draw_records(tables, draw_classes(tables, POINTS, self._rng), self._rng)
        index, rarity = score(tables, records, "index", "rarity")
        near = rarity > 1e-12  # a glitch would squeeze all the rest into a corner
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
                steps = np.linspace(-3.2, 3.2, 41)
                deviation = np.sqrt(self._layout.variances(mixture.stats[k])[j])
                values = self._model.tables.means[k, j] + steps * deviation
                heights = np.exp(-(steps**2) / 2)
            else:
                values, heights = self._model.tables.grid(k, j)
                kept = np.flatnonzero(heights > 0.002 * heights.max())
                values, heights = (
                    part[kept[:: len(kept) // 100 + 1]] for part in (values, heights)
                )
            places = self._coordinates(axis, self._layout.decode(j, values))
            order = np.argsort(places)
            yield places[order], heights[order] / heights.max()

    def shares(self, axis: Axis) -> Reals:
        counts = marginal_counts(self._layout, self._model.mixture.stats[self.shown], axis.feature)
        counts /= np.maximum(counts.sum(axis=1, keepdims=True), 1e-9)
        return counts
