"""Carrying the streams' states over from one model to the next."""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np

from pyclass.kernel.drift import BASELINE_STATE, CONFIDENCE, FORECAST, LEVELS, OFFSET, REPEATS
from pyclass.mixture.stored import StoredModel
from pyclass.pipeline.clock import Clock
from pyclass.pipeline.stage import States, gather, scatter

_OF_FORECAST = ("rate", "pull", "level", "landing", "error", "partner", "correlation")


def reading_of(model: StoredModel) -> dict[str, Any]:
    """Return how the model makes records and streams from a source, as plain data."""
    column, windowing = Clock.of(model.inputs).column, model.windowing
    return {
        "by": model.by,
        "time": column and column.names,
        "pivot": model.inputs.dialect.pivot,
        "window": windowing
        and (
            *(windowing.length, windowing.hop, windowing.trigger is None),
            *(channel.name for channel in windowing.source.columns),
        ),
    }


def meaning_of(model: StoredModel) -> dict[str, Any]:
    """Return what the numbers in a run's state mean, as plain data."""
    tables, forecasts = model.tables, []
    rows = np.ascontiguousarray(tables.drift).ravel().view(FORECAST)
    for feature, row in zip(tables.layout.features, rows, strict=False):
        key = model.schema.columns[feature.column].name, feature.family.index
        own = {name: float(row[name]) for name in _OF_FORECAST}
        forecasts.append((key, own | {"origin": feature.origin, "scale": feature.scale}))
    return {
        "n_classes": tables.n_classes,
        "chain": zlib.crc32(tables.transitions.tobytes()),
        "forecasts": forecasts,
        "width": tables.n_classes + tables.watch_state,
    }


def carry_over(states: States, old: dict[str, Any], new: dict[str, Any]) -> None:
    """Convert each run's state for a new model. What has no counterpart starts as zeros."""
    if old == new or not states:
        return
    before = gather(states, runs := list(states), np.zeros(old["width"]))
    after = np.zeros((len(runs), new["width"]))
    if (old["n_classes"], old["chain"]) == (count := new["n_classes"], new["chain"]):
        after[:, :count] = before[:, :count]
    known = {key: (at, own) for at, (key, own) in enumerate(old["forecasts"])}
    for at, (key, now) in enumerate(new["forecasts"]):
        if key not in known:
            continue
        place, then = known[key]
        source = before[:, old["n_classes"] + place * BASELINE_STATE :][:, :BASELINE_STATE]
        target = after[:, count + at * BASELINE_STATE :][:, :BASELINE_STATE]
        if then == now:
            target[:] = source
        elif then["rate"] and now["rate"] and bool(then["landing"]) == bool(now["landing"]):
            # The levels are facts of the device. The errors were those of another forecast.
            ratio = now["scale"] / then["scale"]
            shift = (then["origin"] - now["origin"]) * now["scale"]
            target[:, LEVELS] = ratio * source[:, LEVELS] + shift
            target[:, [CONFIDENCE, REPEATS]] = source[:, [CONFIDENCE, REPEATS]]
            if now["landing"]:
                level = ratio * (then["level"] + source[:, OFFSET]) + shift
                target[:, OFFSET] = level - now["level"]
            target[source[:, CONFIDENCE] == 0] = 0
    scatter(states, runs, after)
