"""Default fits on real tables."""

import needs
import numpy as np
import pandas as pd
import pytest
from synthetic import agreement

import pyclass


def table(name):
    frame = pd.read_csv(needs.shared(f"data/{name}.csv"))
    return frame.drop(columns="label"), frame["label"]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("name", "least"), [("iris", 0.88), ("wine", 0.9), ("penguins", 0.9)])
def test_three_kinds(name, least, seed):
    frame, labels = table(name)
    model = pyclass.fit(frame.select_dtypes("number"), seed=seed)
    assert model.n_classes == 3
    assert agreement(model.predict(frame), labels) >= least


@pytest.mark.parametrize("name", ["horse_colic", "iras_lrs"])
def test_awkward_tables_give_stable_classes(name):
    frame, _ = table(name)
    first, second = (pyclass.fit(frame, seed=seed) for seed in (0, 1))
    assert 2 <= first.n_classes <= 12
    assert agreement(first.predict(frame), second.predict(frame)) > 0.7


def test_no_wind_class_is_cut_at_north():
    frame = pd.read_csv(needs.shared("data/wind_buoy.csv")).iloc[::4, 1:]
    direction = frame.columns[0]
    model = pyclass.fit(frame, types={direction: "degrees"})
    west, east = (model.predict(frame.assign(**{direction: d})) for d in (359.5, 0.5))
    assert np.mean(west == east) > 0.9
