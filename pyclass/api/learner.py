"""Learning from a stream, in one pass and fixed memory."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import astuple, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.api import migration
from pyclass.api.arguments import MAX_CLASSES, choice, positive, settings_of
from pyclass.api.base import Model, stored_of
from pyclass.api.learner_windows import LearnerWindows, windows_from
from pyclass.api.model import model_of
from pyclass.api.scorer import ALARM_RATE
from pyclass.api.verdicts import (
    Verdict,
    Verdicts,
    concatenate_verdicts,
    verdicts_of,
    warming_up,
    with_rows,
)
from pyclass.api.windows import check_by, window_options
from pyclass.errors import PyclassError
from pyclass.formats.batches import RawBatch
from pyclass.formats.matching import position_of
from pyclass.formats.output import Coded
from pyclass.kernel.buffers import Values
from pyclass.kernel.passes import VERDICT, Records, score_classes
from pyclass.mixture.stored import StoredModel
from pyclass.online.history import Names
from pyclass.online.learner import OnlineLearner
from pyclass.online.lineage import Event
from pyclass.online.review import first_model
from pyclass.online.streams import sequence_names
from pyclass.pipeline.window_batches import WindowBatch
from pyclass.records import ReadOptions
from pyclass.records.derived import DerivedBatch
from pyclass.records.encoding import Encoder
from pyclass.records.growing import GrowingEncoder
from pyclass.records.pivot import Pivot
from pyclass.records.schema_file import schema_file_entries
from pyclass.records.sources import read_raw_batches
from pyclass.records.totals import Increments
from pyclass.records.warm_up import WarmUp
from pyclass.schema import Schema

# Of what `__getstate__` gives, with the parts from `WarmUp` and `OnlineLearner`. Any change to it
# needs a new number, and a step in `__setstate__` from the last.
_STATE_VERSION = 1
_READ_OPTIONS = ("types", "ignore", "precision", "missing_value", "integer_categories", "dialect")


class Learner:
    """Classes are born, split, merged and retired as records arrive. See docs/guide/learning.md.

    `start` is a model to go on from. After `half_life` further records, a record counts for half.
    With `drift="auto"`, readings that drift raise alarms by the errors of their forecasts.
    """

    def __init__(
        self,
        start: Model | None = None,
        half_life: float | None = None,
        *,
        types: Mapping[Any, str] | None = None,
        ignore: Sequence[str | int] = (),
        precision: Mapping[Any, float] | float | None = None,
        missing_value: Any = None,
        integer_categories: int | None = None,
        dialect: Mapping[str, Any] | None = None,
        schema: Any = None,
        max_classes: int = MAX_CLASSES,
        covariance: str = "auto",
        missing: str = "ignore",
        alarm_rate: float = ALARM_RATE,
        seed: int = 0,
        on_event: Callable[[Event], None] | None = None,
        drift: str = "auto",
        window: int | None = None,
        hop: int | None = None,
        rate: float | None = None,
        by: str | None = None,
        pivot: tuple[str, str] | None = None,
    ) -> None:
        cutting = window_options(window, hop, rate, labelled=False)
        check_by(by, cutting)
        self._windows = cutting and LearnerWindows(cutting, by)
        self._drift = choice("drift", drift, "auto", "none")
        self._predates_drift = False  # is it a learner of release 1 that was still warming up?
        self._settings = settings_of(
            None, max_classes, covariance, False, "bayes", missing, None, seed, 1
        )
        self._half_life = math.inf if half_life is None else positive("half_life", half_life)
        if self._half_life < 1:
            raise PyclassError(f"half_life is counted in records: give 1 or more, not {half_life}")
        self._alarm_rate = positive("alarm_rate", alarm_rate, below=1)
        if not (on_event is None or callable(on_event)):
            raise PyclassError("on_event must be a function that takes an event")
        self._on_event, self._events = on_event, list[Event]()
        self._options = ReadOptions(
            types, ignore, precision, {}, None, missing_value, integer_categories, dialect, schema
        )
        self._pivot = replace(self._options, pivot=pivot).first_dialect.pivot
        self._latest: dict[str, str] = {}  # of each sensor of a long table
        self._increments: Increments | None = None
        self._warm_up = WarmUp(self._options)
        self._warm_up_names: list[str] = []  # of its records' sequences, if they may drift
        self._infers_precision = not (precision or self._options.states_precision)
        self._online: OnlineLearner | None = None
        self._encoder: GrowingEncoder | None = None
        if start is not None:
            if not isinstance(start, Model):
                raise PyclassError("start must be a model, from fit or load")
            if (stored := stored_of(start)).kind == "image":
                raise PyclassError("start is a model of images; give one from fit or fit_sequence")
            self._windows = windows_from(stored, self._windows)
            self._pivot = self._pivot or stored.schema.dialect.pivot
            self._begin(stored)

    def __getstate__(self) -> dict[str, Any]:
        """Plain data that names no class of pyclass, so that the code is free to move."""
        settings, options, own = self._settings, self._options, vars(Learner())
        return {
            "version": _STATE_VERSION,
            "arguments": {
                **{name: getattr(options, name) for name in _READ_OPTIONS},
                "schema": options.schema and schema_file_entries(options.schema),
                "max_classes": settings.max_classes,
                "covariance": settings.covariance,
                "missing": "informative" if settings.informative else "ignore",
                "seed": settings.seed,
                "half_life": None if self._half_life == math.inf else self._half_life,
                "alarm_rate": self._alarm_rate,
                "on_event": self._on_event,
                "drift": self._drift,
                "pivot": self._pivot or None,
                **(self._windows.arguments() if self._windows else {}),
            },
            "latest": dict(self._latest),
            "last_totals": dict(self._increments.last) if self._increments else {},
            "windows": self._windows and self._windows.to_map(),
            "predates_drift": self._predates_drift,
            "warm_up_names": list(self._warm_up_names),
            "events": [astuple(event) for event in self._events],  # not yet reported
            "warm_up": self._warm_up.to_map(),
            "schema": self._encoder and self._encoder.schema.to_map(),
            "online": self._online and self._online.to_map(),
            "attributes": {k: v for k, v in vars(self).items() if k not in own},  # a user's own
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = migration.learner_state(state) if migration.is_release_1(state) else state
        if state["version"] > _STATE_VERSION:
            raise PyclassError(
                f"the pickled learner has version {state['version']}, which is newer than this "
                f"pyclass reads ({_STATE_VERSION}); upgrade pyclass"
            )
        Learner.__init__(self, **state["arguments"])
        self._events += [Event(*fields) for fields in state["events"]]
        if self._windows:
            self._windows.restore(state["windows"])
        self._warm_up = WarmUp.from_map(state["warm_up"], self._warm_up_options())
        self._warm_up_names = list(state["warm_up_names"])
        self._predates_drift = state["predates_drift"]
        self._latest = dict(state.get("latest", {}))
        if state["online"]:
            self._encoder = GrowingEncoder(Schema.from_map(state["schema"]))
            self._increments = Increments(self._encoder.schema, state.get("last_totals"))
            self._online = OnlineLearner.from_map(state["online"], self._events.append)
        vars(self).update(state["attributes"])

    @property
    def warming_up(self) -> bool:
        """A learner with no start answers class -1 for its first 100 records."""
        return self._online is None

    @property
    def model(self) -> Model:
        """The model for every record so far. While warming up, its class numbers may yet change."""
        if self._online and self._encoder:
            stored = self._online.snapshot(self._encoder.schema)
            return model_of(replace(stored, cluster_sample=self._online.remembered()))
        if not self._warm_up.n_rows:
            raise PyclassError("the learner has no model yet: give it some records first")
        return Model(self._first_model(self._warm_up)[0])

    def learn(self, batch: Any) -> Verdicts:
        """Score each record, and then learn from it. `batch` is any source."""
        return learn_from(self, batch, "")

    def classify(self, source: Any) -> Verdicts:
        """Score records as if they came next, without learning from them."""
        if self._windows:
            return _over_windows(self, deepcopy(self._windows), source, "", self._classify)
        return self._classify(source)

    def _classify(self, source: Any) -> Verdicts:
        if self._online is None or self._encoder is None:
            batches = read_raw_batches(source, self._options.first_dialect)
            return warming_up(sum(batch.n_rows for batch in batches))
        stored = self._online.snapshot(self._encoder.schema)
        streams, encoder = self._online.copy_streams(), Encoder(stored.schema, {})
        increments = deepcopy(self._increments) or Increments(stored.schema)

        def judge(batch: RawBatch) -> list[NDArray[Any]]:
            values = increments.of(encoder.encode(batch), "", batch.begins_file)
            if not stored.tables.uses_past:
                return score_classes(stored.tables, values, *VERDICT)
            return streams.follow(stored.tables, values, _names(stored, batch, ""))

        schema, latest = stored.schema, dict(self._latest)
        batches = read_raw_batches(
            source, schema.dialect, wanted=schema, further=[stored.by], latest=latest
        )
        scores = map(judge, batches)
        return concatenate_verdicts(verdicts_of(stored, part, self._alarm_rate) for part in scores)

    def classify_one(self, record: Any) -> Verdict:
        """The record alone, whatever came before it."""
        if self._online is None or self._encoder is None:
            return Verdict(-1, math.nan, math.nan, math.nan, False, "")
        model = model_of(self._online.snapshot(self._encoder.schema))
        return model.classify_one(record, self._alarm_rate)

    def _learn(self, batch: RawBatch, sender: str) -> Iterator[Verdicts]:
        taken, whole = 0, batch
        if self._online is None and isinstance(batch, WindowBatch) and self._windows:
            batch = batch.only(self._windows.passed)
            if not self._warm_up.n_rows:
                self._warm_up = WarmUp(self._warm_up_options())
        if self._online is None:
            taken = self._warm_up.take(batch)
            self._warm_up_names += sequence_names(taken * (self._drift == "auto"), sender).tolist()
            yield warming_up(taken)
            if self._warm_up.is_full:
                # Should these records be useless, the next ones are a fresh warm-up.
                full, self._warm_up = self._warm_up, WarmUp(self._options)
                senders, self._warm_up_names = np.array(self._warm_up_names, object), []
                self._begin(*self._first_model(full), senders if len(senders) else None)
                if self._increments and self._increments.places and self._encoder:
                    self._increments.of(Encoder(self._encoder.schema, {}).encode(batch), sender)
        if self._online and self._encoder and self._increments and batch.n_rows > taken:
            encoded = self._encoder.encode(batch)
            values = self._increments.of(encoded, sender, batch.begins_file)[taken:]
            names = _names(self._online.model, whole, sender)[taken:]
            for model, scored in self._online.feed(values, self._encoder.schema, names):
                yield verdicts_of(model, scored, self._alarm_rate)
        while self._events:
            event = self._events.pop(0)
            if self._on_event:
                self._on_event(event)

    def _first_model(self, warm_up: WarmUp) -> tuple[StoredModel, Values]:
        schema, values, notes = warm_up.infer_types()
        schema = replace(schema, dialect=replace(schema.dialect, pivot=self._pivot))
        model = first_model(schema, Records(values), notes, self._settings)
        if self._windows and self._windows.cutter:
            model = replace(model, windowing=self._windows.cutter.windowing, by=self._windows.by)
        return replace(model, predates_drift=self._predates_drift), values

    def _warm_up_options(self) -> ReadOptions:
        windows = self._windows
        return windows.reading(self._options) if windows and windows.cutter else self._options

    def _begin(
        self, start: StoredModel, first_records: Values | None = None, names: Names | None = None
    ) -> None:
        may_drift = self._drift == "auto" and not start.predates_drift
        self._encoder, self._increments = GrowingEncoder(start.schema), Increments(start.schema)
        self._online = OnlineLearner(
            start,
            self._settings,
            self._half_life,
            self._events.append,
            first_records,
            names,
            may_drift,
        )
        if first_records is not None:
            self._online.refines_precision = self._infers_precision
            self._events += [Event(start.n_records, "born", number) for number in start.numbers]


def _names(model: StoredModel, batch: RawBatch, sender: str) -> Names:
    at = position_of(model.by, model.schema, batch.header) if model.by else None
    return sequence_names(batch.n_rows, sender, None if at is None else batch.levels(at))


def learn_from(learner: Learner, source: Any, sender: str) -> Verdicts:
    """`Learner.learn`, for records that go on from this sender's last."""

    def learn(batch: RawBatch) -> Verdicts:
        return concatenate_verdicts(learner._learn(batch, sender))

    if learner._windows and not isinstance(source, WindowBatch):
        return _over_windows(learner, learner._windows, source, sender, learn)
    batches = _read(learner, source)
    return concatenate_verdicts(part for batch in batches for part in learner._learn(batch, sender))


