"""A source as a table that can be read many times, after it has been through the stages."""

from __future__ import annotations

import os
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from pyclass.errors import PyclassError, quoted
from pyclass.feed.deliveries import Delivery
from pyclass.files import replacing
from pyclass.formats.arrays import numeric_array
from pyclass.formats.batches import Notify, RawBatch, batch_rows
from pyclass.formats.file_columns import SENDER, add_to_batch
from pyclass.formats.paths import are_files, is_tape
from pyclass.formats.request import LateKeys, ignore_note
from pyclass.kernel.buffers import Indices, Values
from pyclass.mixture.stored import StoredModel
from pyclass.pipeline.chunks import Chunk
from pyclass.pipeline.clock import Clock, runs_on
from pyclass.pipeline.exclusion import Exclusion, Speller
from pyclass.pipeline.labels import LabelReader
from pyclass.pipeline.ordering import MOST_ROWS, too_many_readings
from pyclass.pipeline.pipeline import Pipeline
from pyclass.pipeline.pivot import Pivot
from pyclass.pipeline.stage import Preparation
from pyclass.pipeline.survey import choose_stages, first_pipeline, stored_in
from pyclass.pipeline.turns import are_topics, find_by, parting_note
from pyclass.pipeline.waits import WaitLog
from pyclass.records.encoding import Encoder
from pyclass.records.fitting import Progress, infer_table
from pyclass.records.joined import joined
from pyclass.records.options import ReadOptions
from pyclass.records.selection import Selection, with_header
from pyclass.records.table import RUN, Table
from pyclass.records.tape import TapeWriter, discard, open_tape, temporary_tape
from pyclass.schema import Column, Schema

_DEFAULTS = ReadOptions()


def open_table(
    source: Any, options: ReadOptions = _DEFAULTS, progress: Progress = None, timed: bool = False
) -> Table:
    """Read a source for fitting, and infer what the options leave open.

    Records `in_order` get the side column RUN if they have several runs. A `timed` table gets one
    for the time, if it has any, and one for each total.
    """
    if isinstance(source, list | tuple) and len(source) == 1 and is_tape(source[0]):
        source = source[0]
    with ExitStack() as on_failure:
        is_kept = options.in_order or options.may_be_log or timed
        reader = FitReader(options, _Ledger(on_failure) if is_kept else None, timed)
        if is_tape(source):
            with open_tape(source) as tape:
                reader.pipeline.clock = Clock.of(tape.schema, options.time_options)
        table = on_failure.enter_context(infer_table(source, options, progress, reader.batches))
        late = tuple(key for note in table.notes if isinstance(note, LateKeys) for key in note.keys)
        if late and not options.late_keys and are_files(source):
            return open_table(source, replace(options, late_keys=late), progress, timed)
        table.notes = [str(n) if isinstance(n, LateKeys) else n for n in table.notes]
        table = reader.finish(table, timed, is_tape(source))
        on_failure.pop_all()
    return table


def write_tape(
    source: Any,
    path: str | os.PathLike[str],
    options: ReadOptions = _DEFAULTS,
    progress: Progress = None,
) -> Table:
    """Save a source as a tape, and return its table, open."""
    with ExitStack() as on_failure:
        table = on_failure.enter_context(open_table(source, options, progress, timed=True))
        with replacing(path) as file:
            tape = TapeWriter(file)
            for _, values in table.chunks():
                tape.append(values)
            tape.finish(table)
        on_failure.pop_all()
    return table


def table_for(source: Any, model: StoredModel, labelled: bool = False) -> Table:
    """Read a source as a model's records. A numeric array is neither copied nor scanned.

    If `labelled`, a model that has labels gets the side column LABEL.
    """
    schema, pipeline = model.schema, Pipeline.of(model)
    labels = LabelReader(model) if labelled and model.labels else None
    whole = (
        None if pipeline.remembers or model.by or labels else numeric_array(source, schema.dialect)
    )
    if whole is not None and whole.n_rows:
        encoder = Encoder(schema, {})
        table = Table(schema, (), whole.n_rows, lambda a, b: encoder.encode(whole.slice(a, b)))
        table.read(0, 0)  # A wrong width is refused now.
        return table
    pipeline.remembers |= model.kind == "sequence" or model.drifts or bool(model.habits)
    names, sides = (labels.names, (labels.column,)) if labels else ((), ())
    with ExitStack() as on_failure, temporary_tape() as tape:
        ledger, places = _Ledger(on_failure), _Places()
        for chunk in pipeline.run(
            pipeline.read(source, model.inputs.dialect, keep=names), is_all=True
        ):
            assert chunk.values is not None
            tape.append(np.c_[chunk.values, labels.read(chunk.batch)] if labels else chunk.values)
            ledger.add(chunk)
            places.add(chunk)
        if not tape.n_rows:
            raise PyclassError("the source has no records; give at least one")
        table = ledger.beside(tape.table(schema, sides), None)
        table.source_rows = places.of(table.n_rows)
        on_failure.pop_all()
    return table


