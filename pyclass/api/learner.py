"""Learning from a stream, in one pass and fixed memory."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from pyclass.api.arguments import MAX_CLASSES, choice, positive, settings_of
from pyclass.api.base import Model, stored_of
from pyclass.api.migrations import LEARNER_VERSION, current_learner_state
from pyclass.api.model import model_of
from pyclass.api.verdicts import Verdict, Verdicts, verdicts_of
from pyclass.api.windows import naming_options, window_options
from pyclass.errors import PyclassError
from pyclass.feed.sources import is_live
from pyclass.formats.arrays import MemoryBatch, from_rows
from pyclass.formats.request import warn
from pyclass.mixture.rules import Rules
from pyclass.online.learning import Learn
from pyclass.online.lineage import Event
from pyclass.online.lookahead import Lookahead, Record
from pyclass.online.windows import LearnerWindow
from pyclass.pipeline.pipeline import Pipeline
from pyclass.pipeline.pivot import Pivot
from pyclass.pipeline.scoring import ALARM_RATE, Judge
from pyclass.records.options import ReadOptions
from pyclass.records.schema_file import schema_file_entries

_READ_OPTIONS = ("types", "ignore", "precision", "missing_value", "integer_categories", "dialect")
_OWN = ("_stage", "_held", "_ahead", "_like", "_arguments")


class Learner:
    """Learns from a stream. Classes are born, split, merged and retired as records arrive.

    The arguments that are not listed here are those of `fit`.

    Args:
        start: A model to go on from. Without one, the first 100 records are a warm-up.
        half_life: A record counts for half after this many more. By default none fades.
        alarm_rate: A record is an anomaly if its rarity is below this.
        on_event: A function that is given each `Event`.
        drift: With "auto", readings that drift raise alarms by the errors of their forecasts.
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
        trigger: bool = False,
        features: str = "auto",
        by: str | Literal[False] | None = None,
        pivot: tuple[str, str] | None = None,
        time: str | Sequence[str] | bool | None = None,
        time_format: str | None = None,
        context: Sequence[str | int] | None = None,
        limits: Mapping[Any, tuple[float | None, float | None]] | None = None,
        alarm_on: Sequence[Any] | None = None,
    ) -> None:
        if not (start is None or isinstance(start, Model)):
            raise PyclassError("start must be a model, from fit or load")
        stored = start and stored_of(start)
        if stored and stored.kind == "image":
            raise PyclassError("start is a model of images; give one from fit or fit_sequence")
        if not (on_event is None or callable(on_event)):
            raise PyclassError("on_event must be a function that takes an event")
        life = math.inf if half_life is None else positive("half_life", half_life)
        if life < 1:
            raise PyclassError(f"half_life is counted in records: give 1 or more, not {half_life}")
        settings = settings_of(
            None, max_classes, covariance, False, "bayes", missing, None, seed, 1
        )
        options = ReadOptions(
            types, ignore, precision, {}, None, missing_value, integer_categories, dialect, schema
        )
        options = replace(options, pivot=pivot, time=time, time_format=time_format)
        rules = Rules.asked(context, limits, alarm_on)
        options = replace(
            options, finds_by=drift == "auto", never_by=(*rules.context, *rules.limits)
        )
        cutting = window_options(window, hop, rate, trigger, features, labelled=False)
        cutter = stored and LearnerWindow.of(stored, cutting)
        options = naming_options(options, by, cutter.options if cutter else cutting)
        cutter = cutter or (cutting and LearnerWindow(cutting, options))
        alarm_rate = positive("alarm_rate", alarm_rate, below=1)
        may_drift = choice("drift", drift, "auto", "none") == "auto"
        self._stage = Learn(options, cutter, settings, life, alarm_rate, may_drift, warn)
        self._held: list[Record] = []  # `learn_one` has scored these, but not yet learnt them.
        self._ahead: Lookahead | None = None
        self._like: Record | None = None  # This is the last record of `learn_one`, once learnt.
        self._learn.on_event, self._learn.rules = on_event, rules
        if stored:
            self._learn.start_from(stored)
        self._arguments = {
            **{name: getattr(options, name) for name in _READ_OPTIONS},
            **dict(
                zip(
                    ("window", "hop", "rate", "trigger", "features"),
                    cutter.options if cutter else (),
                    strict=False,
                )
            ),
            "schema": options.schema and schema_file_entries(options.schema),
            "max_classes": settings.max_classes,
            "covariance": settings.covariance,
            "missing": missing,
            "seed": settings.seed,
            "half_life": half_life and life,
            "alarm_rate": alarm_rate,
            "drift": drift,
            "pivot": options.first_dialect.pivot
            or (stored and stored.schema.dialect.pivot)
            or None,
            "by": by or (stored and stored.by) or by,
            "time": time,
            "time_format": time_format,
            "context": list(rules.context) or None,
            "limits": {name: list(pair) for name, pair in rules.limits.items()} or None,
            "alarm_on": list(rules.alarm_on) or None,
        }

    def __getstate__(self) -> dict[str, Any]:
        """Return plain data that names no class of pyclass, so that the code is free to move."""
        users_own = {k: v for k, v in vars(self).items() if k not in _OWN}
        return {
            "version": LEARNER_VERSION,
            "arguments": {**self._arguments, "on_event": self._learn.on_event},
            "attributes": users_own,
            **self._learn.to_map(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = current_learner_state(state)
        Learner.__init__(self, **state["arguments"])
        self._learn.restore(state)
        vars(self).update(state["attributes"])

    @property
    def _learn(self) -> Learn:
        """The stage, once it has learnt every record so far."""
        held, self._held, self._ahead, stage = self._held, [], None, self._stage
        if held:
            self._answer(stage.pipeline, stage, self._batch_of(held), in_order=True)
        return stage

    def _batch_of(self, records: list[Record]) -> MemoryBatch:
        """Make a batch of records, of which one that holds a list would else pass for columns."""
        dialect = self._stage.options.dialect_after(self._stage.pipeline.inputs())
        return from_rows(records, dialect.for_text(), 0)

    @property
    def warming_up(self) -> bool:
        """Whether it still answers class -1, as it does for 100 records if it has no `start`."""
        return self._stage.online is None

    @property
    def model(self) -> Model:
        """The model for every record so far. While warming up, its class numbers may yet change."""
        return model_of(self._learn.frozen())

    def learn(self, batch: Any) -> Verdicts:
        """Score each record, and then learn from it.

        Args:
            batch: The next records of the stream, in any form that `fit` takes.

        Returns:
            A verdict for each record, or for each window that these samples complete.
        """
        return self._answer(self._learn.pipeline, self._learn, batch)

    def learn_one(self, record: Any) -> Verdict:
        """Score one record, and then learn from it. This is faster than a `learn` for each.

        Args:
            record: A mapping from columns' names to values, or a sequence of values.

        Returns:
            Its verdict.

        Raises:
            PyclassError: If the learner has a window or a pivot.
        """
        own, stage = _copy_of(record), self._stage
        if self._like is not None and not self._ahead:
            self._ahead = Lookahead.after(stage, self._like)
        if (ahead := self._ahead) and (scored := ahead.score(own)):
            self._held.append(own)
            if not ahead.left:
                stage_of(self)
            return Verdict(*scored)
        if stage.window or any(isinstance(each, Pivot) for each in stage.pipeline.stages):
            raise PyclassError(
                "with a window or a pivot, several rows make one record; give them to learn, "
                "which answers whenever they complete one"
            )
        self._like = None
        verdicts = self.learn(self._batch_of([own]))
        self._like = own
        return Verdict(*(part.item() for part in vars(verdicts).values()))

    def classify(self, source: Any) -> Verdicts:
        """Score records as if they came next, without learning from them."""
        return self._answer(*self._learn.trial(), source)

    def classify_one(self, record: Any) -> Verdict:
        """Score one record alone, whatever came before it."""
        if self.warming_up:
            return Verdict(-1, math.nan, math.nan, math.nan, False, "")
        return model_of(self._learn.snapshot()).classify_one(record, self._arguments["alarm_rate"])

    def _answer(
        self, pipeline: Pipeline, judge: Judge, source: Any, in_order: bool = False
    ) -> Verdicts:
        options, waits = self._stage.options, not (in_order or is_live(source))
        dialect = options.dialect_after(pipeline.inputs())
        deliveries = pipeline.read(source, dialect, None, options, waits=waits)
        return verdicts_of(pipeline.run(deliveries), judge, bool(self._stage.window))


def _copy_of(record: Any) -> Record:
    """Copy a record, so that the caller may go on to change its own."""
    if hasattr(record, "keys"):
        return dict(record)
    if isinstance(record, str | bytes) or not hasattr(record, "__len__"):
        raise PyclassError("a record must be a mapping or a sequence of values")
    if hasattr(record, "_asdict"):
        return dict(record._asdict())
    return list(record.tolist() if hasattr(record, "tolist") else record)


def stage_of(learner: Learner) -> Learn:
    """Return the `Learn` stage inside a learner, for the rest of the package."""
    return learner._learn
