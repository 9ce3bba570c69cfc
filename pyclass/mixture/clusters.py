"""Clusters: sets of components with no valley of density between them.

The records of each two neighbouring components are projected on the line that parts them best,
and searched for a valley. Components are then joined from the densest down, as in a cluster tree,
unless the evidence along the whole border between two clusters is for a valley.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from pyclass.kernel.adjust import Purpose
from pyclass.kernel.buffers import Flags, Indices, Ints, Reals, Values
from pyclass.kernel.passes import Records, score
from pyclass.mixture.embedding import embed
from pyclass.mixture.generation import draw_records
from pyclass.mixture.mixture import NEW, Mixture
from pyclass.mixture.separation import (
    FAR,
    SLICES,
    elongations,
    log_densities,
    moments,
    parting_lines,
)
from pyclass.mixture.valley import valley_evidence

_ROWS_EACH = 512  # of the sample that are read, for each component
_MOST_ROWS = 1 << 14
_FEWEST_ROWS = 16  # a component with fewer in the sample, and more outside it, is simulated
_DRAWS = 256  # for each that is simulated
# Points spreads values at random. A few rows are repeated, so that chance decides little.
_FEWEST_POINTS, _MOST_REPEATS = 4096, 8
_REPEATED_CELLS = 1 << 19  # a wide table gets fewer points, to bound memory
_NEIGHBOURS = 6  # that each component is compared with: as many as touch a disc in the plane
_NEGLIGIBLE = 1e-3  # a membership

_END_TO_END = 2.0  # nits: the most prior odds that two components are pieces of one curve
_NITS_WITHOUT_RECORDS = 8.0  # for each unit of separation: about what 50 records a side would give
_BRIDGE = math.log(2)  # a link this far below the peaks on both its sides is itself a valley


class _Members(NamedTuple):
    """Some of the sample, and then the simulated records."""

    values: Values
    shares: Reals  # each row's weight in each component
    overlaps: Reals  # of each pair of components
    simulated: Flags  # for each component
    real_shares: Reals  # those of the sample alone, with a row for each component
    real_weights: Reals
    repeats: int  # of each record of the sample


class _Links(NamedTuple):
    pairs: Indices  # of components, with a row for each link
    evidence: Reals  # of a valley between them, in nits
    overlaps: Reals


def find_clusters(mixture: Mixture, sample: Records | None, apart: Collection[int]) -> Ints:
    """Return each component's cluster, which is named by its first component.

    Components of one class are in one cluster, and classes whose numbers are in `apart` join
    nothing. With no `sample`, the parameters decide.
    """
    tags = mixture.tags
    classes = np.array(
        [k if tag == NEW else tags.index(tag) for k, tag in enumerate(tags)], np.int32
    )
    free = np.array([tag not in apart for tag in tags])
    if len(set(classes[free])) < 2:
        return classes
    rng = np.random.default_rng(0)
    rows = _choose_rows(mixture, sample, rng)
    embedding = embed(mixture.final_tables(Purpose.SAMPLING), rows.values, rows.shares, rng)
    repeats = np.where(rows.simulated, 1, rows.repeats)
    means, covariances = moments(embedding.points, rows.shares, repeats)
    pairs = _neighbours(rows.overlaps, free)
    differences = means[pairs[:, 1]] - means[pairs[:, 0]]
    directions, separations = parting_lines(embedding.features, differences, covariances[pairs.T])
    near = separations <= FAR
    lines = zip(pairs[near].tolist(), directions[near], separations[near], strict=True)
    evidence = np.array([_evidence(rows, embedding.points, *line) for line in lines])
    # EM cuts a curve where its records happen to be scarce, which leaves long pieces end to end.
    evidence -= elongations(differences, covariances[pairs.T])[near].clip(0, _END_TO_END)
    links = _Links(pairs[near], evidence, rows.overlaps[tuple(pairs[near].T)] + 1e-100)
    heights = log_densities(embedding.points, rows.shares, mixture.weights, means, covariances)
    return _join(classes, links, heights)


def rows_needed(mixture: Mixture) -> int:
    """Return the most rows of a sample that `find_clusters` reads."""
    return min(_ROWS_EACH * mixture.n_components, _MOST_ROWS)


def _choose_rows(mixture: Mixture, sample: Records | None, rng: np.random.Generator) -> _Members:
    count, n_columns = len(mixture.stats), mixture.layout.n_columns
    sample = Records(np.empty((0, n_columns))) if sample is None else sample
    values, weights, _ = sample.rows(slice(rows_needed(mixture)))
    memberships = _memberships(mixture, values)
    weights = np.ones(len(values)) if weights is None else weights
    usable = (memberships.sum(axis=1) > 0.5) & (weights > 0)  # outliers would swamp the moments
    wanted = min(_FEWEST_POINTS, _REPEATED_CELLS / n_columns)
    repeats = min(math.ceil(wanted / max(usable.sum(), 1)), _MOST_REPEATS)
    chosen = np.flatnonzero(usable).repeat(repeats)
    values, memberships, weights = values[chosen, :n_columns], memberships[chosen], weights[chosen]
    # A record with gaps is given to one component by lot, and then filled in from that one.
    gappy = np.isnan(values).any(axis=1)
    shares = memberships.copy()
    lots = shares[gappy] / rng.exponential(size=shares[gappy].shape)
    shares[gappy] = np.eye(count)[lots.argmax(axis=1)]
    shares *= weights[:, None]
    effective = shares.sum(axis=0) ** 2 / (weights @ shares + 1e-300) / repeats
    simulated = effective < np.clip(mixture.weights / 2, 1, _FEWEST_ROWS)
    n_real = len(values)
    if simulated.any():
        sources = np.repeat(np.flatnonzero(simulated), _DRAWS)
        drawn = draw_records(mixture.final_tables(Purpose.SAMPLING), sources, rng)
        values = np.vstack([values, drawn])
        memberships = np.vstack([memberships, _memberships(mixture, drawn)])
        shares = np.vstack([shares * ~simulated, np.eye(count)[sources]])
    roots = np.sqrt(memberships)
    roots /= np.sqrt(memberships.sum(axis=0) + 1e-300)
    real = np.ascontiguousarray(shares[:n_real].T)
    return _Members(values, shares, roots.T @ roots, simulated, real, real.sum(axis=0), repeats)


def _memberships(mixture: Mixture, values: Values) -> Reals:
    """Return each record's memberships, which fall short of 1 by the background's share."""
    scores = score(mixture.tables, values, "scores")[0]
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    memberships: Reals = odds[:, :-1] / odds.sum(axis=1, keepdims=True)
    return memberships


def _neighbours(overlaps: Reals, free: Flags) -> Indices:
    """Return pairs of free components, with those that overlap most first."""
    allowed = free & free[:, None] & ~np.eye(len(free), dtype=bool)
    ranks = np.where(allowed, -overlaps, 1).argsort(axis=1, kind="stable").argsort(axis=1)
    pairs = np.argwhere(np.triu(allowed & (np.minimum(ranks, ranks.T) < _NEIGHBOURS)))
    return pairs[np.argsort(-overlaps[tuple(pairs.T)], kind="stable")]


def _evidence(
    rows: _Members, points: Reals, pair: list[int], direction: Reals, separation: float
) -> float:
    if rows.simulated[pair].any():  # Gaussians have valleys that the records behind them lack
        return _NITS_WITHOUT_RECORDS * (separation - SLICES)
    counts = rows.real_shares[pair]
    own = np.flatnonzero(counts[0] + counts[1] > _NEGLIGIBLE * rows.real_weights)
    counts, weights = counts.take(own, axis=1), rows.real_weights[own]
    # Kish's effective counts: however heavy or light, a row is about one record's evidence.
    counts /= rows.repeats * (counts @ weights).sum() / counts.sum()
    return valley_evidence(points.take(own, axis=0) @ direction, counts)


def _join(classes: Ints, links: _Links, heights: Reals) -> Ints:
    """Join clusters across each border that is no valley, from the densest link down.

    A sparse component joins the first dense cluster that it meets, and bridges to no other.
    """
    clusters = classes.copy()
    saddles, sound = heights[links.pairs].min(axis=1), links.evidence < 0
    # A doubtful link may pass the second time, once its clusters have grown.
    for link in np.lexsort((-saddles, ~sound)).tolist() * 2:
        ends = clusters[links.pairs]
        first, second = ends[link]
        if first == second:
            continue
        sides = heights[clusters == first], heights[clusters == second]
        floor = min(side.max() for side in sides) - _BRIDGE
        if saddles[link] <= floor:
            continue
        dense = ((ends == first) | (ends == second)).all(axis=1) & (saddles > floor)
        inner = ends[:, 0] == ends[:, 1]
        evidence = _border_evidence(links, dense & ~inner, min(map(len, sides)))
        # An even shape with many sound links has some that look like valleys by chance.
        evenness = math.exp(-2 * np.ptp(heights[links.pairs[link]]))
        chance = 2 * math.log1p((dense & inner & sound).sum()) * evenness
        if evidence < chance:
            clusters[clusters == max(first, second)] = min(first, second)
    return clusters


def _border_evidence(links: _Links, border: Flags, n_components: int) -> float:
    """Add up the evidence of the links that cross a border.

    Each counts by its contact, so that the turns of a spiral do not outvote its one junction.
    Links of one component share its records, so together they count for no more than
    `n_components`, the size of the smaller side.
    """
    contacts = (links.overlaps[border] / links.overlaps[border].max()) ** 2
    return float(contacts @ links.evidence[border] * min(1, n_components / contacts.sum()))
