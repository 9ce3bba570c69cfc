"""Values from a model: expected ones for gaps, and random ones for new records."""

from __future__ import annotations

from bisect import bisect

import numpy as np

from pyclass.kernel.buffers import Indices, Reals, Values
from pyclass.kernel.tables import Tables
from pyclass.mixture.features import is_constant


def impute_gaps(tables: Tables, records: Values, chances: Reals) -> Reals:
    """Return the records with their gaps filled, given each one's chance of each class."""
    layout, result = tables.layout, np.array(records, np.float64)
    rows = np.flatnonzero(np.isnan(result).any(axis=1))
    values, chances = layout.encode(result[rows]), chances[rows]
    normal = np.zeros((len(rows), layout.n_normal))
    for k in range(tables.n_components):
        likely = chances[:, k] > 1e-12
        normal[likely] += chances[likely, k, None] * tables.expected(k, values[likely])
    for j, feature in enumerate(layout.features):
        gaps = np.isnan(records[rows, feature.column]) & np.isnan(values[:, j])
        if feature.family.normal:
            guesses = normal[gaps, j]
        elif feature.family.categorical:
            guesses = _likeliest_level(tables, j, values[gaps], chances[gaps])
        else:
            guesses = _expected_linear(tables, j, chances[gaps])
        result[rows[gaps], feature.column] = layout.decode(j, guesses)
    return result


def _expected_linear(tables: Tables, j: int, chances: Reals) -> Reals:
    family = tables.layout.features[j].family
    centres = np.array([tables.linear(k, j)[0] for k in range(tables.n_components)])
    if family.circular:
        return np.asarray(np.angle(chances @ np.exp(1j * centres)))
    means: Reals = chances @ centres
    return means.round() if family.support.discrete else means


def _likeliest_level(tables: Tables, j: int, values: Reals, chances: Reals) -> Reals:
    layout = tables.layout
    group = layout.group(j)
    digits = {i: np.nan_to_num(values[:, i], nan=layout.features[i].levels) for i in group}
    table = np.moveaxis(tables.log_chances(group), [0, group.stop - j], [-2, -1])
    given = table[tuple(digits[i].astype(np.intp) for i in reversed(group) if i != j)]
    conditional = np.exp(given[..., :-1] - given[..., -1:])
    levels: Reals = (chances[:, None] @ conditional)[:, 0].argmax(axis=1).astype(np.float64)
    return levels


def draw_classes(tables: Tables, count: int, rng: np.random.Generator) -> Indices:
    shares = tables.abundances
    return rng.choice(len(shares), count, p=shares / shares.sum()).astype(np.intp)


def draw_chain(
    transitions: Reals, unlinked: Indices, last: int | None, rng: np.random.Generator
) -> Indices:
    """Draw as many classes as `unlinked` has, each given the last, or else from its first."""
    bounds = transitions.cumsum(axis=1)[:, :-1].tolist()
    classes = []
    for chance in rng.random(len(unlinked)).tolist():
        last = int(unlinked[0]) if last is None else bisect(bounds[last], chance)
        classes.append(last)
    return np.array(classes, np.intp)


def draw_records(tables: Tables, classes: Indices, rng: np.random.Generator) -> Reals:
    """Draw a record from each of these classes."""
    layout = tables.layout
    values = np.empty((len(classes), layout.n_features))
    for k in np.flatnonzero(np.bincount(classes.astype(np.intp))).tolist():
        rows = np.flatnonzero(classes == k)
        values[rows] = _drawn_from(tables, k, len(rows), rng)
    records = np.empty((len(classes), layout.n_columns))
    absent = np.zeros(records.shape, bool)
    for j, feature in enumerate(layout.features):
        if feature.family.presence:
            absent[:, feature.column] = values[:, j] == 0
        else:
            records[:, feature.column] = layout.decode(j, values[:, j])
    return np.where(absent, np.nan, records)


def _drawn_from(tables: Tables, k: int, count: int, rng: np.random.Generator) -> Reals:
    layout = tables.layout
    values = np.empty((count, layout.n_features))
    for members, factor in tables.normal_blocks(k):
        noise = rng.standard_normal((len(members), count))
        noise *= not is_constant(layout.features[members[0]])
        root = np.linalg.inv(factor) if len(members) > 1 else 1 / factor
        values[:, members] = tables.means[k, members] + (root @ noise).T
    for j in range(layout.n_normal, layout.n_numeric):
        values[:, j] = _draw_linear(tables, k, j, count, rng)
    for group in layout.groups:
        if group.start >= layout.n_numeric:
            masses = np.exp(tables.log_chances(group)[k][(slice(-1),) * len(group)])
            cells = rng.choice(masses.size, count, p=masses.ravel() / masses.sum())
            values[:, group] = np.transpose(np.unravel_index(cells, masses.shape)[::-1])
    return values


def _draw_linear(tables: Tables, k: int, j: int, count: int, rng: np.random.Generator) -> Reals:
    """Draw one of the cells that the family's `sample_points` gives, and a place within it."""
    points, masses = tables.grid(k, j)
    jitter = rng.uniform(-0.5, 0.5, count) * (points[1] - points[0])
    chosen: Reals = rng.choice(points, count, p=masses / masses.sum()) + jitter
    family = tables.layout.features[j].family
    if not family.support.discrete:
        return chosen
    # A cell of several whole numbers may overhang a bound, and is folded back or cut off there.
    least, whole = family.support.least, chosen.round() + 0.0  # adding 0 turns -0 into 0
    return np.minimum(np.where(whole < least, 2 * least - whole, whole), family.support.most)
