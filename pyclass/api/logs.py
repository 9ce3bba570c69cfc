"""Telling a log from a table, and giving a model of one its alarms."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pyclass.api.training import Training
from pyclass.kernel.buffers import Flags, Indices, Reals
from pyclass.kernel.layout import FeatureLayout
from pyclass.kernel.passes import Records, score
from pyclass.kernel.ranges import ranged_features
from pyclass.mixture.features import describe_columns
from pyclass.mixture.stored import StoredModel
from pyclass.records.table import Table
from pyclass.search.data import draw_rows
from pyclass.search.detector import MOST_COMPONENTS
from pyclass.search.strategy import sample_size
from pyclass.sequences import tuning
from pyclass.sequences.dependence import depend_on_past, follow_neighbours, normal_values
from pyclass.sequences.drift import fit_drift
from pyclass.sequences.drifting import drift_beyond, plainly_drift
from pyclass.sequences.habits import Readings, find_habits
from pyclass.sequences.levels import with_levels
from pyclass.sequences.stretches import Stretches

_SORT_KEYS = 3  # A table may be sorted by so many columns.
_SORTED_SHARE = 0.98  # Such a column takes this share of its steps in one direction.
# At a step, the means of so many rows on either side differ by so many of a column's usual changes.
_STEP_ROWS, _STEP = 8, 2.7
_SMOOTH = 1.3  # A smooth column changes this much more over those rows than over one.


def watching(model: StoredModel, stretches: Stretches) -> StoredModel:
    """Return the model with forecasts and a test of levels, from these healthy records."""
    return judging_levels(replace(model, tables=fit_drift(model.tables, stretches)), stretches)


def judging_levels(
    model: StoredModel, stretches: Stretches, most: int = MOST_COMPONENTS
) -> StoredModel:
    """Return the model with a test of levels, from these healthy records."""
    tables = with_levels(
        model.tables, model.mixture, model.schema.columns, stretches, most, bool(model.by)
    )
    return replace(model, tables=tables)


def with_habits(model: StoredModel, table: Table) -> StoredModel:
    """Return the model with any cycle and any devices' offsets that these healthy records show."""
    features = ranged_features(model.tables.layout)
    if not (table.origins and features):
        return model
    size = min(tuning.HABIT_CELLS // len(features), sample_size(len(table.columns)))
    rows = draw_rows(table.n_rows, size, np.random.default_rng(0))
    columns, (times, devices) = np.array([f.column for f in features]), table.origins.take(rows).T
    values = table.take(rows)[:, columns].astype(float)
    values[~(np.abs(values) < 1e30)] = np.nan
    steps, is_context = (
        np.exp([f.log_precision for f in features]),
        model.tables.is_context[columns],
    )
    met, places = np.unique(devices.astype(np.intp), return_inverse=True)
    names = [table.origins.columns[1].categories[at] for at in met.tolist()]
    readings = Readings(values, columns, steps, is_context, times, places)
    habits, fleet = find_habits(readings, names, len(model.schema.columns))
    return replace(model, tables=replace(model.tables, habits=habits), fleet=fleet)


def widening_habits(model: StoredModel, table: Table) -> StoredModel:
    """Return the model with habits that allow these later records too."""
    if not (model.habits and table.origins):
        return model
    rows = draw_rows(table.n_rows, sample_size(len(table.columns)), np.random.default_rng(0))
    values, (times, codes) = (
        table.take(rows)[:, : len(model.schema.columns)],
        table.origins.take(rows).T,
    )
    devices = model.habits.devices(table.origins.columns[1].categories)[codes.astype(np.intp)]
    habits, fleet, _ = model.habits.taking_in(values.astype(float), times, devices)
    return replace(model, tables=replace(model.tables, habits=habits), fleet=fleet)


class RowOrder:
    """Decides from the order of a fit's rows whether they are a log.

    They are a log if their readings depend on their neighbours beyond what their classes explain.
    Without a clock in the same order, what any sorting or grouping explains is no evidence.
    """

    def __init__(self, training: Training) -> None:
        self._training, self._columns = training, training.table.schema.columns
        self._is_timed = training.table.is_in_time_order
        self._glimpse = training.sequences().stretches(tuning.ROUGH_RECORDS)

    @cached_property
    def stretches(self) -> Stretches:
        return self._training.sequences().stretches(sample_size(len(self._columns)))

    @cached_property
    def layout(self) -> FeatureLayout:
        records, n_rows = Records(self._glimpse.values), self._training.table.n_rows
        features = describe_columns(self._columns, records, n_rows, False)
        return FeatureLayout(len(self._columns), [[feature] for feature in features])

    @cached_property
    def may_be_log(self) -> bool:
        """Whether the readings depend on their neighbours. This quickly rules out most tables."""
        values = self._without_glitches(self._glimpse).values[:, : len(self._columns)]
        readings = values[:, [not column.categories for column in self._columns]].clip(-1e30, 1e30)
        if self._is_timed:
            return bool(depend_on_past(readings).any())
        return follow_neighbours(self._within_groups(readings))

    def is_plainly_log(self) -> bool:
        """Tell whether the rows are so clearly a log that no model is needed to decide."""
        if self._is_timed and self._training.context.size:
            return True
        return self.may_be_log and plainly_drift(
            self.layout, self._without_glitches(self.stretches)
        )

    def _without_glitches(self, stretches: Stretches) -> Stretches:
        """Blank each value far out of its column's range, as one would outweigh all the rest."""
        layout, values = self.layout, np.array(stretches.values)
        normal, (low, high) = layout.encode(values)[:, : layout.n_normal], layout.ranges[..., 0]
        rows, features = np.nonzero(np.abs(normal - normal.clip(low, high)) > high - low)
        values[rows, [layout.features[j].column for j in features]] = np.nan
        return stretches._replace(values=values)

    def is_log_beyond(self, model: StoredModel) -> bool:
        """Tell whether readings depend on their neighbours beyond what classes explain."""
        if not self.may_be_log:
            return False
        tables, values = model.tables, self._glimpse.values
        expected = score(tables, values, "probabilities", rough=True)[0] @ tables.means
        left = normal_values(tables.layout, self._glimpse) - expected
        if self._is_timed:
            return follow_neighbours(left) or drift_beyond(model.mixture, self.stretches)
        return follow_neighbours(self._within_groups(left))

    def _within_groups(self, values: Reals) -> Reals:
        """Return the values less the mean of their group, with 0 at a gap."""
        starts, known = self._group_starts, ~np.isnan(values)
        sums = np.add.reduceat(np.where(known, values, 0), starts)
        means = sums / np.maximum(np.add.reduceat(known, starts, dtype=int), 1)
        return np.where(known, values - means.repeat(np.diff(starts, append=len(values)), 0), 0)

    @cached_property
    def _group_starts(self) -> Indices:
        """The first row of each group, which has one value of each column that sorts the rows.

        The table need not have that column, so a group also ends where the readings take a step.
        """
        values = np.nan_to_num(self._glimpse.values[:, : len(self._columns)]).clip(-1e30, 1e30)
        steps, parts = np.diff(values, axis=0), np.diff(self._glimpse.numbers) != 0
        changes = steps != 0
        for at in np.flatnonzero(2 * changes.sum(axis=0) < len(steps)):
            if changes[:, at].sum() < len(np.unique(values[:, at])):  # No value comes back.
                parts |= changes[:, at]
        parts |= _steps(values)
        for _ in range(_SORT_KEYS):
            ups, downs = (steps[~parts] > 0).sum(axis=0), (steps[~parts] < 0).sum(axis=0)
            parts |= changes[:, np.maximum(ups, downs) >= _SORTED_SHARE * (ups + downs)].any(axis=1)
        return np.flatnonzero([True, *parts])


def _steps(values: Reals) -> Flags:
    """Tell for each row but the first whether some column steps there, far beyond its noise.

    Readings that also move smoothly have no steps, as no grouping would explain them.
    """
    count, found = _STEP_ROWS, np.zeros(max(len(values) - 1, 0), bool)
    if len(values) <= 4 * count:
        return found
    changes = (np.sort(np.abs(values[lag:] - values[:-lag]), axis=0) for lag in (1, count))
    near, far = (rising[: 3 * len(rising) // 4].mean(axis=0) for rising in changes)
    if (far <= _SMOOTH * near).all():
        means = sliding_window_view(values[:, far > 0] / far[far > 0], count, 0).mean(axis=2)
        sizes = np.abs(means[count:] - means[:-count]).max(axis=1, initial=0)
        nearby = sliding_window_view(np.pad(sizes, count), 2 * count + 1).max(axis=1)
        found[count - 1 : 1 - count] = (sizes > _STEP) & (sizes == nearby)
    return found
