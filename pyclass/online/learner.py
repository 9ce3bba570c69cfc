"""The learner's loop: online EM in mini-batches, and a review of the classes when one is due.

A mini-batch is scored under a fixed model. Its expected statistics (the E-step) are then added to
the model's faded ones, which give new parameters (the M-step). That never changes the number of
classes: a *review* does, by running the batch search on what the learner remembers.

Where readings drift, alarms come from forecasts, which are fitted again from time to time.

Mini-batches and reviews end at records that depend only on the stream, never on how the caller
divides it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.buffers import Reals, Values
from pyclass.kernel.caching import replace
from pyclass.kernel.layout import Feature
from pyclass.kernel.nits import undo_calibration
from pyclass.kernel.passes import VERDICT, Records, RecordTerms, gather
from pyclass.mixture.calibration import Calibration, in_nits
from pyclass.mixture.coupling import Chain
from pyclass.mixture.file import from_bytes, to_bytes
from pyclass.mixture.relayout import convert_stats
from pyclass.mixture.stored import SearchLog, StoredModel
from pyclass.online import tuning
from pyclass.online.calibration import RunningCalibration
from pyclass.online.chain import gather_in_order
from pyclass.online.change import ChangeDetector
from pyclass.online.codes import Code, blank_code, with_code
from pyclass.online.compressed import CompressedData, estimate_overlap, simulate_records
from pyclass.online.drift import (
    DriftSchedule,
    begins_to_drift,
    convert_forecasts,
    still_drifts,
    with_forecasts,
    with_level_limit,
    without_forecasts,
)
from pyclass.online.features import add_categories, convert_model, refine_precisions, widen_ranges
from pyclass.online.history import History
from pyclass.online.lineage import Event, surviving_classes
from pyclass.online.memory import Memory, first_of_each, likeliest_classes
from pyclass.online.review import review_classes
from pyclass.online.runs import Runs
from pyclass.online.schedule import detector_rest, minibatch_size, review_wait
from pyclass.online.state import DetectorState, DriftState, LearnerState
from pyclass.pipeline.chunks import Groups
from pyclass.pipeline.scoring import score_alone
from pyclass.pipeline.stage import States
from pyclass.records.notes import code_note
from pyclass.schema import Schema
from pyclass.search.settings import Settings
from pyclass.sequences.dependence import record_weight

_ONE_RUN = Groups([0])


class OnlineLearner:
    """Learns from encoded records. state.py describes its attributes."""

    def __init__(
        self,
        start: StoredModel,
        settings: Settings,
        half_life: float,
        on_event: Callable[[Event], None],
        states: States,
        start_records: Values | None = None,
        start_runs: Groups | None = None,
        may_drift: bool = True,
    ) -> None:
        """Begin from a model.

        `start_records` are all the records behind `start`, if they are at hand, and `start_runs`
        are their runs. `states` has the state of each run, as `score_in_order` lays it out.
        """
        start = without_forecasts(start) if start.drifts and not may_drift else start
        start = _with_judges(start.classes_alone(), start)
        start = replace(start, known_clusters=None, cluster_sample=None)
        self.model, self._settings, self._on_event = start, settings, on_event
        self.refines_precision = False  # set this if the columns' precisions were only inferred
        self._rng = np.random.default_rng(settings.seed)
        mixture, n_columns = start.mixture, len(start.schema.columns)
        self._history, self._runs = History(n_columns), Runs(states)
        self._drift = DriftSchedule.starting_from(start, self._history, may_drift)
        if start_records is None:
            self._memory = Memory(mixture.stats, mixture.record_terms, n_columns, half_life)
        else:
            self._memory = Memory(0 * mixture.stats, RecordTerms(), n_columns, half_life)
            self._memory.add(start_records)
            count = len(start_records)
            runs = (start_runs or _ONE_RUN).of_each(count)
            self._history.add(start_records, runs, np.zeros(count, bool))
        self._detector, self._calibration = ChangeDetector(), RunningCalibration()
        self._pending: list[Values] = []
        self._reviewed_at = self._changed_at = self._memory.clock
        self._review_wait = review_wait(mixture.total_weight, True)
        self.minibatch_left = self._minibatch_size()

    @property
    def n_records(self) -> int:
        return self.model.n_records + sum(map(len, self._pending))

    @property
    def history(self) -> History:
        return self._history

    @property
    def detector(self) -> ChangeDetector | None:
        """The change detector, unless it rests in this mini-batch."""
        n_classes, size = self.model.mixture.n_components, self._minibatch_size()
        rest = detector_rest(self._reviewed_at, n_classes, size, self.model.drifts)
        return self._detector if self._memory.clock >= self._reviewed_at + rest else None

    def feed(
        self, values: Values, schema: Schema, runs: Groups = _ONE_RUN
    ) -> Iterator[tuple[StoredModel, list[NDArray[Any]]]]:
        """Score and learn, and yield runs of scores, each with the model that gave them.

        `schema` names every category in `values`. An alarm ends a mini-batch early.
        """
        while len(values):
            model, part = self.model, values[: self.minibatch_left]
            has_judges = bool(model.tables.bounds.size)
            classes = model.tables.classes_alone() if has_judges else model.tables
            if model.tables.uses_past and not model.drifts:
                scores = self._runs.follow(classes, part, runs.rows(slice(len(part))), False)
            else:  # under drift too, as it is the levels that tell whether the classes still fit
                scores = score_alone(classes, part)
            nits = in_nits(scores[VERDICT.index("rarity")])
            until_alarm = self._detector.scan(nits) if self.detector else None
            used = until_alarm or len(part)
            self._calibration.add(undo_calibration(nits[:used], model.tables.calibration))
            self._pending.append(np.array(part[:used], np.float64))
            own = runs.rows(slice(used))
            if model.tables.uses_past:
                scores = self._runs.follow(model.tables, part[:used], own)
            elif has_judges:
                scores = score_alone(model.tables, part[:used])
            self._remember(self._pending[-1], own, scores[VERDICT.index("rarity")][:used])
            values, runs = values[used:], runs.rows(slice(used, None))
            self.minibatch_left = 0 if until_alarm else self.minibatch_left - used
            yield model, [column[:used] for column in scores]
            if not self.minibatch_left:
                self._finish_minibatch(schema, alarmed=until_alarm is not None)

    def minibatch(self) -> Values:
        """Return the records that are scored but not yet learnt. There must be some."""
        if len(self._pending) > 1:
            self._pending = [np.concatenate(self._pending)]
        return self._pending[0]

    def take_as_missing(self, code: Code) -> None:
        """Store a code in the model, and forget it wherever it is still held."""
        model = self.model
        for values in self.minibatch(), self._history.latest()[0], self._memory.recent()[0].values:
            blank_code(values, code)
        notes = (*model.log.notes, code_note(model.schema.columns[code.column].name, code.text))
        log = replace(model.log, notes=notes)
        self.model = replace(model, schema=with_code(model.schema, code), log=log)
        self._runs.replay(model.tables, self._history)

    def snapshot(self, schema: Schema) -> StoredModel:
        """Return the model with every record so far. Taking it changes nothing that follows."""
        if not self._pending:
            return self.model
        values = self.minibatch()
        model = convert_model(self.model, self._features_for(values, schema), schema)
        weights = self._memory.weight_at(np.arange(len(values))[::-1])
        model = _rebuild_tables(self._em_update(model, Records(values, weights))[0])
        return _with_judges(model, self.model)

    def with_level_limit(self, snapshot: StoredModel) -> StoredModel:
        """Return the snapshot with a limit that allows the levels of the healthy history."""
        return with_level_limit(snapshot, self._history)

    def remembered(self) -> Records | None:
        """Return a copy of the records that are held, in which a snapshot's clusters are found."""
        values = np.concatenate([self._memory.recent()[0].values, *self._pending])
        return Records(values) if len(values) else None

    def to_map(self) -> LearnerState:
        """Return everything but `on_event`, as plain data."""
        no_records = np.empty((0, len(self.model.schema.columns)))
        return {
            "model": to_bytes(self.model),
            "plot_sample": self.model.plot_sample,
            "settings": asdict(self._settings),
            "generator": dict(self._rng.bit_generator.state),
            "refines_precision": self.refines_precision,
            "memory": self._memory.to_map(),
            "detector": cast(DetectorState, asdict(self._detector)),
            "calibration": self._calibration.to_map(),
            "history": self._history.to_map(sum(map(len, self._pending))),
            "before": [list(pair) for pair in self._runs.before.items()],
            "drift": cast(DriftState, asdict(self._drift)),
            "pending": np.concatenate([no_records, *self._pending]),
            "minibatch_left": self.minibatch_left,
            "reviewed_at": self._reviewed_at,
            "changed_at": self._changed_at,
            "review_wait": self._review_wait,
        }

    @classmethod
    def from_map(
        cls, entries: Mapping[str, Any], on_event: Callable[[Event], None], states: States
    ) -> OnlineLearner:
        """Restore a learner from what `to_map` gave."""
        state = cast(LearnerState, entries)
        model = from_bytes(state["model"], "the pickled learner")
        model = replace(model, plot_sample=state["plot_sample"])
        learner = cls(
            model, Settings(**state["settings"]), state["memory"]["half_life"], on_event, states
        )
        learner._rng.bit_generator.state = state["generator"]
        learner.refines_precision = state["refines_precision"]
        learner._memory = Memory.from_map(state["memory"])
        learner._detector = ChangeDetector(**state["detector"])
        learner._calibration = RunningCalibration.from_map(state["calibration"])
        learner._history = History.from_map(state["history"])
        learner._runs.before = dict(state["before"])
        learner._drift = DriftSchedule(**state["drift"])
        learner._pending = [np.array(state["pending"], np.float64)] if len(state["pending"]) else []
        learner.minibatch_left = state["minibatch_left"]
        learner._reviewed_at, learner._changed_at = state["reviewed_at"], state["changed_at"]
        learner._review_wait = state["review_wait"]
        return learner

    def _remember(self, values: Values, runs: Groups, rarity: Reals) -> None:
        flagged = np.zeros(len(values), bool)
        if self.model.drifts:
            flagged = rarity < tuning.FAULT_RARITY
            self._drift.n_flagged += int(flagged.sum())
        self._history.add(values, runs.of_each(len(values)), flagged)

    def _finish_minibatch(self, schema: Schema, alarmed: bool) -> None:
        before, detector = self.model, self.detector
        values, self._pending, memory = self.minibatch(), [], self._memory
        self._change_features(self._features_for(values, schema), schema)
        self.model, minibatch_stats = self._em_update(self.model, memory.add(values))
        if detector and not alarmed:
            alarmed = detector.sees_narrowing(self.model.mixture, minibatch_stats)
        self._retire_faded_classes()
        drifts = before.drifts
        routine = memory.clock - self._reviewed_at >= self._review_wait
        is_busy = drifts and (alarmed or routine)  # No record waits for a review and a fit too.
        if due := not is_busy and self._drift.is_due(memory.clock, drifts, self._changed_at):
            drifts = self._judge_drift()
        if reviews := alarmed or routine or drifts != before.drifts:
            self._weigh_records(drifts)
            self._review(alarmed)
        if memory.is_full:
            memory.condense(self.model.mixture)
        self.model = _rebuild_tables(self.model, self._calibration.new_table())
        if drifts or before.tables.uses_past:
            self._follow_changes(before, drifts, due)
        if not (due if before.drifts else reviews):
            self.model = _with_judges(self.model, before)
        self._history.trim()
        self.minibatch_left = self._minibatch_size()

    def _judge_drift(self) -> bool:
        self._drift = replace(self._drift, checked_at=self._memory.clock, n_flagged=0)
        if self.model.drifts:
            return still_drifts(self.model.mixture.layout, self._history)
        return begins_to_drift(self.model, self._history, self._settings)

    def _weigh_records(self, drifts: bool) -> None:
        """Set what a record counts for in a review. A start's weight lasts with its forecasts."""
        mixture, weight = self.model.mixture, self.model.record_weight if drifts else 1.0
        if drifts and len(self._history) >= self._drift.fewest:
            weight = record_weight(mixture.layout, self._history.stretches(), mixture.total_weight)
        self.model = replace(self.model, record_weight=weight)

    def _follow_changes(self, before: StoredModel, drifts: bool, due: bool) -> None:
        """Bring the forecasts, and then the sequences' states, into line with the model."""
        model, old, new = self.model, before.mixture.layout, self.model.mixture.layout
        rescaled = old.features[: old.n_normal] != new.features[: new.n_normal]
        if not drifts:
            model = without_forecasts(model) if before.drifts else model
        elif due:
            model = with_forecasts(model, self._history)
        elif rescaled:
            drift = convert_forecasts(model.tables.drift, old, new)
            model = replace(model, tables=replace(model.tables, drift=drift))
        if model is not self.model or model.numbers != before.numbers:
            self._runs.replay(model.tables, self._history)
        if model.mixture.coupling and drifts != before.drifts:
            self._calibration = RunningCalibration()  # under drift it is of records scored alone
        self.model = model
        self._runs.before = {}

    def _minibatch_size(self) -> int:
        since_change = self._memory.clock - self._changed_at if self._changed_at else None
        n_columns = len(self.model.schema.columns)
        weight = self.model.mixture.total_weight
        return minibatch_size(weight, n_columns, since_change, self.model.drifts)

    def _em_update(self, model: StoredModel, records: Records) -> tuple[StoredModel, Reals]:
        """Return the model after one update of online EM, and the statistics of these records."""
        count, old = len(records.values), model.mixture
        fading = float(self._memory.weight_at(count))
        if isinstance(old.coupling, Chain):
            runs = Groups.of(self._history.latest(count)[1])
            minibatch = old.adjust(gather_in_order(old, records, runs, self._runs, model.tables))
            assert isinstance(minibatch.coupling, Chain)
            chain = Chain(fading * old.coupling.counts + minibatch.coupling.counts)
            minibatch = replace(minibatch, coupling=chain)
        else:
            minibatch = old.adjust(gather(old.e_step(), records))
        mixture = replace(
            minibatch,
            stats=old.layout.sum_stats(minibatch.stats, old.stats, fading),
            record_terms=old.record_terms.times(fading).plus(minibatch.record_terms),
        )
        return replace(model, mixture=mixture, n_records=model.n_records + count), minibatch.stats

    def _features_for(self, values: Values, schema: Schema) -> list[Feature]:
        mixture = self.model.mixture
        return add_categories(mixture.layout, schema.columns, values, mixture.total_weight)

    def _change_features(self, features: list[Feature], schema: Schema) -> None:
        old = self.model.mixture.layout
        self.model = convert_model(self.model, features, schema)
        if (new := self.model.mixture.layout) is not old:
            self._memory.summaries = convert_stats(self._memory.summaries, old, new)

    def _retire_faded_classes(self) -> None:
        mixture = self.model.mixture
        alive = surviving_classes(mixture)
        if alive.all():
            return
        self._memory.summaries = self._memory.summaries[alive]
        self.model = replace(
            self.model, mixture=mixture.with_classes(np.flatnonzero(alive).tolist())
        )
        for number in mixture.numbers:
            if number not in self.model.numbers:
                self._on_event(Event(self.model.n_records, "retired", number))

    def _review(self, alarmed: bool) -> None:
        memory, mixture = self._memory, self.model.mixture
        memory.condense(mixture)
        records, arrivals = memory.recent()
        simulated = simulate_records(
            mixture, memory.summaries, tuning.SIMULATED_PER_CLASS, self._rng
        )
        overlap = estimate_overlap(mixture, simulated, memory.record_terms.entropy)
        self._update_ranges(records.values, simulated.values)
        data = CompressedData(records, memory.summaries, memory.record_terms, overlap)
        seen_before = arrivals < self._reviewed_at
        latest = self._history.stretches() if mixture.coupling else None
        self.model, events = review_classes(
            self.model, data, seen_before, self._settings, self._rng, latest
        )
        memory.summaries, memory.record_terms = data.summaries_for(self.model.mixture)
        changed, self._reviewed_at = bool(events), memory.clock
        self._review_wait = review_wait(self.model.mixture.total_weight, changed)
        if changed:
            self._changed_at = memory.clock
            self._calibration = RunningCalibration()  # its scores were under other classes
        if changed or alarmed:
            self._detector.reset(changed)
        for event in events:
            self._on_event(event)

    def _update_ranges(self, recent: Values, simulated: Values) -> None:
        """Update the columns' ranges and precisions from every class, however rare or old."""
        schema, mixture = self.model.schema, self.model.mixture
        room = tuning.RANGE_RECORDS_PER_CLASS * (mixture.n_components + 1)
        recent = recent[first_of_each(likeliest_classes(mixture, recent), room)]
        if self.refines_precision:
            schema = replace(schema, columns=refine_precisions(schema.columns, recent))
            self.model = replace(self.model, schema=schema)
        values = np.vstack([recent, simulated])
        self._change_features(widen_ranges(mixture.layout, schema.columns, values), schema)


def _with_judges(model: StoredModel, before: StoredModel) -> StoredModel:
    """Keep a start's bounds, detector and level limit, unless the features have changed.

    They cannot learn, so they serve only until the forecasts or the classes are next fitted.
    """
    old = before.tables
    if not old.bounds.size or old.layout.features != model.tables.layout.features:
        return model
    limit = old.level_limit[:1]  # A second would change the size of each stream's state.
    tables = replace(model.tables, bounds=old.bounds, detector=old.detector, level_limit=limit)
    return replace(model, tables=tables)


def _rebuild_tables(model: StoredModel, calibration: Calibration | None = None) -> StoredModel:
    """Rebuild the scoring tables from the present statistics. By default the calibration stays."""
    table, count = calibration or (model.tables.calibration, model.n_calibrated)
    tables = model.mixture.final_tables().with_alarms_of(model.tables)
    tables = replace(tables, calibration=table, bounds=np.empty(0))
    return replace(
        model, tables=tables, n_calibrated=count, log=SearchLog("learning", model.log.notes)
    )
