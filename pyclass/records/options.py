"""What the user says about a source, checked against the columns that it has."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any, NamedTuple

from pyclass.errors import PyclassError, SourceError, quoted
from pyclass.formats.batches import Header, listing
from pyclass.formats.cells import spelling
from pyclass.records.categories import NORTH_AMERICA
from pyclass.records.periods import Period
from pyclass.records.schema_file import IGNORE, load_schema
from pyclass.records.sentinels import sentinels_of
from pyclass.schema import KINDS, Column, Dialect, Schema

WARM_UP_RECORDS = 100  # from which a stream with no model takes its columns and their types


class TimeOptions(NamedTuple):
    """The user's arguments for the time column."""

    names: tuple[str, ...] | None = None  # None is to find the column, and none that there is none.
    format: str | None = None

    @classmethod
    def of(cls, time: Any, time_format: Any) -> TimeOptions:
        names = (time,) if isinstance(time, str) else () if time is False else time
        are_names = isinstance(names, list | tuple) and all(type(name) is str for name in names)
        if not (names is None or (are_names and len(names) <= 2)):
            raise PyclassError(
                f"time must name a column, or a date's and a time's, or be False; not {time!r}"
            )
        if not isinstance(time_format, str | None) or (time_format and time is False):
            raise PyclassError("time_format must be text such as '%d.%m.%Y %H:%M', for some time")
        return cls(None if names is None else tuple(names), time_format)


@dataclass(frozen=True)
class ReadOptions:
    """All that the user, and the kind of fit, say about how to read a source."""

    types: Mapping[str | int, str] | None = None
    ignore: Sequence[str | int] = ()
    precision: Mapping[str | int, float] | float | None = None
    side: Mapping[str, str] = field(default_factory=dict)  # read, but not part of the schema
    max_records: int | None = None
    missing_value: Any = None  # a value, a mapping from columns to values, or a list of these
    integer_categories: int | None = None
    dialect: Mapping[str, Any] | None = None
    schema: Any = None  # a schema file, which the other options override
    warm_up: bool = False  # the records only begin a stream, and have been answered already
    pivot: Any = None  # the names of a long table's columns of sensors and of values
    time: Any = None  # the name of the column of times, or two, or False
    time_format: str | None = None
    by: str | None = None  # the column that names each stream, which must be a side column too
    finds_by: bool = False  # look at the first records for such a column
    never_by: tuple[str, ...] = ()  # the user's rules name these columns, so they stay fitted
    in_order: bool = False  # the records are a sequence, or the samples of windows
    may_be_log: bool = False  # they will be taken in order if they prove to be a log
    exclude: tuple[Period, ...] = ()
    late_keys: tuple[str, ...] = ()  # an earlier reading of the same files met these too late
    span: int = 1  # the samples in a window
    inspects: bool = True  # look at the first records for long tables and totals

    def __post_init__(self) -> None:
        for name in ("max_records", "integer_categories"):
            count = getattr(self, name)
            if count is not None and not (isinstance(count, Integral) and int(count) > 0):
                raise PyclassError(f"{name} must be a whole number above 0, not {count!r}")
        if not isinstance(self.types, Mapping | None):
            raise PyclassError("types must map columns to kinds, as in {'site': 'categorical'}")
        if not isinstance(self.dialect, Mapping | None):
            raise PyclassError("dialect must map settings to values, as in {'decimal': ','}")
        if self.schema is not None:
            object.__setattr__(self, "schema", load_schema(self.schema))
        self.first_dialect, self.time_options  # noqa: B018 - a wrong setting is refused now

    @cached_property
    def time_options(self) -> TimeOptions:
        return TimeOptions.of(self.time, self.time_format)

    @property
    def typed_by_schema(self) -> list[str]:
        columns = self.schema.columns if self.schema else ()
        return [column.name for column in columns if column.kind not in ("", IGNORE)]

    @property
    def declared(self) -> list[str]:
        """The columns that the options name, and that the first records may lack."""
        keys = [
            *(self.types or ()),
            *(column.name for column in (self.schema.columns if self.schema else ())),
            *([self.ignore] if isinstance(self.ignore, str | int) else self.ignore or ()),
            *(self.precision if isinstance(self.precision, Mapping) else ()),
            *(key for key, _ in self.sentinels),
            *self.side,
        ]
        return [key for key in keys if isinstance(key, str)]

    @cached_property
    def sentinels(self) -> list[tuple[Any, str]]:
        """Pairs of a column and a missing value. The column None stands for all."""
        return list(_sentinels(None, self.missing_value))

    @cached_property
    def first_dialect(self) -> Dialect:
        """The dialect as far as it is known before the source is seen."""
        dialect: Dialect = self.schema.dialect if self.schema else Dialect()
        words = sentinels_of(tuple(token for key, token in self.sentinels if key is None)).words
        missing = tuple(dict.fromkeys([*dialect.missing, *sorted(words)]))
        pivot = dialect.pivot if self.pivot is None else _pivot_columns(self.pivot)
        return replace(
            dialect.with_settings(self.dialect or {}), missing=missing, pivot=pivot, totals=()
        )

    def dialect_after(self, earlier: Schema | None) -> Dialect:
        """Return the dialect to start from, given the schema of any earlier source."""
        if earlier is None:
            return self.first_dialect
        return earlier.dialect.with_settings(self.dialect) if self.dialect else earlier.dialect

    @property
    def states_precision(self) -> bool:
        return self.schema is not None and any(column.precision for column in self.schema.columns)

    def name_columns(self, header: Header) -> Header:
        """Give a header that has no names those of the schema file, if there is one."""
        columns = self.schema.columns if self.schema else ()
        return header.with_names(tuple(column.name for column in columns))