class FitReader:
    """Gives a fit its batches, through the stages that its first records call for."""

    def __init__(
        self, options: ReadOptions, ledger: _Ledger | None = None, keeps_totals: bool = False
    ) -> None:
        self._keeps_totals = keeps_totals
        self.pipeline, self._options, self._ledger = first_pipeline(options), options, ledger
        self._places, self._has_read, self._is_timed = _Places(), False, False
        self._found: str | None = None
        self._waits = WaitLog()
        self._places.has_gaps = bool(options.exclude)
        self.pipeline.exclusion = Exclusion(options.exclude)

    def batches(
        self, source: Any, options: ReadOptions, note: Notify
    ) -> Generator[RawBatch, None, None]:
        """Yield a source's batches. A tape that is read again has `options` of its own."""
        pipeline, asked, self._has_read = self.pipeline, self._options, True
        pipeline.note = note if asked.in_order else ignore_note
        pipeline.use(pipeline.stages)
        pivots = [stage for stage in pipeline.stages if isinstance(stage, Pivot)]
        pipeline.remembers = True  # Any fit looks for totals along its first records' streams.
        waits = asked.in_order or asked.may_be_log or bool(pivots)
        deliveries: Iterable[Delivery] = pipeline.read(
            source,
            options.first_dialect,
            options.max_records,
            options,
            (*options.side,),
            waits,
            note,
        )
        for pivot in pivots:
            deliveries = _held(deliveries)
            pivot.meet((delivery.records for delivery in deliveries if delivery.records), note)
            pipeline.use(pipeline.stages)
        if asked.finds_by:
            deliveries = self._parted(iter(deliveries), note)
        chunks = pipeline.run(deliveries)
        if not (first := _first_chunks(chunks)):
            return
        if pipeline.exclusion.n_rows and not any(len(chunk.rows) for chunk in first):
            raise PyclassError("exclude leaves no records; give shorter stretches")
        if self._found:
            options = replace(options, side={self._found: "categorical", **options.side})
        survey = choose_stages(pipeline, first, options, asked, note)
        pipeline.remembers |= self._ledger is not None or bool(asked.exclude)
        header, self._is_timed = survey.head.batch.header, runs_on(survey.head)
        totals = survey.totals if self._keeps_totals else ()
        for name in totals:
            note(f"set aside column {quoted(name)}: {survey.unused.pop(name)}")
        settled: dict[str, Any] = {
            "unused": {**header.unused, **survey.unused},
            "by": self._found,
            "totals": totals,
        }
        if self._ledger:
            self._ledger.spell = Speller(survey.head, pipeline.clock.column)
        for chunk in chain(first, chunks):
            batch = chunk.batch
            if chunk is first[0] and any(settled.values()):  # The first header settles these.
                batch = with_header(batch, replace(batch.header, **settled))
            self._places.add(chunk)
            if self._ledger:
                self._ledger.add(chunk)
            if self._ledger and asked.inspects:  # The samples of windows are not its records.
                self._waits.add(chunk)
            yield batch

    def _parted(self, deliveries: Iterator[Delivery], note: Notify) -> Iterator[Delivery]:
        """Return the same deliveries, once the first have shown whether devices take turns."""
        pipeline, held, first, count = self.pipeline, [], [], 0
        for delivery in deliveries:
            held.append(delivery)
            if batch := delivery.records:
                first.append(batch)
                if (count := count + batch.n_rows) >= batch_rows(len(batch.header.names)):
                    break
        if first:
            head = Selection(joined(first)).rows(slice(batch_rows(len(first[0].header.names))))
            self._found = find_by(head, pipeline.clock, self._options)
        if not self._found and are_topics({batch.live_sender for batch in first}):
            self._found = SENDER
        if self._found:
            pipeline.by, pipeline.thorough, pipeline.note = self._found, True, note
            note(parting_note(self._found))
        every = chain(held, deliveries)
        return map(_with_sender, every) if self._found == SENDER else every

    def stored_in(self, schema: Schema) -> Schema:
        stages = [stage for stage in self.pipeline.stages if isinstance(stage, Preparation)]
        return stored_in(schema, self.pipeline.clock, stages)

    def finish(self, table: Table, timed: bool, is_tape: bool) -> Table:
        """Give a table what was learnt in reading it: the stages' settings, runs and order."""
        if self._has_read:
            if not is_tape:
                table.schema = self.stored_in(self._waits.stored_in(table))
            if self._ledger:
                names = self.pipeline.clock.columns if timed else ()
                taken = {column.name for column in table.columns}
                time = names[0] if names and names[0] not in taken else None
                table = self._ledger.beside(table, time, not timed)
            table.is_in_time_order, table.by = self._is_timed, self._found
            table.source_rows = self._places.of(table.n_rows)
            table.n_excluded = self.pipeline.exclusion.n_rows
            table.notes += self.pipeline.exclusion.notes()
        return table


