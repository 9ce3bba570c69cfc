"""Passes over an array of records: gathering statistics, and scoring."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from itertools import count, takewhile
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from pyclass.errors import PyclassError
from pyclass.kernel._native import ffi, lib
from pyclass.kernel.buffers import Ints, Reals, Values, pointer
from pyclass.kernel.layout import FeatureLayout
from pyclass.kernel.tables import Tables
from pyclass.kernel.team import team_with

_PATHS = {
    (ffi.string(path.name).decode(), bool(path.single)): path
    for path in takewhile(bool, map(lib.pc_path_at, count()))
}
VERDICT = ("index", "probability", "surprise", "rarity", "cause")  # outputs of `score`
PATH_NAMES = tuple(dict.fromkeys(name for name, _ in _PATHS))
_FLOATS = (np.dtype(np.float64), np.dtype(np.float32))
_NEGLIGIBLE = 1e-6  # a smaller membership is dropped, which spares its class the record


def path_name() -> str:
    """Return the name of the fastest instruction set, unless PYCLASS_KERNEL names another."""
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
        """Return some of the records, with their weights and labels."""
        values, weights, labels = self
        by_number = not isinstance(which, slice) and which.dtype != bool
        quick = by_number and values.flags.c_contiguous  # `take` would copy any other array whole
        return Records(
            values.take(np.asarray(which), axis=0) if quick else values[which],
            None if weights is None else weights[which],
            None if labels is None else labels[which],
        )


class NeighbourPrior(Protocol):
    """How a record's class depends on its neighbours'. Only a spatial pass looks inside one."""

    @property
    def cost(self) -> float: ...


class EStep(NamedTuple):
    """How a pass shares each record among the classes: the expectation step of EM."""

    tables: Tables
    subclasses: Tables | None = None  # two for each class, to price a split
    total: bool = False  # give each record wholly to its best class
    overlaps: bool = False  # gather the entropy that each pair of classes shares
    exact: bool = False  # double precision throughout, and no membership is negligible
    double: bool = False  # double precision, whatever the tables would allow
    coupling: NeighbourPrior | None = None  # for a pass that finds the memberships itself


class RecordTerms(NamedTuple):
    """The sums over records that the message needs, and the classes' statistics do not hold."""

    entropy: float = 0.0  # of the memberships, in nits
    common: float = 0.0  # ln of the factors that every class shares: Jacobians, unseen categories
    background_weight: float = 0.0
    background_cost: float = 0.0  # of those records' values; from a pass, with their prior odds

    def plus(self, other: RecordTerms) -> RecordTerms:
        return RecordTerms(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))

    def times(self, factor: float) -> RecordTerms:
        return RecordTerms(*(term * factor for term in self))


@dataclass
class PassResult:
    """What a pass gathers. `pc_pass_result` in csrc/host/paths/pass.h describes the arrays."""

    stats: Reals
    sub_stats: Reals | None
    sub_entropy: Reals | None
    overlap: Reals | None
    terms: RecordTerms
    coupling: NeighbourPrior | None = None

    def add(self, layout: FeatureLayout, other: PassResult) -> PassResult:
        layout.add(self.stats, other.stats)
        if self.sub_stats is not None and other.sub_stats is not None:
            layout.add(self.sub_stats, other.sub_stats)
        if self.sub_entropy is not None and other.sub_entropy is not None:
            self.sub_entropy += other.sub_entropy
        if self.overlap is not None and other.overlap is not None:
            self.overlap += other.overlap
        self.terms = self.terms.plus(other.terms)
        return self

    def with_neighbours(self, entropy: float, coupling: NeighbourPrior | None) -> PassResult:
        """Add what a spatial pass found along with the memberships that it gave this one."""
        return replace(self, terms=self.terms._replace(entropy=float(entropy)), coupling=coupling)


def exact_path() -> Any:
    """Return the kernel's functions in double precision, for the chosen instruction set."""
    return _PATHS[path_name(), False]


def describe_records(values: Values, width: int) -> Any:
    """Return a `pc_records` for an array of floats with any strides, without a copy."""
    if values.ndim != 2 or values.shape[1] < width or values.dtype not in _FLOATS:
        raise ValueError(f"records need {width} columns of native floats")
    address = (
        ffi.from_buffer(values)  # far quicker, but takes only a contiguous array
        if values.flags.c_contiguous
        else ffi.cast("void *", values.__array_interface__["data"][0])
    )
    return ffi.new("pc_records *", (address, len(values), *values.strides, values.itemsize == 4))


