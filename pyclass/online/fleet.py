"""Folding devices' updates into the model that they started from."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyclass.errors import PyclassError
from pyclass.kernel.buffers import Reals
from pyclass.kernel.passes import gather
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.spares import with_empty_classes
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
    that labels named never merge with each other. Those that devices found join as new ones.
    """
    old, count = model.mixture, model.n_records + sum(update.records for update in updates)
    first_new = model.issued
    stats = old.layout.scale_stats(old.stats, float(np.mean([_fading(u) for u in updates])))
    found = []
    for update in updates:
        gathered = _valid_stats(update, old)
        heirs = np.array(update.heirs or range(len(gathered)))
        shipped = heirs == np.arange(len(gathered))
        old.layout.add(stats, np.where(shipped[:, None], gathered, 0)[: len(stats)])
        found += list(gathered[~shipped & (gathered[:, 0] > 0)])
    mixture = with_empty_classes(old, range(first_new, first_new + len(found))) if found else old
    stats = np.vstack([stats, *found])
    growth = float(stats[:, 0].sum() / old.weights.sum())
    # Devices send no record terms, so the model's are taken to have grown with the weight.
    mixture = replace(mixture, stats=stats, record_terms=old.record_terms.times(growth))
    alive, tags = np.flatnonzero(surviving_classes(mixture)).tolist(), mixture.tags
    remaining, pinned = {tags[k] for k in alive}, model.pinned
    events = [Event(count, "retired", number) for number in old.numbers if number not in remaining]
    # Of two that merge, the earlier keeps its number.
    alive.sort(key=lambda k: (tags[k] not in pinned, tags[k] >= first_new, -stats[k, 0]))
    mixture = with_best_prior(mixture.with_classes(alive))
    while merged := _best_merge(mixture, sum(tags[k] in pinned for k in alive)):
        mixture, (heir, gone) = merged
        events += [Event(count, "merged", gone, heir)] * (gone < first_new)
    born = {tag: first_new + at for at, tag in enumerate(t for t in mixture.tags if t >= first_new)}
    events += [Event(count, "born", number) for number in born.values()]
    mixture = replace(mixture, tags=tuple(born.get(tag, tag) for tag in mixture.tags))
    mixture = mixture.with_classes(np.argsort(mixture.tags, kind="stable").tolist())
    return replace(model.with_mixture(mixture, count), issued=first_new + len(born)), events


def _fading(update: Update) -> float:
    """Release 1 let skipped records fade the model too. Where most were skipped, that is no
    evidence that its classes have gone, so only the share that was learnt counts."""
    if update.heirs or update.skipped <= update.records:
        return update.fading
    return float(update.fading ** (update.records / (update.records + update.skipped)))


def _valid_stats(update: Update, mixture: Mixture) -> Reals:
    count, layout = len(update.heirs) or mixture.n_components, mixture.layout
    spares = range(mixture.n_components, count)
    fits = count >= mixture.n_components and all(update.heirs[k] != k for k in spares)
    if fits and update.stats.size == count * layout.stats_size:
        stats = update.stats.reshape(count, layout.stats_size)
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
