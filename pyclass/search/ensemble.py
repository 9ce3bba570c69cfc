"""Choosing the discriminants of a labelled model by their log loss on held-out records.

With labels the aim is the label, and not the shortest message for the other columns. A candidate
divides each label into some components, draws their covariances towards the pooled one, and blurs
each input by how little it tells of the label. The few that do best together are averaged.

Windows have many features and few recordings, and are named on small chips. They get one linear
member, which blurs each input by its spread within the labels.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.adjust import whitening
from pyclass.kernel.buffers import Indices, Ints, Reals
from pyclass.kernel.ensemble import Components, Input, Member
from pyclass.kernel.passes import Records
from pyclass.mixture.stored import HeldOut
from pyclass.schema import Column
from pyclass.search.folds import deal_folds, with_repeats
from pyclass.search.inputs import describe_inputs, group
from pyclass.search.settings import Settings

MOST_ROWS = 1 << 14
_MOST_INPUTS, _MOST_MEMBERS = 512, 4
_MOST_NUMBERS = 1 << 16  # in a member whose components have shapes of their own
_COUNTS = 1, 3, 10, 30  # of components in a label
_FEWEST_ROWS = 4  # for each of them
_PULLS = math.inf, 30.0, 3.0  # The pooled covariance counts for this many records.
_RIDGES = 0.003, 0.05, 0.3, 1.5  # This variance is added to an input of average relevance.
_SHARPNESSES = np.geomspace(0.03, 2, 8, dtype=np.float32)
_BINS = 0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98  # Relevance is judged between these quantiles.
_LEAST_RELEVANCE, _LEAST_BLUR = 0.02, 1e-3
_WRONG_LABELS = 1e-4  # The loss allows for this share of them, so that one cannot decide all.
# A member must save this much of each record's loss for each factor e by which it is not small.
_SIZE_NITS, _SMALL = 2e-3, 2000


class _Design(NamedTuple):
    warped: bool
    parts: int  # Each label has up to this many components.
    pull: float
    ridge: float
    linear: bool


class _Trial(NamedTuple):
    """How a design did on the held-out records."""

    design: _Design
    size: int
    sharpness: float
    chances: NDArray[np.float32]  # of each label, for each record


class _Labelled(NamedTuple):
    points: Reals  # These are the inputs, each scaled by the root of its relevance.
    labels: Ints
    weights: Reals


def fit_ensemble(
    columns: Sequence[Column], records: Records, runs: Indices | None, settings: Settings
) -> tuple[list[Member], HeldOut] | None:
    """Return the members and their accuracy, unless no record can be held out to choose them by.

    Every record has a label, which is the place of its class. Records of one run are alike, and are
    held out together.
    """
    if runs is None:
        records = with_repeats(columns, records, MOST_ROWS, settings.seed)
    labels = records.labels
    assert labels is not None
    weights = np.ones(len(labels)) if records.weights is None else records.weights
    folds, are_whole = deal_folds(labels, runs)
    linear = runs is not None
    warps = (False,) if linear else (False, True)
    tables = {w: describe_inputs(columns, records, w, settings.informative) for w in warps}
    (plain, points), n_classes = tables[False], int(labels.max()) + 1
    if not (folds and plain) or len(plain) != len(tables[warps[-1]][0]) or len(set(labels)) < 2:
        return None
    bins = sum(points > edge for edge in np.quantile(points, _BINS, axis=0, method="lower"))

    def scaled(warped: bool, rows: NDArray[Any], relevance: Reals) -> _Labelled:
        used = np.flatnonzero(relevance)
        own = tables[warped][1][rows][:, used] * np.sqrt(relevance[used])
        return _Labelled(own, labels[rows], weights[rows])

    odds: dict[_Design, list[NDArray[Any]]] = {}
    sizes: dict[_Design, int] = {}
    for kept, held in folds:
        relevance = _relevance(np.asarray(bins)[kept], labels[kept], weights[kept])
        for warped in tables:
            new = scaled(warped, held, relevance).points.astype(np.float32)
            for design, found in _candidates(
                scaled(warped, kept, relevance), warped, linear, labels, settings
            ):
                odds.setdefault(design, []).append(found.log_odds(new, n_classes))
                sizes[design] = found.size
    rows = np.concatenate([held for _, held in folds])
    truth, worth = labels[rows], weights[rows] / weights[rows].sum()
    trials = [_sharpened(d, sizes[d], np.concatenate(odds[d]), truth, worth) for d in odds]
    chosen = _choose(trials, truth, worth)
    relevance, members = _relevance(np.asarray(bins), labels, weights), []
    for at, count in Counter(chosen).items():
        design, every = trials[at].design, np.arange(len(labels))
        whole = scaled(design.warped, every, relevance)
        components = _Division(whole, design.parts, settings.seed).components(*design[2:])
        inputs = _weighed(tables[design.warped][0], relevance, records)
        members.append(Member(inputs, components, count / len(chosen), trials[at].sharpness))
    parts = np.repeat(np.arange(len(folds)), [len(held) for _, held in folds])
    accuracy = _nested_accuracy(trials, truth, worth, parts if len(folds) > 1 else rows % 2)
    commonest = float(np.bincount(truth, worth).max())
    return members, HeldOut(accuracy, commonest, len(rows), runs is not None and are_whole)


def _relevance(bins: NDArray[Any], labels: Ints, weights: Reals) -> Reals:
    """Return what each input tells of the label, against the mean. It is 0 for one left out."""
    width, n_bins, n_labels = bins.shape[1], len(_BINS) + 1, int(labels.max()) + 1
    cells = (np.arange(width) * n_bins + bins) * n_labels + labels[:, None]
    joint = np.bincount(cells.ravel(), weights.repeat(width), width * n_bins * n_labels)
    joint = joint.reshape(width, n_bins, n_labels) / weights.sum()
    apart = joint.sum(axis=2, keepdims=True) * joint.sum(axis=1, keepdims=True)
    information = (joint * np.log((joint + 1e-300) / (apart + 1e-300))).sum(axis=(1, 2)) + 1e-9
    used = np.argsort(-information, kind="stable")[:_MOST_INPUTS]
    relevance = np.zeros(width)
    relevance[used] = information[used] / information[used].mean() + _LEAST_RELEVANCE
    return relevance


def _weighed(inputs: list[Input], relevance: Reals, records: Records) -> list[Input]:
    """Scale the inputs by relevance. A gap raises doubt only in a column that had no gaps."""
    is_whole = np.isnan(records.values).sum(axis=0) == 0
    return [
        one.moved(0, math.sqrt(own))._replace(doubt=own / relevance.sum() * is_whole[one.column])
        for one, own in zip(inputs, relevance.tolist(), strict=True)
        if own
    ]


def _candidates(
    own: _Labelled, warped: bool, linear: bool, every_label: Ints, settings: Settings
) -> Iterator[tuple[_Design, Components]]:
    """Yield each design with its components.

    Which designs there are depends on `every_label`, so that each fold tries the same ones.
    """
    width, rooms = own.points.shape[1], np.bincount(every_label) // _FEWEST_ROWS
    for count in sorted({min(c, settings.max_components, max(rooms.max(), 1)) for c in _COUNTS}):
        division = _Division(own, count, settings.seed)
        is_small = rooms.clip(1, count).sum() * width * (width + 1) // 2 <= _MOST_NUMBERS
        for pull, ridge in product(_PULLS if is_small and not linear else _PULLS[:1], _RIDGES):
            design = _Design(warped, count, pull, ridge, linear)
            yield design, division.components(*design[2:])


class _Division:
    """Each label's records in up to `count` groups, with their statistics."""

    def __init__(self, own: _Labelled, count: int, seed: int) -> None:
        rng, groups, owners = (
            np.random.default_rng(seed),
            np.empty(len(own.labels), int),
            list[int](),
        )
        for label in np.unique(own.labels).tolist():
            rows = np.flatnonzero(own.labels == label)
            found = group(own.points[rows], min(count, len(rows) // _FEWEST_ROWS), rng)
            groups[rows] = len(owners) + found
            owners += [label] * (int(found.max()) + 1)
        order = np.argsort(groups, kind="stable")
        points, weights = own.points[order], own.weights[order] / min(own.weights.mean(), 1)
        starts = np.flatnonzero(np.diff(groups[order], prepend=-1))
        self._owners, self._sizes = np.array(owners, np.int32), np.add.reduceat(weights, starts)
        self._means = np.add.reduceat(points * weights[:, None], starts) / self._sizes[:, None]
        deviations = (points - self._means[groups[order]]) * np.sqrt(weights)[:, None]
        self._pooled = deviations.T @ deviations / max(weights.sum() - len(owners), 1)
        self._parts, self._scatters = np.split(deviations, starts[1:]), np.empty(0)

    def components(self, pull: float, ridge: float, linear: bool) -> Components:
        blur, log_sizes = ridge * np.eye(len(self._pooled)), np.log(self._sizes)
        if linear:
            blur = np.diag(ridge * self._pooled.diagonal() + _LEAST_BLUR)
        if pull == math.inf:
            slopes = np.linalg.solve(self._pooled + blur, self._means.T).T.astype(float)
            constants = log_sizes - (slopes * self._means).sum(axis=1) / 2
            return Components(self._owners, constants, slopes, None)
        if not self._scatters.size:
            self._scatters = np.array([part.T @ part for part in self._parts])
        shapes = (self._scatters + pull * self._pooled) / (self._sizes + pull)[:, None, None]
        factors = whitening(shapes + blur)
        constants = log_sizes + np.log(factors.diagonal(0, 1, 2)).sum(axis=1)
        return Components(
            self._owners, constants, (factors @ self._means[..., None])[..., 0], factors
        )


def _losses(chances: NDArray[Any], worth: Reals) -> Reals:
    return np.asarray(-np.log(chances + _WRONG_LABELS) @ worth)


def _sharpened(design: _Design, size: int, odds: NDArray[Any], truth: Ints, worth: Reals) -> _Trial:
    chances = np.exp((_SHARPNESSES[:, None, None] * odds.T).clip(-60))
    chances /= chances.sum(axis=1, keepdims=True)
    best = int(_losses(chances[:, truth, np.arange(len(truth))], worth).argmin())
    return _Trial(design, size, float(_SHARPNESSES[best]), chances[best].copy())


def _choose(trials: Sequence[_Trial], truth: Ints, worth: Reals) -> list[int]:
    """Add to the average one trial at a time, each the best for it. One may come twice."""
    right = np.array([trial.chances[truth, np.arange(len(truth))] for trial in trials])
    prices, chosen = _SIZE_NITS * np.log1p([trial.size / _SMALL for trial in trials]), list[int]()
    total = np.zeros(len(truth))
    for count in range(1, 2 if trials[0].design.linear else _MOST_MEMBERS + 1):
        best = int((_losses((total + right) / count, worth) + prices).argmin())
        total, prices[best] = total + right[best], 0
        chosen.append(best)
    return chosen


def _nested_accuracy(trials: Sequence[_Trial], truth: Ints, worth: Reals, parts: Indices) -> float:
    """Return the accuracy, with each part judged by the trials that the other parts choose."""
    accuracy = 0.0
    for part in np.unique(parts):
        others = worth * (parts != part)
        chosen = _choose(trials, truth, others / max(others.sum(), 1e-300))
        answers = np.sum([trials[at].chances for at in chosen], axis=0).argmax(axis=0)
        accuracy += float((worth - others) @ (answers == truth))
    return min(accuracy, 1.0)
