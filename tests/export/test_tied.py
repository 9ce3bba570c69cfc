"""Classes that share one covariance matrix, on a device."""

import numpy as np
import pytest
from exports import SANITIZERS, assert_agrees, encoded
from search_problems import under_factors

import pyclass


@pytest.fixture(scope="module", params=[False, True], ids=["one block", "a constant too"])
def tied(request):
    values, truth = under_factors(3000, 11, 5, factors=3)
    values = np.column_stack([values, np.ones(len(values))]) if request.param else values
    model = pyclass.fit(values[:600], classes=5, start=truth[:600], max_components=1)
    assert model._stored.tables.centres.shape == (5, values.shape[1])
    return model, encoded(model, values[600:]), truth[600:]


@pytest.mark.parametrize("flags", [tuple(SANITIZERS), ("-O2", "-DPC_WITHOUT_TIED")])
@pytest.mark.parametrize("spares", [0, 2])
def test_a_device_scores_as_the_host_does(tied, spares, flags, export):
    model, records, _ = tied
    records = records[:400].copy()
    records[::3, 2] = np.nan
    assert_agrees(model, records, export(model, bool(spares), spares).answers(records, flags=flags))


def test_a_class_that_widens_on_a_device_widens_alone(tied, export, tmp_path):
    model, records, truth = tied
    exported, wider = export(model, learn=True), records.copy()
    centre = records[truth == 0].mean(axis=0)
    wider[truth == 0] = centre + 1.5 * (records[truth == 0] - centre)
    learnt = exported.answers(wider, 300, tmp_path / "update", 1, 1, 1, flags=tuple(SANITIZERS))
    change = (learnt["surprise"] - exported.answers(records)["surprise"])[-1000:]
    assert change[truth[-1000:] == 0].mean() == pytest.approx(11 * np.log(1.5), abs=0.7)
    assert change[truth[-1000:] != 0].mean() == pytest.approx(0, abs=0.5)