def _read(learner: Learner, source: Any) -> Iterator[RawBatch]:
    schema, options = schema_of(learner), learner._options
    pivot = () if isinstance(source, DerivedBatch) else learner._pivot  # a stream's is done
    dialect, wanted = (
        replace(options.dialect_after(schema), pivot=pivot),
        schema or replace(options, inspects=False),
    )
    return read_raw_batches(
        source, dialect, wanted=wanted, further=[by_of(learner)], latest=learner._latest
    )


def pivot_of(learner: Learner) -> Pivot | None:
    return Pivot(learner._pivot, learner._latest) if learner._pivot else None


def _over_windows(
    learner: Learner,
    windows: LearnerWindows,
    source: Any,
    sender: str,
    judge: Callable[[RawBatch], Verdicts],
) -> Verdicts:
    parts, rows, done = [], [], 0
    for batch in _read(learner, source):
        if batch.begins_file:
            windows.forget(sender)
        if batch.n_rows and (cut := windows.cut(batch, sender, learner._options)).n_rows:
            parts.append(judge(cut))
            rows.append(done + cut.rows)
        done += batch.n_rows
    return with_rows(concatenate_verdicts(parts), rows)


def cutter_of(learner: Learner) -> Callable[[RawBatch, str, Sequence[str]], RawBatch] | None:
    """What makes windows of a sender's samples, with these kept columns, if the learner has any."""
    if not (windows := learner._windows):
        return None
    return lambda batch, sender, keep: windows.cut(batch, sender, learner._options, keep)


def forget_sender(learner: Learner, sender: str) -> None:
    if learner._windows:
        learner._windows.forget(sender)
    if learner._increments:
        learner._increments.forget(sender)
    if learner._online:
        learner._online.forget(sender)


def by_of(learner: Learner) -> str | None:
    """The column that names each sequence or recording, if any does."""
    if learner._windows:
        return learner._windows.by
    return learner._online.model.by if learner._online else None


def schema_of(learner: Learner) -> Schema | None:
    """The columns that it reads, with every category so far. None while it warms up."""
    if not learner._encoder:
        return None
    windows, schema = learner._windows, learner._encoder.schema
    return windows.inputs(schema) if windows else schema


def class_names(learner: Learner, labels: NDArray[Any]) -> Coded:
    numbers, codes = np.unique(labels, return_inverse=True)
    name = learner._online.model.name if learner._online else str
    return Coded(codes, [name(n) if n >= 0 else "-1" for n in numbers.tolist()])
