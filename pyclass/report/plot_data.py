"""The shapes of a model's classes, in the coordinates that a chart uses."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyclass.kernel.buffers import Indices, Reals, Values
from pyclass.kernel.judging import score_classes
from pyclass.mixture.generation import draw_classes, draw_records
from pyclass.mixture.stored import StoredModel
from pyclass.report.contrasts import marginal_counts

MOST_CLASSES, POINTS = 20, 1000
_EACH = 500  # records drawn from a component, to take its outline from
_JITTER = 0.3  # of the gap between two categories: keeps their points off each other
_LEAST_RARITY = 1e-12  # a rarer record is not plotted, as it would squeeze the rest into a corner
_CURVE_REACH, _CURVE_POINTS = 3.2, 41  # a normal curve's standard deviations each way, and points
_LEAST_HEIGHT, _MOST_POINTS = 0.002, 100  # of any other curve; the height is a share of its peak
_MOST_SUMMED = 300  # points of a curve that sums several components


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
        weights = model.tables.by_class(model.mixture.weights)
        self.shown = np.sort(np.argsort(-weights, kind="stable")[:MOST_CLASSES])
        owners = model.tables.owner_of(np.arange(model.mixture.n_components))
        self._components = np.flatnonzero(np.isin(owners, self.shown))
        self._owners = owners[self._components]
        self._weights = model.mixture.weights[self._components]
        self._drawn = draw_records(model.sampling_tables, self._components.repeat(_EACH), self._rng)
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

    def _by_component(self, axis: Axis) -> Reals:
        """Return each component's drawn values. An angle is unwound about its direction."""
        places = self._coordinates(axis, self._drawn[:, axis.column]).reshape(-1, _EACH)
        if axis.period:
            centres = [
                self._model.tables.linear(k, axis.feature)[0] for k in self._components.tolist()
            ]
            middles = self._layout.decode(axis.feature, np.array(centres))[:, None]
            places = (places - middles + axis.period / 2) % axis.period + middles - axis.period / 2
        known = ~np.isnan(places)
        means = np.where(known, places, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
        return np.where(known, places, means[:, None])

    def best_axes(self) -> tuple[Axis, Axis] | None:
        """Return the column that best separates the classes, and the one that then adds most."""
        numeric = [axis for axis in self.axes if not axis.levels]
        axes = numeric if len(numeric) > 1 else self.axes
        rivals = (self._owners[:, None] != self._owners) | (len(self.shown) == 1)
        if len(axes) < 2:
            return None
        gaps = []
        for places in map(self._by_component, axes):
            means, variances = places.mean(axis=1), places.var(axis=1)
            gaps.append((means[:, None] - means) ** 2 / (variances[:, None] + variances + 1e-300))

        def separation(squares: Reals) -> float:
            """Average one less the Bhattacharyya overlap, over pairs of rival components."""
            return float(self._weights @ (rivals * -np.expm1(-squares / 4)) @ self._weights)

        first = max(range(len(axes)), key=lambda a: separation(gaps[a]))
        second = max(
            (a for a in range(len(axes)) if a != first),
            key=lambda a: separation(gaps[a] + gaps[first]),
        )
        return axes[first], axes[second]

    def points(self, across: Axis, up: Axis) -> tuple[list[Reals], Indices]:
        """Return the model's sample of records, or else drawn ones, and their classes."""
        tables, records = self._model.tables, self._model.plot_sample
        if records is None:
            records = draw_records(
                self._model.sampling_tables, draw_classes(tables, POINTS, self._rng), self._rng
            )
        index, rarity = score_classes(tables, records, "index", "rarity")
        near = rarity > _LEAST_RARITY
        return [
            self._coordinates(axis, records[near, axis.column]) for axis in (across, up)
        ], index[near]

    def outlines(self, across: Axis, up: Axis) -> Iterator[tuple[int, Reals, Reals]]:
        """Yield each component's class, centre and two-deviation ellipse, largest first."""
        turn = np.linspace(0, 2 * np.pi, 91)
        clouds = np.stack([self._by_component(across), self._by_component(up)], axis=1)
        order = np.argsort(-self._weights, kind="stable")
        for owner, cloud in zip(self._owners[order].tolist(), clouds[order], strict=True):
            centre, spreads = cloud.mean(axis=1), cloud.std(axis=1) + 1e-300
            standard = (cloud - centre[:, None]) / spreads[:, None]
            lag = np.arccos(np.clip((standard[0] * standard[1]).mean(), -1, 1))
            outline = centre[:, None] + 2 * spreads[:, None] * np.cos([turn, turn + lag])
            for side, axis in enumerate((across, up)):
                if axis.period:
                    outline[side] = self._coordinates(axis, outline[side])
                    outline[side, 1:][np.abs(np.diff(outline[side])) > axis.period / 2] = np.nan
            yield owner, centre, outline

    def curves(self, axis: Axis) -> Iterator[tuple[Reals, Reals]]:
        """Yield each class's density, scaled to a peak of 1."""
        for owner in self.shown:
            own = self._owners == owner
            parts = [self._density(axis, k) for k in self._components[own].tolist()]
            places = np.unique(np.concatenate([places for places, _ in parts]))
            places = places[:: len(places) // _MOST_SUMMED + 1]
            heights = self._weights[own] @ [np.interp(places, *part, 0, 0) for part in parts]
            yield places, heights / heights.max()

    def _density(self, axis: Axis, k: int) -> tuple[Reals, Reals]:
        """Return places in rising order, and a component's density at each."""
        tables, j = self._model.tables, axis.feature
        if j < self._layout.n_normal:
            steps = np.linspace(-_CURVE_REACH, _CURVE_REACH, _CURVE_POINTS)
            deviation = np.sqrt(self._layout.variances(self._model.mixture.stats[k])[j])
            values, heights = tables.means[k, j] + steps * deviation, np.exp(-(steps**2) / 2)
        else:
            values, heights = tables.grid(k, j)
        heights = heights / (heights.sum() * (values[1] - values[0]))
        kept = np.flatnonzero(heights > _LEAST_HEIGHT * heights.max())
        kept = kept[:: len(kept) // _MOST_POINTS + 1]
        places = self._coordinates(axis, self._layout.decode(j, values[kept]))
        order = np.argsort(places)
        return places[order], heights[kept][order]

    def shares(self, axis: Axis) -> Reals:
        """Return a row for each class, and a column for each category."""
        counts = marginal_counts(self._layout, self._model.mixture.stats, axis.feature)
        counts = self._model.tables.by_class(counts.T).T[self.shown]
        counts /= np.maximum(counts.sum(axis=1, keepdims=True), 1e-9)
        return counts


class Spectrum(NamedTuple):
    """Each class's spectrogram in one channel of a model with a window."""

    channel: str
    bands: tuple[str, ...]  # from the lowest up
    levels: Reals  # in decibels, by class, part of the window and band. Octaves have one part.


def spectra(model: StoredModel) -> list[Spectrum]:
    """Return a `Spectrum` for each channel whose bands the model uses."""
    if not (windowing := model.windowing):
        return []
    tables, rising = model.tables, slice(None, None, 1 if windowing.edges else -1)
    layout, means = tables.layout, tables.shares_of_class @ tables.means
    typical = {
        model.schema.columns[feature.column].name: layout.decode(j, means[:, j])
        for j, feature in enumerate(layout.features[: layout.n_normal])
    }
    found = []
    for channel in windowing.source.columns:
        parts = windowing.band_names(channel.name)
        if all(name in typical for part in parts for name in part):
            levels = np.moveaxis(np.array([[typical[n] for n in p[rising]] for p in parts]), 2, 0)
            levels = levels if windowing.edges else 20 * np.log10(levels)
            found.append(Spectrum(channel.name, windowing.bands[rising], levels))
    return found
