"""Keeping a learner's features true to records that outgrow them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyclass.kernel.buffers import Values
from pyclass.kernel.layout import Feature, FeatureLayout
from pyclass.kernel.passes import Records
from pyclass.mixture.features import categorical, describe_columns
from pyclass.mixture.relayout import convert_stats, with_features
from pyclass.mixture.stored import StoredModel
from pyclass.online import tuning
from pyclass.records.precision import infer_precision
from pyclass.schema import Column, Schema


def add_categories(
    layout: FeatureLayout, columns: tuple[Column, ...], values: Values, weight: float
) -> list[Feature]:
    """Return the features, with room for the categories in these records.

    The chance of an unseen category falls as `weight`, that of all records so far, grows.
    """
    features = list(layout.features)
    for j in range(layout.n_numeric, layout.n_features):
        old = features[j]
        if old.family.kind == "categorical":
            seen = int(np.fmax.reduce(values[:, old.column], initial=0)) + 1
            levels = min(max(seen, old.levels), len(columns[old.column].categories))
            earlier = weight / tuning.UNSEEN_REPRICING_GROWTH
            stale = old.unseen > categorical(old.column, old.family, old.levels, earlier).unseen
            if levels > old.levels or stale:
                features[j] = categorical(old.column, old.family, levels, weight)
    return features


def refine_precisions(columns: tuple[Column, ...], values: Values) -> tuple[Column, ...]:
    """Return the columns, with a finer precision where these records show the need for one."""
    finer = list(columns)
    for at, column in enumerate(columns):
        cells = np.sort(values[np.isfinite(values[:, at]), at])
        if not (column.precision and len(cells)):
            continue
        if cells[0] < cells[-1] < cells[0] + tuning.COARSE_STEPS * column.precision:
            precision = infer_precision(cells)
            if precision < column.precision / tuning.PRECISION_GAIN:
                finer[at] = replace(column, precision=precision)
    return tuple(finer)


def widen_ranges(
    layout: FeatureLayout, columns: tuple[Column, ...], values: Values
) -> list[Feature]:
    """Return the features, described afresh where the records are far wider, elsewhere or finer."""
    features, fresh = list(layout.features), describe_columns(columns, Records(values), 1.0, False)
    for j, old in enumerate(features[: layout.n_numeric]):
        new = fresh[old.column]
        if old.family.circular or not np.isfinite(values[:, old.column]).any():
            continue
        widest = tuning.RANGE_GROWTH * (old.high - old.low) / old.scale
        wider = (new.high - new.low) / new.scale > widest
        centre = layout.encode(np.full((1, layout.n_columns), new.origin))[0, j]
        moved = old.family.normal and not old.low <= centre <= old.high
        finer = new.log_precision < old.log_precision - tuning.LOG_PRECISION_GAIN
        if wider or moved or finer:
            features[j] = new
    return features


def convert_model(model: StoredModel, features: list[Feature], named: Schema) -> StoredModel:
    """Convert the statistics to these features. `named` has the names of any new categories.

    The model's tables are left for the caller to rebuild.
    """
    mixture = model.mixture
    if tuple(features) == mixture.layout.features:
        return model
    layout, columns = with_features(mixture.layout, features), list[Column](model.schema.columns)
    for feature in features:
        if feature.family.kind == "categorical":
            categories = named.columns[feature.column].categories[: feature.levels]
            columns[feature.column] = replace(columns[feature.column], categories=categories)
    stats = convert_stats(mixture.stats, mixture.layout, layout)
    schema = replace(model.schema, columns=tuple(columns))
    return replace(model, schema=schema, mixture=replace(mixture, layout=layout, stats=stats))