def _choose_path(e_step: EStep, single: bool | None) -> Any:
    tables, subclasses = e_step.tables, e_step.subclasses
    models = [tables.native]
    if subclasses:
        if (subclasses.n_components, subclasses.layout) != (2 * tables.n_components, tables.layout):
            raise ValueError("each class needs two subclasses, of the same layout")
        models.append(subclasses.native)
    if single is None:
        single = not (e_step.exact or e_step.double) and all(map(lib.pc_single_suffices, models))
    return _PATHS[path_name(), single]


class Accumulator:
    """A pass that takes its records a batch at a time."""

    def __init__(self, e_step: EStep, single: bool | None = None) -> None:
        self._e_step, self._path = e_step, _choose_path(e_step, single)
        k, size = e_step.tables.n_components, e_step.tables.layout.stats_size
        subclasses = e_step.subclasses.native if e_step.subclasses else ffi.NULL
        self._arrays = (
            np.zeros((k, size)),
            np.zeros((2 * k, size)) if e_step.subclasses else None,
            np.zeros(k) if e_step.subclasses else None,
            np.zeros((k, k)) if e_step.overlaps else None,
        )
        self._result = ffi.new("pc_pass_result *", tuple(map(pointer, self._arrays)))
        self._rules = (subclasses, e_step.total, 0.0 if e_step.exact else _NEGLIGIBLE)
        self._work = self._path.work(e_step.tables.native, subclasses)

    def add(
        self, records: Records, given: Ints | Reals | None = None, left_out: Any = ffi.NULL
    ) -> None:
        """Add records. `given` replaces the E-step by each record's class or memberships."""
        tables, n_rows = self._e_step.tables, len(records.values)
        assigned = given is not None and given.ndim == 1
        known = (
            pointer(records.weights, n_rows),
            pointer(records.labels, n_rows),
            pointer(given if assigned else None, n_rows),
            pointer(None if assigned else given, n_rows, tables.n_components + 1),
            left_out,
        )
        e_step = ffi.new("pc_e_step *", known + self._rules)
        source = describe_records(records.values, tables.layout.n_columns)
        self._path.gather(tables.native, self._result, source, e_step, team_with(self._work))

    @property
    def moved(self) -> float:
        """How far the shares of `left_out` have moved in all."""
        return float(self._result.moved)

    def totals(self) -> PassResult:
        sums = self._result
        return PassResult(
            *self._arrays,
            RecordTerms(sums.entropy, sums.common, sums.background_weight, sums.background_cost),
        )


def gather(
    e_step: EStep, records: Records, given: Ints | Reals | None = None, single: bool | None = None
) -> PassResult:
    """Run one pass. `given` replaces the E-step by each record's class or memberships."""
    accumulator = Accumulator(e_step, single)
    accumulator.add(records, given)
    return accumulator.totals()


def score(tables: Tables, values: Values, *wanted: str, rough: bool = False) -> list[NDArray[Any]]:
    """Return the named members of `pc_outputs` for each record. `rough` allows single precision."""
    widths = {"scores": (tables.n_components + 1,), "probabilities": (tables.n_components,)}
    names = {*wanted, *(["rarity"] if "cause" in wanted else [])}
    arrays = {
        name: np.empty(
            (len(values), *widths.get(name, ())), np.int32 if name in ("index", "cause") else float
        )
        for name in names
    }
    outputs = ffi.new("pc_outputs *", {name: pointer(array) for name, array in arrays.items()})
    path = _PATHS[path_name(), rough and bool(lib.pc_single_suffices(tables.native))]
    team = team_with(path.work(tables.native, ffi.NULL))
    path.score(tables.native, outputs, describe_records(values, tables.layout.n_columns), team)
    return [arrays[name] for name in wanted]


def shares_under_labels(tables: Tables, records: Records) -> Reals:
    """Return each record's memberships. A labelled one is shared only within its label."""
    scores = score(tables, records.values, "scores")[0][:, :-1]
    if records.labels is not None:
        labels, owners = records.labels[:, None], tables.owner_of(np.arange(tables.n_components))
        scores[(labels >= 0) & (labels != owners)] = -np.inf
    shares: Reals = np.exp(scores - scores.max(axis=1, keepdims=True))
    shares /= shares.sum(axis=1, keepdims=True)
    return shares


def score_one(tables: Tables, record: list[float]) -> tuple[int, float, float, float, int]:
    """Return a record's class index, probability, surprise, rarity and cause, from the core."""
    model = tables.native
    if len(record) != model.n_columns:
        raise ValueError(f"a record needs {model.n_columns} values")
    result, values = ffi.new("pc_result *"), ffi.new("double[]", record)
    work = ffi.new("double[]", model.n_classes + lib.pc_score_work(model))
    spare = work + model.n_classes
    lib.pc_score(model, result, work, values, spare)
    lib.pc_explain(model, result, values, spare)
    return result.index, result.probability, result.surprise, result.rarity, result.cause
