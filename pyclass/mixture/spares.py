"""Room for the classes that a device finds for itself."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyclass.mixture.mixture import Mixture
from pyclass.mixture.stored import StoredModel
from pyclass.mixture.tree import Tree


def with_empty_classes(mixture: Mixture, numbers: range) -> Mixture:
    """Return the mixture with empty classes of these numbers.

    Every component holds all its features, as any may later make way for a new class. The empty
    ones let the most features covary that any does now.
    """
    count, blocks = mixture.n_components, mixture.tree.inherited[: mixture.n_components]
    fullest = min(range(count), key=lambda k: len(set(blocks[k].tolist())))
    return replace(
        mixture,
        prior=mixture.adjuster.prior,
        tree=Tree.flat(blocks[[*range(count), *[fullest] * len(numbers)]]),
        stats=np.vstack([mixture.stats, np.zeros((len(numbers), mixture.layout.stats_size))]),
        tags=(*mixture.tags, *numbers),
    )


def without_chain(model: StoredModel) -> StoredModel:
    """Return a sequence model without its Markov chain."""
    mixture = replace(model.mixture, coupling=None)
    return replace(model, mixture=mixture, tables=replace(model.tables, transitions=np.empty(0)))


def with_spare_classes(model: StoredModel, count: int) -> StoredModel:
    """Return the model with empty classes for an export. It scores as before."""
    mixture = with_empty_classes(model.mixture, range(model.issued, model.issued + count))
    tables = mixture.final_tables().with_alarms_of(model.tables).starting_as(model.tables)
    return replace(
        model,
        mixture=mixture,
        tables=tables,
        issued=model.issued + count,
        n_spares=count,
        known_clusters=None,
    )
