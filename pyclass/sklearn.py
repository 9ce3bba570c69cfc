"""pyclass as a scikit-learn estimator."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

import pyclass
from pyclass.api.arguments import MAX_CLASSES
from pyclass.extras import optional

if not TYPE_CHECKING:
    optional("sklearn", "sklearn", "pyclass.sklearn")

from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = ["MessageLengthMixture"]


class _InputError(pyclass.PyclassError, ValueError):
    """A `PyclassError` that is also the `ValueError` which scikit-learn expects."""


@contextmanager
def _value_errors() -> Iterator[None]:
    try:
        yield
    except pyclass.PyclassError as error:
        raise _InputError(error) from error


def _class_indices(model: pyclass.Model, records: Any) -> NDArray[np.int64]:
    """Return each record's class as a column of `predict_proba`, since numbers may have holes."""
    numbers = np.array([found.number for found in model.classes])
    order = numbers.argsort().astype(np.int64)
    return order[numbers.searchsorted(model.predict(records), sorter=order)]


class MessageLengthMixture(ClusterMixin, BaseEstimator):  # type: ignore[misc]
    """A scikit-learn clusterer that chooses its own number of classes.

    It takes missing values, and text in frames, and judges each row alone. Bad input raises an
    error that is both a `ValueError` and a `PyclassError`, or one of scikit-learn's own. The
    parameters that are not listed here are those of `pyclass.fit`.

    Args:
        half_life: In `partial_fit`, a record counts for half after this many more.
        random_state: The seed of the search.
        clusters: If true, results are of clusters. `classes` and `max_classes` still count classes.

    Attributes:
        model_ (Model): The fitted model, which is the clustered one if `clusters` is true.
        n_classes_ (int): The number of its classes.
        labels_ (ndarray): The class of each row of the latest batch, as `predict` gives it.
    """

    clusters = False  # for an estimator that was pickled before it had this parameter

    def __init__(
        self,
        classes: int | None = None,
        *,
        max_classes: int | None = None,
        covariance: str = "auto",
        hierarchy: bool = False,
        criterion: str = "bayes",
        missing: str = "ignore",
        types: Mapping[Any, str] | None = None,
        precision: Mapping[Any, float] | float | None = None,
        half_life: float | None = None,
        time_limit: float | None = None,
        threads: int | None = None,
        random_state: Any = 0,
        clusters: bool = False,
    ) -> None:
        self.classes = classes
        self.max_classes = max_classes
        self.covariance = covariance
        self.hierarchy = hierarchy
        self.criterion = criterion
        self.missing = missing
        self.types = types
        self.precision = precision
        self.half_life = half_life
        self.time_limit = time_limit
        self.threads = threads
        self.random_state = random_state
        self.clusters = clusters

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @_value_errors()
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> MessageLengthMixture:
        """Find the classes, and forget any earlier fit.

        Args:
            X: An array or a data frame, with a row for each record.
            y: Ignored. To fit known labels, use `pyclass.fit`.
            sample_weight: How many records each row stands for.

        Returns:
            The estimator.
        """
        records = self._records(X, reset=True)
        names = "classes", "hierarchy", "criterion", "time_limit", "threads"
        options = self._shared_options() | {name: getattr(self, name) for name in names}
        model = pyclass.fit(records, weights=sample_weight, sequence=False, **options)
        self._learner: pyclass.Learner | None = None
        return self._fitted(model, records)

    @_value_errors()
    def partial_fit(self, X: Any, y: Any = None) -> MessageLengthMixture:
        """Learn one more batch, after any `fit`, as a `Learner` does.

        It never looks for drift, and takes `classes` only as a cap.

        Args:
            X: An array or a data frame, with the columns of earlier batches.
            y: Ignored.

        Returns:
            The estimator.
        """
        start = getattr(self, "_unclustered", None) or getattr(self, "model_", None)
        records = self._records(X, reset=start is None)
        if start is None or self._learner is None:
            options = self._shared_options()
            options["max_classes"] = self.classes or self.max_classes or MAX_CLASSES
            self._learner = pyclass.Learner(
                start, self.half_life, drift="none", time=False, **options
            )
        self._learner.learn(records)
        return self._fitted(self._learner.model, records)

    @_value_errors()
    def predict(self, X: Any) -> NDArray[np.int64]:
        """Return each row's class, as an index into the columns of `predict_proba`.

        After `partial_fit`, it may differ from the class's number, `model_.classes[index].number`.
        """
        records = self._records(X)
        return _class_indices(self.model_, records)

    @_value_errors()
    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """Return the probabilities, with a row for each record and a column for each class."""
        records = self._records(X)
        return self.model_.predict_proba(records)

    @_value_errors()
    def score_samples(self, X: Any) -> NDArray[np.float64]:
        """Return each row's log density, in the columns' own units."""
        records = self._records(X)
        return self.model_.score_samples(records)

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean log density of the rows."""
        return float(self.score_samples(X).mean())

    def _shared_options(self) -> dict[str, Any]:
        state = self.random_state
        names = ("max_classes", "covariance", "missing", "types", "precision")
        seed = state if isinstance(state, Integral) else check_random_state(state).randint(1 << 31)
        return {"seed": seed} | {name: getattr(self, name) for name in names}

    def _records(self, X: Any, reset: bool = False) -> Any:
        if not reset:
            check_is_fitted(self, "model_")
        if hasattr(X, "columns"):
            return validate_data(self, X, reset=reset, skip_check_array=True)
        return validate_data(
            self, X, reset=reset, dtype=[np.float64, np.float32], ensure_all_finite="allow-nan"
        )

    def _fitted(self, model: pyclass.Model, records: Any) -> MessageLengthMixture:
        # A learner goes on from the classes: it could never part those of a clustered model.
        self._unclustered = model if self.clusters else None
        model = model.clustered() if self.clusters else model
        self.labels_ = _class_indices(model, records)
        self.model_, self.n_classes_ = model, model.n_classes
        return self
