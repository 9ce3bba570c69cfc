"""Folding devices' updates into the model that they started from."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyclass.errors import PyclassError
from pyclass.kernel.buffers import Reals
from pyclass.kernel.passes import gather
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.stored import StoredModel
from pyclass.mixture.update import Update
from pyclass.online import tuning
from pyclass.online.compressed import simulate_records
from pyclass.online.lineage import Event, surviving_classes
from pyclass.search import moves
from pyclass.search.structure import with_best_prior

_ROUNDING = 1.01  # single precision can sum the weights to a little more than the records


def fold_updates(model: StoredModel, updates: list[Update]) -> tuple[StoredModel, list[Event]]:
    """Add the updates' statistics, retire faded classes, and merge those that have grown together.

    The model's own statistics count once, as faded as the devices on average have them. Classes
    that labels named never merge with each other.
    """
    old, count = model.mixture, model.n_records + sum(update.records for update in updates)
    stats = old.layout.scale_stats(old.stats, float(np.mean([update.fading for update in updates])))
    for update in updates:
        old.layout.add(stats, _valid_stats(update, old))
    growth = float(stats[:, 0].sum() / old.weights.sum())
    # Devices send no record terms, so the model's are taken to have grown with the weight.
    mixture = replace(old, stats=stats, record_terms=old.record_terms.times(growth))
    alive = surviving_classes(mixture)
    remaining, pinned = {old.tags[k] for k in np.flatnonzero(alive)}, model.pinned
    events = [Event(count, "retired", number) for number in old.numbers if number not in remaining]
    named = [k for k in np.flatnonzero(alive).tolist() if old.tags[k] in pinned]
    others = [k for k in np.argsort(-mixture.weights).tolist() if alive[k] and k not in named]
    mixture = with_best_prior(mixture.with_classes(named + others))
    while merged := _best_merge(mixture, len(named)):
        mixture, (heir, gone) = merged
        events.append(Event(count, "merged", gone, heir))
    mixture = mixture.with_classes(np.argsort(mixture.tags, kind="stable").tolist())
    return model.with_mixture(mixture, count), events


def _valid_stats(update: Update, mixture: Mixture) -> Reals:
    if update.stats.size == mixture.stats.size:
        stats, layout = update.stats.reshape(mixture.stats.shape), mixture.layout
        univariates = layout.univariates(stats)
        sums = (
            stats[:, 0],
            univariates[..., 0],
            univariates[:, : layout.n_normal, 2],
            stats[:, layout.counts_start :],
        )
        if (
            all((part >= 0).all() for part in sums)
            and stats[:, 0].sum() <= _ROUNDING * update.records
        ):
            return stats
    raise PyclassError(f"{update.path}: the update's statistics are impossible; leave it out")


def _best_merge(mixture: Mixture, n_named: int) -> tuple[Mixture, tuple[int, int]] | None:
    """The mixture after its best merge, and the numbers that stay and go; None if none pays."""
    if mixture.n_components == 1:
        return None
    rng = np.random.default_rng(0)
    simulated = simulate_records(mixture, mixture.stats, tuning.FLEET_SIMULATED_PER_CLASS, rng)
    result = gather(mixture.e_step(overlaps=True), simulated)
    assert result.overlap is not None
    mixture = replace(
        mixture, record_terms=mixture.record_terms._replace(entropy=result.terms.entropy)
    )
    candidates = moves.merges(mixture, result.overlap, n_named)
    best = max(candidates, key=lambda move: move.gain, default=None)
    if best is None:
        return None
    after = with_best_prior(moves.apply_moves(mixture, [best]))
    if after.length >= mixture.length:
        return None
    return after, (mixture.tags[best.removed[0]], mixture.tags[best.removed[1]])
