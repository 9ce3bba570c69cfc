"""Opening a source whose schema is still to be found."""

import os
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import accumulate, chain
from typing import Any

import numpy as np

from pyclass.errors import PyclassError, quoted
from pyclass.formats.arrays import MemoryBatch, numeric_array
from pyclass.formats.batches import FileName, Header, Notify, RawBatch, Values, listing
from pyclass.formats.file_columns import add_to_header
from pyclass.formats.paths import is_tape
from pyclass.kernel.layout import FAMILIES
from pyclass.records.drafts import check_domain
from pyclass.records.finishing import finish_table
from pyclass.records.inference import TypeInference
from pyclass.records.notes import SentinelNote, SetAsideNote, code_note, flag, set_aside_notes
from pyclass.records.options import ColumnPlan, ReadOptions
from pyclass.records.precision import Scan, distinct_values, infer_precision, sample_columns
from pyclass.records.sentinels import conventional_code, likely_sentinels, sentinels_of
from pyclass.records.table import Table
from pyclass.records.tape import open_tape, temporary_tape
from pyclass.schema import Column, Dialect, Schema

Progress = Callable[[int], None] | None  # told how many records have been read so far
Reader = Callable[[Any, ReadOptions, Notify], Generator[RawBatch, None, None]]
_MOST_NOTES = 20  # on skipped lines, of which a folder of files would give thousands


def infer_table(source: Any, options: ReadOptions, progress: Progress, read: Reader) -> Table:
    """Type a source's columns, and infer what else the options leave open."""
    if is_tape(source):
        return _from_tape(source, options, progress, read)
    whole = numeric_array(source, Dialect())
    if whole is not None and not (_changes_values(options) or options.time):
        plan = ColumnPlan(options, whole.header)
        if "categorical" not in plan.kinds.values():
            return _in_place(whole.slice(0, options.max_records or whole.n_rows), plan)
    return _through_tape(source, options, progress, read)


def table_of(batches: Iterable[RawBatch], options: ReadOptions, notes: Iterable[str] = ()) -> Table:
    """Make a typed table of batches that need no stages."""

    def read(source: Any, options: ReadOptions, note: Notify) -> Generator[RawBatch, None, None]:
        for text in notes:
            note(text)
        yield from batches

    return _through_tape(None, options, None, read)


def _changes_values(options: ReadOptions) -> bool:
    given = options.pivot, options.sentinels, options.integer_categories, options.schema
    return any(given) or bool(options.exclude)


def _no_records(origin: str) -> PyclassError:
    return PyclassError(f"{origin}: no records; give at least one row of values")


def _in_place(batch: MemoryBatch, plan: ColumnPlan) -> Table:
    header, names = batch.header, [*plan.used, *plan.side]
    if not batch.n_rows:
        raise _no_records(header.origin)
    columns = tuple(Column(name, plan.kinds.get(name, "real")) for name in names)
    positions = [header.positions[name] for name in names]
    schema = Schema(columns[: len(plan.used)], header.names, header.named)
    side = columns[len(plan.used) :]
    table = Table(schema, side, batch.n_rows, lambda a, b: batch.slice(a, b).floats(positions))
    _check_domains(table, header.origin)
    return add_precisions(table, plan, header.origin)


def _check_domains(table: Table, origin: str) -> None:
    bounded = {at: c for at, c in enumerate(table.columns) if FAMILIES[c.kind].support.restricted}

    def cell(start: int, name: str, row: int) -> str:
        return f"{origin}, row {start + row}, column {quoted(name)}"

    for start, values in table.chunks() if bounded else ():
        for at, column in bounded.items():
            check_domain(values[:, at], column.kind, column.name, partial(cell, start, column.name))


