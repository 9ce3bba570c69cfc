"""What the user says about a source, checked against the columns that it has."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from pyclass.errors import PyclassError
from pyclass.records.blocks import Header, listing, quoted
from pyclass.records.schema import KINDS


@dataclass(frozen=True)
class ReadOptions:
    types: Mapping[str | int, str] | None = None
    ignore: Sequence[str | int] = ()
    precision: Mapping[str | int, float] | float | None = None
    side: Mapping[str, str] = field(default_factory=dict)  # read, but not part of the schema
    max_records: int | None = None

    def __post_init__(self) -> None:
        limit = self.max_records
        if limit is not None and not (isinstance(limit, Integral) and limit > 0):
            raise PyclassError(f"max_records must be a whole number above 0, not {limit!r}")
        if not isinstance(self.types, Mapping | None):
            raise PyclassError("types must map columns to kinds, as in {'site': 'categorical'}")


class Plan:
    """The options by column name."""

    def __init__(self, options: ReadOptions, header: Header) -> None:
        self._header = header
        ignore = [options.ignore] if isinstance(options.ignore, str | int) else options.ignore
        self.side = self._kinds(options.side, "read")
        self.kinds = self._kinds(options.types or {}, "give a type to") | self.side
        left_out = {self._name(key, "ignore") for key in ignore} | set(self.side)
        self.used = [name for name in header.names if name not in left_out]
        self.precision = self._precision(options.precision)

    def _name(self, key: Any, purpose: str) -> str:
        names = self._header.names
        if isinstance(key, Integral) and 0 <= int(key) < len(names):
            return names[int(key)]
        if isinstance(key, str) and key in self._header.positions:
            return key
        raise PyclassError(
            f"{self._header.origin}: no column {key!r} to {purpose}; choose from {listing(names)}"
        )

    def _kinds(self, kinds: Mapping[Any, str], purpose: str) -> dict[str, str]:
        for key, kind in kinds.items():
            if kind not in KINDS:
                raise PyclassError(
                    f"column {key!r}: no type {kind!r}; choose from {listing(KINDS)}"
                )
        return {self._name(key, purpose): kind for key, kind in kinds.items()}

    def _precision(self, given: Any) -> dict[str, float]:
        if not isinstance(given, Mapping):
            given = {} if given is None else dict.fromkeys(self.used, given)
        steps = {self._name(key, "give a precision to"): step for key, step in given.items()}
        for name, step in steps.items():
            if not (isinstance(step, Real) and 0 < float(step) < math.inf):
                raise PyclassError(
                    f"column {quoted(name)}: the precision must be a number above 0, not {step!r}"
                )
        return {name: float(step) for name, step in steps.items()}
