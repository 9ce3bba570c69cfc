"""Two classes of normal records, and the prior that the kernel should give the first."""

import math
from typing import NamedTuple

import numpy as np
import pytest
import reference
from kernel_cases import feature

from pyclass.kernel.adjust import Prior
from pyclass.kernel.layout import FeatureLayout
from pyclass.mixture.length import PRIOR_CHOICES

STEP = 0.05
every_prior = pytest.mark.parametrize("prior", [Prior(False, *pair) for pair in PRIOR_CHOICES])


class NormalPrior(NamedTuple):
    freedom: float  # of the inverse Wishart distribution of the covariance
    scale: np.ndarray
    mean_density: float  # of each mean, within the feature's range
    choice_cost: float  # of saying whose variances the scale has


def normal_prior(prior, classes, own_scale=False):
    """Every hyperparameter, for the first of these classes of records. Retune them here alone."""
    size, pooled_freedom = classes[0].shape[1], sum(len(x) - 1 for x in classes)
    pooled, rounding = sum(map(scatter, classes)), STEP**2 / 12
    freedom, fewest = size + 1 + prior.strength, 2 + prior.strength
    variances, choice_cost = np.diag(pooled) / pooled_freedom + rounding, 0.1
    if own_scale and (prior.correlated or not prior.strength):
        count = len(classes[0])
        variances = (np.diag(scatter(classes[0])) + count * rounding) / (count - 1)
        choice_cost = 2.3 + math.log(27.6 * math.sqrt(fewest / (4 * math.pi)))
    shape = fewest * np.eye(size)
    if prior.correlated:
        roots = np.sqrt(np.diag(pooled) + (pooled_freedom + 1) * rounding)
        shape = freedom * (1 - (size / pooled_freedom) ** 3) * pooled / np.outer(roots, roots)
        np.fill_diagonal(shape, freedom)
    scale, real = shape * np.sqrt(np.outer(variances, variances)), feature(0, "real")
    return NormalPrior(freedom, scale, 1 / (2 * (real.high - real.low)), size * choice_cost)


def scatter(values):
    deviations = values - values.mean(0)
    return deviations.T @ deviations


def rounded_scatter(values):
    return scatter(values) + len(values) * STEP**2 / 12 * np.eye(values.shape[1])


def two_classes(size, count=12, narrowing=1.0):
    random = np.random.default_rng(size)
    mixing = 0.5 * np.eye(size) + 0.2
    first, second = (random.normal(size=(n, size)) @ mixing for n in (count, 60))
    return [first * narrowing + 1, second - 1]


def summarise(classes):
    size = classes[0].shape[1]
    layout = FeatureLayout(size, [[feature(j, "real", STEP) for j in range(size)]])
    return layout, np.array([reference.statistics(layout, x, np.ones(len(x))) for x in classes])
