"""The geometry of embedded components: how far apart each two are, and how dense each is.

A pair's separation along a line is the distance between its means, over the sum of its standard
deviations. `covariances` of pairs have the pair's two members on their first axis.
"""

from __future__ import annotations

import math

import numpy as np

from pyclass.kernel.buffers import Flags, Indices, Reals
from pyclass.mixture.embedding import NUMERIC

SLICES = math.sqrt(3)  # the separation of two adjoining slices of an even density
FAR = 3.0  # two Gaussians this far apart have 2% of their peak density between them
_BORROWED = 1 / 8  # records' worth of the common shape, for each entry of a covariance
_BLUR = 0.25  # of a typical component's covariance, so that thinness alone makes no peak


def moments(points: Reals, shares: Reals, repeats: Indices) -> tuple[Reals, Reals]:
    """Means and covariances. Few rows in many dimensions borrow the others' shape.

    `repeats` is how many of each component's rows stand for one record.
    """
    n_axes = points.shape[1]
    means, covariances, counts = [], [], []
    for column in np.ascontiguousarray(shares.T):
        own = np.flatnonzero(column > column.max() * 1e-6)
        weights = column[own] / column[own].sum()
        means.append(weights @ points[own])
        deviations = points[own] - means[-1]
        covariances.append((deviations.T * weights) @ deviations + 1e-12 * np.eye(n_axes))
        counts.append(1 / (weights @ weights))
    sizes = (np.array(counts) / repeats)[:, None, None]
    shape, scales = _common_shape(np.array(covariances), sizes.ravel())
    borrowed = _BORROWED * n_axes**2
    shrunk = (sizes * covariances + borrowed * scales[:, None, None] * shape) / (sizes + borrowed)
    return np.array(means), shrunk


def _common_shape(covariances: Reals, weights: Reals) -> tuple[Reals, Reals]:
    """One matrix, and the multiple of it that each covariance is near."""
    shares = weights / weights.sum()
    precision = np.linalg.inv(np.tensordot(shares, covariances, 1))
    scales = np.einsum("kij,ij->k", covariances, precision) / len(precision)
    return np.tensordot(shares / scales, covariances, 1), scales


def parting_lines(features: Indices, differences: Reals, covariances: Reals) -> tuple[Reals, Reals]:
    """Each pair's direction and separation.

    Any categorical column parts the records, so one alone may deepen a valley but not make it.
    The one in which a pair differs most counts only if, without it, they are more than slices.
    """
    best = (np.abs(differences) * (features != NUMERIC)).argmax(axis=1)
    axes = (features == NUMERIC) | (features != features[best, None])
    directions, separations = _discriminants(differences, covariances, axes)
    again = (separations > SLICES) & (separations < FAR) & ~axes.all(axis=1)
    directions[again], separations[again] = _discriminants(
        differences[again], covariances[:, again], np.ones_like(axes[again])
    )
    return directions, separations


def _discriminants(differences: Reals, covariances: Reals, axes: Flags) -> tuple[Reals, Reals]:
    """For each pair, the direction of greatest separation on these axes, and that separation.

    This is Anderson and Bahadur's discriminant, which unlike Fisher's suits unequal covariances.
    """
    differences, both = differences * axes, covariances * (axes[:, None] & axes[..., None])
    unused = np.eye(axes.shape[1]) * ~axes[:, None]
    spreads = np.ones((2, len(axes)))
    for _ in range(4):
        pooled = (both / spreads[..., None, None]).sum(axis=0) + unused
        directions = np.linalg.solve(pooled, differences[..., None])[..., 0]
        spreads = np.sqrt(np.einsum("pi,spij,pj->sp", directions, both, directions).clip(1e-24))
    return directions, (directions * differences).sum(axis=1) / spreads.sum(axis=0)


def log_densities(weights: Reals, means: Reals, covariances: Reals, pairs: Indices) -> Reals:
    """ln of the mean density over each component, from itself and its neighbours."""
    shares = weights / weights.sum()
    shape, scales = _common_shape(covariances, weights)
    blurred = covariances + _BLUR * np.exp(shares @ np.log(scales)) * shape
    selves = np.arange(len(weights)).repeat(2).reshape(-1, 2)
    here, there = np.vstack([selves, pairs, pairs[:, ::-1]]).T
    sums, differences = blurred[here] + blurred[there], means[here] - means[there]
    squares = (differences * np.linalg.solve(sums, differences[..., None])[..., 0]).sum(axis=1)
    terms = np.log(shares[there] + 1e-300) - (np.linalg.slogdet(sums)[1] + squares) / 2
    heights = np.full(len(weights), -np.inf)
    np.logaddexp.at(heights, here, terms)
    return heights
