"""What happens to batches before they are typed: the pivot, and columns that only rise."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from contextlib import closing

from pyclass.errors import PyclassError
from pyclass.formats.batches import Notify, RawBatch
from pyclass.records.options import ColumnPlan, ReadOptions
from pyclass.records.pivot import Pivot, pivot_advice
from pyclass.records.totals import without_totals
from pyclass.schema import Schema


def reshaped(
    batches: Generator[RawBatch, None, None],
    pivot: Pivot | None,
    wanted: Schema | ReadOptions | None,
    note: Notify,
) -> Generator[RawBatch, None, None]:
    with closing(batches):
        wide: Iterator[RawBatch] = batches
        if pivot:
            wide = pivot.in_time_order(batches, wanted if isinstance(wanted, Schema) else None)
        yield from _for_fit(wide, wanted, note) if isinstance(wanted, ReadOptions) else wide


def _for_fit(batches: Iterator[RawBatch], options: ReadOptions, note: Notify) -> Iterator[RawBatch]:
    if not options.inspects or (first := next(batches, None)) is None:
        yield from batches
        return
    if not first.n_rows:  # a file's header comes first, by itself
        first = next((batch for batch in batches if batch.n_rows), first)
    header = first.header
    plan = ColumnPlan(options, header) if header.named else None
    typed = {*(plan.kinds if plan else ()), *header.unused, *header.categorical}
    free = [name for name in (plan.used if plan else ()) if name not in typed]
    if not options.pivot and (found := pivot_advice(first)) and found[0] in free:
        if found[2] and not options.warm_up:
            raise PyclassError(f"{header.origin}: {found[1]}")
        note(found[1])
    in_order = options.in_order or options.warm_up
    yield from without_totals(batches, first, free, in_order, note)
