"""Finer components that judge how unusual a record is, where the classes are too coarse for that.

The classes are few, so that people can read them, and may be very narrow where values are tied.
A detector has many components, each drawn towards the shape that they share.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.adjust import Adjuster, Prior, Purpose, sum_tree
from pyclass.kernel.buffers import Indices, Reals
from pyclass.kernel.passes import EStep, Records, gather, score
from pyclass.kernel.tables import Tables, background_table
from pyclass.mixture import outliers
from pyclass.mixture.calibration import as_new_to, calibration_of, folds_of, own_nits
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.tree import Tree
from pyclass.schema import Column
from pyclass.search.inputs import describe_inputs, group

MOST_COMPONENTS = 64
MOST_ROWS, _MOST_NUMBERS = 1 << 14, 1 << 17
_FEWEST_ROWS = 5  # for each component
_PULL = 5.0  # The pooled covariance counts for this many records,
_RIDGE = 0.01  # and each variance is widened by this share of itself.
_FOLDS, _REGROUPINGS = 5, 2
# Classes need no detector if the shares of records that they call rare are this near the truth, in
# deviations of one record's chance of being among them.
_MOST_MISFIT, _FEWEST_SEEN = 0.07, 8


def needs_detector(classes: Tables, n_records: int) -> bool:
    """Tell whether the calibration, on so many records, had to correct more than chance would."""
    said, seen = np.exp(-classes.calibration.reshape(-1, 2).T)
    misfits = np.abs(said - seen) / np.sqrt(seen * (1 - seen) + 1e-9)
    misfit = misfits[seen * n_records >= _FEWEST_SEEN].max(initial=0)
    return bool(classes.layout.n_normal and misfit > np.hypot(_MOST_MISFIT, 2 / np.sqrt(n_records)))


def fit_detector(
    mixture: Mixture, columns: Sequence[Column], sample: Records, most: int, rules: Reals
) -> Tables:
    """Return up to so many components, calibrated on records that had no part in finding them."""
    records = sample.rows(slice(2 * MOST_ROWS))._replace(labels=None)
    maker, nits = DetectorMaker(mixture, columns, records, most, rules), []
    weights = np.ones(len(records.values)) if records.weights is None else records.weights
    unit = min(float(weights.mean()), 1)  # Weights may be fractions.
    places = Records(np.arange(len(weights), dtype=float)[:, None], weights)
    has_spare = len(weights) > MOST_ROWS  # Then one half finds the components that are kept.
    folds = folds_of(places, unit, 2)[:1] if has_spare else folds_of(places, unit, _FOLDS)
    for fold in folds:
        rows, rest = fold.values[:, 0].astype(np.intp), weights.copy()
        rest[rows] -= np.asarray(fold.weights)
        tables, stats = maker.tables(rest)
        nits.append(own_nits(tables, as_new_to(stats, mixture.layout, records.rows(rows))))
    counts = np.concatenate([fold.weights for fold in folds]) / unit
    table = calibration_of(np.concatenate(nits), counts).table
    return replace(tables if has_spare else maker.tables(weights)[0], calibration=table)


def _k_means(points: NDArray[Any], count: int) -> Indices:
    return group(points, count, np.random.default_rng(0))


class DetectorMaker:
    """Finds up to `most` components in some records, less any outliers among them."""

    def __init__(
        self,
        mixture: Mixture,
        columns: Sequence[Column],
        records: Records,
        most: int,
        rules: Reals,
        pull: float = _PULL,
        divide: Callable[[NDArray[Any], int], Indices] = _k_means,
    ) -> None:
        self._layout, self._records, self._pull = mixture.layout, records, pull
        self._rules, self._divide = rules, divide
        shares = score(mixture.tables, records.values, "background", rough=True)[0]
        self.is_usual = ~outliers.in_background(shares)
        inputs = describe_inputs(columns, records.rows(self.is_usual), False)[1]
        self._points = np.zeros((len(shares), inputs.shape[1]), np.float32)
        self._points[self.is_usual] = inputs
        # A gap is filled as one class of all the records expects.
        whole = Tree.flat(self._layout.group_of[None])
        self._filler = mixture.compile(
            whole, sum_tree(self._layout, whole, mixture.node_stats[-1:])
        )
        self._most = min(most, _MOST_NUMBERS // (self._filler.factors.size + self._layout.row_size))

    def tables(self, weights: Reals) -> tuple[Tables, Reals]:
        """Return the components of the records at these weights, and their statistics."""
        counted = weights > 1e-9 * weights.max()
        rows = np.flatnonzero(counted & (self.is_usual | ~(counted & self.is_usual).any()))
        records = Records(self._records.values[rows], weights[rows])
        count = min(self._most, len(rows) // _FEWEST_ROWS)
        found = self._of_groups(records, self._divide(self._points[rows], count))
        for _ in range(_REGROUPINGS):
            nearest = score(found[0], records.values, "index", rough=True)[0]
            _, groups, sizes = np.unique(nearest, return_inverse=True, return_counts=True)
            # The largest come first, where a search for a near one soon finds them.
            found = self._of_groups(records, np.argsort(np.argsort(-sizes, kind="stable"))[groups])
        return replace(found[0], rules=self._rules), found[1]

    def _of_groups(self, records: Records, groups: Indices) -> tuple[Tables, Reals]:
        layout, count = self._layout, int(groups.max()) + 1
        e_step = EStep(self._filler.repeated(count), double=True)
        stats = gather(e_step, records, groups.astype(np.int32)).stats
        drawn, first = stats.copy(), layout.counts_start
        # Categories are drawn towards their pooled shares, by one record's worth.
        drawn[:, first:] += stats[:, first:].sum(axis=0) / stats[:, 0].sum()
        tree = Tree.flat(np.tile(layout.group_of, (count, 1)))
        adjuster = Adjuster(layout, Prior(strength=self._pull), drawn, _RIDGE)
        nodes, background = sum_tree(layout, tree, drawn), background_table(layout, 0)
        return adjuster.tables(tree, nodes, background, Purpose.SCORING), stats
