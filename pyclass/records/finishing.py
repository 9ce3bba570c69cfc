"""From the rows as first written to a table whose columns are final."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from pyclass.errors import quoted
from pyclass.formats.batches import Values, indices, listing
from pyclass.formats.cells import spelling
from pyclass.records.categories import in_order
from pyclass.records.clocks import find_clocks
from pyclass.records.inference import ColumnDraft, TypeInference
from pyclass.records.options import ColumnPlan
from pyclass.records.table import Table
from pyclass.records.tape import TapeWriter, temporary_tape
from pyclass.schema import MAX_CATEGORIES, Schema

Change = Callable[[int, Values], Values]  # of a column's values, given the number of the first row


def finish_table(tape: TapeWriter, inference: TypeInference, notes: list[str]) -> Table:
    """The tape without the columns that were set aside, and with its categories in order."""
    header, drafts, n_used = inference.header, inference.drafts, len(inference.plan.used)
    for draft in drafts:
        notes += draft.conclude(inference.dialect)
    columns = tuple(draft.column() for draft in drafts)
    by_value = tuple(draft.name for draft in drafts if draft.vocabulary.by_value)
    schema = Schema(columns[:n_used], header.own_names, header.named, by_value, inference.dialect)
    table = tape.table(schema, columns[n_used:])
    table.notes = notes
    table = _without(table, {draft.name: draft.set_aside for draft in drafts if draft.set_aside})
    clocks, suspects = (
        find_clocks(table, inference.plan.kinds) if table.schema.columns else ({}, [])
    )
    table = _without(table, clocks)
    table.notes += [
        f"column {quoted(name)} changes in even steps; if it is a clock or a counter, --ignore it"
        for name in suspects
    ]
    changes = {draft.name: change for draft in drafts if (change := _change(draft))}
    if table.columns and (changes or len(table.columns) < len(drafts)):
        table = _rewrite(table, changes)
    return (
        _with_integer_categories(table, inference.plan)
        if inference.plan.integer_categories
        else table
    )


def _without(table: Table, reasons: Mapping[str, str]) -> Table:
    columns = tuple(column for column in table.schema.columns if column.name not in reasons)
    table = table.select(replace(table.schema, columns=columns), table.side)
    table.notes += [f"set aside column {quoted(name)}: {why}" for name, why in reasons.items()]
    return table


def _change(draft: ColumnDraft) -> Change | None:
    if draft.set_aside or not draft.vocabulary.codes:
        return None
    if draft.kind != "categorical":
        return partial(_blank_first_rows, draft.n_undecided)
    codes = {category: code for code, category in enumerate(draft.column().categories)}
    ranks = [codes.get(draft.categories.get(text, ""), np.nan) for text in draft.vocabulary.codes]
    if ranks == list(range(len(ranks))):
        return None
    lookup = np.array([*ranks, np.nan])
    return lambda _, values: lookup[indices(values)]


def _blank_first_rows(n_rows: int, start: int, values: Values) -> Values:
    return np.where(np.arange(start, start + len(values)) < n_rows, np.nan, values)


def _rewrite(table: Table, changes: Mapping[str, Change]) -> Table:
    """One more copy now spares every later pass the renumbering."""
    placed = {at: changes[c.name] for at, c in enumerate(table.columns) if c.name in changes}
    with table, temporary_tape() as tape:
        for start, values in table.chunks():
            for at, change in placed.items():
                values[:, at] = change(start, values[:, at])
            tape.append(values)
        rewritten = tape.table(table.schema, table.side)
    rewritten.notes = table.notes
    return rewritten


def _with_integer_categories(table: Table, plan: ColumnPlan) -> Table:
    columns, changes = list(table.schema.columns), {}
    for at, values in _few_integers(table, plan).items():
        texts = list(map(spelling, values))
        columns[at] = replace(columns[at], kind="categorical", categories=in_order(texts))
        codes = np.array([*map(columns[at].categories.index, texts), np.nan])
        changes[columns[at].name] = partial(_code_integers, values, codes)
    if not changes:
        return table
    by_value = (*table.schema.by_value, *changes)
    table.schema = replace(table.schema, columns=tuple(columns), by_value=by_value)
    table.notes.append(f"took the whole numbers in {listing(list(changes))} as categories")
    return _rewrite(table, changes)


def _code_integers(distinct: Values, codes: Values, _: int, values: Values) -> Values:
    return codes[distinct.searchsorted(values)]  # a gap sorts last


def _few_integers(table: Table, plan: ColumnPlan) -> dict[int, Values]:
    most = min(plan.integer_categories, MAX_CATEGORIES)
    found: dict[int, Values] = {
        at: np.empty(0)
        for at, column in enumerate(table.schema.columns)
        if column.kind == "real" and column.name not in plan.kinds
    }
    for _, chunk in table.chunks() if found else ():
        for at in list(found):
            found[at] = values = np.union1d(found[at], chunk[~np.isnan(chunk[:, at]), at])
            if len(values) > most or (np.floor(values) != values).any() or np.isinf(values).any():
                del found[at]
    return {at: values for at, values in found.items() if len(values)}