def _with_sender(delivery: Delivery) -> Delivery:
    if not delivery.records:
        return delivery
    named = add_to_batch(delivery.records, None, [SENDER])
    named.live_sender = delivery.records.live_sender
    return delivery._replace(records=named)


def _held(deliveries: Iterable[Delivery]) -> list[Delivery]:
    held, count = [], 0
    for delivery in deliveries:
        held.append(delivery)
        if delivery.records and (count := count + delivery.records.n_rows) > MOST_ROWS:
            raise too_many_readings(delivery.records)
    return held


def _first_chunks(chunks: Iterator[Chunk]) -> list[Chunk]:
    first, count = [], 0
    for chunk in chunks:
        first.append(chunk)
        if (count := count + len(chunk.rows)) >= batch_rows(len(chunk.batch.header.names)):
            break
    return first


class _Places:
    """Where the source has each row of a table, if some were put in time order or left out."""

    def __init__(self) -> None:
        self._moved: list[tuple[int, Indices]] = []
        self._n_rows, self.has_gaps = 0, False

    def add(self, chunk: Chunk) -> None:
        if chunk.block or self.has_gaps:
            self._moved.append((self._n_rows, chunk.rows))
        self._n_rows += len(chunk.rows)

    def of(self, n_rows: int) -> Indices | None:
        if not self._moved:
            return None
        places = np.arange(n_rows)
        for start, rows in self._moved:
            places[start : start + len(rows)] = rows
        return places


class _Ledger:
    """Each row's run, times and device, on a tape of their own. Runs count from 0."""

    def __init__(self, on_failure: ExitStack) -> None:
        self._on_failure = on_failure
        self._tape: TapeWriter | None = None
        self._codes: dict[int, int] = {}
        self._devices: dict[str, int] = {}
        self._ends: list[int] = []
        self.spell: Callable[[float], str | None] = lambda seconds: None
        self._n_rows = 0

    def add(self, chunk: Chunk) -> None:
        count = len(chunk.rows)
        cells = np.full((count, 4), np.nan)
        for number, rows in chunk.runs.parts() if count else ():
            cells[rows, 0] = code = self._codes.setdefault(number, len(self._codes))
            last = count - 1 if isinstance(rows, slice) else int(rows[-1])
            self._ends[code : code + 1] = [self._n_rows + last + 1]
        if chunk.times is not None:
            cells[:, 1], cells[:, 2] = chunk.times, chunk.wall_times()
        devices = [self._devices.setdefault(name, len(self._devices)) for name in chunk.names]
        cells[:, 3] = np.array(devices)[chunk.streams.places(count)]
        if not self._tape and (len(self._codes) > 1 or chunk.times is not None):
            with temporary_tape() as tape:
                self._tape = tape
            self._on_failure.callback(discard, tape.file)
            for start in range(0, self._n_rows, size := batch_rows(4)):
                tape.append(np.tile([0, np.nan, np.nan, 0], (min(size, self._n_rows - start), 1)))
        if self._tape:
            self._tape.append(cells)
        self._n_rows += count

    def beside(self, table: Table, time: str | None, runs: bool = True) -> Table:
        """Return the table with its runs, if it has several, and its times under this name."""
        if not self._tape:
            return table
        run = Column(RUN, "categorical", 0.0, tuple(map(str, range(len(self._ends)))))
        device = Column("(device)", "categorical", 0.0, tuple(self._devices))
        columns = run, Column(time or "", "real"), Column("(clock)", "real"), device
        own = self._tape.table(Schema(columns), ())
        wanted = [0] * (runs and len(self._ends) > 1) + [1] * bool(time)

        def stamp(row: int) -> tuple[str | None, str]:
            _, seconds, _, code = own.read(row, row + 1)[0].tolist()
            return self.spell(seconds), device.categories[int(code)]

        def read(start: int, stop: int) -> Values:
            return np.hstack([whole.read(start, stop), own.read(start, stop)[:, wanted]])

        def close() -> None:
            whole.close()
            own.close()

        whole = replace(table, stamp=stamp, origins=own.select(Schema(columns[2:]), ()))
        if not wanted:
            return replace(whole, close=close)
        side = (*table.side, *(own.columns[at] for at in wanted))
        return replace(whole, side=side, _read=read, close=close, run_ends=self._ends)
