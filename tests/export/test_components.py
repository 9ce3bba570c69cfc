"""A device adds its components' probabilities as the host does, and learns each apart."""

from dataclasses import replace

import numpy as np
import pytest
from exports import (
    SANITIZERS,
    assert_agrees,
    assert_watches_alike,
    drifting_log,
    encoded,
    every_kind,
    model_of_every_kind,
    model_with_drift,
    run,
)

from pyclass.mixture.update import read_update


def in_two_classes(model):
    clusters = tuple(k % 2 for k in range(model.n_classes))
    return type(model)(replace(model._stored, known_clusters=clusters)).clustered()


def test_scores_agree_and_the_self_check_passes(export):
    model = in_two_classes(model_of_every_kind())
    exported = export(model)
    records = encoded(model, every_kind(400, 0.2, seed=1))
    records[-1, 0] = 1e4
    assert model.n_components > model.n_classes == 2
    assert_agrees(model, records, exported.answers(records, flags=tuple(SANITIZERS)))
    run(exported.example(), "--check")


def test_a_chain_with_drift_agrees(export):
    plain = model_with_drift(1)
    model = type(plain)(replace(plain._stored, known_clusters=(0,) * plain.n_classes)).clustered()
    records = encoded(model, drifting_log(600, seed=1))
    assert_watches_alike(model, records, export(model).answers(records, flags=("-O2", "-DWATCH")))


def test_learning_gathers_what_it_would_for_the_components_alone(export):
    plain = model_of_every_kind()
    records, gathered = encoded(plain, every_kind(300, 0.03, seed=3)), []
    for model in (plain, in_two_classes(plain)):
        exported = export(model, learn=True)
        update = exported.folder / "update"
        exported.answers(records, 0, update, 1, 1, 1, flags=tuple(SANITIZERS))
        gathered.append(np.array(read_update(update).stats))
    assert gathered[1] == pytest.approx(gathered[0], rel=1e-5)
