"""Where a search begins: one class, random ones, given labels or another mixture."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyclass.kernel.adjust import Prior
from pyclass.kernel.buffers import Ints
from pyclass.kernel.layout import Layout
from pyclass.kernel.passes import Records, Weighing, gather
from pyclass.mixture.features import FENCE
from pyclass.mixture.mixture import NEW, Mixture
from pyclass.mixture.tree import Tree
from pyclass.search.seeds import Seeder
from pyclass.search.settings import Settings


def one_class(layout: Layout, sample: Records, settings: Settings) -> Mixture:
    """Every record of the sample that lies within the columns' ranges."""
    apart = np.arange(layout.n_features, dtype=np.int32)
    blocks = layout.group_of if settings.covariance == "full" else apart
    prior = Prior(snob=settings.snob, chooses_blocks=settings.covariance == "auto")
    empty = Mixture(
        layout, prior, Tree.flat(blocks[None]), np.zeros((1, layout.stats_size)), (NEW,)
    )
    values, (low, high) = layout.encode(sample.values)[:, : layout.n_normal].T, layout.ranges
    outside = ((values < low) | (values > high)).any(axis=0)
    assigned = -(outside & ~outside.all()).astype(np.int32)
    return replace(empty, stats=gather(Weighing(empty.tables), sample, assigned).stats)


def from_labels(whole: Mixture, records: Records, labels: Ints, count: int) -> Mixture:
    """A class for each label below `count`. Records labelled -1 wait for the first pass."""
    layout, blank = whole.layout, whole.with_classes([0] * count)
    wild = (np.abs(layout.encode(records.values)[:, : layout.n_normal]) > FENCE).any(axis=1)
    assigned = np.where(wild, -1, labels).astype(np.int32)
    return replace(blank, stats=gather(Weighing(blank.tables), records, assigned).stats)


def scattered(whole: Mixture, seeder: Seeder, count: int, settings: Settings) -> Mixture:
    """Random classes, after any that labels name."""
    rows = seeder.members(whole)[0]
    rows = rows if len(rows) else np.arange(min(len(seeder.sample.values), count))
    assigned = seeder.scattered(rows, min(count, len(rows)))
    return from_labels(whole, seeder.sample.rows(rows), assigned, min(count, len(rows)))