def _pivot_columns(given: Any) -> tuple[str, ...]:
    if not (isinstance(given, list | tuple) and given and all(type(name) is str for name in given)):
        raise PyclassError(f"pivot must be like ('entity_id', 'state'), not {given!r}")
    return tuple(given)


def _sentinels(key: Any, given: Any) -> Iterator[tuple[Any, str]]:
    if isinstance(given, Mapping) and key is None:
        for column, values in given.items():
            yield from _sentinels(column, values)
    elif isinstance(given, list | tuple | set):
        for value in given:
            yield from _sentinels(key, value)
    elif isinstance(given, str | Real) and spelling(given).isprintable():
        yield key, spelling(given)
    elif given is not None:
        raise PyclassError(
            f"missing_value cannot be {given!r}; give a number or text, a list of them, "
            "or a mapping from columns to them"
        )


class ColumnPlan:
    """The options, resolved to the names of one header's columns."""

    def __init__(self, options: ReadOptions, header: Header) -> None:
        self._header = header
        ignore = [options.ignore] if isinstance(options.ignore, str | int) else options.ignore
        left_out = {self._name(key, "ignore") for key in (() if ignore is None else ignore)}
        listed = self.listed = self._listed_columns(options)
        found = {header.by: "categorical"} if header.by else {}
        found |= dict.fromkeys(header.totals, "real")
        self.side = self._kinds({**found, **options.side}, "read")
        self.kinds = self._kinds(options.types or {}, "give a type to") | self.side
        if options.schema:
            left_out |= set(header.names).difference(listed, self.kinds)
        self.used = [n for n in header.names if n not in left_out and n not in self.side]
        self.kinds = {name: c.kind for name, c in listed.items() if c.kind} | self.kinds
        self.precision = {name: c.precision for name, c in listed.items() if c.precision}
        self.precision |= self._precision(options.precision)
        self.missing = self._missing(options, listed)
        self.integer_categories = options.integer_categories or 0
        self.warm_up = options.warm_up

    def _name(self, key: Any, purpose: str) -> str:
        names = self._header.names
        if isinstance(key, Integral) and 0 <= int(key) < len(names):
            return names[int(key)]
        if isinstance(key, str) and (position := self._header.find(key)) is not None:
            return names[position]
        raise SourceError(
            self._header.origin, f"no column {key!r} to {purpose}; choose from {listing(names)}"
        )

    def _listed_columns(self, options: ReadOptions) -> dict[str, Column]:
        columns = options.schema.columns if options.schema else ()
        return {self._name(c.name, "match the schema"): c for c in columns if c.kind != IGNORE}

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

    def _missing(
        self, options: ReadOptions, listed: Mapping[str, Column]
    ) -> dict[str, tuple[str, ...]]:
        missing = {name: column.missing for name, column in listed.items() if column.missing}
        for key, token in options.sentinels:
            # The dialect covers every column, but among codes its "NA" is a category.
            covered = token in options.first_dialect.missing and token != NORTH_AMERICA
            everywhere = () if covered else self._header.names
            for name in everywhere if key is None else [self._name(key, "give a missing value")]:
                missing[name] = tuple(dict.fromkeys([*missing.get(name, ()), token]))
        return missing
