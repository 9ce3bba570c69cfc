"""Tactics that need no pass: choosing blocks, the node that holds each, and the prior.

A block is a set of features that covary. A node that holds one states it once, for all the classes
below it. To promote a block is to move it up the tree, and to demote it is to move it down.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pyclass.kernel.adjust import Earlier
from pyclass.mixture.length import PRIOR_CHOICES
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.tree import ABSENT, name_blocks
from pyclass.mixture.tying import PULLS, STRENGTHS, tied_features
from pyclass.search import tuning


def shortest(*mixtures: Mixture) -> Mixture:
    """Return the mixture with the shortest message."""
    return mixtures[0] if len(mixtures) == 1 else min(mixtures, key=lambda mixture: mixture.length)


def choose_structure(mixture: Mixture, since: Mixture | None = None) -> Mixture:
    """Promote and demote blocks, and merge and split them, where that shortens the message.

    A node keeps its blocks if it has hardly changed from one of `since`.
    """
    tree, earlier, moves = mixture.tree, None, True
    if mixture.prior.snob:
        return mixture
    if since:
        earlier = Earlier(since.tree, since.node_stats, tuning.UNCHANGED_WEIGHT)
        # It is costly to ask where features belong. In a flat tree of several classes that seldom
        # changes, unless a class comes or goes and some are shared already.
        recounted = since.n_components != mixture.n_components
        moves = since.n_components <= 2 or not tree.is_flat or (recounted and tree.shares_features)
    blocks = mixture.adjuster.choose_structure(tree, mixture.node_stats, earlier, moves)
    return mixture if blocks is None else mixture.with_blocks(blocks)


def under_each_prior(mixture: Mixture) -> list[Mixture]:
    """Return the same classes and blocks under each prior that could make a difference."""
    if mixture.prior.snob or not mixture.layout.n_normal:
        return [mixture]
    priors = [
        mixture.prior._replace(correlated=correlated, strength=strength, tied=0.0)
        for correlated, strength in PRIOR_CHOICES
        if mixture.layout.widest > 1 or not correlated
    ]
    return [mixture if prior == mixture.prior else mixture.with_prior(prior) for prior in priors]


def tied(mixture: Mixture, target: float = math.inf) -> Mixture:
    """The same classes with one covariance, in the largest blocks unless they are tied already.

    Their prior is tuned only if that might bring the length down to `target`.
    """
    layout, count = mixture.layout, mixture.n_components
    if not mixture.is_tied:
        features, blocks = tied_features(layout), mixture.tree.blocks.copy()
        blocks[:, features] = ABSENT
        blocks[:count, features] = layout.group_of[features]
        prior = mixture.prior._replace(correlated=False, strength=0.0, tied=tuning.FIRST_PULL)
        mixture = mixture.with_prior(prior).with_blocks(blocks)
    # A better prior can save little more than the cost of one covariance and of the means.
    if mixture.length > target + structure_gain(mixture) * (layout.widest / 4 + count / 2):
        return mixture
    mixture = _climb(mixture, STRENGTHS, "strength")
    return _climb(mixture, PULLS, "tied") if count > 1 else mixture


def _climb(mixture: Mixture, values: tuple[Any, ...], name: str) -> Mixture:
    """Step a field of the prior up through these values, or else down, while that pays."""
    best, now = mixture, getattr(mixture.prior, name)
    for steps in [v for v in values if v > now], [v for v in reversed(values) if v < now]:
        for value in steps:
            trial = mixture.with_prior(mixture.prior._replace(**{name: value}))
            if trial.length >= best.length:
                break
            best = trial
        if best is not mixture:
            break
    return best


def or_tied(best: Mixture, mixture: Mixture) -> Mixture:
    """Return `best`, unless it is shorter to tie the mixture's classes.

    Where no features covary, a strong prior on their variances does as much.
    """
    if mixture.layout.widest == 1:
        return best
    rival = tied(mixture, best.length)
    if rival.length > best.length + structure_gain(mixture):
        return best
    rival = choose_structure(rival)
    blocks = rival.tree.blocks[0, tied_features(rival.layout)]
    return shortest(best, rival) if len(set(blocks.tolist())) < len(blocks) else best


def structure_gain(mixture: Mixture) -> float:
    """Return the most that other blocks are likely to save, about two parameters a feature."""
    return mixture.layout.n_features * math.log(mixture.total_weight + 1)


def with_best_prior(mixture: Mixture) -> Mixture:
    """Try each prior with these blocks and with the largest, and restructure under the best few."""
    layout, blocks = mixture.layout, mixture.tree.blocks
    candidates = under_each_prior(mixture)
    normal = (blocks != ABSENT) & (np.arange(layout.n_features) < layout.n_normal)
    largest = name_blocks(np.where(normal, layout.group_of, blocks))
    if (largest != blocks).any():
        whole = mixture.with_blocks(largest)
        candidates = list(map(shortest, candidates, under_each_prior(whole)))
    candidates.sort(key=lambda candidate: candidate.length)
    best = shortest(*map(choose_structure, candidates[: tuning.PRIORS_RESTRUCTURED]))
    return or_tied(shortest(best, mixture), mixture)


def as_one_class(mixture: Mixture) -> Mixture:
    """Return a mixture that has all the same records in one class."""
    mixture = replace(mixture, coupling=None)
    whole = mixture.with_classes([0], mixture.node_stats[-1:], -mixture.record_terms.entropy)
    return mixture if mixture.n_components == 1 else with_best_prior(whole)
