"""Small models of every family for the kernel's tests, and records to go with them."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import reference

from pyclass.kernel.adjust import Adjuster, Prior, Purpose, sum_tree
from pyclass.kernel.layout import FAMILIES, Feature, FeatureLayout
from pyclass.kernel.tables import Tables, background_table
from pyclass.mixture.tree import Tree

BACKGROUND_SHARE = 0.01
N_CLASSES = 3
GROUPS = {
    "independent": [["real"], ["real"], ["positive"]],
    "covariant": [["real"] * 4 + ["positive"], ["real"] * 2],
    "wide": [["real"] * 11],
    "categorical": [["categorical"] * 3, ["categorical"]],
    "linear": [["count"], ["degrees"], ["radians"]],
    "mixed": [
        ["categorical"] * 2,
        ["real"] * 3,
        ["degrees"],
        ["positive"],
        ["count"],
        ["presence"],
    ],
}


def feature(column, kind, step=0.01, levels=3):
    family = FAMILIES[kind]
    if family.categorical:
        levels = 2 if kind == "presence" else levels
        return Feature(column, family, levels, background=-math.log(levels), unseen=-9.0)
    if kind == "count":
        return Feature(column, family, origin=6.0, scale=0.25, background=math.log(0.25))
    origin, scale = {"real": (100.0, 0.5), "positive": (4.0, 0.8)}.get(kind) or (
        0.0,
        2 * math.pi / family.period,
    )
    return Feature(
        column,
        family,
        origin=origin,
        scale=scale,
        log_precision=math.log(step / scale * (origin if kind == "positive" else 1)),
        step=step,
        log_step=math.log(step),
        background=-math.log(2 * math.pi) if family.period else 0.0,
        low=-5.0,
        high=5.0,
        deviation=1.5,
    )


def layout_of(groups):
    """Each kind reads a column of its own, except that presence looks at the first."""
    features, n_columns = [], 0
    for kinds in groups:
        features.append([])
        for kind in kinds:
            column = 0 if kind == "presence" else n_columns
            features[-1].append(feature(column, kind, levels=2 + column % 3))
            n_columns += kind != "presence"
    return FeatureLayout(n_columns, features)


def draw(layout, count, gaps=0.0, seed=0):
    """Records of overlapping classes, in turn, whose columns are correlated."""
    random = np.random.default_rng(seed)
    records, common = np.empty((count, layout.n_columns)), random.normal(size=count)
    for column, family, levels in ((f.column, f.family, f.levels) for f in layout.features):
        z = np.cos(np.arange(count) % N_CLASSES * 2 + column) + 0.6 * common
        z += 0.5 * random.normal(size=count)
        if family.kind != "presence":
            records[:, column] = {
                "real": 100 + 2 * z,
                "positive": 4 * np.exp(z),
                "count": random.poisson(20 * np.exp(z / 3)),
                "degrees": 50 * z,
                "radians": 3 + z,
                "categorical": np.clip(np.round(z + 1), 0, levels - 1),
            }[family.kind]
    records[random.random(records.shape) < gaps] = np.nan
    return records


def division(layout, k):
    """Groups are whole in the first class, two interleaved blocks in the next, then apart."""
    features, first = np.arange(layout.n_features), layout.group_of
    return [first, first + (features - first) % 2, features][k % 3]


def fit(layout, n_components, purpose=Purpose.PASS):
    values, _ = reference.encode(layout, draw(layout, 300, seed=1))
    members = np.arange(len(values)) % n_components == np.arange(n_components)[:, None]
    stats = np.array(
        [reference.statistics(layout, values, own / (k + 1)) for k, own in enumerate(members)]
    )
    tree = Tree.flat(np.array([division(layout, k) for k in range(n_components)]))
    background = background_table(layout, BACKGROUND_SHARE)
    return Adjuster(layout, Prior(), stats).tables(
        tree, sum_tree(layout, tree, stats), background, purpose
    )


class Case(NamedTuple):
    layout: FeatureLayout
    tables: Tables
    subclasses: Tables


@cache
def case(name):
    layout = layout_of(GROUPS[name])
    return Case(layout, fit(layout, N_CLASSES, Purpose.SCORING), fit(layout, 2 * N_CLASSES))


def as_sums(layout, stats):
    """Means times their weights: the mean of a class with next to no weight signifies nothing."""
    sums = np.array(stats)
    univariates = layout.univariates(sums)
    univariates[..., : layout.n_normal, 1:2] *= univariates[..., : layout.n_normal, :1]
    univariates[..., layout.n_normal :, 1:] *= univariates[..., layout.n_normal :, :1]
    for group in layout.groups:
        if group.start < layout.n_normal and len(group) > 1:
            layout.moments(sums, group)[0][:] *= sums[..., :1]
    return sums


def assert_same_statistics(layout, found, expected, tolerance=1e-9):
    found, expected = as_sums(layout, found), as_sums(layout, expected)
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance, equal_nan=False)
