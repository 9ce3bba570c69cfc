"""How many components the labels get: those that shorten the message, under a validated cap.

The message alone would also buy components that describe a label better and predict it worse,
such as one for each run of tied values. So accuracy on held-out records chooses the cap.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyclass.kernel.buffers import Flags
from pyclass.kernel.judging import score_classes
from pyclass.kernel.passes import Records
from pyclass.mixture.coupling import Chain
from pyclass.mixture.mixture import NEW, Mixture
from pyclass.mixture.stored import Improvement, SearchLog
from pyclass.mixture.tree import ABSENT
from pyclass.search import tuning
from pyclass.search.budget import Budget, BudgetedData, OutOfTime
from pyclass.search.components import Growth, most_in_a_label, owners_of, settle
from pyclass.search.data import Data, LocalData
from pyclass.search.em import em_step
from pyclass.search.settings import Settings
from pyclass.search.structure import choose_structure, tied


def with_components(
    mixture: Mixture,
    log: SearchLog,
    sample: Records,
    data: Data,
    settings: Settings,
    budget: Budget,
) -> tuple[Mixture, SearchLog]:
    """Return a search's result with more components for its labels, if they pay in the time.

    If so, its tags give each component's class, and label i is class i.
    """
    if settings.max_components == 1 or mixture.n_components == 1 or log.reason == "interrupted":
        return mixture, log
    tags = [k if k < settings.n_labelled else NEW for k in range(mixture.n_components)]
    start, records = replace(mixture, tags=tuple(tags), coupling=None), _working_sample(sample)
    try:
        caps = _validated_caps(start, records, settings, budget)
        if not caps:
            return mixture, log
        growth = Growth.of(start, records, settings, budget)
        grown = [growth.grow(cap) for cap in caps][-1]
        if mixture.coupling:
            grown = replace(grown, coupling=Chain.persistent(grown.weights))
        grown = settle(grown, BudgetedData(data, budget), settings)
    except OutOfTime:
        return mixture, replace(log, reason="time limit")
    except KeyboardInterrupt:
        return mixture, replace(log, reason="interrupted")
    if grown.length >= mixture.length or most_in_a_label(grown) == 1:
        return mixture, log
    grown = replace(grown, tags=tuple(owners_of(grown).tolist()))
    passes = budget.passes + (log.steps[-1].passes if log.steps else 0)
    step = Improvement(passes, grown.total_weight, len(grown.numbers), grown.length)
    # The log's rivals had one component for each label, and no longer compare.
    return grown, SearchLog(log.reason, log.notes, (*log.steps, step))


def with_shared_shape(mixture: Mixture, sample: Records, n_labelled: int) -> Mixture:
    """Tie classes that share a covariant block, if they then predict the labels better.

    With few records, the message may prefer to give all labels the same mean as well as shape.
    """
    above = mixture.tree.blocks[mixture.n_components :, : mixture.layout.n_normal]
    if not ((above != ABSENT) & (above != np.arange(mixture.layout.n_normal))).any():
        return mixture
    rival, records = choose_structure(tied(mixture)), _working_sample(sample)
    tags = tuple(k if k < n_labelled else NEW for k in range(mixture.n_components))

    def hits(candidate: Mixture, fold: Flags) -> int:
        fitted = em_step(replace(candidate, tags=tags), LocalData.of(records.rows(~fold)))
        return int(_hits(fitted, records.rows(fold)).sum())

    lead = sum(hits(rival, fold) - hits(mixture, fold) for fold in _folds(records))
    return rival if lead > 0 else mixture


def _working_sample(sample: Records) -> Records:
    """Return the first records with a label and the first without, so that rare labels count."""
    assert sample.labels is not None
    known = sample.labels >= 0
    ranks = np.where(known, np.cumsum(known), np.cumsum(~known))
    return sample.rows(ranks <= tuning.COMPONENT_ROWS)


def _validated_caps(
    start: Mixture, records: Records, settings: Settings, budget: Budget
) -> list[int]:
    """Return doubling caps up to the best one, or none unless it clearly beats a cap of 1."""
    folds = _folds(records)
    if not folds:
        return []
    growths = [Growth.of(start, records.rows(~fold), settings, budget) for fold in folds]
    held_out = [records.rows(fold) for fold in folds]
    weights = np.ones(len(records.values)) if records.weights is None else records.weights
    weights = np.concatenate([weights[fold] for fold in folds])

    def hits() -> Flags:
        pairs = zip(growths, held_out, strict=True)
        return np.concatenate([_hits(growth.mixture, part) for growth, part in pairs])

    caps, n_best = [1], 0
    first = best = hits()
    while caps[-1] < settings.max_components and not best.all():
        caps.append(cap := min(2 * caps[-1], settings.max_components))
        reached = max(most_in_a_label(growth.grow(cap)) for growth in growths)
        if weights @ (now := hits()) > weights @ best:
            best, n_best = now, len(caps) - 1
        if reached < cap or len(caps) - 1 - n_best >= tuning.FRUITLESS_CAPS:
            break
    gains = weights * (best.astype(float) - first)
    clear = gains.sum() > tuning.COMPONENT_ERRORS * np.sqrt(gains @ gains)
    return caps[1 : n_best + 1] if clear else []


def _folds(records: Records) -> list[Flags]:
    """Deal the labelled records into folds. A label's only record is never held out."""
    labels = records.labels
    assert labels is not None
    turns = np.argsort(np.argsort(labels, kind="stable")) % tuning.COMPONENT_FOLDS
    spare = (labels >= 0) & (np.bincount(labels + 1)[labels + 1] > 1)
    folds = [spare & (turns == turn) for turn in range(tuning.COMPONENT_FOLDS)]
    before = np.cumsum([0, *(fold.sum() for fold in folds)])
    return [f for at, f in enumerate(folds) if f.any() and before[at] < tuning.HELD_OUT_ROWS]


def _hits(mixture: Mixture, records: Records) -> Flags:
    tables = replace(mixture.final_tables(), owners=owners_of(mixture))
    hits: Flags = score_classes(tables, records.values, "index")[0] == records.labels
    return hits
