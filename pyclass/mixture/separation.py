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
    """Return each component's mean and covariance. One with few rows borrows the others' shape.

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
    """Return one matrix, and the multiple of it that each covariance is near."""
    shares = weights / weights.sum()
    precision = np.linalg.inv(np.tensordot(shares, covariances, 1))
    scales = np.einsum("kij,ij->k", covariances, precision) / len(precision)
    return np.tensordot(shares / scales, covariances, 1), scales


def parting_lines(features: Indices, differences: Reals, covariances: Reals) -> tuple[Reals, Reals]:
    """Return each pair's direction and separation.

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
    """Return each pair's direction of greatest separation on these axes, and that separation.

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


def elongations(differences: Reals, covariances: Reals) -> Reals:
    """Return ln of the variance along each pair's line over that across it, for the stouter one."""
    if differences.shape[1] == 1:  # there is nothing across a lone axis
        return np.zeros(len(differences))
    units = differences / (np.linalg.norm(differences, axis=1, keepdims=True) + 1e-300)
    along = np.einsum("pi,spij,pj->sp", units, covariances, units)
    across = np.einsum("spii->sp", covariances) - along
    ratios: Reals = np.log(along.clip(1e-24) / across.clip(1e-24)).min(axis=0)
    return ratios


def log_densities(
    points: Reals, shares: Reals, weights: Reals, means: Reals, covariances: Reals
) -> Reals:
    """Return the mean log density of the mixture at each component's points, up to a constant.

    The mean of the density itself would make noise seem as dense as the clusters that it covers.
    """
    priors = weights / weights.sum()
    shape, scales = _common_shape(covariances, weights)
    factors = np.linalg.cholesky(covariances + _BLUR * np.exp(priors @ np.log(scales)) * shape)
    logs = np.full(len(points), -np.inf)
    for prior, mean, whitener in zip(priors, means, np.linalg.inv(factors), strict=True):
        deviations = (points - mean) @ whitener.T
        peak = math.log(prior + 1e-300) + np.log(whitener.diagonal()).sum()
        logs = np.logaddexp(logs, peak - np.einsum("ni,ni->n", deviations, deviations) / 2)
    heights: Reals = logs @ shares / shares.sum(axis=0)
    return heights
