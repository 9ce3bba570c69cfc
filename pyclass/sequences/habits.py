"""Finding a log's daily or weekly cycle, and the offsets of its devices.

A habit is a band that holds a column's healthy values. Its margin is what held-out stretches
needed. It pays if, with that margin, it rules out a fair share of the column's range.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.buffers import Flags, Indices, Reals
from pyclass.mixture.bounds import widening
from pyclass.mixture.calibration import FOLDS
from pyclass.mixture.habits import DAY, HOUR, Bands, Fleet, pack_habits
from pyclass.sequences import tuning
from pyclass.sequences.stretches import folds_within

_OTHER_FOLDS = (np.arange(FOLDS)[:, None] + np.arange(1, FOLDS)) % FOLDS


@dataclass(frozen=True, eq=False)
class Readings:
    """A sample of a log's numeric columns. Each device's records are in order."""

    values: Reals
    columns: Indices  # These are their places in a record.
    steps: Reals  # These are their precisions.
    is_context: Flags
    times: Reals  # They are by the local clock, or NaN.
    devices: Indices

    def part(self, kept: Flags, times: Reals) -> Readings:
        """Return some of the columns, at other times."""
        columns, steps, is_context = self.columns[kept], self.steps[kept], self.is_context[kept]
        part = Readings(self.values.T[kept].T, columns, steps, is_context, times, self.devices)
        vars(part)["usual_range"] = self.usual_range[:, kept]
        return part

    @cached_property
    def usual_range(self) -> Reals:
        """Each column's least and most values, but for a few wild ones."""
        ordered, counts = np.sort(self.values, axis=0), (~np.isnan(self.values)).sum(axis=0)
        ranks = np.outer([1 - tuning.LEVEL_QUANTILE, tuning.LEVEL_QUANTILE], counts).astype(int)
        return np.nan_to_num(np.take_along_axis(ordered, ranks, axis=0))


class _Trial(NamedTuple):
    period: int
    table: Reals
    spans: Reals  # These are the columns' ranges.
    shares: Reals  # On average, its bands and their margins allow this share of each range.
    widening: float
    excess: Reals  # Each held-out day's values lay so many margins outside their bands.

    def bands(self, readings: Readings, kept: Flags) -> Bands:
        """Return the kept columns' bands, with margins wide enough for them all together."""
        together = _but_for_odd_days(self.excess[:, kept].max(axis=1))
        table = self.table[:, kept] * [1, 1, max(together * self.widening, 1)]
        return Bands(self.period, readings.columns[kept], table)


def find_habits(readings: Readings, names: Sequence[str], width: int) -> tuple[Reals, Fleet | None]:
    """Return the cycles of all the devices together, and their own habits, where these pay.

    A record has `width` columns.
    """
    values, folds = readings.values, folds_within(readings.devices)
    habits = pack_habits(_cycles(readings, folds))
    if len(names) < 2:
        return habits, None
    held, spreads = np.empty_like(values), np.empty_like(values)
    for fold in range(FOLDS):
        offsets, scales = _offsets(readings, folds != fold, len(names))
        rows, own = folds == fold, readings.devices[folds == fold]
        held[rows], spreads[rows] = (values[rows] - offsets[own]) / scales[own], scales[own]
    standard = replace(readings, values=held, steps=readings.steps / spreads.min(axis=0))
    plain, flat = (next(_trials(own, folds, DAY, 1)) for own in (readings, standard))
    widths = spreads.mean(axis=0) * (flat.spans + 2 * flat.table[0, :, 2])
    if not (differ := _paying(readings, np.log(plain.spans / widths))).any():
        return habits, None
    offsets, scales = np.zeros((len(names), width)), np.ones((len(names), width))
    columns = readings.columns
    offsets[:, columns], scales[:, columns] = _offsets(readings, folds >= 0, len(names))
    cycles = pack_habits([flat.bands(readings, differ), *_cycles(standard, folds)])
    return habits, Fleet(tuple(names), offsets, scales, cycles)


def _but_for_odd_days(excess: Reals) -> Reals:
    share = max(tuning.USUAL_DAYS, 1 - tuning.MOST_ODD_DAYS / len(excess))
    return np.asarray(np.quantile(excess, share, axis=0))


def _paying(readings: Readings, gains: Reals, period: int = DAY) -> Flags:
    """Flag the columns whose habit pays. Context is kept beside any, as it may excuse them."""
    pays = (
        gains > (tuning.WEEKLY_GAIN if period > DAY else tuning.HABIT_GAIN)
    ) & ~readings.is_context
    return pays | (readings.is_context & pays.any())


