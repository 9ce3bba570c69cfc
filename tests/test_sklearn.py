import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator
from synthetic import agreement, blobs, mixed_table

from pyclass.sklearn import MessageLengthMixture

RECORDS, TRUTH = blobs([[0, 0], [9, 0], [0, 9]], 200)


def test_check_estimator():
    results = check_estimator(MessageLengthMixture(), on_fail=None, on_skip=None)
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []
    assert "check_clustering" in {result["check_name"] for result in results}


def test_in_a_pipeline_and_a_search():
    pipeline = make_pipeline(StandardScaler(), MessageLengthMixture())
    assert agreement(pipeline.fit_predict(RECORDS), TRUTH) == 1
    search = GridSearchCV(pipeline, {"messagelengthmixture__max_classes": [1, 5]}, cv=2).fit(
        RECORDS
    )
    assert search.best_estimator_[-1].n_classes_ == 3


def test_a_frame_with_text_and_gaps():
    table, truth = mixed_table(3, seed=0)
    frame = pd.DataFrame(table)
    estimator = MessageLengthMixture().fit(frame)
    assert estimator.feature_names_in_.tolist() == list(table)
    assert agreement(estimator.predict(frame), truth) > 0.95
    with pytest.raises(ValueError, match="feature names"):
        estimator.predict(frame.iloc[:, 1:])


@pytest.mark.parametrize("first", ["fit", "partial_fit"])
def test_partial_fit_adds_up(first):
    estimator, (head, *rest) = MessageLengthMixture(), np.array_split(RECORDS, 10)
    getattr(estimator, first)(head)
    for batch in rest:
        estimator.partial_fit(batch)
    assert (estimator.model_.n_records, estimator.n_classes_) == (600, 3)
    assert agreement(estimator.predict(RECORDS), TRUTH) == 1


def test_clusters_are_given_while_the_classes_go_on_learning():
    rng, truth = np.random.default_rng(0), np.arange(1200) % 2
    skewed = rng.lognormal(0, 0.6, (1200, 2)) + 60 * truth[:, None]
    plain, joined = (MessageLengthMixture(clusters=c).fit(skewed[:900]) for c in (False, True))
    assert plain.n_classes_ > joined.n_classes_ == 2
    assert agreement(joined.labels_, truth[:900]) == 1
    expected = plain.partial_fit(skewed[900:]).model_.clustered().predict_proba(skewed)
    assert joined.partial_fit(skewed[900:]).predict_proba(skewed) == pytest.approx(expected)


def test_labels_index_the_probabilities_after_classes_have_come_and_gone():
    estimator = MessageLengthMixture(half_life=50).fit(RECORDS)
    for seed in range(4):
        estimator.partial_fit(later := blobs([[40, 40], [0, 9]], 200, seed=seed)[0])
    assert [c.number for c in estimator.model_.classes] != list(range(estimator.n_classes_))
    likeliest = estimator.predict_proba(later).argmax(axis=1)
    assert estimator.predict(later).tolist() == estimator.labels_.tolist() == likeliest.tolist()


@pytest.mark.parametrize("method", ["predict", "predict_proba", "score", "partial_fit"])
def test_bad_input_is_a_value_error(method):
    estimator = MessageLengthMixture(1).fit(pd.DataFrame(RECORDS, columns=["a", "b"]))
    with pytest.raises(ValueError, match="'high' is not a number"):
        getattr(estimator, method)(pd.DataFrame({"a": [1, "high"], "b": [1, 2]}))
