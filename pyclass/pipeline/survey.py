"""Choosing the stages of a fit or a learner from its first records."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from pyclass.formats.batches import Header, Notify, batch_rows
from pyclass.formats.file_columns import ANY_COLUMN
from pyclass.formats.request import ignore_note
from pyclass.pipeline import preparations
from pyclass.pipeline.chunks import Chunk, Groups
from pyclass.pipeline.clock import Clock, mostly_repeat
from pyclass.pipeline.pipeline import Pipeline
from pyclass.pipeline.stage import Preparation, Survey
from pyclass.records.joined import joined
from pyclass.records.notes import CLOCK
from pyclass.records.options import ColumnPlan, ReadOptions
from pyclass.records.selection import Selection
from pyclass.schema import Schema


def first_pipeline(options: ReadOptions, note: Notify = ignore_note) -> Pipeline:
    """Return a pipeline with the stages that the options ask for."""

    def typed(header: Header) -> Collection[str]:
        """Return the columns with a declared type, which are readings whatever they look like."""
        keys = [*(options.types or ()), *options.side, *options.typed_by_schema]
        places = (key if isinstance(key, int) else header.find(key) for key in keys)
        return [header.names[at] for at in places if at is not None and at < len(header.names)]

    time, pivot = options.time_options, options.first_dialect.pivot
    clock = Clock.asked(time, (lambda header: pivot) if pivot else typed)
    if pivot and not time.names:  # A stream of readings would otherwise pass on only two columns.
        clock.candidates = (ANY_COLUMN,)
    asked = Schema((), dialect=options.first_dialect)
    stages = preparations.preparations_of(asked, options.in_order or options.may_be_log, note)
    names = tuple(column.name for column in options.schema.columns) if options.schema else ()
    pipeline = Pipeline(
        stages, clock, options.by, names, options.in_order or bool(time.names), note
    )
    clock.span = max(clock.span, options.span)
    return pipeline


def head_of(chunks: Sequence[Chunk]) -> Chunk:
    """Return the first rows of these chunks as one. How they were divided makes no difference."""
    batch = joined([chunk.batch for chunk in chunks])
    rows = slice(batch_rows(len(batch.header.names)))
    runs = np.concatenate([chunk.runs.of_each(len(chunk.rows)) for chunk in chunks])[rows]
    streams = np.concatenate([chunk.streams.of_each(len(chunk.rows)) for chunk in chunks])[rows]
    times = None
    if any(chunk.times is not None for chunk in chunks):
        parts = [np.full(len(c.rows), np.nan) if c.times is None else c.times for c in chunks]
        times = np.concatenate(parts)[rows]
    batch, places = Selection(batch).rows(rows), np.arange(len(runs))
    return Chunk(batch, chunks[0].sender, places, Groups.of(streams), Groups.of(runs), times=times)


def choose_stages(
    pipeline: Pipeline,
    first: Sequence[Chunk],
    options: ReadOptions,
    asked: ReadOptions,
    note: Notify,
) -> Survey:
    """Add the stages that its first chunks call for to a pipeline, and pass those through them.

    `options` speak of the chunks' columns, and `asked` of their order.
    """
    head, clock = head_of(first), pipeline.clock
    header = options.name_columns(head.batch.header)
    unused = {header.names[at]: CLOCK for n in clock.columns if (at := header.find(n)) is not None}
    plan = ColumnPlan(options, header)
    typed = {*plan.kinds, *header.unused, *header.categorical, *unused}
    free = [name for name in plan.used if name not in typed and head.batch.header.named]
    in_order = asked.in_order or asked.may_be_log or asked.warm_up
    survey = Survey(head, free, plan.missing, in_order, asked.warm_up, note, unused)
    clock.repeats = mostly_repeat(head.times, head.streams.of_each(len(head.rows)))
    stages = [stage for stage in pipeline.stages if isinstance(stage, Preparation)]
    for kind in preparations.PREPARATIONS if asked.inspects else ():
        if not any(type(stage) is kind for stage in stages) and (new := kind.for_fit(survey)):
            stages.append(new)
            for chunk in first:
                chunk.batch = new.step(replace(chunk), pipeline.table.states[new.name]).batch
            survey.head = head_of(first)
    span = clock.span
    pipeline.use([*stages, *(stage for stage in pipeline.stages if stage not in stages)])
    clock.span = max(clock.span, span)
    return survey


def stored_in(schema: Schema, clock: Clock, stages: Sequence[Preparation]) -> Schema:
    """Return the schema with the settings of the clock and these stages."""
    for stage in stages:
        schema = stage.stored_in(schema)
    return clock.stored_in(schema)
