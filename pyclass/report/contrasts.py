"""How one class differs from the others, a feature at a time."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.kernel.layout import KNOWN, MEAN, SCATTER, SUFFICIENT, FeatureLayout
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.stored import StoredModel
from pyclass.mixture.tree import Tree

Entry = dict[str, Any]
_CLASS, _REST, _WHOLE = range(3)  # rows of statistics: one class, all the others, and everything
_BOTH = slice(_WHOLE)  # the class and the rest


def contrasts(model: StoredModel, components: Collection[int]) -> list[Entry]:
    """Compare these components' class with the rest in each feature, most influential first.

    Influence is the Kullback-Leibler divergence of the class from the whole population, in nits,
    times the share of the class's records in which the feature is known.
    """
    trio, layout = _class_rest_and_whole(model.mixture, components), model.mixture.layout
    entries = []
    for j, feature in enumerate(layout.features):
        column = model.schema.columns[feature.column]
        if feature.family.normal:
            entry = _normal(trio, j)
        elif feature.family.categorical:
            names = ("no", "yes") if feature.family.presence else column.categories
            entry = _categorical(marginal_counts(layout, trio.stats, j), names)
        else:
            entry = _linear(trio, j)
        entry["influence"] *= min(entry["known"] / max(float(trio.stats[_CLASS, 0]), 1e-30), 1.0)
        entries.append({"name": feature_name(model, j), "kind": feature.family.kind, **entry})
    return sorted(entries, key=lambda entry: -entry["influence"])


def feature_name(model: StoredModel, j: int) -> str:
    feature = model.mixture.layout.features[j]
    name = model.schema.columns[feature.column].name
    return f"{name} present" if feature.family.presence else name


def marginal_counts(layout: FeatureLayout, stats: Reals, j: int) -> Reals:
    """Return the weight of each level of categorical feature `j`, for each row of `stats`."""
    group = layout.group(j)
    counts = np.moveaxis(layout.counts(stats, group), group.stop - j, 1)
    totals: Reals = counts.reshape(*counts.shape[:2], -1).sum(axis=2)
    return totals[:, :-1]


def _class_rest_and_whole(mixture: Mixture, components: Collection[int]) -> Mixture:
    layout = mixture.layout
    stats = np.zeros((3, layout.stats_size))
    stats[_WHOLE] = mixture.node_stats[-1]
    for k in range(mixture.n_components):
        layout.add(stats[_CLASS if k in components else _REST], mixture.stats[k])
    apart = np.tile(np.arange(layout.n_features, dtype=np.int32), (3, 1))
    return replace(mixture, tree=Tree.flat(apart), stats=stats, tags=(0, 1, 2))


def _numeric(known: Reals, means: Reals, deviations: Reals, influence: float) -> Entry:
    entry: Entry = {"influence": max(influence, 0.0) if known[_CLASS] > 0 else 0.0}
    for prefix, row in (("", _CLASS), ("rest_", _REST)):
        seen = known[row] > 0
        entry[prefix + "known"] = float(known[row])
        entry[prefix + "mean"] = float(means[row]) if seen else None
        entry[prefix + "deviation"] = float(deviations[row]) if seen else None
    return entry


def _normal(trio: Mixture, j: int) -> Entry:
    layout, feature = trio.layout, trio.layout.features[j]
    known, means, scatters = layout.univariates(trio.stats)[:, j, [KNOWN, MEAN, SCATTER]].T
    variances = scatters / np.maximum(known - 1, np.minimum(known, 1) + 1e-9) + layout.rounding[j]
    ratio = variances[_CLASS] / variances[_WHOLE]
    shift = (means[_CLASS] - means[_WHOLE]) ** 2 / variances[_WHOLE]
    centres, deviations = layout.decode(j, means), np.sqrt(variances) / feature.scale
    if feature.family.logarithmic:
        deviations *= centres
    entry = _numeric(known, centres, deviations, float(shift + ratio - 1 - np.log(ratio)) / 2)
    if known[_BOTH].min() >= 1:  # Welch's t
        entry["t"] = float(
            (means[_CLASS] - means[_REST]) / np.sqrt((variances / known)[_BOTH].sum())
        )
    return entry


def _linear(trio: Mixture, j: int) -> Entry:
    layout, tables = trio.layout, trio.tables
    univariates, natural = layout.univariates(trio.stats)[:, j], tables.natural(j)
    influence = float((natural[_CLASS] - natural[_WHOLE]) @ [1, *univariates[_CLASS, SUFFICIENT]])
    centres, spreads = np.array([tables.linear(row, j) for row in range(3)]).T
    if layout.features[j].family.circular:  # no wider than the uniform distribution
        spreads = np.minimum(spreads, math.pi / math.sqrt(3)) / layout.features[j].scale
    return _numeric(univariates[:, KNOWN], layout.decode(j, centres), spreads, influence)


def _categorical(counts: Reals, names: tuple[str, ...]) -> Entry:
    known = counts.sum(axis=1)
    shares = counts / np.maximum(known, 1e-30)[:, None]
    used = counts[_CLASS] > 1e-9
    influence = shares[_CLASS, used] @ np.log(shares[_CLASS, used] / shares[_WHOLE, used])
    entry: Entry = {"influence": max(float(influence), 0.0)}
    for prefix, row in (("", _CLASS), ("rest_", _REST)):
        entry[prefix + "known"] = float(known[row])
        entry[prefix + "shares"] = dict(zip(names, shares[row].tolist(), strict=True))
    if known[_BOTH].min() > 1e-9:
        seen = counts[_WHOLE] > 1e-9
        expected = np.outer(known[_BOTH], shares[_WHOLE, seen])
        entry["chi_square"] = float(((counts[_BOTH, seen] - expected) ** 2 / expected).sum())
        entry["freedom"] = int(seen.sum()) - 1
    return entry
