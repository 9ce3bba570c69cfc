"""The ranges that a learner has seen, past which a record is rare whatever its classes say."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyclass.kernel.buffers import Reals, Values
from pyclass.kernel.ranges import (
    EXTENT,
    EXTENT_SIZE,
    PAST_SIZE,
    WEEK_SIZE,
    Blame,
    RangeTest,
    ranged_features,
)
from pyclass.kernel.stepping import LearnerStepper
from pyclass.mixture.bounds import LEAST, MARGIN, MOST, margin_in_ranges, with_ranges
from pyclass.mixture.stored import StoredModel
from pyclass.online import tuning
from pyclass.online.codes import Code
from pyclass.online.compressed import simulate_records
from pyclass.pipeline.chunks import Chunk, Groups, Scores
from pyclass.pipeline.scoring import Score
from pyclass.pipeline.stage import Stage, States


class Ranges(Stage):
    """Keeps each column's extent over all streams, and each stream's own ranges.

    A stream's state is a `pc_past` for each column, less the week if the stream keeps none. The
    learner calls `judge` between mini-batches. This is a stage so that its states end with their
    streams.
    """

    name = "ranges"
    restarts = False

    def __init__(self, half_life: float, sees_logs: bool) -> None:
        self.extents: Reals = np.empty((0, EXTENT_SIZE))
        self.is_full = False  # Some stream has found no room for ranges of its own.
        self._longest_era, self._sees_logs = tuning.ERA_HALF_LIVES * half_life, sees_logs

    def step(self, chunk: Chunk, states: States) -> Chunk:
        return chunk

    def begin(self, start: StoredModel, records: Values | None) -> None:
        """Take the extents from the records behind a model, or its bounds, or else its classes."""
        if records is None and start.tables.bounds.size:
            bounds = start.tables.bounds.reshape(len(start.schema.columns), -1)
            records = np.where(bounds[:, MARGIN], bounds[:, [LEAST, MOST]].T, np.nan)
        elif records is None:
            mixture, rng = start.mixture, np.random.default_rng(0)
            drawn = simulate_records(mixture, mixture.stats, tuning.SIMULATED_PER_CLASS, rng)
            records = drawn.values
        cells = records[:, [feature.column for feature in ranged_features(start.tables.layout)]]
        self.extents = np.zeros((cells.shape[1], EXTENT_SIZE))
        named = self.extents.view(EXTENT)[:, 0]
        named["tested"] = named["era"] = np.transpose(
            [np.fmin.reduce(cells), np.fmax.reduce(cells)]
        )
        named["latest"] = np.nan
        named["count"] = named["era_count"] = start.n_records * np.isfinite(cells).mean(axis=0)

    def forget(self, model: StoredModel, code: Code, states: States) -> None:
        """Draw in the end of the extent that a code stretched, and begin its other ranges again."""
        own = np.array(
            [f.column == code.column for f in ranged_features(model.tables.layout)], bool
        )
        ends = (-np.inf, code.most) if float(code.text) > code.most else (code.least, np.inf)
        named = self.extents.view(EXTENT)[:, 0]
        for name in "tested", "era", "latest":
            named[name][own] = named[name][own].clip(*ends)
        states.update({n: np.where(own[:, None], np.nan, past) for n, past in states.items()})

    def judge(
        self,
        model: StoredModel,
        scores: Scores,
        chunk: Chunk,
        rows: slice,
        times: Reals | None,
        states: States,
    ) -> None:
        """Lower the rarity of those of these rows that go past a range, and then take them in."""
        assert chunk.values is not None
        layout, values = model.tables.layout, chunk.values[rows]
        if not (features := ranged_features(layout)):
            return
        blame = Blame(scores.rarity, np.full(len(values), np.nan), scores.cause, scores.test)
        if model.tables.has_context:  # It may take the readings anywhere, so they are only noted.
            blame = Blame.unused(len(values))
        test = RangeTest(features, values, self._longest_era, blame)
        weight = model.mixture.total_weight
        test.against_extents(self.extents, margin_in_ranges(weight, len(features), weight))
        self._follow(model, chunk, rows, times, blame, states)
        if len(blamed := np.flatnonzero(~np.isnan(blame.expected))):
            places = np.argsort([feature.column for feature in layout.features])
            expected = np.full((len(blamed), layout.n_columns), np.nan)
            each, causes = np.arange(len(blamed)), scores.cause[blamed]
            expected[each, causes] = blame.expected[blamed]
            scores.forecast[blamed] = layout.encode(expected)[each, places[causes]]

    def lend(self, model: StoredModel, stepper: LearnerStepper) -> None:
        """Let the stepper do as `judge` would, with a copy of the extents."""
        layout, weight = model.tables.layout, model.mixture.total_weight
        if not model.tables.has_context and (features := ranged_features(layout)):
            blank = np.zeros((1, layout.n_columns))
            test = RangeTest(features, blank, self._longest_era, Blame.unused(1))
            margin = margin_in_ranges(weight, len(features), weight)
            stepper.test_ranges(test, self.extents, margin)

    def recall(self, model: StoredModel, head: Chunk, times: Reals | None, states: States) -> None:
        """Begin the streams' ranges with the records of a warm-up."""
        if len(self.extents):
            self._follow(model, head, slice(None), times, Blame.unused(len(head.rows)), states)

    def bounding(self, model: StoredModel) -> StoredModel:
        """Return the model with the bounds that it needs once it is frozen."""
        tables, named = model.tables, self.extents.view(EXTENT)[:, 0]
        ends = np.full((4, tables.layout.n_columns), np.nan)
        columns = [feature.column for feature in ranged_features(tables.layout)]
        ends[:, columns] = np.hstack([named["tested"], named["latest"]]).T
        weight = model.mixture.total_weight
        bounds = with_ranges(tables.bounds, tables, ends, weight * model.record_weight, weight)
        return replace(model, tables=replace(tables, bounds=bounds))

    def _follow(
        self,
        model: StoredModel,
        chunk: Chunk,
        rows: slice,
        times: Reals | None,
        blame: Blame,
        states: States,
    ) -> None:
        """Test each stream's own ranges. Only a log has them: it has times, devices or drift."""
        is_log = self._sees_logs and (model.drifts or times is not None or bool(model.by))
        if not is_log or model.tables.has_context:
            self.end(chunk.streams.numbers if states else (), states)
            return
        assert chunk.values is not None
        values, count, shape = chunk.values[rows], len(blame.rarity), (len(self.extents), PAST_SIZE)
        streams, blank = Groups.of(chunk.streams.rows(rows).of_each(count)), np.full(shape, np.nan)
        new = [number for number in streams.numbers if number not in states]
        room = max(tuning.RANGE_NUMBERS // blank.size - len(states), 0 if states else 1)
        weekly = np.full((shape[0], PAST_SIZE + WEEK_SIZE), np.nan)
        n_weekly = 0 if times is None else tuning.WEEK_NUMBERS // (shape[0] * WEEK_SIZE)
        for number in new[:room]:
            states[number] = weekly if len(states) < n_weekly else blank
        if new[room:]:
            self.is_full = True
            values = np.where(np.isin(streams.of_each(count), new[room:])[:, None], np.nan, values)
        features, codes = ranged_features(model.tables.layout), streams.places(count)
        runs = chunk.runs.rows(rows).of_each(count).astype(float)
        seconds = np.full(count, np.nan) if times is None else times[rows]
        # The kernel gives every stream room for a week, so a large fleet goes a part at a time.
        for first in range(0, len(streams.numbers), most := tuning.WEEK_NUMBERS // weekly.size + 1):
            numbers = streams.numbers[first : first + most]
            pasts = np.zeros((len(numbers), *weekly.shape))
            for number, past in zip(numbers, pasts, strict=True):
                own = states.get(number, blank)
                past[:, : own.shape[1]] = own
            at = np.flatnonzero((codes >= first) & (codes < first + most))
            part = Blame._make(column[at] for column in blame)
            test = RangeTest(features, values[at], self._longest_era, part)
            test.against_pasts(pasts, codes[at] - first, runs[at], seconds[at])
            blame.rarity[at], blame.expected[at], blame.cause[at], blame.test[at] = part
            states.update(
                (number, past[:, : states[number].shape[1]].copy())
                for number, past in zip(numbers, pasts, strict=True)
                if number in states
            )


class ScoreInRanges(Score):
    """Scores records as a learner would next, with ranges and states that are its own."""

    def __init__(
        self, model: StoredModel, alarm_rate: float, ranges: Ranges, states: States
    ) -> None:
        super().__init__(model, alarm_rate)
        self._ranges, self._states = ranges, states

    def step(self, chunk: Chunk, states: States) -> Chunk:
        if (scores := super().step(chunk, states).scores) and len(chunk.rows):
            times = local_times(chunk)
            self._ranges.judge(self.model, scores, chunk, slice(None), times, self._states)
            np.less(scores.rarity, self.alarm_rate, out=scores.anomaly)
        return chunk


def local_times(chunk: Chunk) -> Reals | None:
    """Return the times as they are written, since daily habits follow the local clock."""
    if chunk.times is None or not chunk.time_column:
        return None
    written = chunk.wall_times()
    return np.where(np.isnan(written), chunk.times, written)  # An uptime has days too.
