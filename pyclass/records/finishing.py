"""From the rows as first written to a table whose columns are final."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from pyclass.errors import quoted
from pyclass.formats.batches import Values, indices, listing
from pyclass.formats.cells import spelling
from pyclass.records.categories import in_order
from pyclass.records.counters import find_counters
from pyclass.records.drafts import ColumnDraft
from pyclass.records.inference import TypeInference
from pyclass.records.notes import flag, set_aside_notes
from pyclass.records.options import ColumnPlan
from pyclass.records.precision import Scan, distinct_values
from pyclass.records.table import Table
from pyclass.records.tape import TapeWriter, temporary_tape
from pyclass.schema import MAX_CATEGORIES, Column, Schema

Change = Callable[[int, Values], Values]  # of a column's values, given the number of the first row


def finish_table(tape: TapeWriter, inference: TypeInference, notes: list[str]) -> Table:
    """Return the tape without the columns that were set aside, and with its categories in order."""
    drafts = inference.drafts
    table = tape.table(*_columns_of(inference))
    late = {at: draft for at, draft in enumerate(drafts) if draft.has_uncounted_numbers}
    for start, values in table.chunks() if late else ():
        for at, draft in late.items():
            draft.count_numbers(values[~draft.is_coded(start, len(values)), at])
    table.schema, table.side = conclude_columns(inference, notes)
    table.notes = notes
    table = without_clocks(without_columns(table, set_aside(inference)), inference.plan)
    changes = {draft.name: change for draft in drafts if (change := _change(draft))}
    if table.columns and (changes or len(table.columns) < len(drafts)):
        table = _rewrite(table, changes)
    changes = take_integers_as_categories(table, inference.plan, distinct_values)
    return _rewrite(table, changes) if changes else table


def conclude_columns(
    inference: TypeInference, notes: list[str]
) -> tuple[Schema, tuple[Column, ...]]:
    """Judge each column, and return the schema and side columns, with none set aside yet."""
    for draft in inference.drafts:
        draft.limit_categories(inference.header.origin, inference.dialect)
        notes += draft.conclude(inference.dialect)
    return _columns_of(inference)


def _columns_of(inference: TypeInference) -> tuple[Schema, tuple[Column, ...]]:
    header, drafts, n_used = inference.header, inference.drafts, len(inference.plan.used)
    columns, dialect = tuple(draft.column() for draft in drafts), inference.dialect.for_storage()
    by_value = tuple(d.name for d in drafts if d.vocabulary.by_value and d.kind == "categorical")
    schema = Schema(columns[:n_used], header.own_names, header.named, by_value, dialect)
    return schema, columns[n_used:]


def set_aside(inference: TypeInference) -> dict[str, str]:
    """Map each column that is to be left out to the reason."""
    return {draft.name: draft.set_aside for draft in inference.drafts if draft.set_aside}


def without_clocks(table: Table, plan: ColumnPlan) -> Table:
    """Return the table without its clocks and counters, and note any that are only suspect."""
    clocks, suspects = find_counters(table, plan.kinds) if table.schema.columns else ({}, [])
    table = without_columns(table, clocks)
    table.notes += [
        f"column {quoted(name)} changes in even steps; if it is a clock or a counter, "
        f"give {flag('ignore', [name])}"
        for name in suspects
    ]
    return table


def without_columns(table: Table, reasons: Mapping[str, str]) -> Table:
    """Return the table without the columns in `reasons`, with a note for each."""
    columns = tuple(column for column in table.schema.columns if column.name not in reasons)
    table = table.select(replace(table.schema, columns=columns), table.side)
    table.notes += set_aside_notes(reasons)
    return table


def _change(draft: ColumnDraft) -> Change | None:
    if draft.set_aside or not draft.vocabulary.codes:
        return None
    final, late = draft.final_values(), draft.has_uncounted_numbers
    if draft.kind == "categorical" and not late and final == list(range(len(final))):
        return None
    lookup = np.array([*final, np.nan])
    codes = {n: draft.vocabulary.codes.get(spelling(n), -1) for n in draft.numbers.values()}
    numbers = np.array(sorted(codes))
    of_numbers = lookup[[*(codes[number] for number in numbers.tolist()), -1]]

    def change(start: int, values: Values) -> Values:
        coded = draft.is_coded(start, len(values))
        result = _code_integers(numbers, of_numbers, start, values) if late else values.copy()
        result[coded] = lookup[indices(values[coded])]
        return result

    return change


def _rewrite(table: Table, changes: Mapping[str, Change]) -> Table:
    """Copy the table with its values changed, which spares every later pass that work."""
    placed = {at: changes[c.name] for at, c in enumerate(table.columns) if c.name in changes}
    with table, temporary_tape() as tape:
        for start, values in table.chunks():
            for at, change in placed.items():
                values[:, at] = change(start, values[:, at])
            tape.append(values)
        rewritten = tape.table(table.schema, table.side)
    rewritten.notes = table.notes
    return rewritten


def take_integers_as_categories(table: Table, plan: ColumnPlan, scan: Scan) -> dict[str, Change]:
    """Retype the table's columns of few whole numbers, and say how their values must change."""
    columns = list(table.schema.columns)
    changes: dict[str, Change] = {}
    for at, values in _few_integers(table, plan, scan).items():
        texts = list(map(spelling, values))
        columns[at] = replace(columns[at], kind="categorical", categories=in_order(texts))
        codes = np.array([*map(columns[at].categories.index, texts), np.nan])
        changes[columns[at].name] = partial(_code_integers, values, codes)
    if not changes:
        return {}
    by_value = (*table.schema.by_value, *changes)
    table.schema = replace(table.schema, columns=tuple(columns), by_value=by_value)
    table.notes.append(f"took the whole numbers in {listing(list(changes))} as categories")
    return changes


def _code_integers(distinct: Values, codes: Values, _: int, values: Values) -> Values:
    return codes[distinct.searchsorted(values)]  # a gap sorts last


def _few_integers(table: Table, plan: ColumnPlan, scan: Scan) -> dict[int, Values]:
    most = min(plan.integer_categories, MAX_CATEGORIES)
    undeclared = [
        at
        for at, column in enumerate(table.schema.columns)
        if most and column.kind == "real" and not column.unit and column.name not in plan.kinds
    ]
    return {
        at: values
        for at, values in scan(table, undeclared, most + 1).items()
        if 0 < len(values) <= most and np.isfinite(values).all() and (values % 1 == 0).all()
    }
