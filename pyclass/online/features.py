"""Keeping a learner's features true to records that outgrow them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyclass.kernel.buffers import Values
from pyclass.kernel.layout import Feature, FeatureLayout
from pyclass.kernel.passes import Records
from pyclass.mixture.features import categorical, describe_columns
from pyclass.records import infer_precision
from pyclass.schema import Column


def with_levels(
    layout: FeatureLayout, columns: tuple[Column, ...], values: Values, weight: float
) -> list[Feature]:
    """The features, with room for the categories in these records."""
    features = list(layout.features)
    for j in range(layout.n_numeric, layout.n_features):
        old = features[j]
        if old.family.kind == "categorical":
            seen = int(np.fmax.reduce(values[:, old.column], initial=0)) + 1
            levels = min(max(seen, old.levels), len(columns[old.column].categories))
            stale = old.unseen > -2 * math.log(weight / 2 + 1) + old.background
            if levels > old.levels or stale:
                features[j] = categorical(old.column, old.family, levels, weight)
    return features


def finer_columns(columns: tuple[Column, ...], values: Values) -> tuple[Column, ...]:
    """The first few records can suggest too coarse a precision. Only a coarse one matters."""
    finer = list(columns)
    for at, column in enumerate(columns):
        cells = np.sort(values[np.isfinite(values[:, at]), at])
        if (
            column.precision
            and len(cells)
            and cells[0] < cells[-1] < cells[0] + 50 * column.precision
        ):
            step = infer_precision(cells)
            finer[at] = replace(column, precision=step) if step < column.precision / 1.5 else column
    return tuple(finer)


def with_ranges(
    layout: FeatureLayout, columns: tuple[Column, ...], values: Values
) -> list[Feature]:
    """The features, described afresh where these records reach well past their ranges."""
    features, fresh = list(layout.features), describe_columns(columns, Records(values), 1.0, False)
    for j, old in enumerate(features[: layout.n_numeric]):
        new = fresh[old.column]
        if old.family.period or not np.isfinite(values[:, old.column]).any():
            continue
        wider = (new.high - new.low) / new.scale > 1.5 * (old.high - old.low) / old.scale
        centre = layout.encode(np.full((1, layout.n_columns), new.origin))[0, j]
        moved = old.family.normal and not old.low <= centre <= old.high
        if wider or moved or new.log_precision < old.log_precision - 0.4:
            features[j] = new
    return features
