"""Classes of several components: their probabilities add, and all else goes on working."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import pyclass
from pyclass.api.base import stored_of
from pyclass.errors import PyclassError
from pyclass.mixture.file import from_bytes, to_bytes

CENTRES = np.array([[0.0, 0.0], [4.0, 0.0], [0.0, 4.0]])
JOINED = (1, 0, 0)  # the cluster of each class
SUMS = np.eye(2)[list(JOINED)]


def draw(truth, seed=0):
    return CENTRES[truth] + np.random.default_rng(seed).normal(size=(*truth.shape, 2))


def runs(seed=0):
    return np.random.default_rng(seed).choice(3, 90, p=[0.4, 0.32, 0.28]).repeat(10)


def joined(model):
    return type(model)(replace(stored_of(model), known_clusters=JOINED)).clustered()


@pytest.fixture(scope="module", params=["table", "sequence", "image"])
def fitted(request):
    if request.param == "image":
        records = draw(np.arange(3).repeat([12, 10, 8])[:, None].repeat(24, axis=1))
        return pyclass.fit_image(records, classes=3), records
    records = draw(runs())
    if request.param == "sequence":
        return pyclass.fit_sequence(records, classes=3, order=1, drift="none"), records
    return pyclass.fit(records, classes=3), records


def test_probabilities_add(fitted):
    plain, records = fitted
    model, sums = joined(plain), plain.predict_proba(records) @ SUMS
    assert (model.n_classes, model.n_components) == (2, 3)
    assert model.predict_proba(records) == pytest.approx(sums, abs=1e-6)
    assert (model.predict(records) == sums.argmax(axis=-1)).all()
    assert (model.classify(records).label == sums.argmax(axis=-1)).mean() > 0.97


def test_the_density_is_unchanged(fitted):
    plain, records = fitted
    model = joined(plain)
    holed = records.copy()
    holed[::3, ..., 0] = np.nan
    assert model.impute(holed) == pytest.approx(plain.impute(holed))
    assert (model.sample(50) == plain.sample(50)).all()
    assert model.message_length == pytest.approx(plain.message_length)


def test_the_classes_survive_saving_and_refining(fitted):
    plain, records = fitted
    model = joined(plain)
    again = pickle.loads(pickle.dumps(model))
    assert (again.classes, again.clusters) == (model.classes, model.clusters)
    assert (again.predict_proba(records) == model.predict_proba(records)).all()
    refined = model.refine(records)
    assert (refined.classes, refined.n_components) == (model.classes, 3)
    assert (refined.predict(records) == model.predict(records)).mean() > 0.97


def test_one_record_is_classified_as_many_are():
    records = draw(runs())
    model = joined(pyclass.fit(records, classes=3))
    records[-1] = 50, 1
    together = model.classify(records[-40:])
    for at, record in enumerate(records[-40:]):
        alone = model.classify_one(record)
        assert (alone.label, alone.cause) == (together.label[at], together.cause[at])
        assert alone.probability == pytest.approx(together.probability[at])


@pytest.mark.parametrize("fit", [pyclass.fit, pyclass.fit_sequence])
def test_a_learner_keeps_the_components_together(fit):
    model = joined(fit(draw(runs()), classes=3))
    learner, later = pyclass.Learner(start=model), draw(np.hstack([runs(1), runs(2)]), 1)
    assert (learner.learn(later).label == model.predict(later)).mean() > 0.95
    assert (learner.model.classes, learner.model.n_components) == (model.classes, 3)


def test_a_file_whose_clusters_skip_a_number_is_refused():
    stored = stored_of(pyclass.fit(draw(runs()), classes=3))
    with pytest.raises(PyclassError, match="clusters are invalid"):
        from_bytes(to_bytes(replace(stored, known_clusters=(0, 2, 2))), "the file")