def _through_tape(source: Any, options: ReadOptions, progress: Progress, read: Reader) -> Table:
    notes: list[str] = []
    file_starts: list[int] = []
    file_names: list[FileName | None] = []
    with closing(read(source, options, notes.append)) as batches:
        first = next(batches, None)
        if first is None:
            raise _no_records("the source")
        header = options.name_columns(first.header)
        inference = TypeInference(ColumnPlan(options, header), header)
        with temporary_tape() as tape:
            for batch in chain([first], batches):
                require_rate(batch.header, header)
                file_starts += [tape.n_rows] * batch.begins_file
                file_names += [batch.file_name] * batch.begins_file
                tape.append(inference.encode(batch))
                if progress:
                    progress(tape.n_rows)
            if not tape.n_rows:
                raise _no_records(header.origin)
            table = finish_table(tape, inference, first_notes(notes))
            table.file_starts, table.file_names, table.rate = file_starts, file_names, header.rate
            return add_precisions(table, inference.plan, header.origin)


def first_notes(notes: list[str]) -> list[str]:
    """Return the first few notes, and one that counts the rest."""
    more = len(notes) - _MOST_NOTES
    return notes[:_MOST_NOTES] + [f"and {more:,} more notes like these"] * (more > 0)


def require_rate(header: Header, first: Header) -> None:
    """Refuse a file whose sample rate differs from that of the first."""
    if header.rate and first.rate and header.rate != first.rate:
        raise PyclassError(
            f"{header.origin}: it has {header.rate:g} samples a second, and {first.origin} has "
            f"{first.rate:g}; resample one of them"
        )


def add_precisions(
    table: Table, plan: ColumnPlan, origin: str, scan: Scan = distinct_values
) -> Table:
    """Return the table with precisions, with gaps for codes such as -999, and no blank column."""
    columns, notes = table.schema.columns, table.notes
    numeric = [at for at, column in enumerate(columns) if column.kind != "categorical"]
    suspects: dict[str, list[str]] = {}
    samples = sample_columns(table, numeric, scan)
    kept, blank, constant = [], [], []
    codes: dict[int, list[float]] = {}
    for at, column in enumerate(columns):
        n_values = len(column.categories)
        if column.kind != "categorical":
            values = next(samples)
            code = None if column.name in plan.kinds else conventional_code(values)
            if code and _repeats(table, at, numbers := [*sentinels_of((code,)).numbers]):
                codes[at], values = numbers, values[~np.isin(values, numbers)]
                column = replace(column, missing=(*column.missing, code))
                notes.append(code_note(column.name, code))
            n_values = len({*values[:1], *values[-1:]})
            for sentinel in likely_sentinels(values):
                suspects.setdefault(sentinel, []).append(column.name)
            step = plan.precision.get(column.name) or infer_precision(values)
            column = replace(column, precision=step)
        if n_values == 0:
            blank.append(column.name)
        else:
            kept.append(column)
        if n_values == 1:
            constant.append(column.name)
    notes += set_aside_notes(dict.fromkeys(blank, "it is wholly blank"))
    if table.n_rows > 1 and not plan.warm_up:  # in a stream, they may yet vary
        lost = [note for note in notes if isinstance(note, SetAsideNote)]
        if lost and kept and len(constant) == len(kept):
            table.close()
            more = f"and {len(lost) - 8} more; " if len(lost) > 8 else ""
            raise PyclassError(
                f"{origin}: only constant columns are left ({listing(constant)}); "
                f"{'; '.join(lost[:8])}; {more}give a column of numbers or categories that varies"
            )
        notes += [f"column {quoted(name)} is constant" for name in constant]
    notes += [
        SentinelNote(
            f"{value} stands far from the other values of {listing(names)}; if it means missing, "
            f"give {flag('missing-value', names, value)}"
        )
        for value, names in suspects.items()
    ]
    return _keep_columns(_with_gaps(table, codes) if codes else table, kept, table.side, origin)


def _repeats(table: Table, position: int, numbers: list[float]) -> bool:
    counts = (np.isin(values[:, position], numbers).sum() for _, values in table.chunks())
    return any(total > 1 for total in accumulate(counts))


