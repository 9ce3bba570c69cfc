"""Scoring, weighing and statistics, slowly and plainly, for the kernel to be compared with.

Values are in standard units, with a column for each feature and NaN at the gaps.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

WILDEST = 1e9  # no standard value lies further out
FAINT = 1e-4  # smaller memberships do not count as an overlap


@dataclass
class Class:
    weight: float
    mean: np.ndarray  # of the normal features
    covariance: np.ndarray
    linear: dict  # feature: log density
    excess: np.ndarray  # what each known normal value loses, as it lies on a grid
    chances: dict  # group: the probability of each outcome, with an axis for each feature


def angle_log_density(centre, spread, step):
    excess = np.log1p(max((step / spread) ** 2 - 0.02, 0) / 24)
    return lambda angles: stats.vonmises(spread**-2, centre).logpdf(angles) - excess


def read_classes(tables):
    """The distributions that a model's tables stand for."""
    layout, classes = tables.layout, []
    for k in range(tables.n_components):
        covariance = np.zeros((layout.n_normal, layout.n_normal))
        excess = -tables.parameters[k, layout.n_normal : 2 * layout.n_normal]
        for members, whitener in tables.normal_blocks(k):
            excess[members] += np.log(np.diag(whitener) / np.sqrt(2 * np.pi))
            covariance[np.ix_(members, members)] = np.linalg.inv(whitener.T @ whitener)
        linear = {}
        for j in range(layout.n_normal, layout.n_numeric):
            centre, spread = tables.linear(k, j)
            is_count = layout.features[j].family.kind == "count"
            linear[j] = (
                stats.poisson(centre).logpmf
                if is_count
                else angle_log_density(centre, spread, layout.features[j].step)
            )
        chances = {
            group: np.exp(tables.log_chances(group)[k].T[(slice(-1),) * len(group)])
            for group in layout.groups
            if group.start >= layout.n_numeric
        }
        classes.append(
            Class(tables.abundances[k], tables.means[k], covariance, linear, excess, chances)
        )
    return classes


def encode(layout, records):
    """The values, and for each record ln of what the classes' densities leave out.

    That is the change of variable to a logarithm, and the chance of its unseen categories.
    """
    values, common = np.empty((len(records), layout.n_features)), np.zeros(len(records))
    for j, feature in enumerate(layout.features):
        raw, kind = records[:, feature.column].astype(float), feature.family.kind
        if kind == "real":
            values[:, j] = np.clip((raw - feature.origin) * feature.scale, -WILDEST, WILDEST)
        elif kind == "positive":
            logarithm = np.log(raw / feature.origin)
            values[:, j] = logarithm * feature.scale
            common -= np.nan_to_num(logarithm)
        elif kind == "categorical":
            unseen = (raw < 0) | (raw >= feature.levels)
            values[:, j] = np.where(unseen, np.nan, raw)
            common += unseen * feature.unseen
        elif kind == "presence":
            values[:, j] = ~np.isnan(raw)
        elif kind == "count":
            values[:, j] = raw
        else:
            values[:, j] = (np.radians(raw) if kind == "degrees" else raw) % (2 * np.pi)
    return values, common


def over_known(layout, values, field):
    """For each record, the sum of a field over the features that it has."""
    return ~np.isnan(values) @ [getattr(feature, field) for feature in layout.features]


def patterns(values):
    """Each pattern of known features, with the records that have it."""
    known = ~np.isnan(values)
    return [(row, (known == row).all(1)) for row in np.unique(known, axis=0)]


