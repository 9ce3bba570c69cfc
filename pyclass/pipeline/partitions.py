"""A source in parts that different machines read, typed as if one machine had read them in turn."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from pyclass.errors import PyclassError
from pyclass.feed.sources import read_raw_batches
from pyclass.formats.batches import Header, Values
from pyclass.formats.request import ignore_note
from pyclass.pipeline.encoded import read_batches
from pyclass.pipeline.tables import FitReader
from pyclass.records import finishing
from pyclass.records.fitting import add_precisions, first_notes, require_rate
from pyclass.records.inference import TypeInference
from pyclass.records.options import ColumnPlan, ReadOptions
from pyclass.records.precision import Floats, distinct_values
from pyclass.records.table import Table
from pyclass.schema import Column, Schema


class TaskRunner(Protocol):
    """What is needed of a Dask client."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any, pure: bool) -> Any: ...

    def gather(self, futures: Any, /) -> Any: ...


class PartSummary(NamedTuple):
    """What all the parts show together."""

    schema: Schema
    side: tuple[Column, ...]
    n_rows: int
    notes: list[str]


class _Survey(NamedTuple):
    inference: TypeInference
    n_rows: int
    notes: list[str]


@contextmanager
def _in_part(part: Any, number: int) -> Iterator[None]:
    try:
        yield
    except PyclassError as error:
        raise PyclassError(f"{_prefix(part, number)}{error}") from None


def _prefix(part: Any, number: int) -> str:
    """Return the words that name a part in a message. A file's messages name it already."""
    return "" if isinstance(part, str) else f"partition {number}: "


def _header(part: Any, options: ReadOptions) -> tuple[Header, dict[str, Any]] | None:
    """Return a part's header, with what its first records set aside, and its stages' settings."""
    reader = FitReader(options)
    with closing(reader.batches(part, options, ignore_note)) as batches:
        for batch in batches:
            return options.name_columns(batch.header), reader.stored_in(Schema(())).stages
    return None


def _survey(
    part: Any, number: int, options: ReadOptions, header: Header, as_text: Collection[str]
) -> _Survey:
    inference, n_rows = TypeInference(ColumnPlan(options, header), header, as_text), 0
    notes: list[str] = []
    with _in_part(part, number):
        for batch in read_raw_batches(
            part, options.first_dialect, None, options, notes.append, options.side
        ):
            require_rate(batch.header, header)
            n_rows += len(inference.encode(batch))
    for draft in inference.drafts:
        draft.word_place = _prefix(part, number) + draft.word_place
    return _Survey(inference, n_rows, notes)


def encode_part(part: Any, number: int, schema: Schema) -> Values:
    """Return all of one part's records as numbers. This runs on a worker."""
    with _in_part(part, number):
        batches = [batch.values for batch in read_batches(part, schema)]
    return np.concatenate(batches) if batches else np.empty((0, len(schema.columns)))


def summarise_parts(cluster: TaskRunner, parts: Sequence[Any], options: ReadOptions) -> PartSummary:
    """Infer one schema from all the parts, and leave their records on the workers."""
    headers = (cluster.submit(_header, part, options, pure=False).result() for part in parts)
    header, stages = next(filter(None, headers), (None, {}))
    surveys = _survey_all(cluster, parts, options, header)
    inference, sizes = surveys[0].inference, [survey.n_rows for survey in surveys]
    for survey in surveys[1:]:
        for draft, later in zip(inference.drafts, survey.inference.drafts, strict=True):
            draft.merge(later)
    notes = first_notes([note for survey in surveys for note in survey.notes])
    schema, side = finishing.conclude_columns(inference, notes)
    typed = Table(schema, side, sum(sizes), lambda *_: np.empty((0, 0)), notes=notes)
    typed = finishing.without_columns(typed, finishing.set_aside(inference))
    encoding = replace(typed.schema, columns=typed.columns)
    encoded = [
        cluster.submit(encode_part, part, number, encoding, pure=False)
        for number, part in enumerate(parts)
    ]
    held = _HeldParts(cluster, encoded, [0, *accumulate(sizes)], typed.columns)
    table: Table = _PartedTable(
        typed.schema, side, typed.n_rows, held.read, notes=typed.notes, parts=held
    )
    table = finishing.without_clocks(table, inference.plan)
    finishing.take_integers_as_categories(table, inference.plan, held.distinct)
    table = add_precisions(table, inference.plan, inference.header.origin, held.distinct)
    return PartSummary(replace(table.schema, stages=stages), table.side, table.n_rows, table.notes)


def _survey_all(
    cluster: TaskRunner, parts: Sequence[Any], options: ReadOptions, header: Header | None
) -> list[_Survey]:
    def survey(as_text: Collection[str]) -> list[_Survey]:
        asked = [
            cluster.submit(_survey, part, number, options, header, as_text, pure=False)
            for number, part in enumerate(parts)
        ]
        return list(cluster.gather(asked))

    surveys = survey(()) if header else []
    if not any(found.n_rows for found in surveys):
        raise PyclassError("the source has no records; give at least one")
    # Where words stand beside rows that were held as numbers, those must be counted as text too.
    drafts = [draft for found in surveys for draft in found.inference.drafts if not draft.declared]
    wordy = {draft.name for draft in drafts if draft.kind == "categorical"}
    partly = {
        d.name for d in drafts if d.has_uncounted_numbers or (d.kind == "real" and not d.unit)
    }
    settled = {draft.name for draft in drafts if draft.set_aside}
    return survey(mixed) if (mixed := (wordy & partly) - settled) else surveys


@dataclass
class _HeldParts:
    """The parts as numbers, which stay on the workers."""

    cluster: TaskRunner
    futures: list[Any]
    starts: list[int]  # the first row of each, and then the number of rows
    columns: tuple[Column, ...]

    def positions(self, table: Table) -> list[int]:
        known = {column.name: at for at, column in enumerate(self.columns)}
        return [known[column.name] for column in table.columns]

    def read(self, start: int, stop: int) -> Values:
        return self.take(np.arange(start, stop))

    def take(self, rows: NDArray[np.integer[Any]]) -> Values:
        shares = np.split(rows, rows.searchsorted(self.starts[1:-1]))
        asked = [
            self.cluster.submit(partial(np.take, axis=0), future, share - start, pure=False)
            for future, share, start in zip(self.futures, shares, self.starts, strict=False)
            if len(share)
        ]
        return np.concatenate([np.empty((0, len(self.columns))), *self.cluster.gather(asked)])

    def distinct(self, table: Table, positions: list[int], size: int) -> dict[int, Floats]:
        places = self.positions(table)
        asked = [
            self.cluster.submit(
                _distinct, future, [places[at] for at in positions], size, pure=False
            )
            for future in (self.futures if positions else ())
        ]
        found = zip(*self.cluster.gather(asked), strict=True)
        return {
            at: np.unique(np.concatenate(some)) for at, some in zip(positions, found, strict=True)
        }


def _distinct(values: Values, positions: list[int], size: int) -> list[Floats]:
    columns = (Column("", "real"),) * values.shape[1]
    table = Table(Schema(columns), (), len(values), lambda start, stop: values[start:stop])
    return list(distinct_values(table, positions, size).values())


@dataclass(eq=False)
class _PartedTable(Table):
    """A table whose sample is drawn on the workers, so that only the chosen rows travel."""

    parts: _HeldParts | None = None

    def take(self, sorted_indices: Sequence[int] | NDArray[np.integer[Any]]) -> Values:
        assert self.parts is not None
        return self.parts.take(np.asarray(sorted_indices, np.intp))[:, self.parts.positions(self)]
