"""The stages that turn records into numbers, score them, and copy the columns to keep."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.formats.output import Coded
from pyclass.kernel.buffers import Ints, Reals, Values
from pyclass.kernel.chain import follow
from pyclass.kernel.drift import EVERY_TEST, watch
from pyclass.kernel.judging import judge_ranges, score_classes
from pyclass.kernel.passes import VERDICT, score
from pyclass.kernel.tables import Tables
from pyclass.mixture.stored import StoredModel
from pyclass.pipeline.chunks import Chunk, Groups, Scores
from pyclass.pipeline.stage import Stage, States, gather, scatter
from pyclass.records.encoding import Encoder
from pyclass.schema import Schema

ALARM_RATE = 0.001


class Encode(Stage):
    """Gives a chunk its values, under a schema that is already fixed."""

    name = "encode"
    remembers = False

    def __init__(self, schema: Schema) -> None:
        self._schema, self._encoder = schema, Encoder(schema, {})

    @property
    def own_schema(self) -> Schema:
        return self._schema

    def step(self, chunk: Chunk, states: States) -> Chunk:
        chunk.values = self._encoder.encode(chunk.batch)
        return chunk


class Judge(Stage):
    """Gives a chunk its scores. A run's state is a row as `score_in_order` lays it out."""

    name = "past"
    learns = False
    alarm_rate: float

    @property
    def model(self) -> StoredModel | None:
        """The model of the moment. A learner has none while it warms up."""
        raise NotImplementedError

    def scorer_of(self, place: int) -> StoredModel | None:
        """Return the model that scored a flagged record of the last chunk."""
        return self.model

    @property
    def n_learnt(self) -> int:
        """The number of records learnt so far, by which a learner dates its changes of class."""
        return 0

    @property
    def causes(self) -> tuple[str, ...]:
        """The name of each column that can be a cause. The last, at -1, is "" for none."""
        return self.model.causes if self.model else ("",)

    def class_names(self, labels: NDArray[Any]) -> Coded:
        """Return a column of class numbers as the classes' names, for output."""
        model, met = self.model, np.flatnonzero(np.bincount(labels.astype(np.intp) + 1))
        lookup = np.zeros(met.max(initial=0) + 1, np.int32)
        lookup[met] = np.arange(len(met))
        names = [model.name(n - 1) if n and model else "-1" for n in met.tolist()]
        return Coded(lookup[labels + 1], names)


class Score(Judge):
    """Scores records against a model that does not learn."""

    def __init__(self, model: StoredModel, alarm_rate: float = ALARM_RATE) -> None:
        self.alarm_rate = alarm_rate
        self.use(model)

    def use(self, model: StoredModel) -> None:
        self._model = model
        self.remembers = model.tables.uses_past or bool(model.habits)

    @property
    def model(self) -> StoredModel:
        return self._model

    def step(self, chunk: Chunk, states: States) -> Chunk:
        assert chunk.values is not None
        tables = self._model.tables
        if tables.uses_past:
            *scored, chunk.from_past = follow_runs(tables, chunk.values, chunk.runs, states)
        else:
            scored = score_alone(tables, chunk.values)
        if (habits := self._model.habits) and (count := len(chunk.rows)):
            times = chunk.wall_times() if habits.needs_times else np.full(count, np.nan)
            devices = habits.devices(chunk.names)[chunk.streams.places(count)]
            habits.judge(chunk.values, times, devices, *scored[3:])
        chunk.scores = scores_of(self._model, scored, self.alarm_rate)
        return chunk


class Keep(Stage):
    """Copies columns as the source spells them, to stand beside the results."""

    name = "keep"
    remembers = False

    def __init__(self, names: Sequence[str], source_names: tuple[str, ...]) -> None:
        self._names, self._encoder = names, Encoder(Schema((), source_names), {})

    def step(self, chunk: Chunk, states: States) -> Chunk:
        batch, position = chunk.batch, self._encoder.position
        chunk.kept = [batch.text(position(batch.header, name)) for name in self._names]
        return chunk


def scores_of(model: StoredModel, scored: Sequence[NDArray[Any]], alarm_rate: float) -> Scores:
    """Make scores from what `score_alone` gives."""
    index, probability, surprise, rarity, cause, test, forecast = scored
    label = model.numbered(index)
    if faulty := model.tables.faulty:
        is_fault = np.isin(label, faulty) & (test != EVERY_TEST.index("limit"))
        rarity, test = rarity * ~is_fault, np.where(is_fault, EVERY_TEST.index("label"), test)
    return Scores(label, probability, surprise, rarity, rarity < alarm_rate, cause, test, forecast)


def score_alone(tables: Tables, values: Values) -> list[NDArray[Any]]:
    """Return index, probability, surprise, rarity, cause, test and forecast, with no past."""
    return score_classes(tables, values, *VERDICT, "test", "forecast")


def states_of(tables: Tables, runs: Sequence[int], states: States) -> Reals:
    """Return a copy of these runs' states. One that has not begun has zeros."""
    return gather(states, runs, np.zeros(tables.n_classes + tables.watch_state))


def follow_runs(tables: Tables, values: Values, runs: Groups, states: States) -> list[NDArray[Any]]:
    """Score records with `score_in_order`, and move their runs' states on."""
    rows = states_of(tables, runs.numbers, states)
    scored = score_in_order(tables, values, runs.codes, rows)
    scatter(states, runs.numbers, rows)
    return scored


def score_in_order(
    tables: Tables, values: Values, sequences: Ints | None, states: Reals
) -> list[NDArray[Any]]:
    """Return what `score_alone` does but given the past, and the past's part of the log density.

    A sequence's row of `states` has its classes' chances, and then its forecasts.
    """
    count, drifts = tables.n_classes, bool(tables.drift.size)
    chances, baselines = states[:, :count].copy(), states[:, count:].copy()
    if tables.transitions.size:
        *scored, from_past = follow(tables, values, sequences, chances, explain=not drifts)
    else:
        scored = score_classes(tables.plain, values, *VERDICT[:3])
        from_past = np.zeros(len(values))
    if drifts:
        index, probability, by_classes = scored[:3]
        components = score(tables, values, "index")[0] if tables.owners.size else index
        scored = [index, probability, *watch(tables, values, components, sequences, baselines)]
        from_past += by_classes - scored[2]
    elif tables.has_context:
        scored[2:] = score_alone(tables, values)[2:]
    else:
        scored += judge_ranges(tables, values, *scored[3:])
    scored.append(from_past)
    states[:, :count], states[:, count:] = chances, baselines
    return scored
