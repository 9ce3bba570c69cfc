"""Where a search begins: one class, random ones, or given ones.

`whole` is always the mixture of one class, from which a start takes its layout, prior and blocks.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyclass.kernel.adjust import Prior
from pyclass.kernel.buffers import Ints
from pyclass.kernel.layout import FeatureLayout
from pyclass.kernel.passes import EStep, Records, gather
from pyclass.mixture.mixture import NEW, Mixture
from pyclass.mixture.outliers import beyond_bound, outside_ranges
from pyclass.mixture.tree import Tree
from pyclass.search import tuning
from pyclass.search.seeds import Seeder
from pyclass.search.settings import Settings
from pyclass.search.structure import tied


def one_class(layout: FeatureLayout, sample: Records, settings: Settings) -> Mixture:
    """Return one class of every record in the sample that lies within the columns' ranges."""
    apart = np.arange(layout.n_features, dtype=np.int32)
    blocks = layout.group_of if settings.covariance == "full" else apart
    prior = Prior(snob=settings.snob, chooses_blocks=settings.covariance == "auto")
    empty = Mixture(
        layout, prior, Tree.flat(blocks[None]), np.zeros((1, layout.stats_size)), (NEW,)
    )
    assigned = -outside_ranges(layout, sample.values).astype(np.int32)
    return replace(empty, stats=gather(EStep(empty.tables), sample, assigned).stats)


def from_labels(whole: Mixture, records: Records, labels: Ints, count: int) -> Mixture:
    """Return a class for each label below `count`. Records labelled -1 are left out."""
    layout, blank = whole.layout, whole.with_classes([0] * count)
    assigned = np.where(beyond_bound(layout, records.values), -1, labels).astype(np.int32)
    return replace(blank, stats=gather(EStep(blank.tables), records, assigned).stats)


def around_labels(whole: Mixture, records: Records, classes: Ints, settings: Settings) -> Mixture:
    """Return the classes that labels name, followed by `classes` for the other records."""
    known = np.full(len(classes), -1) if records.labels is None else records.labels
    free = (known < 0) & (classes >= 0)
    used, ranks = np.unique(classes[free], return_inverse=True)
    assigned = known.astype(np.int32)
    assigned[free] = settings.n_labelled + ranks
    return from_labels(whole, records, assigned, max(settings.n_labelled + len(used), 1))


def random_start(whole: Mixture, seeder: Seeder, count: int, settings: Settings) -> Mixture:
    """Return any classes that labels name, followed by k-means classes, up to `count`."""
    sample, extra = seeder.sample, count - settings.n_labelled
    if count == 1 and not settings.n_labelled:
        return whole
    rows = seeder.members(whole, tuning.START_ROWS_PER_CLASS * count)[0]
    classes = np.full(len(sample.values), -1, np.int32)
    if extra > 0 and len(rows):
        few = extra <= tuning.MOST_WHITENED_CLASSES
        whitened = few and seeder.rng.random() < tuning.WHITENED_STARTS
        classes[rows] = seeder.k_means_classes(rows, min(extra, len(rows)), whitened)
    return around_labels(whole, sample, classes, settings)


def tied_start(whole: Mixture, seeder: Seeder, settings: Settings) -> Mixture | None:
    """Return tied classes if strong common factors may hide them from other starts, or None."""
    count = min(settings.classes or tuning.TIED_START_CLASSES, settings.most)
    if settings.n_labelled or whole.layout.widest < 2 * tuning.FEWEST_FACTORS:
        return None
    rows = seeder.members(whole, tuning.START_ROWS_PER_CLASS * count)[0]
    found = seeder.classes_under_factors(rows, count) if 1 < count < len(rows) else None
    if found is None:
        return None
    classes = np.full(len(seeder.sample.values), -1, np.int32)
    classes[rows] = found
    return tied(around_labels(whole, seeder.sample, classes, settings))
