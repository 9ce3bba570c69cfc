"""Small arrays, set up so that one part of the search can be run on them alone."""

import numpy as np

from pyclass.kernel.passes import Records, score
from pyclass.mixture.features import describe_columns
from pyclass.schema import Column
from pyclass.search import starts
from pyclass.search.budget import Budget, BudgetedData
from pyclass.search.data import LocalData
from pyclass.search.descent import Descent
from pyclass.search.em import em_step
from pyclass.search.grouping import first_layout
from pyclass.search.seeds import Seeder
from pyclass.search.settings import Settings
from pyclass.search.tuning import Effort


def columns_of(values, levels=0):
    """All real, or all categorical with so many levels."""
    kind = ("categorical", 0.0, tuple(map(str, range(levels)))) if levels else ("real", 0.01)
    return tuple(Column(f"x{j}", *kind) for j in range(values.shape[1]))


class Problem:
    """Records, and a `start` with each in the given class. `budget` counts the passes."""

    def __init__(self, values, start=0, levels=0, labels=None, covariance="independent", **options):
        self.records = Records(np.asarray(values, float), None, labels)
        self.settings = Settings(covariance=covariance, **options)
        features = describe_columns(columns_of(values, levels), self.records, len(values), False)
        self.layout = first_layout(values.shape[1], features, self.records, self.settings)
        self.whole = starts.one_class(self.layout, self.records, self.settings)
        self.budget = Budget()
        self.data = BudgetedData(LocalData.of(self.records), self.budget)
        classes = np.broadcast_to(start, len(values)).astype(np.int32)
        self.start = starts.around_labels(self.whole, self.records, classes, self.settings)

    def stepped(self):
        """The start after one EM step, so that its length is a real one."""
        return em_step(self.start, self.data)

    def seeder(self, seed=0, guide=None):
        return Seeder(self.layout, self.records, np.random.default_rng(seed), guide)

    def descent(self, patience=3, long_shots=1, least_gain=0, unseeded=True, **options):
        effort = Effort(patience, long_shots, least_gain=least_gain, unseeded=unseeded)
        return Descent(self.data, self.seeder(), self.settings, effort, **options)

    def after(self, tactics):
        return self.descent(tactics=tactics).run(self.start)

    def classes(self, mixture):
        return score(mixture.tables, self.records.values, "index")[0]


def correlated(rows, width, correlation, seed=0):
    """Standard normal columns, with this correlation between every two."""
    rng = np.random.default_rng(seed)
    common, own = rng.normal(size=(rows, 1)), rng.normal(size=(rows, width))
    return np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own


def side_by_side(rows):
    """Two long, thin groups along the diagonal. No column, nor the widest axis, parts them."""
    values, truth = correlated(rows, 2, 0.999), np.arange(rows) % 2
    values[:, 0] += 0.6 * truth
    return values, truth


def under_factors(rows, width, classes, factors=20, seed=0):
    """Each column varies as much between classes as by its own noise, and by each common factor."""
    rng, truth = np.random.default_rng(seed), np.arange(rows) % classes
    common = rng.normal(size=(rows, factors)) @ rng.normal(size=(factors, width))
    return rng.normal(size=(classes, width))[truth] + common + rng.normal(size=common.shape), truth