def _with_gaps(table: Table, codes: dict[int, list[float]]) -> Table:
    """Return the table with gaps for these numbers, which are given by position."""

    def read(start: int, stop: int) -> Values:
        values = table.read(start, stop).copy()
        for at, numbers in codes.items():
            values[np.isin(values[:, at], numbers), at] = np.nan
        return values

    return replace(table, _read=read)


def _keep_columns(
    table: Table, columns: list[Column], side: tuple[Column, ...], origin: str
) -> Table:
    if not columns:
        table.close()
        reasons = "".join(f"{note}; " for note in table.notes[:3])
        raise PyclassError(
            f"{origin}: no column is left to use; {reasons}give a column of numbers or categories"
        )
    return table.select(replace(table.schema, columns=tuple(columns)), side)


def _from_tape(
    path: str | os.PathLike[str], options: ReadOptions, progress: Progress, read: Reader
) -> Table:
    origin = os.fspath(path)
    with ExitStack() as on_failure:
        saved = on_failure.enter_context(open_tape(path))
        header = add_to_header(Header(origin, saved.schema.source_names), options.side)
        plan = ColumnPlan(options, header)
        columns = None if header.added else _retype(saved, plan, origin)
        may_pause = options.may_be_log and (saved.side or len(saved.file_starts) > 1)
        if columns is None or _changes_values(options) or options.in_order or may_pause:
            return _tape_again(saved, plan, origin, options, progress, read)
        saved.n_rows = min(saved.n_rows, options.max_records or saved.n_rows)
        used = [columns[c.name] for c in saved.schema.columns if c.name in plan.used]
        table = _keep_columns(saved, used, tuple(columns[name] for name in plan.side), origin)
        if plan.kinds:
            _check_domains(table, origin)
        on_failure.pop_all()
    return table


def _retype(saved: Table, plan: ColumnPlan, origin: str) -> dict[str, Column] | None:
    """Return a tape's columns under the plan, or None if one would change to or from text."""
    columns = {column.name: column for column in saved.columns}
    if absent := [name for name in plan.kinds if name not in columns]:
        raise PyclassError(
            f"{origin}: the tape was written without column {listing(absent)}; "
            "write it again from the data, with that column's type declared"
        )
    for name, column in columns.items():
        kind = plan.kinds.get(name, column.kind)
        if (kind == "categorical") != (column.kind == "categorical"):
            return None
        step = 0.0 if kind == "categorical" else plan.precision.get(name, column.precision)
        columns[name] = replace(column, kind=kind, precision=step)
    return columns


def _tape_again(
    saved: Table, plan: ColumnPlan, path: str, given: ReadOptions, progress: Progress, read: Reader
) -> Table:
    used = [column for column in saved.schema.columns if column.name in plan.used]
    names = {column.name for column in used}
    steps = {
        c.name: plan.precision.get(c.name, 0 if given.sentinels else c.precision) for c in used
    }
    words = tuple(sorted(set(given.first_dialect.missing).difference(saved.schema.dialect.missing)))
    kinds: dict[Any, str] = {
        c.name: c.kind for c in used if c.kind != "real" or not given.integer_categories
    }
    options = ReadOptions(
        types={**kinds, **{name: kind for name, kind in plan.kinds.items() if name in names}},
        ignore=[column.name for column in saved.columns if column.name not in names],
        precision={name: step for name, step in steps.items() if step},
        side=plan.side,
        max_records=given.max_records,
        missing_value={c.name: c.missing + plan.missing.get(c.name, ()) + words for c in used},
        integer_categories=given.integer_categories,
    )
    table = _through_tape(path, options, progress, read)
    written = {c.name: c for c in used if c.unit}
    columns = tuple(
        replace(c, unit=old.unit, decimal=old.decimal)
        if (old := written.get(c.name)) and not c.categories
        else c
        for c in table.schema.columns
    )
    table.schema = replace(saved.schema, columns=columns, by_value=table.schema.by_value)
    earlier = [note for note in saved.notes if not isinstance(note, SentinelNote)]
    table.notes = list(dict.fromkeys(earlier + table.notes))
    return table
