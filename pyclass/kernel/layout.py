"""The features that the kernel sees, and where their statistics lie."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from itertools import count, starmap, takewhile
from typing import Any, NamedTuple

import numpy as np

from pyclass.errors import PyclassError
from pyclass.kernel._native import ffi, lib
from pyclass.kernel.buffers import Flags, Indices, Ints, Reals, Values, pointer

MOST_GROUPED: int = lib.PC_MOST_GROUPED
MOST_ITEMS = 1 << 28  # numbers in any one table, as in csrc/core/model/check.c
_UNIVARIATE_SIZE: int = lib.PC_UNIVARIATE_SIZE

# Places on the last axis of `FeatureLayout.univariates`. A linear feature has the means of its two
# sufficient statistics where a normal one has its mean and scatter.
KNOWN: int = lib.PC_KNOWN
MEAN: int = lib.PC_MEAN
SCATTER: int = lib.PC_SCATTER
SUFFICIENT = slice(lib.PC_TERMS, lib.PC_TERMS + 2)


class Transform(Enum):
    """How a column's values become those that the classes see: see `pc_transform`."""

    IDENTITY = lib.PC_IDENTITY
    STANDARDISE = lib.PC_STANDARDISE
    LOGARITHM = lib.PC_LOGARITHM
    TO_RADIANS = lib.PC_TO_RADIANS


class Support(NamedTuple):
    """The values that a column may hold: see `pc_support`."""

    least: float
    most: float
    open: bool
    discrete: bool

    @property
    def restricted(self) -> bool:
        return self.discrete or self.least > -math.inf or self.most < math.inf

    def excludes(self, values: Values) -> Flags:
        """Flag the values that are ruled out. A gap never is."""
        wrong = np.floor(values) < values if self.discrete else np.zeros(values.shape, bool)
        if self.least > -math.inf:
            wrong |= values <= self.least if self.open else values < self.least
        if self.most < math.inf:
            wrong |= values >= self.most if self.open else values > self.most
        return wrong

    @property
    def requirement(self) -> str:
        """What a value must be, in words for an error."""
        low, high = self.least > -math.inf, self.most < math.inf
        if self.open:
            bounds = [f"above {self.least:g}"] * low + [f"below {self.most:g}"] * high
        elif high:
            bounds = [f"from {self.least:g} to {self.most:g}" if low else f"up to {self.most:g}"]
        else:
            bounds = [f"from {self.least:g} up"] * low
        return ("a whole number " * self.discrete + " and ".join(bounds)).strip()


@dataclass(frozen=True)
class Family:
    """An entry of the table of families. csrc/core/families/family.h describes the fields."""

    index: int
    kind: str
    form: int
    transform: Transform
    unbounded: bool
    support: Support
    period: float

    @property
    def normal(self) -> bool:
        return bool(self.form == lib.PC_NORMAL)

    @property
    def categorical(self) -> bool:
        return bool(self.form == lib.PC_CATEGORICAL)

    @property
    def presence(self) -> bool:
        """Whether it sees only if its column has a value. Such a family is no column's type."""
        return self.kind == "presence"

    @property
    def logarithmic(self) -> bool:
        return self.transform is Transform.LOGARITHM

    @property
    def circular(self) -> bool:
        return self.transform is Transform.TO_RADIANS


def _read_family(index: int, row: Any) -> Family:
    """Read a family from C, and refuse one whose initialiser left something out."""
    kind, bounds = ffi.string(row.kind).decode(), row.support
    support = Support(bounds.least, bounds.most, bool(bounds.open), bool(bounds.discrete))
    functions = ["encode", "decode"] * (row.form != lib.PC_CATEGORICAL)
    if row.form == lib.PC_LINEAR:
        functions += ["log_density", "expand", "estimate", "sample_points", "cost"]
    lacking = [name for name in functions if not getattr(row, name)]
    if support.least >= support.most:
        lacking.append("support")
    transform = Transform(row.transform)
    if (transform in (Transform.STANDARDISE, Transform.LOGARITHM)) != (row.form == lib.PC_NORMAL):
        lacking.append("a transform that suits its form")
    if lacking:
        raise PyclassError(f"the family {kind!r} in csrc/core lacks {', '.join(lacking)}")
    return Family(index, kind, row.form, transform, bool(row.unbounded), support, row.period)


_TABLE = [*starmap(_read_family, enumerate(takewhile(bool, map(lib.pc_family_at, count()))))]
FAMILIES = {family.kind: family for family in _TABLE}
PRESENCE = next(family for family in _TABLE if family.presence)


