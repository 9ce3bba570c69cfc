"""Correcting a model's rarity by how often records that it has not seen bear it out.

A model explains its own records too well, so each is scored by the model that the others give:
cross-validation, in which the classes stay and only their parameters are estimated again.
All is in nits: -ln rarity.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.kernel.judging import explain_in_context
from pyclass.kernel.layout import FeatureLayout
from pyclass.kernel.passes import EStep, Records, gather, score
from pyclass.kernel.tables import Tables
from pyclass.mixture import outliers
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.relayout import subtract_stats
from pyclass.mixture.tail import calibration_table

MOST_RECORDS = 1 << 15  # that a calibration is measured on
FEWEST_RECORDS = 40  # for `Model.calibrate`
FOLDS = 5  # a model of fewer records scores worse, which offsets that its classes saw them all
_NO_RECORD = 1e-6  # a weight that is only rounding
# A rarity underflows past 700 nits, so the model's own are read through a table that shrinks them.
_SHRINKING_TABLE = np.array([1e12, 100.0])
_NO_RULES = np.empty(0)

Rarity = Callable[[Tables, Records], Reals]


class Calibration(NamedTuple):
    """A table that turns a model's own nits into true ones, and the records behind it."""

    table: Reals
    n_records: int  # that it was measured on


def in_nits(rarity: Reals) -> Reals:
    return -np.log(np.maximum(rarity, 1e-300))


def rarity_alone(tables: Tables, records: Records) -> Reals:
    """Return each record's rarity, with no regard to those before it."""
    if tables.has_context:
        return explain_in_context(tables, records.values)["rarity"]
    return score(tables, records.values, "rarity", rough=True)[0]


def own_nits(tables: Tables, records: Records, rarity: Rarity = rarity_alone) -> Reals:
    """Return each record's -ln rarity before any calibration, without underflow."""
    shrunk = in_nits(rarity(replace(tables, calibration=_SHRINKING_TABLE), records))
    return shrunk * float(_SHRINKING_TABLE[0] / _SHRINKING_TABLE[1])


def calibrate_on(tables: Tables, records: Records, rarity: Rarity = rarity_alone) -> Calibration:
    """Calibrate on records that are new to the model, and are all taken as normal."""
    return Calibration(calibration_table(own_nits(tables, records, rarity)), len(records.values))


def cross_validate(
    mixture: Mixture,
    sample: Records,
    rarity: Rarity = rarity_alone,
    e_step: EStep | None = None,
    rules: Reals = _NO_RULES,
) -> Calibration:
    """Calibrate on some or all of the records behind the mixture, less any glitches.

    Each fold is a run of the sample, so records that are in order stay beside their neighbours.
    `e_step` is the one that gave the statistics, if EM has not converged since. `rules` may name
    context.
    """
    values, weights, labels = sample.rows(slice(MOST_RECORDS))
    weights = np.ones(len(values)) if weights is None else weights
    record_weight = min(1.0, float(weights.mean()))  # weights may be fractions
    share = min(float(weights.sum()) / mixture.total_weight, 1.0)
    folds = folds_of(
        Records(values, weights, labels), record_weight, math.ceil(FOLDS * share - 1e-6)
    )
    parts = [gather(e_step or mixture.e_step(), fold).stats for fold in folds]
    nits = []
    for at, fold in enumerate(folds):
        if share > 1 - 1e-6:  # sums lose no digits, as a difference can
            stats = np.zeros_like(mixture.stats)
            for part in parts[:at] + parts[at + 1 :]:
                mixture.layout.add(stats, part)
        else:
            stats = subtract_stats(mixture.layout, mixture.stats, parts[at])
        tables = replace(replace(mixture, stats=stats).final_tables(), rules=rules)
        nits.append(own_nits(tables, as_new_to(stats, mixture.layout, fold), rarity))
    counts = np.concatenate([fold.weights for fold in folds]) / record_weight
    return calibration_of(np.concatenate(nits), counts)


def calibration_of(scores: Reals, counts: Reals) -> Calibration:
    """Calibrate on held-out scores and the count of records with each, less any glitches."""
    ordinary = scores <= outliers.glitch_threshold(scores, counts)
    return Calibration(calibration_table(scores[ordinary], counts[ordinary]), round(counts.sum()))


def as_new_to(stats: Reals, layout: FeatureLayout, records: Records) -> Records:
    """Return the records, with each category that the statistics lack coded as one never met."""
    values, total = records.values, stats.sum(axis=0)
    for j, feature in enumerate(layout.features):
        if feature.family.categorical and not feature.family.presence:
            group = layout.group(j)
            counts = np.moveaxis(layout.counts(total, group), group.stop - 1 - j, 0)
            lacking = np.flatnonzero(counts.reshape(len(counts), -1).sum(axis=1)[:-1] < _NO_RECORD)
            if len(lacking):
                values = np.array(values) if values is records.values else values
                values[np.isin(values[:, feature.column], lacking), feature.column] = feature.levels
    return records._replace(values=values)


def folds_of(records: Records, record_weight: float, count: int) -> list[Records]:
    """Cut records into folds. A row that stands for several is dealt out among as many."""
    assert records.weights is not None
    count, n_rows = max(count, 1), len(records.values)
    copies = np.clip((records.weights / record_weight).round(), 1, count)
    if copies.max(initial=1) == 1:  # plain runs need no copying
        edges = [-(-fold * n_rows // count) for fold in range(count + 1)]
        return [records.rows(slice(a, b)) for a, b in pairwise(edges) if b > a]
    first = np.arange(n_rows) * count // n_rows
    shared = records._replace(weights=records.weights / copies)
    folds = [shared.rows((fold - first) % count < copies) for fold in range(count)]
    return [fold for fold in folds if len(fold.values)]
