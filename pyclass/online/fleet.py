"""Folding devices' updates into the model that they started from."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyclass.errors import PyclassError
from pyclass.kernel.buffers import Reals
from pyclass.kernel.passes import RecordTerms, gather
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.stored import StoredModel
from pyclass.mixture.update import Update
from pyclass.online.lineage import Event, unfaded
from pyclass.online.recall import stand_ins
from pyclass.search import moves
from pyclass.search.structure import with_best_prior


def fold_updates(model: StoredModel, updates: list[Update]) -> tuple[StoredModel, list[Event]]:
    """The model's own statistics count once, as faded as the devices on average have them."""
    old, count = model.mixture, model.n_records + sum(update.records for update in updates)
    stats = old.layout.scale_stats(old.stats, float(np.mean([update.fading for update in updates])))
    for update in updates:
        old.layout.add(stats, _checked(update, old))
    growth = float(stats[:, 0].sum() / old.weights.sum())
    record_terms = RecordTerms(*np.multiply(old.record_terms, growth).tolist())
    mixture = replace(old, stats=stats, record_terms=record_terms)
    alive = unfaded(mixture)
    events = [Event(count, "retired", old.tags[k]) for k in np.flatnonzero(~alive)]
    named = [k for k in np.flatnonzero(alive).tolist() if old.tags[k] in model.labels]
    others = [k for k in np.argsort(-mixture.weights).tolist() if alive[k] and k not in named]
    mixture = with_best_prior(mixture.with_classes(named + others))
    while merged := _merged(mixture, len(named)):
        mixture, (heir, gone) = merged
        events.append(Event(count, "merged", gone, heir))
    return model.with_mixture(
        mixture.with_classes(np.argsort(mixture.tags).tolist()), count
    ), events


def _checked(update: Update, mixture: Mixture) -> Reals:
    if update.stats.size == mixture.stats.size:
        stats, layout = update.stats.reshape(mixture.stats.shape), mixture.layout
        univariates = layout.univariates(stats)
        sums = (
            stats[:, 0],
            univariates[..., 0],
            univariates[:, : layout.n_normal, 2],
            stats[:, layout.counts_start :],
        )
        if all((part >= 0).all() for part in sums) and stats[:, 0].sum() <= 1.01 * update.records:
            return stats
    raise PyclassError(f"{update.path}: the update's statistics are impossible; leave it out")


def _merged(mixture: Mixture, n_named: int) -> tuple[Mixture, tuple[int, int]] | None:
    """After the best merge, if one shortens the message; and the numbers that stay and go."""
    if mixture.n_classes == 1:
        return None
    simulated = stand_ins(mixture, mixture.stats, np.random.default_rng(0), 4096)
    totals = gather(mixture.e_step(overlaps=True), simulated)
    assert totals.overlap is not None
    mixture = replace(
        mixture, record_terms=mixture.record_terms._replace(entropy=totals.terms.entropy)
    )
    candidates = moves.merges(mixture, totals.overlap, n_named)
    best = max(candidates, key=lambda move: move.gain, default=None)
    if (
        best is None
        or (after := with_best_prior(moves.apply_moves(mixture, [best]))).length >= mixture.length
    ):
        return None
    return after, (mixture.tags[best.removed[0]], mixture.tags[best.removed[1]])