@dataclass(frozen=True)
class Feature:
    """A column as one family sees it. The numbers are those of `pc_feature_real`, in order."""

    column: int
    family: Family
    levels: int = 0
    origin: float = 0.0
    scale: float = 1.0
    log_precision: float = 0.0
    step: float = 1.0
    log_step: float = 0.0
    background: float = 0.0
    unseen: float = 0.0
    low: float = 0.0
    high: float = 1.0
    deviation: float = 1.0

    @property
    def key(self) -> tuple[int, int]:
        """What identifies it from one layout to another."""
        return self.column, self.family.index

    @property
    def constant(self) -> bool:
        """Whether it had just one value, in the records that it was described from."""
        return self.deviation == 0

    @property
    def reals(self) -> list[float]:
        """Its row of `pc_feature_real`: every field from the origin on."""
        _column, _family, _levels, *numbers = vars(self).values()
        return numbers


class FeatureLayout:
    """Features in the kernel's order. Those of one group may covary."""

    def __init__(self, n_columns: int, groups: Sequence[Sequence[Feature]]) -> None:
        ordered = sorted(groups, key=lambda group: group[0].family.form)
        self.n_columns = n_columns
        self.features = tuple(feature for group in ordered for feature in group)
        ends = np.cumsum([len(group) for group in ordered]).tolist()
        self.groups = tuple(map(range, [0, *ends], ends))
        self.n_features = len(self.features)
        self.n_normal = sum(feature.family.normal for feature in self.features)
        self.n_numeric = sum(not feature.family.categorical for feature in self.features)
        self.n_groupable = sum(not f.constant for f in self.features[: self.n_normal])
        self.place_of = {feature.key: at for at, feature in enumerate(self.features)}
        self.has_background = any(feature.family.unbounded for feature in self.features)
        self.widest = max((len(g) for g in self.groups if g.start < self.n_normal), default=1)
        self.stats_size = 1 + _UNIVARIATE_SIZE * self.n_numeric
        self.row_size: int = lib.PC_ROW_HEAD + 2 * self.n_normal
        rows = [row for group in self.groups for row in self._place(group)]
        self.require_room(1)
        self.ints: Ints = np.array(rows, np.int32)
        self.reals: Reals = np.array([feature.reals for feature in self.features], float)
        self.group_of: Ints = np.ascontiguousarray(self.ints[:, lib.PC_GROUP])
        self.ranges: Reals = self.reals[: self.n_normal, [lib.PC_LOW, lib.PC_HIGH]].T[..., None]
        self.rounding: Reals = self.reals[: self.n_normal, lib.PC_STEP] ** 2 / 12
        self.native = self._build_native()
        if lib.pc_check_features(self.native):
            raise PyclassError("the model's features are damaged")
        self.scratch_reals: int = lib.pc_adjust_reals(self.native)

    @classmethod
    def from_tables(cls, n_columns: int, ints: Ints, reals: Reals) -> FeatureLayout:
        groups: dict[int, list[Feature]] = {}
        rows = ints.reshape(-1, lib.PC_FEATURE_INTS).tolist()
        for row, numbers in zip(rows, reals.reshape(len(rows), -1).tolist(), strict=True):
            family = _TABLE[row[lib.PC_FAMILY]]
            feature = Feature(row[lib.PC_COLUMN], family, row[lib.PC_LEVELS], *numbers)
            groups.setdefault(row[lib.PC_GROUP], []).append(feature)
        return cls(n_columns, list(groups.values()))

    def __reduce__(self) -> tuple[Any, ...]:
        return FeatureLayout.from_tables, (self.n_columns, self.ints, self.reals)

    def _place(self, group: range) -> list[list[int]]:
        """Make room for a group, and return its rows of `pc_feature_int`."""
        members, size = self.features[group.start : group.stop], len(group)
        stats_at, row_at, cells = self.stats_size, self.row_size, 0
        radices = [feature.levels + 1 for feature in members]
        if members[0].family.categorical:
            cells = math.prod(radices)
            self.stats_size += cells
            self.row_size += lib.PC_CUMULANTS + cells
        elif not members[0].family.normal:
            self.row_size += lib.PC_LINEAR_SIZE
        elif size > 1:
            self.stats_size += size + size * (size + 1) // 2
        shared = [group.start, size, stats_at, row_at]
        return [
            [*feature.key, *shared, feature.levels, math.prod(radices[:at]) if cells else 0, cells]
            for at, feature in enumerate(members)
        ]

    def require_room(self, n_components: int) -> None:
        """Refuse a number of classes whose tables would be too large for the kernel."""
        if n_components * max(self.stats_size, self.row_size) > MOST_ITEMS:
            raise PyclassError(
                f"{n_components:,} classes of these {self.n_columns:,} columns need more than "
                f"{MOST_ITEMS:,} numbers: use fewer classes, columns or categories, or "
                'covariance="independent"'
            )

    def new_native(self) -> Any:
        """Return a `pc_model` with no classes. It is valid while this layout lives."""
        return ffi.new("pc_model *", self.native[0])

    def _build_native(self) -> Any:
        return ffi.new(
            "pc_model *",
            {
                "n_columns": self.n_columns,
                "n_features": self.n_features,
                "n_normal": self.n_normal,
                "n_linear": self.n_numeric - self.n_normal,
                "widest": self.widest,
                "stats_size": self.stats_size,
                "row_size": self.row_size,
                "feature_ints": (pointer(self.ints), self.ints.size),
                "feature_reals": (pointer(self.reals), self.reals.size),
            },
        )

    def group(self, feature: int) -> range:
        """Return the features of the group that this one is in."""
        first, size = self.ints[feature, [lib.PC_GROUP, lib.PC_GROUP_SIZE]].tolist()
        return range(first, first + size)

    @property
    def counts_start(self) -> int:
        """Where the numeric features' statistics end."""
        starts = self.ints[self.n_numeric :, lib.PC_STATS_AT]
        return int(starts.min(initial=self.stats_size))

    def encode(self, records: Values) -> Reals:
        """Return records as the classes see them, with a column per feature and NaN at gaps."""
        rows = np.ascontiguousarray(records[:, : self.n_columns], np.float64)
        values = np.empty((len(rows), self.n_features))
        source = pointer(rows, len(rows), self.n_columns)
        lib.pc_encode_rows(self.native, pointer(values), source, len(rows))
        return values

    def decode(self, feature: int, encoded: Reals) -> Reals:
        """Return encoded values of one feature in its column's unit."""
        values = np.array(encoded, np.float64)
        if not self.features[feature].family.categorical:
            lib.pc_decode_values(self.native, feature, pointer(values), values.size)
        return values

    def univariates(self, stats: Reals) -> Reals:
        """Return a view of each numeric feature's known weight, mean, scatter and fill entropy."""
        part = stats[..., 1 : 1 + _UNIVARIATE_SIZE * self.n_numeric]
        return part.reshape(*stats.shape[:-1], self.n_numeric, _UNIVARIATE_SIZE)

    def moments(self, stats: Reals, group: range) -> tuple[Reals, Reals]:
        """Return views of the means and the packed scatter of a group of normal features."""
        at, size = int(self.ints[group.start, lib.PC_STATS_AT]), len(group)
        middle = at + size
        return stats[..., at:middle], stats[..., middle : middle + size * (size + 1) // 2]

    def mean_places(self, features: Indices, joint: Flags) -> Indices:
        """Return where some normal means lie in the statistics. `joint` ones have gaps filled."""
        grouped = self.ints[features, lib.PC_STATS_AT] + features - self.group_of[features]
        return np.where(joint, grouped, 1 + _UNIVARIATE_SIZE * features + MEAN)

    def counts(self, stats: Reals, group: range) -> Reals:
        """Return a view of a categorical group's counts. The last axis is its first feature."""
        return self.cells(stats, int(self.ints[group.start, lib.PC_STATS_AT]), group)

    def cells(self, numbers: Reals, at: int, group: range) -> Reals:
        radices = [self.features[j].levels + 1 for j in reversed(group)]
        return numbers[..., at : at + math.prod(radices)].reshape(*numbers.shape[:-1], *radices)

    def variances(self, stats: Reals) -> Reals:
        """Return each normal feature's variance, with that of rounding to its precision."""
        univariates = self.univariates(stats)[..., : self.n_normal, :]
        return univariates[..., SCATTER] / np.maximum(univariates[..., KNOWN], 1e-9) + self.rounding

    def sum_stats(self, first: Reals, second: Reals, share: float = 1.0) -> Reals:
        """Return statistics for the records of `first`, and `share` times those of `second`."""
        result = np.array(first, np.float64)
        self.add(result, np.ascontiguousarray(second), share)
        return result

    def add(self, into: Reals, other: Reals, share: float = 1.0) -> None:
        """Add `share` times the records behind `other` to the statistics `into`, in place."""
        target, source = pointer(into), pointer(other, *into.shape)
        lib.pc_merge_rows(self.native, target, source, self._extent(into) // self.stats_size, share)

    def scale_stats(self, stats: Reals, factor: float) -> Reals:
        """Return the statistics with every record's weight multiplied by `factor`."""
        result = np.array(stats, np.float64)
        target = pointer(result)
        for at in range(0, self._extent(result), self.stats_size):
            lib.pc_decay(self.native, target + at, factor)
        return result

    def _extent(self, stats: Reals) -> int:
        if stats.shape[-1] != self.stats_size:
            raise ValueError("these statistics belong to another layout")
        return stats.size
