"""The one wiring of the stages, for fitting, scoring and learning alike."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from pyclass.feed.deliveries import Delivery, deliveries_of
from pyclass.feed.sources import read_raw_batches
from pyclass.formats.batches import Levels, Notify, RawBatch
from pyclass.formats.file_columns import SENDER
from pyclass.formats.paths import are_files
from pyclass.formats.request import ignore_note
from pyclass.kernel.buffers import Reals
from pyclass.mixture.stored import StoredModel
from pyclass.pipeline.chunks import Chunk, Groups
from pyclass.pipeline.clock import Clock
from pyclass.pipeline.exclusion import Exclusion, keep_rows
from pyclass.pipeline.ordering import Piece, Sorter
from pyclass.pipeline.preparations import preparations_of
from pyclass.pipeline.scoring import Encode
from pyclass.pipeline.stage import Stage
from pyclass.pipeline.streams import IN_TURN, MOST_STREAMS, StreamTable
from pyclass.pipeline.unnamed import Unnamed
from pyclass.pipeline.windows import Endings, Window
from pyclass.records.options import ReadOptions, TimeOptions
from pyclass.records.selection import Selection, with_names
from pyclass.schema import Dialect, Schema

_MOST_HELD = 1 << 26  # These are numbers in unfinished windows, over all streams.
_ALONE = Groups([0])


class Pipeline:
    """Gives each record its time, stream and run, and passes it through the stages.

    `by` is the column that names streams, and `source_names` name the columns of a source that has
    no header. Only a `thorough` pipeline sorts a file whose rows are shuffled.
    """

    def __init__(
        self,
        stages: Sequence[Stage],
        clock: Clock,
        by: str | None = None,
        source_names: tuple[str, ...] = (),
        thorough: bool = False,
        note: Notify = ignore_note,
    ) -> None:
        self.table, self.clock, self.by, self.note = StreamTable(), clock, by, note
        self.source_names, self.thorough = source_names, thorough
        self._sorter: Sorter | None = None
        self.n_evicted = 0
        self._file_begins, self.exclusion = False, Exclusion()
        self._endings, self._reads_files = Endings(self._pass_on), False
        self._late: list[Chunk] = []  # These are windows that the ends of their runs completed.
        self.use(stages)

    @classmethod
    def of(
        cls,
        model: StoredModel,
        last: Sequence[Stage] = (),
        note: Notify = ignore_note,
        time: TimeOptions | None = None,
    ) -> Pipeline:
        """Return the pipeline that makes a model's records, and then gives them to `last`."""
        clock = Clock.of(model.inputs, time)
        stages = [*stages_of(model, clock, note), Encode(model.schema), *last]
        is_log = model.kind == "sequence" or model.drifts
        thorough = is_log or bool(model.windowing or (time and time.names))
        return cls(stages, clock, model.by, model.inputs.source_names, thorough, note)

    def use(self, stages: Sequence[Stage]) -> None:
        """Change the stages. One that has the name of an earlier one takes over its states."""
        self.stages, self._all = list(stages), [self.clock, self._endings, *stages]
        self.remembers = any(stage.remembers for stage in stages)
        self._joining = next((stage for stage in stages if stage.joins_senders), None)
        self._window = next((stage for stage in stages if isinstance(stage, Window)), None)
        self.clock.span = max((stage.span for stage in stages), default=1)
        self._inputs: tuple[Schema | None, Schema | None] | None = None

    def prepare_for(self, model: StoredModel) -> None:
        """Make another model's records from now on. A stage that it lacks loses its states."""
        made = [*stages_of(model, self.clock, self.note), Encode(model.schema)]
        end = [stage.name for stage in self.stages].index(Encode.name) + 1
        for name in {stage.name for stage in self.stages[:end]} - {stage.name for stage in made}:
            self.table.states[name].clear()
        self.use([*made, *self.stages[end:]])

    def forget(self, streams: bool) -> None:
        """Drop the states that a checkpoint holds, and perhaps end the streams too."""
        if streams:
            self.table.evict(0, self._all)
        for name in self.table.states.keys() - {s.name for s in self._all if not s.saved}:
            self.table.states[name].clear()

    @property
    def remembers(self) -> bool:
        """Whether the order of the records matters. If not, none gets a time or a stream."""
        return self.clock.is_needed

    @remembers.setter
    def remembers(self, value: bool) -> None:
        self.clock.is_needed = value

    def inputs(self) -> Schema | None:
        """Return the columns that a source must have, or None while they are not known."""
        own = next(filter(None, (stage.own_schema for stage in self.stages)), None)
        if self._inputs is None or self._inputs[0] is not own:
            wanted = own
            for stage in reversed(self.stages):
                wanted = stage.schema(wanted)
            self._inputs = own, wanted  # The same object each time spares a stream much work.
        return self._inputs[1]

    def further(self) -> tuple[str, ...]:
        """Return the columns that are read beside those, where a source has them."""
        needed = (name for stage in self.stages for name in stage.needs)
        own = (self.by, *self.clock.columns) if self.remembers else ()
        return tuple(dict.fromkeys(filter(None, (*own, *needed))))

    def read(
        self,
        source: Any,
        dialect: Dialect,
        limit: int | None = None,
        options: ReadOptions | None = None,
        keep: Sequence[str] = (),
        waits: bool = True,
        note: Notify = ignore_note,
    ) -> Iterator[Delivery]:
        """Read a source to its end. `options` stand in for inputs that are not yet known."""
        self._reads_files = bool(self._window) and are_files(source)
        wanted, further = self.inputs() or options, (*keep, *self.further())
        return deliveries_of(read_raw_batches(source, dialect, limit, wanted, note, further), waits)

    def run(self, deliveries: Iterable[Delivery], is_all: bool = False) -> Iterator[Chunk]:
        """Yield the chunks that leave the last stage.

        Streams go on from one run to the next, unless this `is_all` that there will be.
        """
        for chunk in self._chunks(deliveries):
            yield from self._take_late()
            yield from [chunk] if chunk else ()
        if is_all or (self._reads_files and not (self.by or self.clock.column)):
            states = self.table.states[Endings.name]
            self._endings.end(sorted(states, key=lambda run: states[run].rows[0]), states)
        yield from self._take_late()

    def _take_late(self) -> list[Chunk]:
        late, self._late = self._late, []
        return late

    def _pass_on(self, last: Chunk) -> None:
        """Pass the window that a run owes through the stages, given the run's last row."""
        assert self._window
        if chunk := self._window.last(last, self.table.states[Window.name]):
            for stage in self.stages[self.stages.index(self._window) + 1 :]:
                chunk = stage.step(chunk, self.table.states[stage.name])
            self._late.append(chunk)

    def _chunks(self, deliveries: Iterable[Delivery]) -> Iterator[Chunk | None]:
        sensors = self._joining.needs[0] if self._joining else None
        states, thorough = self.table.states[Clock.name], self.thorough or bool(sensors)
        self._sorter = Sorter(self.clock, states, self._names, sensors, thorough)
        for piece in self._sorter.pieces(map(self._with_names, deliveries)):
            if piece.batch is None:
                self.leave(piece.sender)
                yield None
                continue
            while piece.batch and 0 < (room := self._room(piece.batch)) < piece.batch.n_rows:
                first, piece = self._split(piece, piece.batch, room)
                yield self._step(first)
                if piece.times is None and piece.batch:  # The column may just have been found.
                    piece = piece._replace(times=self.clock.read(piece.batch, states))
            yield self._step(piece)

    @property
    def is_holding(self) -> bool:
        """Whether some records have been taken, and have not yet been through the stages."""
        return bool(self._sorter and self._sorter.is_holding)

    def stream_named(self, name: str) -> tuple[int, int]:
        """Return the stream and the run of one record, for the caller to score."""
        stream = self.table.number((bool(name), name or IN_TURN))
        self.table.evict(MOST_STREAMS, self._all)
        return stream, self.table.run_of(stream)

    def part(self, head: Chunk, by: str) -> None:
        """Name the streams by this column from now on, beginning again with these records."""
        self.by, senders = by, self.table.senders()
        numbers = head.streams
        self.table.end([(False, sender) for sender in senders.values()], self._all)
        names = self._names(head.batch) or Levels(
            numbers.places(len(head.rows)), [senders[number] for number in numbers.numbers]
        )
        head.streams, head.names = self.table.name(IN_TURN, names)
        self.clock.step(head, self.table.states[Clock.name])
        head.runs = self.table.runs(head.streams, head.pauses)[0]

    def finish(self, lasting: bool = False) -> None:
        """End the episodes that are open, and their like, unless another run will go on."""
        if self.n_evicted:
            self.note(f"streams that were forgotten for lack of room: {self.n_evicted:,}")
        if n_owing := len(self.table.states[Endings.name]):
            self.note(f"recordings whose window waits for more samples: {n_owing:,}")
        for stage in self.stages:
            if not (stage.saved or lasting):
                states = self.table.states[stage.name]
                stage.end(list(states), states)

    def to_map(self) -> dict[str, Any]:
        return {"table": self.table.to_map(self._all), "clock": self.clock.to_map()}

    def _place(self, chunk: Chunk, sender: str) -> list[int]:
        """Give a chunk its streams and runs. Return the runs that it ends."""
        table, clock = self.table, self.clock
        chunk.streams, chunk.names = table.name(sender, self._names(chunk.batch))
        if self._window and self.by:  # Two files may each have a recording of the same name.
            clock.source = table.number((False, sender)) if sender else table.file
        clock.step(chunk, table.states[clock.name])
        is_out = (
            self.exclusion.find(chunk, clock.column, self.by) if self.exclusion.periods else None
        )
        if is_out is not None:  # Each such row begins a run, so the next that is kept has no past.
            chunk.pauses = is_out if chunk.pauses is None else is_out | chunk.pauses
        chunk.runs, ended = table.runs(chunk.streams, chunk.pauses)
        if is_out is not None and is_out.any():
            keep_rows(chunk, ~is_out)
        return ended

    def _conclude(self, chunk: Chunk, ended: list[int]) -> None:
        """End the runs that a chunk has ended, and the streams for which there is no room."""
        self.table.end_runs(ended, self._all)
        most = MOST_STREAMS
        if self._window:
            most = min(most, _MOST_HELD // self._window.span // (len(self.source_names) or 1) + 1)
        before = self.n_evicted
        self.n_evicted += self.table.evict(max(most, len(chunk.names) + 1), self._all)
        if self.n_evicted.bit_length() > before.bit_length():  # That is, as the count doubles.
            self.note(
                f"there is room for {most:,} streams, so the longest silent are forgotten: "
                f"{self.n_evicted:,} so far"
            )

    def _with_names(self, delivery: Delivery) -> Delivery:
        batch = delivery.records
        if batch and not batch.header.named and self.remembers and self.further():
            named = with_names(batch, self.source_names)
            named.live_sender = batch.live_sender
            return delivery._replace(records=named)
        return delivery

    def _names(self, batch: RawBatch) -> Levels | None:
        at = batch.header.find(self.by) if self.by else None
        if at is None and self.by == SENDER and batch.live_sender:  # It came before `by` was found.
            return Levels(np.zeros(batch.n_rows, np.intp), [batch.live_sender])
        return None if at is None else batch.levels(at)

    def _room(self, batch: RawBatch) -> int:
        return min(filter(None, (stage.room(batch.header) for stage in self.stages)), default=0)

    @staticmethod
    def _split(piece: Piece, batch: RawBatch, at: int) -> tuple[Piece, Piece]:
        def part(rows: slice) -> Piece:
            own = (batch if isinstance(batch, Selection) else Selection(batch)).rows(rows)
            own.begins_file, own.live_sender = (
                batch.begins_file and not rows.start,
                batch.live_sender,
            )
            times = None if piece.times is None else piece.times[rows]
            return piece._replace(batch=own, times=times, rows=piece.rows[rows])

        return part(slice(at)), part(slice(at, None))

    def _step(self, piece: Piece) -> Chunk:
        sender, batch, times, rows, block, waits = piece
        assert batch
        chunk = Chunk(batch, sender, rows, _ALONE, _ALONE, times=times, block=block)
        chunk.time_column = self.clock.column
        ended, n_back = [], self.clock.n_back
        if self.remembers:
            own = IN_TURN if self._joining else batch.live_sender
            if not self._joining:
                self._begin_file(batch, times)
            if batch.n_rows:
                ended = self._place(chunk, own)
        if self.clock.n_back and not n_back and (self.thorough or not waits):
            self.note(f"{sender}: the time runs back; these records are taken in the order given")
        lasts, chunk.ended = self.table.states[Endings.name], ended
        if lasts and ended:
            present = {number for number, _ in chunk.runs.parts() if len(chunk.rows)}
            self._endings.end([run for run in ended if run not in present], lasts)
        for stage in self.stages:
            given, chunk = chunk, stage.step(chunk, self.table.states[stage.name])
            if stage is self._window and len(given.rows):
                Endings.hold(given, self._window.owing(given, self.table.states[stage.name]), lasts)
        self._conclude(chunk, ended)
        return chunk

    def _begin_file(self, batch: RawBatch, times: Reals | None) -> None:
        """Begin a new stream at a new file, unless the clock runs on from the last."""
        table, key = self.table, (False, batch.live_sender)
        if batch.live_sender:
            if batch.begins_file:
                table.restart(table.number(key), self._all)
            return
        self._file_begins |= batch.begins_file
        if self._file_begins and batch.n_rows:
            self._file_begins, table.file = False, table.issue()
            stream, states = table.number(key), table.states[Clock.name]
            if times is None or not self.clock.runs_on(times[0], stream, states):
                table.end([key], self._all)

    def leave(self, sender: str) -> None:
        """End a sender's own stream. Those that `by` names go on, as others may carry them."""
        self.table.end([(False, sender)] if sender else [], self._all)
        for stage in self.stages:
            stage.leave(sender)


def stages_of(model: StoredModel, clock: Clock, note: Notify, learns: bool = False) -> list[Stage]:
    """Return the stages that make a model's records from the rows of a source."""
    stages: list[Stage] = [
        *preparations_of(model.schema, learns or model.kind == "sequence" or model.drifts, note)
    ]
    stages += [Window(model.windowing)] if model.windowing else []
    if model.by and (stages or learns or model.tables.uses_past):
        stages.insert(0, Unnamed(model.by, model.inputs.source_names, clock))
    return stages


def in_row_order(
    chunks: Iterable[Chunk], columns: Callable[[Chunk], Sequence[Any]]
) -> Iterator[Sequence[Any]]:
    """Yield some columns of each chunk. Rows that were put in time order get their places back."""
    parts, places = [], []
    for chunk in chunks:
        if not chunk.block:
            yield columns(chunk)
            continue
        parts.append([np.array(c, object) if isinstance(c, list) else c for c in columns(chunk)])
        places.append(chunk.rows)
        if sum(map(len, places)) == chunk.block.starts[-1]:
            order = np.argsort(np.concatenate(places))
            yield [np.concatenate(pieces)[order] for pieces in zip(*parts, strict=True)]
            parts, places = [], []
