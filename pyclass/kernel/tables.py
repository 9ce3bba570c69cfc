"""The tables that records are scored from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.errors import PyclassError
from pyclass.kernel._native import lib
from pyclass.kernel.buffers import Flags, Ints, Reals, pointer
from pyclass.kernel.caching import cached_property, replace
from pyclass.kernel.ensemble import Member, pack, unpack
from pyclass.kernel.layout import FeatureLayout
from pyclass.kernel.team import team_with

NEVER = -1e30  # ln of an impossible event
NO_LIMIT = 1e37  # A limit of this size or more is none.
_GRID = 2048  # points that a linear feature is sampled and drawn from
_NO_REALS, _NO_INTS = np.empty(0), np.empty(0, np.int32)


@dataclass(frozen=True, eq=False)
class Tables:
    """The arrays of a `pc_model`. docs/reference/model-file.md describes each."""

    layout: FeatureLayout
    shapes: Ints
    rows: Reals
    factors: Reals
    background: Reals
    calibration: Reals = field(default_factory=lambda: _NO_REALS)
    transitions: Reals = field(default_factory=lambda: _NO_REALS)
    drift: Reals = field(default_factory=lambda: _NO_REALS)
    drift_calibration: Reals = field(default_factory=lambda: _NO_REALS)
    owners: Ints = field(default_factory=lambda: _NO_INTS)
    bounds: Reals = field(default_factory=lambda: _NO_REALS)
    level_limit: Reals = field(default_factory=lambda: _NO_REALS)
    ensemble_ints: Ints = field(default_factory=lambda: _NO_INTS)
    ensemble_reals: Reals = field(default_factory=lambda: _NO_REALS)
    centres: Reals = field(default_factory=lambda: _NO_REALS)
    rules: Reals = field(default_factory=lambda: _NO_REALS)
    habits: Reals = field(default_factory=lambda: _NO_REALS)
    accepted: Reals = field(default_factory=lambda: _NO_REALS)
    detector: Tables | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Tables, tuple(getattr(self, member.name) for member in fields(self))

    def with_alarms_of(self, other: Tables) -> Tables:
        """Return these classes with another's calibrations, drift, bounds and rules."""
        return replace(
            self,
            calibration=other.calibration,
            drift=other.drift,
            drift_calibration=other.drift_calibration,
            bounds=other.bounds,
            rules=other.rules,
        )

    def classes_alone(self) -> Tables:
        """Return the tables less what cannot learn: ensemble, detector, bounds and habits."""
        without = replace(self, bounds=_NO_REALS, level_limit=_NO_REALS, habits=_NO_REALS)
        return replace(without, detector=None, accepted=_NO_REALS).with_ensemble([])

    def with_judges_of(self, other: Tables) -> Tables:
        """Return these classes with all that judged rarity for others of the same features."""
        own = replace(self.with_alarms_of(other), accepted=other.accepted)
        return replace(
            own, detector=other.detector, level_limit=other.level_limit, habits=other.habits
        )

    @cached_property
    def judge(self) -> Tables:
        """The components that judge rarity: the detector's, or else these."""
        return replace(self.detector, rules=self.rules) if self.detector else self

    @property
    def has_context(self) -> bool:
        return bool(self.rules.size and self.rules[0])

    @property
    def column_rules(self) -> Reals:
        """Each column's lower limit, upper limit, and whether it is context. There may be none."""
        return self.rules[1 : 1 + 3 * self.layout.n_columns].reshape(-1, 3)

    @property
    def is_context(self) -> Flags:
        return (
            self.column_rules[:, 2] > 0
            if self.rules.size
            else np.zeros(self.layout.n_columns, bool)
        )

    @property
    def context_rules(self) -> Reals:
        """The rules without the limits and the faults, which are no part of a calibration."""
        rows = self.column_rules * [0, 0, 1] + [-2 * NO_LIMIT, 2 * NO_LIMIT, 0]
        return np.append(self.rules[0], rows) if self.has_context else _NO_REALS

    @cached_property
    def faulty(self) -> list[int]:
        """The numbers of the classes that are faults."""
        return [int(number) for number in self.rules[1 + 3 * self.layout.n_columns :]]

    @cached_property
    def plain(self) -> Tables:
        """The tables without the detector and the rules, so that surprise is the classes' own."""
        return replace(self, detector=None, rules=_NO_REALS)

    def with_ensemble(self, members: Sequence[Member]) -> Tables:
        ints, reals = pack(members) if members else (_NO_INTS, _NO_REALS)
        return replace(self, ensemble_ints=ints, ensemble_reals=reals)

    @cached_property
    def ensemble(self) -> list[Member]:
        return unpack(self.ensemble_ints, self.ensemble_reals)

    def stored_once(self) -> Tables:
        """Return tied components with one copy of their factors, and with whitened means."""
        centres, work = np.empty(self.means.shape), np.empty(2 * self.layout.n_normal)
        lib.pc_whiten_means(self.native, pointer(centres), pointer(work))
        return replace(self, factors=self.factors[: self.shapes[1, 0]].copy(), centres=centres)

    def starting_as(self, other: Tables) -> Tables:
        """Return tables that begin with another's components. The rest are never the answer."""
        rows, factors = self.rows.copy(), self.factors.copy()
        theirs = np.tile(other.factors, other.n_components if other.centres.size else 1)
        rows[: other.n_components], factors[: theirs.size] = other.rows, theirs
        rows[other.n_components :, [lib.PC_LOG_WEIGHT, lib.PC_PEAK]] = NEVER
        return replace(self, rows=rows, factors=factors)

    def repeated(self, times: int) -> Tables:
        """Return each component `times` times in a row, for a pass that is told the classes."""
        shapes, rows = self.shapes.repeat(times, axis=0), self.rows.repeat(times, axis=0)
        centres = self.centres.repeat(times, axis=0)
        return Tables(self.layout, shapes, rows, self.factors, self.background, centres=centres)

    @property
    def n_components(self) -> int:
        return len(self.rows)

    @property
    def n_classes(self) -> int:
        return int(self.owners.max()) + 1 if self.owners.size else self.n_components

    def owner_of(self, components: NDArray[Any]) -> NDArray[Any]:
        """Return the place of each component's class."""
        return self.owners[components] if self.owners.size else components

    def by_class(self, shares: NDArray[Any]) -> NDArray[Any]:
        """Sum over each class's components, which lie along the last axis."""
        if not self.owners.size:
            return shares
        return np.asarray(shares @ np.eye(self.n_classes, dtype=shares.dtype)[self.owners])

    @property
    def shares_of_class(self) -> Reals:
        """A row for each class: how it is divided among the components."""
        parts = self.by_class(np.diag(self.abundances)).T
        return np.asarray(parts / parts.sum(axis=1, keepdims=True))

    @cached_property
    def native(self) -> Any:
        native = self.layout.new_native()
        native.n_components, native.n_classes = self.n_components, self.n_classes
        for name in _ARRAYS:
            if (array := getattr(self, name)).size:
                setattr(native, name, (pointer(array), array.size))
        if self.detector:
            native.detector = [getattr(self.detector.native, name) for name in DETECTOR_ARRAYS]
        return native

    @property
    def score_work(self) -> int:
        return int(lib.pc_score_work(self.native))

    @property
    def watch_state(self) -> int:
        return int(lib.pc_watch_state(self.native))

    @property
    def uses_past(self) -> bool:
        """Whether a record's verdict depends on those before it."""
        return bool(self.transitions.size or self.drift.size)

    @property
    def single_learn_memory(self) -> int:
        """What `pc_learn_memory` gives on a device, where the reals in it take half the room."""
        return (int(lib.pc_learn_memory(self.native)) + 4 * self.layout.n_features) // 2

    @property
    def single_site_memory(self) -> int:
        """What `pc_site_memory` gives on a device."""
        integers = self.n_components + self.n_classes + self.layout.n_features
        return (int(lib.pc_site_memory(self.native)) + 4 * integers) // 2

    def check(self) -> None:
        """Refuse tables that came from outside and are not sound."""
        if lib.pc_check(self.native):
            raise PyclassError("the model's tables are damaged")

    @property
    def abundances(self) -> Reals:
        return np.exp(self.rows[:, lib.PC_LOG_WEIGHT])

    @property
    def background_share(self) -> float:
        return -math.expm1(self.background[0])

    @property
    def parameters(self) -> Reals:
        """Each class's row from its normal means on: all that says where the class lies."""
        return self.rows[:, lib.PC_ROW_HEAD :]

    @property
    def means(self) -> Reals:
        """Each component's means of the normal features, in standard units."""
        return self.rows[:, lib.PC_ROW_HEAD : lib.PC_ROW_HEAD + self.layout.n_normal]

    def normal_blocks(self, k: int) -> list[tuple[Ints, Reals]]:
        """Return each block's features, and the matrix that whitens them."""
        n_normal, (at, count) = self.layout.n_normal, self.shapes[k, :2].tolist()
        members, blocks, at = self.shapes[k, 2 : 2 + n_normal], [], 0 if self.centres.size else at
        for size in self.shapes[k, 2 + n_normal : 2 + n_normal + count].tolist():
            length = size * (size + 1) // 2
            factor = np.zeros((size, size))
            factor[_lower_triangle(size)] = self.factors[at : at + length]
            blocks.append((members[:size], factor))
            members, at = members[size:], at + length
        return blocks

    def expected(self, k: int, values: Reals) -> Reals:
        """Return encoded records' normal features, with each gap at its expectation in class k."""
        filled = np.array(values[:, : self.layout.n_normal], np.float64, order="C")
        work = np.empty(self.score_work)
        lib.pc_expect_rows(self.native, k, pointer(filled), len(filled), pointer(work))
        return filled

    def misfits(self, stats: Reals) -> Reals:
        """Return -ln of the density of the records behind each row of `stats`, in each class."""
        costs = np.empty((len(stats), self.n_components))
        team = team_with((self.layout.scratch_reals + 1) * costs.itemsize)
        rows = pointer(np.ascontiguousarray(stats), len(stats), self.layout.stats_size)
        lib.pc_misfits(self.native, pointer(costs), rows, len(stats), team)
        return costs

    def linear(self, k: int, feature: int) -> tuple[float, float]:
        """Return the centre and spread of a linear feature in class k, in encoded units."""
        parameters = self.rows[k, self.layout.ints[feature, lib.PC_ROW_AT] :]
        return float(parameters[lib.PC_CENTRE]), float(parameters[lib.PC_SPREAD])

    def natural(self, feature: int) -> Reals:
        """Return each class's constant and two slopes for a linear feature."""
        at = self.layout.ints[feature, lib.PC_ROW_AT] + lib.PC_CONSTANT
        return self.rows[:, at : at + 3]

    def grid(self, k: int, feature: int) -> tuple[Reals, Reals]:
        """Return evenly spaced values over a linear feature, and the probability about each."""
        values, masses = np.empty((2, _GRID))
        parameters = pointer(self.rows[k]) + int(self.layout.ints[feature, lib.PC_ROW_AT])
        lib.pc_linear_grid(
            self.native, feature, pointer(values), pointer(masses), _GRID, parameters
        )
        return values, masses

    def log_chances(self, group: range) -> Reals:
        """Return each class's table for a categorical group, shaped as `FeatureLayout.counts`."""
        at = int(self.layout.ints[group.start, lib.PC_ROW_AT]) + lib.PC_CUMULANTS
        return self.layout.cells(self.rows, at, group)


_ARRAYS = [member.name for member in fields(Tables)[1:-1]]
DETECTOR_ARRAYS = "shapes", "rows", "factors", "calibration"


def background_table(layout: FeatureLayout, background_share: float) -> Reals:
    """Return the background's table, for a model in which this share of records are outliers."""
    if background_share <= 0:
        return np.array([0.0] + [NEVER] * layout.n_numeric)
    table = _cauchy_normalisers(layout.n_numeric) + log_odds(background_share)
    table[0] = math.log1p(-background_share)
    return table


@lru_cache(128)
def _lower_triangle(size: int) -> Flags:
    return np.tri(size, dtype=bool)


def log_odds(share: float) -> float:
    return math.log(share) - math.log1p(-share)


@lru_cache(8)
def _cauchy_normalisers(most: int) -> Reals:
    halves = [(dimensions + 1) / 2 for dimensions in range(most + 1)]
    unit = [math.lgamma(half) - half * math.log(math.pi) for half in halves]
    return np.array([term + math.log(lib.PC_BACKGROUND_WIDTH) for term in unit])
