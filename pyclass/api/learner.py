"""Learning from a stream, in one pass and fixed memory."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.api.arguments import positive, settings_of
from pyclass.api.model import Model
from pyclass.api.scorer import ALARM_RATE
from pyclass.api.verdicts import Verdict, Verdicts, joined, verdicts_of, warming_up
from pyclass.errors import PyclassError
from pyclass.kernel.buffers import Values
from pyclass.kernel.passes import Records
from pyclass.mixture.stored import StoredModel
from pyclass.online.intake import WARM_UP, Intake, Opening
from pyclass.online.learner import OnlineLearner
from pyclass.online.lineage import Event
from pyclass.online.review import first_model
from pyclass.records import Coded, ReadOptions
from pyclass.records.blocks import Block
from pyclass.records.sources import read_blocks
from pyclass.schema import Schema


class Learner:
    """Classes are born, split, merged and retired as records arrive. See docs/learning.md.

    `start` is a model to go on from. After `half_life` further records, a record counts for half.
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
        max_classes: int = 64,
        covariance: str = "auto",
        missing: str = "ignore",
        alarm_rate: float = ALARM_RATE,
        seed: int = 0,
        on_event: Callable[[Event], None] | None = None,
    ) -> None:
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
        self._opening = Opening(self._options)
        self._infers_precision = not (precision or self._options.states_precision)
        self._online: OnlineLearner | None = None
        self._intake: Intake | None = None
        if start is not None:
            if not isinstance(start, Model):
                raise PyclassError("start must be a model, from fit or load")
            if start._stored.kind != "table":
                raise PyclassError(f"start is a model of {start._stored.kind}s; give one from fit")
            self._begin(start._stored)

    @property
    def warming_up(self) -> bool:
        """A learner with no start answers class -1 for its first 100 records."""
        return self._online is None

    @property
    def model(self) -> Model:
        """The model for every record so far. While warming up, its class numbers may yet change."""
        if self._online and self._intake:
            return Model(self._online.snapshot(self._intake.schema))
        if not self._opening.n_rows:
            raise PyclassError("the learner has no model yet: give it some records first")
        return Model(self._opening_model(self._opening)[0])

    def learn(self, batch: Any) -> Verdicts:
        """Score each record, and then learn from it. `batch` is any source."""
        schema = self._schema
        blocks = read_blocks(
            batch, self._options.dialect_after(schema), wanted=schema or self._options
        )
        return joined([part for block in blocks for part in self._learn(block)])

    def classify(self, source: Any) -> Verdicts:
        """Score records without learning from them."""
        if self.warming_up:
            blocks = read_blocks(source, self._options.first_dialect)
            return warming_up(sum(block.n_rows for block in blocks))
        return self.model.classify(source, self._alarm_rate)

    def classify_one(self, record: Any) -> Verdict:
        if self.warming_up:
            return Verdict(-1, math.nan, math.nan, math.nan, False, "")
        return self.model.classify_one(record, self._alarm_rate)

    def _learn(self, block: Block) -> Iterator[Verdicts]:
        taken = 0
        if self._online is None:
            taken = self._opening.take(block)
            yield warming_up(taken)
            if self._opening.n_rows == WARM_UP:
                opening = self._opening
                self._opening = Opening(self._options)  # should these records be useless
                self._begin(*self._opening_model(opening))
        if self._online and self._intake and block.n_rows > taken:
            values = self._intake.encode(block, taken)
            for model, scored in self._online.feed(values, self._intake.schema):
                yield verdicts_of(model, scored, self._alarm_rate)
        while self._events:
            event = self._events.pop(0)
            if self._on_event:
                self._on_event(event)

    def _opening_model(self, opening: Opening) -> tuple[StoredModel, Values]:
        schema, values, notes = opening.concluded()
        return first_model(schema, Records(values), notes, self._settings), values

    def _begin(self, start: StoredModel, opening: Values | None = None) -> None:
        self._intake = Intake(start.schema)
        self._online = OnlineLearner(
            start, self._settings, self._half_life, self._events.append, opening
        )
        if opening is not None:
            self._online.refines_precision = self._infers_precision
            self._events += [Event(start.n_records, "born", number) for number in start.numbers]

    @property
    def _schema(self) -> Schema | None:
        return self._intake.schema if self._intake else None

    def _names(self, labels: NDArray[Any]) -> Coded:
        numbers, codes = np.unique(labels, return_inverse=True)
        name = self._online.model.name if self._online else str
        return Coded(codes, [name(n) if n >= 0 else "-1" for n in numbers.tolist()])
