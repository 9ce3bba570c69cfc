"""Folding devices' updates into the model that they started from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pyclass.errors import PyclassError
from pyclass.kernel.buffers import Reals
from pyclass.kernel.passes import gather
from pyclass.kernel.tables import Tables
from pyclass.mixture.ancestry import Ancestry
from pyclass.mixture.bounds import with_ranges
from pyclass.mixture.generation import draw_records
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.spares import with_empty_classes
from pyclass.mixture.stored import StoredModel
from pyclass.mixture.update import Update, latest_updates
from pyclass.online import tuning
from pyclass.online.compressed import simulate_records
from pyclass.online.lineage import Event, surviving_classes
from pyclass.search import moves
from pyclass.search.structure import with_best_prior

_ROUNDING = 1.01  # single precision can sum the weights to a little more than the records


def merge_updates(
    model: StoredModel, line: Ancestry, updates: list[Update]
) -> tuple[StoredModel, Ancestry, list[Event], list[Update]]:
    """Fold in updates of the model or its ancestors, counting each record once.

    Returns the new model, its ancestry, what became of its classes, and the updates that it used.
    """
    fresh = [update for update in updates if update.run not in line.settled]
    earlier = [update for update in fresh if update.model not in line.results]
    later = [update for update in fresh if update.model in line.results]
    events: list[Event] = []
    used: list[Update] = []
    for group in filter(None, (earlier, later)):
        line = line.settle() if group is later else line
        base, latest = line.base or model, latest_updates([*group, *line.updates])
        model, changes = fold_updates(base, latest, line.tags, model)
        line, events = replace(line, base=base, updates=tuple(latest)), events + changes
        used += [update for update in latest if any(update is given for given in group)]
    return model, line, events, used


def fold_updates(
    model: StoredModel,
    updates: list[Update],
    ancestors: Mapping[int, tuple[int, ...]] | None = None,
    last: StoredModel | None = None,
) -> tuple[StoredModel, list[Event]]:
    """Add the updates' statistics, retire faded classes, and merge those that have grown together.

    The model's own statistics count once, as faded as the devices on average have them. Classes
    that labels named never merge with each other. Those that devices found join as new ones.
    `ancestors` has the class numbers of the models that the updates came from. `last` is the
    result of an earlier merge into `model`, whose class numbers and calibration carry over.
    """
    old, count = model.mixture, model.n_records + sum(update.records for update in updates)
    first_new, last = model.issued, last or model
    stats = old.layout.scale_stats(old.stats, float(np.mean([_fading(u) for u in updates])))
    found = []
    for update in updates:
        tags = ancestors[update.model] if ancestors else old.tags
        places = _places(tags, old.tags)
        for k, gathered in enumerate(_valid_stats(update, old, len(tags))):
            if k in places and (not update.heirs or update.heirs[k] == k):
                old.layout.add(stats[places[k]], gathered)
            elif gathered[0] > 0:
                found.append(gathered)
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
    known = _found_before(mixture, last.mixture, first_new)
    new = (tag for tag in mixture.tags if tag >= first_new and tag not in known)
    born = {tag: last.issued + at for at, tag in enumerate(new)}
    events = [event for event in events if event.number in last.numbers]
    events += [Event(count, "born", number) for number in born.values()]
    mixture = replace(mixture, tags=tuple((known | born).get(tag, tag) for tag in mixture.tags))
    mixture = mixture.with_classes(np.argsort(mixture.tags, kind="stable").tolist())
    result = replace(last.with_mixture(mixture, count), issued=last.issued + len(born))
    return replace(result, tables=_bounding_classes(result.tables)), events


def _bounding_classes(tables: Tables) -> Tables:
    """Devices send no ranges, so any bounds are widened to take in what their classes give."""
    if not tables.bounds.size:
        return tables
    classes = np.arange(tables.n_components).repeat(tuning.FLEET_SIMULATED_PER_CLASS)
    drawn = draw_records(tables, classes, np.random.default_rng(0))
    return replace(tables, bounds=with_ranges(tables.bounds, tables, drawn, len(drawn)))


def _places(then: tuple[int, ...], now: tuple[int, ...]) -> dict[int, int]:
    """Return where each of an ancestor's components is now, if its class is still whole."""
    places: dict[int, int] = {}
    for tag in set(then):
        old, new = ([k for k, t in enumerate(tags) if t == tag] for tags in (then, now))
        places |= dict(zip(old, new, strict=True)) if len(old) == len(new) else {}
    return places


def _found_before(mixture: Mixture, last: Mixture, first_new: int) -> dict[int, int]:
    """Return the number that the last merge gave to each new class that it had too."""
    owners = (mixture.tags[k] for k in mixture.tables.misfits(last.stats).argmin(axis=1))
    pairs = sorted(zip(owners, last.tags, strict=True), reverse=True)  # The oldest number wins.
    return {tag: number for tag, number in pairs if min(tag, number) >= first_new}


def _fading(update: Update) -> float:
    """Return how much an update fades the model.

    Release 1 let skipped records fade it too. Where most were skipped, that is no evidence that its
    classes have gone, so only the share that was learnt counts.
    """
    if update.heirs or update.skipped <= update.records:
        return update.fading
    return float(update.fading ** (update.records / (update.records + update.skipped)))


def _valid_stats(update: Update, mixture: Mixture, n_shipped: int) -> Reals:
    count, layout = len(update.heirs) or n_shipped, mixture.layout
    fits = count >= n_shipped and all(update.heirs[k] != k for k in range(n_shipped, count))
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
    """Return the mixture after its best merge, with the numbers that stay and go, if any pays."""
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
