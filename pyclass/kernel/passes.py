"""Passes over an array of records: gathering statistics, and scoring."""

from __future__ import annotations

import os
import threading
from dataclasses import dataclass
from itertools import count, takewhile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.errors import PyclassError
from pyclass.kernel._native import ffi, lib
from pyclass.kernel.buffers import Ints, Reals, Values, pointer
from pyclass.kernel.layout import Layout
from pyclass.kernel.tables import Tables

_PATHS = {
    (ffi.string(path.name).decode(), bool(path.single)): path
    for path in takewhile(bool, map(lib.pc_path_at, count()))
}
VERDICT = ("index", "probability", "surprise", "rarity", "cause")  # outputs of `score`
PATH_NAMES = tuple(dict.fromkeys(name for name, _ in _PATHS))
_NEGLIGIBLE = 1e-6
_local = threading.local()


def path_name() -> str:
    """The fastest path, unless PYCLASS_KERNEL names another."""
    name = os.environ.get("PYCLASS_KERNEL") or PATH_NAMES[-1]
    if name not in PATH_NAMES:
        raise PyclassError(f"PYCLASS_KERNEL is {name!r}: this machine has {', '.join(PATH_NAMES)}")
    return name


class Records(NamedTuple):
    """Rows of values, perhaps with more columns than a model reads, and what is known of them."""

    values: Values
    weights: Reals | None = None
    labels: Ints | None = None  # the class that each must be in, or -1

    def rows(self, which: slice | NDArray[Any]) -> Records:
        values, weights, labels = self
        return Records(
            values[which],
            None if weights is None else weights[which],
            None if labels is None else labels[which],
        )


class Weighing(NamedTuple):
    """How a pass weighs records among the classes."""

    tables: Tables
    subclasses: Tables | None = None
    total: bool = False
    overlaps: bool = False
    exact: bool = False  # double precision throughout, and no membership is negligible
    double: bool = False  # double precision, whatever the tables would allow
    coupling: object = None  # for a pass over neighbours, which weighs the records itself


@dataclass
class Totals:
    """What a pass gathers: see `pc_totals`."""

    stats: Reals
    sub_stats: Reals | None
    sub_entropy: Reals | None
    overlap: Reals | None
    sums: Reals  # entropy, jacobian, wild weight, wild cost
    coupling: Any = None

    def add(self, layout: Layout, other: Totals) -> Totals:
        layout.add(self.stats, other.stats)
        if self.sub_stats is not None and other.sub_stats is not None:
            layout.add(self.sub_stats, other.sub_stats)
        for name in ("sub_entropy", "overlap", "sums"):
            if (mine := getattr(self, name)) is not None:
                mine += getattr(other, name)
        return self


def exact_path() -> Any:
    return _PATHS[path_name(), False]


def _describe(values: Values, layout: Layout) -> Any:
    if values.ndim != 2 or values.shape[1] < layout.n_columns or values.dtype not in ("=f4", "=f8"):
        raise ValueError(f"records need {layout.n_columns} columns of native floats")
    address = ffi.cast("void *", values.__array_interface__["data"][0])
    return ffi.new("pc_records *", (address, len(values), *values.strides, values.itemsize == 4))


def _work(size: int) -> Any:
    """This thread's buffer, which is kept so that its pages stay mapped."""
    if len(getattr(_local, "work", ())) < size:
        _local.work = ffi.from_buffer(np.empty(size, np.uint8))
    return _local.work


def _choose_path(how: Weighing, single: bool | None) -> Any:
    tables, subclasses = how.tables, how.subclasses
    models = [tables.native]
    if subclasses:
        if (subclasses.n_classes, subclasses.layout) != (2 * tables.n_classes, tables.layout):
            raise ValueError("each class needs two subclasses, of the same layout")
        models.append(subclasses.native)
    if single is None:
        single = not (how.exact or how.double) and all(map(lib.pc_single_suffices, models))
    return _PATHS[path_name(), single]


class Gathering:
    """A pass that takes its records a batch at a time, on the thread that made it."""

    def __init__(self, how: Weighing, single: bool | None = None) -> None:
        self._how, self._path = how, _choose_path(how, single)
        k, size = how.tables.n_classes, how.tables.layout.stats_size
        subclasses = how.subclasses.native if how.subclasses else ffi.NULL
        self._arrays = (
            np.zeros((k, size)),
            np.zeros((2 * k, size)) if how.subclasses else None,
            np.zeros(k) if how.subclasses else None,
            np.zeros((k, k)) if how.overlaps else None,
        )
        self._totals = ffi.new("pc_totals *", tuple(map(pointer, self._arrays)))
        self._rules = (subclasses, how.total, 0.0 if how.exact else _NEGLIGIBLE)
        self._work = _work(self._path.work(how.tables.native, subclasses))

    def add(self, records: Records, given: Ints | Reals | None = None) -> None:
        """`given` replaces weighing: a class for each record, or its memberships."""
        tables, n_rows = self._how.tables, len(records.values)
        assigned = given is not None and given.ndim == 1
        known = (
            pointer(records.weights, n_rows),
            pointer(records.labels, n_rows),
            pointer(given if assigned else None, n_rows),
            pointer(None if assigned else given, n_rows, tables.n_classes + 1),
        )
        weighing = ffi.new("pc_weighing *", known + self._rules)
        source = _describe(records.values, tables.layout)
        self._path.gather(tables.native, self._totals, source, weighing, self._work)

    def totals(self) -> Totals:
        sums = self._totals
        return Totals(
            *self._arrays, np.array([sums.entropy, sums.jacobian, sums.wild_weight, sums.wild_cost])
        )


def gather(
    how: Weighing, records: Records, given: Ints | Reals | None = None, single: bool | None = None
) -> Totals:
    """One pass. `given` replaces weighing: a class for each record, or its memberships."""
    gathering = Gathering(how, single)
    gathering.add(records, given)
    return gathering.totals()


def score(tables: Tables, values: Values, *wanted: str, rough: bool = False) -> list[NDArray[Any]]:
    """The named members of `pc_outputs`, for each record. `rough` allows single precision."""
    widths = {"scores": (tables.n_classes + 1,), "probabilities": (tables.n_classes,)}
    names = {*wanted, *(("rarity", "cause") if {"rarity", "cause"} & set(wanted) else ())}
    arrays = {
        name: np.empty(
            (len(values), *widths.get(name, ())), np.int32 if name in ("index", "cause") else float
        )
        for name in names
    }
    outputs = ffi.new("pc_outputs *", {name: pointer(array) for name, array in arrays.items()})
    path = _PATHS[path_name(), rough and bool(lib.pc_single_suffices(tables.native))]
    work = _work(path.work(tables.native, ffi.NULL))
    path.score(tables.native, outputs, _describe(values, tables.layout), work)
    return [arrays[name] for name in wanted]


def score_one(tables: Tables, record: list[float]) -> tuple[int, float, float, float, int]:
    """A record's class index, probability, surprise, rarity and cause, from the portable core."""
    model = tables.native
    if len(record) != model.n_columns:
        raise ValueError(f"a record needs {model.n_columns} values")
    result, values = ffi.new("pc_result *"), ffi.new("double[]", record)
    work = ffi.new("double[]", model.n_classes + lib.pc_score_work(model))
    spare = work + model.n_classes
    lib.pc_score(model, result, work, values, spare)
    lib.pc_explain(model, result, values, spare)
    return result.index, result.probability, result.surprise, result.rarity, result.cause
