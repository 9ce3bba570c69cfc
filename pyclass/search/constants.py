"""Constant columns say nothing of the classes, so a search leaves them out and adds them last."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyclass.kernel.layout import Feature, FeatureLayout
from pyclass.kernel.passes import Records
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.relayout import copy_stats
from pyclass.mixture.tree import ABSENT, name_blocks
from pyclass.search.settings import Settings
from pyclass.search.starts import one_class


def set_constants_aside(features: list[Feature]) -> tuple[list[Feature], list[Feature]]:
    """Return the features that vary and the rest. If none varies, the first list has them all."""
    varying = [feature for feature in features if not feature.constant]
    return (varying, [f for f in features if f.constant]) if varying else (features, [])


def with_constants(mixture: Mixture, constants: list[Feature], sample: Records) -> Mixture:
    """Return the same classes with these further features, which all of them share."""
    old, tree = mixture.layout, mixture.tree
    apart = FeatureLayout(old.n_columns, [[feature] for feature in constants])
    groups = [old.features[group.start : group.stop] for group in old.groups]
    layout = FeatureLayout(old.n_columns, [*groups, *([feature] for feature in constants)])

    whole = one_class(apart, sample, Settings(covariance="independent")).stats
    stats = np.zeros((mixture.n_components, layout.stats_size))
    for row, weight in zip(stats, mixture.weights, strict=True):
        copy_stats(apart.scale_stats(whole[0], weight / whole[0, 0]), apart, row, layout)
    copy_stats(mixture.stats, old, stats, layout)

    places = np.array([layout.place_of[feature.key] for feature in old.features])
    blocks = np.full((len(tree.parents), layout.n_features), ABSENT, np.int32)
    blocks[tree.root if tree.n_leaves > 1 else 0] = np.arange(layout.n_features)
    blocks[:, places] = np.where(tree.blocks == ABSENT, ABSENT, places[tree.blocks])
    return replace(mixture, layout=layout, tree=tree.with_blocks(name_blocks(blocks)), stats=stats)
