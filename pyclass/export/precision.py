"""What single precision does to a model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyclass.errors import PyclassError, quoted
from pyclass.export.streams import error_widths, steady_records, watch_each_class
from pyclass.kernel.buffers import Reals
from pyclass.kernel.layout import FeatureLayout, Transform
from pyclass.kernel.passes import score
from pyclass.kernel.tables import Tables
from pyclass.mixture.generation import draw_records
from pyclass.mixture.stored import StoredModel
from pyclass.schema import Column

TOLERANCE = 0.001  # nits of surprise
_LARGEST, _SMALLEST = 1e37, 1e-37  # a float's range, with room for a class's tails
_REACH = 3  # deviations: an error in a value this far out moves surprise three times as much
# Of a channel's rms. Fourth powers underflow below these, and above them peaks are cut, at 1e8.
_QUIETEST, _LOUDEST = 1e-9, 1e7
_SAMPLED = 2048  # records drawn from the model, to measure its rounding on


class Rounding(NamedTuple):
    error: float  # the most that surprise moved, on records drawn from the model
    warnings: list[str]


def single(values: Reals) -> Reals:
    """Round values to single precision, and return them as doubles."""
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(values).astype(np.float32).astype(np.float64)


def require_range(model: StoredModel, learning: bool) -> None:
    """Refuse a model whose numbers are too large or too small for single precision."""
    tables = model.tables
    for feature in tables.layout.features:
        sizes = [abs(feature.origin), feature.scale, 1 / feature.scale]
        if feature.family.logarithmic:
            sizes.append(1 / feature.origin)
        if max(sizes) > _LARGEST:
            raise PyclassError(
                f"column {quoted(model.schema.columns[feature.column].name)}: single precision "
                f"holds only sizes from {_SMALLEST:g} to {_LARGEST:g}; rescale it and fit again"
            )
    for channel, _, levels in _channels(model):
        loudest = max([*levels, channel.precision])
        if loudest > _LOUDEST or (levels and loudest < _QUIETEST):
            raise PyclassError(
                f"column {quoted(channel.name)}: it varies by about {loudest:.2g}, and a window in "
                f"single precision holds only {_QUIETEST:g} to {_LOUDEST:g}; rescale it and "
                "fit again"
            )
    arrays = [tables.layout.reals, tables.rows, tables.factors, tables.centres, tables.drift]
    arrays += [model.mixture.stats] * learning
    if not all(np.isfinite(single(array)).all() for array in arrays):
        raise PyclassError(
            "the model has numbers too large for single precision; rescale its weights or "
            "columns and fit again"
        )


def rounding(model: StoredModel) -> Rounding:
    """Measure how far single precision moves surprise, and warn of the columns to blame."""
    error = _measured_error(model.tables)
    if error <= TOLERANCE:
        return Rounding(error, _offset_warnings(model))
    steps, features = _relative_steps(model.tables), model.tables.layout.features
    worst, names = steps.max(axis=0), [model.name(tag) for tag in model.mixture.tags]
    warnings = [
        f"column {quoted(model.schema.columns[features[j].column].name)}: single precision is too "
        f"coarse, with steps of {worst[j]:.2g} deviations of class "
        f"{quoted(names[steps[:, j].argmax()])}, and surprise moves by up to {error:.2g} "
        "nits; subtract an offset or give a coarser --precision, and fit again"
        for j in np.flatnonzero(worst >= min(2 * TOLERANCE / _REACH, worst.max(initial=0)))
    ]
    return Rounding(error, warnings + _offset_warnings(model))


def _channels(model: StoredModel) -> Iterator[tuple[Column, float, list[float]]]:
    """Yield each channel, its greatest offset in any class, and its classes' rms and bands."""
    if not (windowing := model.windowing):
        return
    layout, centres = model.tables.layout, _extents(model.tables)[0]
    typical = {
        model.schema.columns[feature.column].name: np.abs(layout.decode(j, centres[:, j])).tolist()
        for j, feature in enumerate(layout.features[: layout.n_numeric])
    }
    for channel in windowing.source.columns:
        names = (f"{channel.name} {part}" for part in ("rms", *windowing.bands))
        levels = [level for name in names for level in typical.get(name, [])]
        yield channel, max(typical.get(f"{channel.name} mean", [0.0])), levels


def _offset_warnings(model: StoredModel) -> list[str]:
    """Warn of channels whose offset is so large that a float would lose their variation."""
    return [
        f"column {quoted(channel.name)}: single precision is too coarse for samples near "
        f"{offset:.2g} that vary by {min(levels):.2g}; subtract an offset and fit again"
        for channel, offset, levels in _channels(model)
        if levels and _step(np.array(offset)) > max(channel.precision, min(levels) / 100)
    ]


def _measured_error(tables: Tables) -> float:
    """Return the most that surprise moves when records and tables are rounded as on a device."""
    classes = np.arange(max(_SAMPLED, tables.n_components), dtype=np.int32) % tables.n_components
    layout = FeatureLayout.from_tables(
        tables.layout.n_columns, tables.layout.ints, single(tables.layout.reals)
    )
    device = replace(
        tables,
        layout=layout,
        rows=single(tables.rows),
        factors=single(tables.factors),
        centres=single(tables.centres),
        drift=single(tables.drift),
    )
    records = draw_records(tables, classes.astype(np.intp), np.random.default_rng(0))
    found = score(device, _rounded(layout, records), "surprise")[0]
    errors = np.abs(found - score(tables, records, "surprise")[0])
    if tables.drift.size:
        records = steady_records(tables, classes, np.random.default_rng(0))
        found = watch_each_class(device, _rounded(layout, records), classes)[0]
        errors = np.maximum(errors, np.abs(found - watch_each_class(tables, records, classes)[0]))
    return float(errors.max())


def _rounded(layout: FeatureLayout, records: Reals) -> Reals:
    rounded = single(records)
    standard = single(layout.encode(rounded))
    for j, feature in enumerate(layout.features[: layout.n_numeric]):
        rounded[:, feature.column] = layout.decode(j, standard[:, j])
    return rounded


def _relative_steps(tables: Tables) -> Reals:
    """Return the step between floats over the class's width, by class and numeric feature."""
    layout = tables.layout
    centres, widths = _extents(tables)
    steps = _step(centres) / widths
    for j, feature in enumerate(layout.features[: layout.n_numeric]):
        values = layout.decode(j, centres[:, j])
        units = values if feature.family.logarithmic else 1.0
        scale = 1.0 if feature.family.transform is Transform.IDENTITY else feature.scale
        steps[:, j] = np.maximum(steps[:, j], _step(values) / units * scale / widths[:, j])
    return steps


def _extents(tables: Tables) -> tuple[Reals, Reals]:
    """Return the centre and the width of each component in each numeric feature.

    In a block, a width is what the other features leave unexplained. With drift, it is no more than
    the error of the forecast.
    """
    layout = tables.layout
    centres, widths = np.empty((2, tables.n_components, layout.n_numeric))
    centres[:, : layout.n_normal] = tables.means
    for k in range(tables.n_components):
        for members, factor in tables.normal_blocks(k):
            widths[k, members] = 1 / np.linalg.norm(factor, axis=0)
        for j in range(layout.n_normal, layout.n_numeric):
            centres[k, j], widths[k, j] = tables.linear(k, j)
    if tables.drift.size:
        normal = widths[:, : layout.n_normal]
        np.minimum(normal, error_widths(tables), out=normal)
    return centres, widths


def _step(values: Reals) -> Reals:
    return np.spacing(np.abs(values)) * 2.0**29  # a float has that many fewer bits