def class_scores(one, values):
    """ln of a class's weight times the marginal density of what is known."""
    scores, normal = np.full(len(values), np.log(one.weight)), values[:, : len(one.mean)]
    for known, rows in patterns(normal):
        covariance, deviations = (
            one.covariance[known][:, known],
            (normal[rows] - one.mean)[:, known],
        )
        distances = (deviations * np.linalg.solve(covariance, deviations.T).T).sum(1)
        scores[rows] -= (distances + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
    scores -= ~np.isnan(normal) @ one.excess
    for j, log_density in one.linear.items():
        known = ~np.isnan(values[:, j])
        scores[known] += log_density(values[known, j])
    for group, chances in one.chances.items():
        for known, rows in patterns(values[:, group]):
            marginal = chances.sum(tuple(np.flatnonzero(~known)))
            scores[rows] += np.log(marginal[tuple(values[rows][:, group][:, known].astype(int).T)])
    return scores


def background_scores(layout, values, background_share):
    """ln of an outlier's odds times the background's density; -inf if there can be none."""
    scores, standard, unbounded = np.zeros(len(values)), values.copy(), []
    for j, feature in enumerate(layout.features):
        known = ~np.isnan(values[:, j])
        if feature.family.kind == "count":
            standard[:, j] = (values[:, j] - feature.origin) * feature.scale
            scores += known * np.log(feature.scale)
        if feature.family.kind in ("real", "positive", "count"):
            unbounded.append(j)
        else:
            scores -= known * np.log(feature.levels or 2 * np.pi)
    for known, rows in patterns(standard[:, unbounded]):
        if known.any() and background_share:
            cauchy = stats.multivariate_t(np.zeros(known.sum()), 4**2, df=1)
            points = standard[rows][:, unbounded][:, known]
            scores[rows] += cauchy.logpdf(points) + special.logit(background_share)
        else:
            scores[rows] = -np.inf
    return scores


def score(tables, records, background_share):
    """The members of `pc_outputs` that have an exact value."""
    layout = tables.layout
    values, common = encode(layout, records)
    classes = np.column_stack([class_scores(one, values) for one in read_classes(tables)])
    outliers = background_scores(layout, values, background_share)
    scores = np.column_stack([classes, outliers])
    log_inliers = np.where(np.isfinite(outliers), np.log1p(-background_share), 0)
    log_chance = (
        special.logsumexp(scores, 1) + log_inliers + common + over_known(layout, values, "log_step")
    )
    return {
        "scores": scores,
        "probabilities": special.softmax(classes, 1),
        "index": classes.argmax(1),
        "probability": special.softmax(classes, 1).max(1),
        "surprise": -log_chance,
        "log_density": log_chance - over_known(layout, values, "log_precision"),
        "background": special.softmax(scores, 1)[:, -1],
    }


def weigh(scores, total):
    return np.eye(scores.shape[1])[scores.argmax(1)] if total else special.softmax(scores, 1)


def entropy(memberships, weights):
    return weights @ special.entr(memberships).sum(1)


def overlaps(memberships, weights):
    """The entropy that merging each pair of classes would remove."""
    result = np.zeros((memberships.shape[1],) * 2)
    for first, second in zip(*np.triu_indices(len(result), 1), strict=True):
        pair = memberships[:, [first, second]]
        shared = weights * (pair > FAINT).all(1)
        result[first, second] = entropy(pair, shared) - entropy(pair.sum(1, keepdims=True), shared)
    return result


def fill(one, normal, weights):
    """Gaps replaced by expectations; their summed covariance; each one's entropy at unit step."""
    filled, size = normal.copy(), len(one.mean)
    uncertainty, entropies = np.zeros((size, size)), np.zeros(size)
    for known, rows in patterns(normal):
        gaps, sigma, weight = np.flatnonzero(~known), one.covariance, weights[rows].sum()
        slopes = np.linalg.solve(sigma[known][:, known], sigma[known][:, gaps])
        filled[np.ix_(rows, gaps)] = one.mean[gaps] + (normal[rows] - one.mean)[:, known] @ slopes
        conditional = sigma[gaps][:, gaps] - sigma[gaps][:, known] @ slopes
        uncertainty[np.ix_(gaps, gaps)] += weight * conditional
        for at, j in enumerate(gaps):  # the chain rule: each given the later ones
            variance = 1 / np.linalg.inv(conditional[at:, at:])[0, 0]
            entropies[j] += weight * np.log(2 * np.pi * np.e * variance) / 2
    return filled, uncertainty, entropies


def mean_of(values, weights):
    return weights @ values / (weights.sum() or 1)


def univariate_statistics(kind, values, weights):
    known = ~np.isnan(values)
    x, weights = values[known], weights[known]
    if kind in ("real", "positive"):
        mean = mean_of(x, weights)
        return weights.sum(), mean, weights @ (x - mean) ** 2, 0
    if kind == "count":
        return weights.sum(), mean_of(x, weights), 0, mean_of(-special.gammaln(x + 1), weights)
    return weights.sum(), mean_of(np.cos(x), weights), mean_of(np.sin(x), weights), 0


def statistics(layout, values, weights, one=None):
    """One class's statistics. `one` fills the gaps among normal features that may covary."""
    result = np.zeros(layout.stats_size)
    result[0], univariates = weights.sum(), layout.univariates(result)
    for j, feature in enumerate(layout.features[: layout.n_numeric]):
        univariates[j] = univariate_statistics(feature.family.kind, values[:, j], weights)
    normal = values[:, : layout.n_normal]
    filled, uncertainty = normal, np.zeros((layout.n_normal,) * 2)
    entropies = np.zeros(layout.n_normal)
    if one:
        filled, uncertainty, entropies = fill(one, normal, weights)
        log_steps = [feature.log_step for feature in layout.features[: layout.n_normal]]
        entropies -= weights @ np.isnan(normal) * log_steps
    for group in layout.groups:
        if group.start >= layout.n_numeric:
            levels = [layout.features[j].levels for j in group]
            digits = np.where(np.isnan(values[:, group]), levels, values[:, group]).astype(int)
            np.add.at(layout.counts(result, group).T, tuple(digits.T), weights)
        elif len(group) > 1:
            means, packed = layout.moments(result, group)
            means[:] = mean_of(filled[:, group], weights)
            deviations = filled[:, group] - means
            scatter = weights * deviations.T @ deviations + uncertainty[np.ix_(group, group)]
            packed[:] = scatter[np.tril_indices(len(group))]
            univariates[group, 3] = entropies[group]
    return result


def gather(e_step, records, background_share, memberships=None):
    """What a pass gathers, by the names in `PassResult`."""
    layout, classes = e_step.tables.layout, read_classes(e_step.tables)
    values, common = encode(layout, records.values)
    weights = np.ones(len(values)) if records.weights is None else records.weights
    labels = np.full(len(values), -1) if records.labels is None else records.labels
    background, uncertainty = background_scores(layout, values, background_share), 0
    if memberships is None:
        scores = [
            np.where((labels < 0) | (labels == k), class_scores(one, values), -np.inf)
            for k, one in enumerate(classes)
        ]
        memberships = weigh(np.column_stack([*scores, background]), e_step.total)
        uncertainty = entropy(memberships, weights)
    *shares, outliers = memberships.T * weights
    background_costs = -np.where(outliers > 0, background, 0) - over_known(
        layout, values, "log_step"
    )
    totals = {
        "stats": [statistics(layout, values, shares[k], one) for k, one in enumerate(classes)],
        "terms": [uncertainty, weights @ common, outliers.sum(), outliers @ background_costs],
    }
    if e_step.overlaps:
        totals["overlap"] = overlaps(memberships[:, :-1], weights)
    if e_step.subclasses:
        totals |= split(e_step, values, shares, labels)
    return {name: np.array(numbers) for name, numbers in totals.items()}


def split(e_step, values, shares, labels):
    """Each class's records, divided between its subclasses. The labelled stay in the first."""
    subclasses, sub_stats, sub_entropy = read_classes(e_step.subclasses), [], []
    for k, share in enumerate(shares):
        pair = subclasses[2 * k : 2 * k + 2]
        scores = np.column_stack([class_scores(one, values) for one in pair])
        scores[labels >= 0, 1] = -np.inf
        halves = weigh(scores, e_step.total)
        sub_entropy.append(entropy(halves, share))
        for half, one in zip(halves.T, pair, strict=True):
            sub_stats.append(statistics(e_step.tables.layout, values, share * half, one))
    return {"sub_stats": sub_stats, "sub_entropy": sub_entropy}