def _cycles(readings: Readings, folds: Indices) -> Iterator[Bands]:
    """Yield the best daily cycle and the weekly one, if they pay.

    Each must beat itself on days that are shifted at random: by hours, or for a week by whole days.
    """
    times = readings.times
    known, days = (
        np.unique(times[~np.isnan(times)]),
        np.unique(times // DAY, return_inverse=True)[1],
    )
    for period, counts in tuning.CYCLES.items():
        if len(known) < 2 or np.ptp(known) < tuning.FEWEST_CYCLES * period:
            return
        most, best, step = 0.0, None, DAY if period > DAY else HOUR
        size = tuning.SHUFFLES, days.max() + 1
        shifts = np.random.default_rng(0).integers(period // step, size=size) * step
        finest = max(period / (0.9 * np.median(np.diff(known))), counts[0])
        for n_slots in (n for n in counts if n <= finest):
            trial = _timed_trial(readings, folds, period, n_slots)
            gains = -np.log(trial.shares)
            pays = _paying(readings, gains, period) & ~readings.is_context
            for own in shifts:
                if gains[pays].sum() > most:
                    shifted = readings.part(pays, times + own[days])
                    chance = _timed_trial(shifted, folds, period, n_slots).shares
                    pays[pays] = _paying(shifted, chance - trial.shares[pays], period)
            if (total := gains[pays].sum()) > most:
                most, best = total, trial.bands(readings, pays | readings.is_context)
        if best:
            yield best


def _timed_trial(readings: Readings, folds: Indices, period: int, n_slots: int) -> _Trial:
    """Try a cycle, with bands that take in the next slots too if a column keeps loose time."""
    sharp, loose = islice(_trials(readings, folds, period, n_slots), 2)
    is_late = (sharp.excess > 1).sum(axis=0) > (loose.excess > 1).sum(axis=0)
    is_loose = is_late | (sharp.shares > loose.shares)
    return sharp._replace(
        table=np.where(is_loose[:, None], loose.table, sharp.table),
        shares=np.where(is_loose, loose.shares, sharp.shares),
        excess=np.where(is_loose, loose.excess, sharp.excess),
    )


def _trials(readings: Readings, folds: Indices, period: int, n_slots: int) -> Iterator[_Trial]:
    """Yield trials, in each of which a band takes in one more slot on either side."""
    rows = np.flatnonzero(~np.isnan(readings.times) | (n_slots == 1))
    times = np.nan_to_num(readings.times[rows])
    # One odd day is one alarm, however long it lasts. With no cycle, some rows stand for a day.
    days = np.floor(times / DAY) if n_slots > 1 else rows // tuning.RECORDS_PER_DAY
    by_day = np.argsort(days, kind="stable")
    rows, times, mornings = rows[by_day], times[by_day], _starts(days[by_day])
    slots = np.floor(times * n_slots / period).astype(np.int64) % n_slots
    cells, values = folds[rows] * n_slots + slots, readings.values.T.take(rows, axis=1)
    order = np.argsort(cells.astype(np.int16), kind="stable")
    starts, ordered = _starts(cells[order]), values.take(order, axis=1)
    ends: Reals = np.full((2, len(values), FOLDS * n_slots), np.nan)  # The least is negated.
    ends[0][:, cells[order[starts]]] = -np.fmin.reduceat(ordered, starts, axis=1)
    ends[1][:, cells[order[starts]]] = np.fmax.reduceat(ordered, starts, axis=1)
    ends, widest = ends.reshape(2, -1, FOLDS, n_slots), readings.usual_range * [[-1], [1]]
    spans, wider = widest.sum(axis=0) + readings.steps, widening(len(mornings))
    while True:
        whole = np.fmax.reduce(ends, axis=2).swapaxes(1, 2)
        others = np.fmax.reduce(ends[:, :, _OTHER_FOLDS], axis=3).reshape(2, len(values), -1)
        low, high = others.take(cells, axis=2)
        excess = np.maximum(-values - low, values - high)
        excess[np.isnan(excess)] = 0
        excess = np.maximum.reduceat(excess, mornings, axis=1).T
        margins = (_but_for_odd_days(excess).clip(0) + tuning.HABIT_FLOOR * spans) * wider
        allowed = np.fmin(whole + margins, widest[:, None]).sum(axis=0).clip(0) + readings.steps
        table = np.nan_to_num(np.stack([-whole[0], whole[1], margins + 0 * whole[0]], axis=2))
        shares = np.bincount(slots, minlength=n_slots) @ allowed / len(rows) / spans
        yield _Trial(period, table, spans, shares, wider, excess / margins)
        ends = np.fmax(ends, np.fmax(np.roll(ends, 1, 3), np.roll(ends, -1, 3)))


def _starts(rising: NDArray[Any]) -> Indices:
    return np.flatnonzero(np.append(True, rising[1:] != rising[:-1]))


def _offsets(readings: Readings, rows: Flags, n_devices: int) -> tuple[Reals, Reals]:
    """Return each device's mean and mean deviation, drawn towards those of the fleet."""
    values, devices = readings.values[rows], readings.devices[rows]

    def sums(cells: Reals) -> Reals:
        return np.transpose(
            [np.bincount(devices, own, n_devices) for own in np.nan_to_num(cells.T)]
        )

    counts = sums(1.0 * ~np.isnan(values))
    total = np.maximum(counts.sum(axis=0), 1)
    centre, means = np.nansum(values, axis=0) / total, sums(values) / np.maximum(counts, 1)
    deviations = sums(np.abs(values - means[devices]))
    usual = deviations.sum(axis=0) / total + readings.steps
    between = (counts * (means - centre) ** 2).sum(axis=0) / total
    trust = counts * between / (counts * between + usual**2)
    scales = (deviations + tuning.FLEET_PULL * usual) / (counts + tuning.FLEET_PULL)
    return centre + trust * (means - centre), scales
