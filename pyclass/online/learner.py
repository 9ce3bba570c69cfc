"""The learner's loop: score, absorb in steps, and review the classes when that is due.

Steps and reviews fall at records that depend only on the stream, never on how it is batched.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.buffers import Reals, Values
from pyclass.kernel.layout import Feature
from pyclass.kernel.passes import VERDICT, Records, RecordTerms, gather, score
from pyclass.mixture.calibration import in_nits, undo_calibration
from pyclass.mixture.relayout import convert_stats, with_features
from pyclass.mixture.stored import SearchLog, StoredModel
from pyclass.online.features import finer_columns, with_levels, with_ranges
from pyclass.online.lineage import Event, unfaded
from pyclass.online.memory import Memory, absorbed, groups_of, latest_of_each
from pyclass.online.recall import Recall, overlap_of, stand_ins
from pyclass.online.review import reviewed
from pyclass.online.vigil import TrackRecord, Vigil
from pyclass.schema import Column, Schema
from pyclass.search.settings import Settings

_SHORTEST_STEP, _LONGEST_STEP, _STEP_CELLS = 8, 1 << 13, 1 << 18
_YOUNG = 1000  # records: so few prove nothing by showing no new class
_SHORTEST_WAIT, _LONGEST_WAIT = 200, 1 << 18  # records between reviews that nothing calls for


class OnlineLearner:
    def __init__(
        self,
        start: StoredModel,
        settings: Settings,
        half_life: float,
        on_event: Callable[[Event], None],
        opening: Values | None = None,
    ) -> None:
        """`opening` is the records behind `start`, if they are at hand."""
        self.model, self._settings, self._on_event = start, settings, on_event
        self._rng = np.random.default_rng(settings.seed)
        mixture, width = start.mixture, len(start.schema.columns)
        lumps = (
            (mixture.stats, mixture.record_terms)
            if opening is None
            else (0 * mixture.stats, RecordTerms())
        )
        self._memory = Memory(*lumps, width, half_life)
        if opening is not None:
            self._memory.add(opening)
        self.refines_precision = False
        self._vigil, self._track = Vigil(), TrackRecord()
        self._pending: list[Values] = []
        self._longest_step = max(min(_LONGEST_STEP, _STEP_CELLS // width), 64)
        self._reviewed = self._changed = self._memory.clock
        self._wait = self._next_wait()
        self._left = self._next_step()

    def feed(
        self, values: Values, schema: Schema
    ) -> Iterator[tuple[StoredModel, list[NDArray[Any]]]]:
        """Runs of scores, each with the model that gave them. `schema` has every category."""
        while len(values):
            model, part = self.model, values[: self._left]
            scored = score(model.tables, part, *VERDICT)
            nits = in_nits(scored[VERDICT.index("rarity")])
            alarm = self._vigil.calm_for(nits)
            used = alarm or len(part)
            self._track.add(undo_calibration(nits[:used], model.tables.calibration))
            self._pending.append(np.array(part[:used], np.float64))
            values, self._left = values[used:], self._left - used
            yield model, [column[:used] for column in scored]
            if alarm or not self._left:
                self._advance(schema, alarm is not None)

    def snapshot(self, schema: Schema) -> StoredModel:
        """The model with every record so far. Taking it changes nothing that follows."""
        if not self._pending:
            return self.model
        values = np.concatenate(self._pending)
        model = _with_features(self.model, self._levels_for(values, schema), schema)
        weights = self._memory.fading(np.arange(len(values))[::-1])
        return _compiled(self._absorbed(model, Records(values, weights))[0])

    def _levels_for(self, values: Values, schema: Schema) -> list[Feature]:
        mixture = self.model.mixture
        return with_levels(mixture.layout, schema.columns, values, mixture.total_weight)

    def _absorbed(self, model: StoredModel, records: Records) -> tuple[StoredModel, Reals]:
        """And the statistics of those records."""
        count, mixture = len(records.values), model.mixture
        fading = float(self._memory.fading(count))
        totals = gather(mixture.e_step(), records)
        fresh, mixture = totals.stats.copy(), absorbed(mixture, totals, fading)
        return replace(model, mixture=mixture, n_records=model.n_records + count), fresh

    def _advance(self, schema: Schema, alarmed: bool) -> None:
        values, self._pending, memory = np.concatenate(self._pending), [], self._memory
        self._refeature(self._levels_for(values, schema), schema)
        self.model, fresh = self._absorbed(self.model, memory.add(values))
        alarmed = alarmed or self._vigil.sees_narrowing(self.model.mixture, fresh)
        self._retire_faded()
        if alarmed or memory.clock - self._reviewed >= self._wait:
            self._review(alarmed)
        if memory.is_full:
            memory.condense(self.model.mixture)
        self.model = _compiled(self.model, self._track.new_table())
        self._left = self._next_step()

    def _next_step(self) -> int:
        """Short while the model, or a class of it, is young; and short against the half-life."""
        young = max(self._memory.clock - self._changed, 32) if self._changed else np.inf
        step = min(self.model.mixture.total_weight / 8, young, self._longest_step)
        return max(int(step), _SHORTEST_STEP)

    def _next_wait(self, fruitful: bool = True) -> float:
        return min(
            max((3 if fruitful else 15) * self.model.mixture.total_weight, _SHORTEST_WAIT),
            _LONGEST_WAIT,
        )

    def _refeature(self, features: list[Feature], schema: Schema) -> None:
        old, self.model = self.model.mixture.layout, _with_features(self.model, features, schema)
        if self.model.mixture.layout is not old:
            self._memory.lumps = convert_stats(self._memory.lumps, old, self.model.mixture.layout)

    def _retire_faded(self) -> None:
        mixture = self.model.mixture
        alive = unfaded(mixture)
        if alive.all():
            return
        self._memory.lumps = self._memory.lumps[alive]
        self.model = replace(
            self.model, mixture=mixture.with_classes(np.flatnonzero(alive).tolist())
        )
        for k in np.flatnonzero(~alive):
            self._on_event(Event(self.model.n_records, "retired", mixture.tags[k]))

    def _review(self, alarmed: bool) -> None:
        memory, mixture = self._memory, self.model.mixture
        memory.condense(mixture)
        records, arrivals = memory.recent()
        simulated = stand_ins(mixture, memory.lumps, self._rng)
        overlap = overlap_of(mixture, simulated, memory.record_terms.entropy)
        some = latest_of_each(groups_of(mixture, records.values), 128 * (mixture.n_classes + 1))
        self._widen(records.values[some], simulated.values[::8])
        recall = Recall(records, memory.lumps, memory.record_terms, overlap)
        familiar = arrivals < self._reviewed
        self.model, events = reviewed(self.model, recall, familiar, self._settings, self._rng)
        memory.lumps, memory.record_terms = recall.regrouped(self.model.mixture)
        self._reviewed, self._wait = (
            memory.clock,
            self._next_wait(bool(events) or memory.clock < _YOUNG),
        )
        if events:
            self._changed = memory.clock
            self._track.clear()
        if events or alarmed:
            self._vigil.reviewed(bool(events))
        for event in events:
            self._on_event(event)

    def _widen(self, real: Values, simulated: Values) -> None:
        """Every class has its say in the columns' ranges, however rare or old."""
        schema = self.model.schema
        if self.refines_precision:
            schema = replace(schema, columns=finer_columns(schema.columns, real))
            self.model = replace(self.model, schema=schema)
        layout = self.model.mixture.layout
        self._refeature(with_ranges(layout, schema.columns, np.vstack([real, simulated])), schema)


def _with_features(model: StoredModel, features: list[Feature], named: Schema) -> StoredModel:
    """`named` has the names of any new categories."""
    mixture = model.mixture
    if tuple(features) == mixture.layout.features:
        return model
    layout, columns = with_features(mixture.layout, features), list[Column](model.schema.columns)
    for feature in features:
        if feature.family.kind == "categorical":
            categories = named.columns[feature.column].categories[: feature.levels]
            columns[feature.column] = replace(columns[feature.column], categories=categories)
    stats = convert_stats(mixture.stats, mixture.layout, layout)
    schema = replace(model.schema, columns=tuple(columns))
    return replace(model, schema=schema, mixture=replace(mixture, layout=layout, stats=stats))


def _compiled(model: StoredModel, calibration: Reals | None = None) -> StoredModel:
    table = model.tables.calibration if calibration is None else calibration
    tables = replace(model.mixture.final_tables(), calibration=table)
    return replace(model, tables=tables, log=SearchLog("learning", model.log.notes))
