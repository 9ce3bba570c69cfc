"""Finding the column that names devices which take turns in one source."""

from __future__ import annotations

from collections.abc import Collection
from copy import copy

import numpy as np

from pyclass.errors import quoted
from pyclass.formats.batches import RawBatch
from pyclass.formats.objects import match_keys
from pyclass.kernel.buffers import Indices, Reals, Values
from pyclass.pipeline.clock import Clock
from pyclass.records.options import ColumnPlan, ReadOptions
from pyclass.records.time_numbers import ColumnName

_DEVICE = (
    "device|dev|unit|machine|meter|sensor|node|host|hostname|server|station|asset|vehicle|"
    "inverter|turbine|engine|motor|pump|topic|sender|mac|deviceid|sensorid"
)
_OF_A_NAME = "id|name|no|nr|number|key|serial"
_NO_DEVICE = "mode|status|state|class|label|target|type|kind|category|stage|step|event|level"
_FEWEST_ROWS = 12
_NEARLY_ALL = 0.95
_LONGEST_ROUND = 23 * 3600  # Names that come round more slowly may be shifts, days or months.


def find_by(batch: RawBatch, clock: Clock, options: ReadOptions) -> str | None:
    """Return the column whose names share timestamps, or rotate, in these first records.

    The categories of a table may do so too. So the column must be named like a device, or else the
    records must have times, and readings that follow the last under the same name.
    """
    header, clock = options.name_columns(batch.header), copy(clock)
    if batch.n_rows < _FEWEST_ROWS or not batch.header.named:
        return None
    plan, times = ColumnPlan(options, header), clock.read(batch, {})
    used = [name for name in plan.used if name not in (*clock.columns, *header.added)]
    fitted = {*plan.kinds, *match_keys(options.never_by, used).values()}
    words = {name: ColumnName(name, -1) for name in used if name not in fitted}
    devices = [
        name
        for name, own in words.items()
        if own.has(_DEVICE) and own.has_only(f"{_DEVICE}|{_OF_A_NAME}")
    ]
    if times is None and not devices:
        return None
    values, tallies = batch.numbers([header.positions[name] for name in used])
    others = [
        name
        for name, n_words in zip(used, tallies[:, 1], strict=True)
        if times is not None and name in words and (n_words or name in header.categorical)
        if name not in devices and not words[name].has(_NO_DEVICE)
    ]
    for name in devices + others:
        codes = batch.levels(header.positions[name]).compact().codes.astype(np.intp)
        if codes.min() < 0 and (codes < 0).mean() > 1 - _NEARLY_ALL:
            continue
        codes = codes - codes.min()
        if not 1 < codes.max() + 1 <= len(codes) // 2:
            continue
        order = np.argsort(codes, kind="stable")
        same = np.diff(codes[order]) == 0
        pairs = order[:-1][same], order[1:][same]  # These are each name's successive rows.
        if times is not None and _share_times(codes, times, *pairs):
            in_turn = True
        else:
            is_slow = times is not None and _median_step(times, *pairs) > _LONGEST_ROUND
            in_turn = _rotate(codes, *pairs) and (name in devices or not is_slow)
        if in_turn and (name in devices or _follow_own_past(values, *pairs, codes)):
            return name
    return None


def are_topics(senders: Collection[str]) -> bool:
    """Tell whether the senders are several MQTT topics, which unlike ports are lasting names."""
    return len(senders) > 1 and all(sender.startswith("mqtt") for sender in senders)


def parting_note(by: str) -> str:
    return (
        f"devices take turns, so each {quoted(by)} is a stream of its own; to take the records "
        "as they come, give --no-by (by=False)"
    )


def _median_step(times: Reals, before: Indices, after: Indices) -> float:
    return float(np.median(np.nan_to_num(np.abs(times[after] - times[before]))))


def _share_times(codes: Indices, times: Reals, before: Indices, after: Indices) -> bool:
    """Tell whether most names are at most times, and hardly any is there twice."""
    n_places = len(np.unique(times)) * (codes.max() + 1)
    once = np.mean(np.abs(times[after] - times[before]) > 0)
    return bool(once >= _NEARLY_ALL and len(codes) > 0.6 * n_places)


def _rotate(codes: Indices, before: Indices, after: Indices) -> bool:
    """Tell whether each name is back within two of its rounds. By chance, one in eight is not."""
    rounds = len(codes) / np.bincount(codes)
    on_time = np.mean(after - before < 2 * rounds[codes[after]])
    return bool(on_time >= _NEARLY_ALL and np.mean(np.diff(codes) != 0) > 2 / 3)


def _follow_own_past(values: Values, before: Indices, after: Indices, codes: Indices) -> bool:
    """Tell whether some reading is nearer the last under its name than chance would have it."""
    own = codes[after]
    chance = after[np.lexsort((np.random.default_rng(0).random(len(own)), own))]
    values = values.clip(-1e30, 1e30)
    values = values[:, ~(np.diff(values, axis=0) > 0).all(axis=0)]  # A counter is no reading.
    near, far = (np.nansum(np.abs(values[rows] - values[before]), 0) for rows in (after, chance))
    return bool((near < min(0.9, 1 - 2.5 / len(own) ** 0.5) * far).any())
