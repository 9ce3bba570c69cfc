"""The stage that scores each record and then learns from it, after a warm-up."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy, deepcopy
from dataclasses import asdict, astuple, replace
from typing import Any

import numpy as np

from pyclass.errors import PyclassError, quoted
from pyclass.formats.batches import Header, Notify
from pyclass.formats.file_columns import ANY_COLUMN, SENDER
from pyclass.kernel.buffers import Values
from pyclass.kernel.passes import Records
from pyclass.mixture.bounds import with_ranges
from pyclass.mixture.rules import Rules
from pyclass.mixture.stored import StoredModel
from pyclass.online.codes import blank_code, new_codes, with_code
from pyclass.online.late_columns import LateColumns
from pyclass.online.learner import OnlineLearner
from pyclass.online.lineage import Event
from pyclass.online.ranges import Ranges, ScoreInRanges, local_times
from pyclass.online.review import first_model, inherit_numbers
from pyclass.online.windows import LearnerWindow
from pyclass.pipeline.chunks import Chunk, Groups, Scores
from pyclass.pipeline.clock import Clock
from pyclass.pipeline.pipeline import Pipeline, stages_of
from pyclass.pipeline.pivot import Pivot
from pyclass.pipeline.scoring import Encode, Judge, scores_of
from pyclass.pipeline.stage import Preparation, Stage, States
from pyclass.pipeline.streams import StreamTable
from pyclass.pipeline.survey import choose_stages, first_pipeline, stored_in
from pyclass.pipeline.turns import are_topics, find_by, parting_note
from pyclass.records.growing import GrowingEncoder
from pyclass.records.options import WARM_UP_RECORDS, ReadOptions
from pyclass.records.selection import with_header
from pyclass.records.warm_up import WarmUp
from pyclass.schema import Schema
from pyclass.search.settings import Settings


class WarmingUp(Judge):
    """Answers as a learner does that has no model yet."""

    @property
    def model(self) -> None:
        return None

    def step(self, chunk: Chunk, states: States) -> Chunk:
        chunk.scores = _no_scores(len(chunk.rows))
        return chunk


class Learn(Judge):
    """Scores and learns. It owns its pipeline, and chooses the other stages after its warm-up."""

    learns = True

    def __init__(
        self,
        options: ReadOptions,
        window: LearnerWindow | None,
        settings: Settings,
        half_life: float,
        alarm_rate: float,
        may_drift: bool,
        note: Notify,
    ) -> None:
        self.options, self.window = options, window
        self.online: OnlineLearner | None = None
        self.on_event: Callable[[Event], None] | None = None
        self.rules = Rules()
        self._settings, self._half_life = settings, half_life
        self.alarm_rate, self._may_drift = alarm_rate, may_drift
        self._encoder: GrowingEncoder | None = None
        self._events: list[Event] = []  # These are not yet reported.
        self._warm_up = WarmUp(options)
        self._held: list[list[int]] = []  # This has the stream and run of each of its records.
        self._needs_by = False
        self._late = LateColumns(is_open=not (window or options.schema))
        self.ranges = Ranges(half_life, may_drift)
        self._scorers: dict[int, StoredModel] = {}  # These are by the last chunk's flagged places.
        self.pipeline = pipeline = first_pipeline(replace(options, in_order=True), note)
        pipeline.thorough = bool(window or options.time_options.names)
        for stage in pipeline.stages:
            if isinstance(stage, Pivot):  # A sensor that an option names may be slow to report.
                stage.sensors |= dict.fromkeys(n for n in options.declared if n not in options.side)
        if window:
            window.clock = pipeline.clock
        pipeline.use([*pipeline.stages, *([window] if window else []), self, self.ranges])

    @property
    def model(self) -> StoredModel | None:
        return self.online.model if self.online else None

    def scorer_of(self, place: int) -> StoredModel:
        """Return the model that scored the flagged record at this place in the last chunk."""
        return self._scorers[place]

    @property
    def own_schema(self) -> Schema | None:
        """The schema with every category so far, which the model's own may still lack."""
        return self._encoder.schema if self._encoder else None

    @property
    def n_learnt(self) -> int:
        return self.online.n_records if self.online else self._warm_up.n_rows

    @property
    def prepares(self) -> bool:
        """Tell whether some stage makes other records of a source's rows."""
        return any(isinstance(stage, Preparation) for stage in self.pipeline.stages)

    def room(self, header: Header) -> int:
        """Return how many records the next chunk may have, or 0 for any number.

        Records come a block at a time only while some column is in doubt.
        """
        online, late = self.online, self._late
        if self.window or (online and not late.is_open):
            return 0
        room = WARM_UP_RECORDS - self.n_learnt % WARM_UP_RECORDS
        if not online or late.cells or self.prepares or late.doubted(header, online.model.schema):
            return room
        return max(room, online.history.room // WARM_UP_RECORDS * WARM_UP_RECORDS - self.n_learnt)

    @property
    def needs(self) -> tuple[str, ...]:  # type: ignore[override]
        return (ANY_COLUMN,) if self._late.is_open else ()

    def start_from(self, start: StoredModel) -> None:
        """Go on from a saved model, in place of a warm-up."""
        pivot, by = self.options.first_dialect.pivot, self.options.by
        if pivot:
            dialect = replace(start.schema.dialect, pivot=pivot)
            start = replace(start, schema=replace(start.schema, dialect=dialect))
        self._late.is_open = False
        self._needs_by = bool(by and by != start.by)
        self.pipeline.clock = Clock.of(start.inputs, self.options.time_options)
        self.pipeline.thorough |= bool(start.mixture.coupling)
        self._begin(replace(start, by=by or start.by))

    def step(self, chunk: Chunk, states: States) -> Chunk:
        count, batch = len(chunk.rows), chunk.batch
        if self._needs_by and count:
            if chunk.names == [""] and batch.header.find(self.options.by or "") is None:
                name = quoted(self.options.by or "")
                raise PyclassError(f"{chunk.sender}: no column {name}, which by names")
            self._needs_by = False
        taken = 0 if self.online or not count else self._hold(chunk)
        parts = [_no_scores(taken)] if taken or not count else []
        self._scorers, was_full = {}, self.ranges.is_full
        if self.online and self._encoder and count > taken:
            # The copy keeps a new code from being blanked in the caller's own array.
            chunk.values = self._encoder.encode(self._late.with_gaps(batch)).copy()
            if self._late.is_open:
                self._late.hold(batch, self._encoder.schema, self.n_learnt % WARM_UP_RECORDS)
            values, runs = chunk.values[taken:], chunk.runs.rows(slice(taken, None))
            times, pasts = local_times(chunk), self._pasts
            for model, scored in self.online.feed(values, self._encoder.schema, runs):
                parts.append(scores := scores_of(model, scored, self.alarm_rate))
                rows = slice(taken, taken + len(scores.rarity))
                self.ranges.judge(model, scores, chunk, rows, times, pasts)
                np.less(scores.rarity, self.alarm_rate, out=scores.anomaly)
                flagged = taken + np.flatnonzero(scores.anomaly)
                self._scorers |= dict.fromkeys(flagged.tolist(), model)
                taken = rows.stop
                if not (self.online.minibatch_left or self.window):
                    self._take_codes(self.online, self._encoder.schema, chunk.values[taken:])
            if self._late.is_open and not self.n_learnt % WARM_UP_RECORDS:
                self._revise(self.online, self._encoder.schema)
                n_new = len(self._encoder.schema.columns) - chunk.values.shape[1]
                chunk.values = np.pad(chunk.values, ((0, 0), (0, n_new)), constant_values=np.nan)
        if self.ranges.is_full and not was_full:
            self.pipeline.note(
                f"there is room for the ranges of {len(self._pasts):,} streams; the others are "
                "judged by their own forecasts, and by the ranges of all"
            )
        whole = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        chunk.scores = Scores(*whole)
        while self._events:
            event = self._events.pop(0)
            if self.on_event:
                self.on_event(event)
        return chunk

    def snapshot(self) -> StoredModel:
        """Return the model for every record so far. Taking it changes nothing that follows."""
        if self.online and self._encoder:
            stored = self.ranges.bounding(self.online.snapshot(self._encoder.schema))
            clock = self.pipeline.clock
            return (
                replace(stored, schema=clock.stored_in(stored.schema)) if clock.column else stored
            )
        if not self._warm_up.n_rows:
            raise PyclassError("the learner has no model yet: give it some records first")
        model, head, _ = self._first_model(self._warm_up, self._held)
        assert head.values is not None
        bounds = with_ranges(model.tables.bounds, model.tables, head.values, len(head.values))
        return replace(model, tables=replace(model.tables, bounds=bounds)).with_rules(self.rules)

    def frozen(self) -> StoredModel:
        """Return the snapshot with all that it needs to be used apart from its learner."""
        stored, online = self.snapshot(), self.online
        if not online:
            return stored
        return replace(online.with_level_limit(stored), cluster_sample=online.remembered())

    def trial(self) -> tuple[Pipeline, Judge]:
        """Return a pipeline that scores records as if they came next, and changes nothing here."""
        own, clock = self.pipeline, copy(self.pipeline.clock)
        judge: Judge = WarmingUp()
        stages = [copy(stage) for stage in own.stages[: own.stages.index(self)]]
        if self.online:
            model = self.snapshot()
            ranges, pasts = deepcopy(self.ranges), dict(self._pasts)
            judge = ScoreInRanges(model, self.alarm_rate, ranges, pasts)
            stages.append(Encode(model.schema))
        trial = Pipeline([*stages, judge], clock, own.by, own.source_names, own.thorough)
        trial.remembers |= bool(self._pasts)
        trial.table = StreamTable.from_map(own.table.to_map([own.clock, *own.stages]))
        return trial, judge

    def to_map(self) -> dict[str, Any]:
        return {
            "pipeline": self.pipeline.to_map(),
            "windows": self.window and self.window.to_map(),
            "events": [astuple(event) for event in self._events],
            "warm_up": self._warm_up.to_map(),
            "late": asdict(self._late),
            "held": [list(pair) for pair in self._held],
            "schema": self._encoder and self._encoder.schema.to_map(),
            "online": self.online and self.online.to_map(),
            "extents": self.ranges.extents.copy(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take up the state that `to_map` gave."""
        pipeline = self.pipeline
        pipeline.table = StreamTable.from_map(state["pipeline"]["table"])
        self._events += [Event(*fields) for fields in state["events"]]
        if self.window and state["windows"]:
            self.window.restore(state["windows"])
        self._warm_up = WarmUp.from_map(state["warm_up"], self._warm_up_options())
        self._held = [list(pair) for pair in state["held"]]
        self._late = LateColumns(**deepcopy(state.get("late", {"is_open": False})))
        if state["online"]:
            states = pipeline.table.states[self.name]
            self.online = OnlineLearner.from_map(state["online"], self._events.append, states)
            model = self.online.model
            self.online.model = model.with_rules(self.rules.with_others(model.rules))
            model = replace(self.online.model, schema=Schema.from_map(state["schema"]))
            pipeline.clock = Clock.of(model.inputs, self.options.time_options)
            pipeline.thorough |= bool(model.mixture.coupling)
            self._use_stages_of(model)
            if state["extents"] is None:  # Earlier releases kept none.
                self.ranges.begin(self.online.model, None)
            else:
                self.ranges.extents = np.array(state["extents"], np.float64)
        pipeline.clock.restore(state["pipeline"]["clock"])

    @property
    def _pasts(self) -> States:
        return self.pipeline.table.states[Ranges.name]

    def _hold(self, chunk: Chunk) -> int:
        """Take as many records as the warm-up still wants, and return how many that is."""
        if not self._warm_up.n_rows:
            self._warm_up = WarmUp(self._warm_up_options())
        batch = self.window.learnt_columns(chunk.batch) if self.window else chunk.batch
        taken, count = self._warm_up.take(batch), len(chunk.rows)
        numbers = np.column_stack([chunk.streams.of_each(count), chunk.runs.of_each(count)])
        self._held += numbers[:taken].tolist()
        if self._warm_up.is_full:
            # Should these records be useless, the next ones are a fresh warm-up.
            full, held = self._warm_up, self._held
            self._warm_up, self._held = WarmUp(self.options), []
            model, head, trial = self._first_model(full, held)
            if self._late.is_open:
                self._late.begin(full.held())
            clock = self.pipeline.clock
            clock.column, clock.repeats = trial.clock.column, trial.clock.repeats
            self.pipeline.table.states.update(
                (name, states) for name, states in trial.table.states.items() if states
            )
            self._begin(model, head.values, head.runs)
            self.ranges.recall(model, head, local_times(head), self._pasts)
        return taken

    def _take_codes(self, online: OnlineLearner, schema: Schema, rest: Values) -> None:
        """Find any codes before a mini-batch is learnt. `rest` is what follows it in the chunk."""
        for code in new_codes(online.model, online.minibatch(), online.history, self.options):
            online.take_as_missing(code)
            blank_code(rest, code)
            self._encoder = GrowingEncoder(schema := with_code(schema, code))
            self.ranges.forget(online.model, code, self._pasts)

    def _revise(self, online: OnlineLearner, schema: Schema) -> None:
        """Begin again from all the records so far, if the last block calls for other columns."""
        values, runs, _ = online.history.latest()
        self._late.is_open = len(values) + WARM_UP_RECORDS <= online.history.room
        self._open_pivot()
        if not (revision := self._late.revise(schema, values, runs, self.options)):
            return
        old = online.model
        notes = [n for n in old.log.notes if not n.startswith(revision.lapsed)] + revision.notes
        new = first_model(revision.schema, Records(revision.values), notes, self._settings)
        new, events = inherit_numbers(new, revision.values, old, values)
        for name in (self.name, Ranges.name):
            self.pipeline.table.states[name].clear()
        events = [*self._events, *events]
        self._begin(new, revision.values, Groups.of(runs))
        self._events[:] = events

    def _first_model(
        self, warm_up: WarmUp, held: Sequence[Sequence[int]]
    ) -> tuple[StoredModel, Chunk, Pipeline]:
        """Return a warm-up's model, its records, and a pipeline with the new stages' states."""
        notes: list[str] = []
        options = replace(self._warm_up_options(), warm_up=True)
        trial = first_pipeline(replace(self.options, in_order=True))
        batch = warm_up.held()
        clock = self.pipeline.clock
        if clock.column or trial.stages or self.window:
            trial.clock = copy(clock)
        # A column of numbers may show itself to be the time only now, with all these records.
        fresh = Clock(trial.clock.column) if trial.clock.is_in(batch) else Clock()
        streams, runs = (Groups.of(numbers) for numbers in np.array(held).T)
        times = fresh.read(batch, {})
        head = Chunk(batch, batch.header.origin, np.arange(len(held)), streams, runs, times=times)
        by = self.options.by and self.pipeline.by
        if self.options.finds_by and (by := self._found_by(head, fresh)):
            if warm_up.is_full:  # A snapshot changes nothing.
                self.pipeline.part(head, by)
            else:
                trial.table = deepcopy(self.pipeline.table)
                trial.part(head, by)
            notes.append(parting_note(by))
            if batch.header.find(by) is not None:
                head.batch = with_header(batch, replace(batch.header, by=by))
        unused = choose_stages(trial, [head], options, options, notes.append).unused
        schema, values, notes = warm_up.infer_types(head.batch, unused, notes)
        stages = [stage for stage in trial.stages if isinstance(stage, Preparation)]
        schema = stored_in(schema, trial.clock, stages)
        model = first_model(schema, Records(values), notes, self._settings)
        model = replace(model, by=by, windowing=self.window.windowing if self.window else None)
        head.values, head.time_column = values, trial.clock.column
        return model if self.window or not by else replace(model, kind="sequence"), head, trial

    def _found_by(self, head: Chunk, clock: Clock) -> str | None:
        senders = self.pipeline.table.senders()
        by_topic = are_topics([senders.get(number, "") for number in head.streams.numbers])
        return find_by(head.batch, clock, self.options) or (SENDER if by_topic else None)

    def _warm_up_options(self) -> ReadOptions:
        return self.window.reading() if self.window and self.window.has_begun else self.options

    def _begin(
        self, start: StoredModel, records: Values | None = None, runs: Groups | None = None
    ) -> None:
        start = start.with_rules(self.rules.with_others(start.rules))
        self._use_stages_of(start)
        self.ranges.begin(start, records)
        self.online = OnlineLearner(
            start,
            self._settings,
            self._half_life,
            self._events.append,
            self.pipeline.table.states[self.name],
            records,
            runs,
            self._may_drift,
        )
        if records is not None:
            options = self.options
            self.online.refines_precision = not (options.precision or options.states_precision)
            self._events += [Event(start.n_records, "born", number) for number in start.numbers]

    def _use_stages_of(self, model: StoredModel) -> None:
        pipeline, self._encoder = self.pipeline, GrowingEncoder(model.schema)
        pipeline.by, pipeline.source_names = model.by, model.inputs.source_names
        made = stages_of(model, pipeline.clock, lambda text: pipeline.note(text), learns=True)
        own: list[Stage] = [
            self.window if self.window and s.name == self.window.name else s for s in made
        ]
        pipeline.use([*own, *pipeline.stages[pipeline.stages.index(self) :]])
        self._open_pivot()

    def _open_pivot(self) -> None:
        for stage in self.pipeline.stages:
            if isinstance(stage, Pivot):
                stage.is_open = self._late.is_open


def _no_scores(count: int) -> Scores:
    probability, surprise, rarity = np.full((3, count), np.nan)
    none = np.full(count, -1)
    return Scores(
        none,
        probability,
        surprise,
        rarity,
        np.zeros(count, bool),
        none,
        np.zeros(count, np.int32),
        rarity,
    )
