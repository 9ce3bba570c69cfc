import numpy as np
import pandas as pd
import pytest
from synthetic import mixed_table

import pyclass

COVARIANCE = np.array([[1, 0.9, 0.5], [0.9, 1, 0.4], [0.5, 0.4, 1]]) * 4
NORMAL = np.random.default_rng(0).multivariate_normal([10, 20, 30], COVARIANCE, 3000)


def test_a_gap_gets_its_conditional_expectation():
    gappy = NORMAL[:20].copy()
    gappy[:, 0] = np.nan
    filled = pyclass.fit(NORMAL).impute(gappy)
    design = np.column_stack([np.ones(3000), NORMAL[:, 1:]])
    regression = design @ np.linalg.lstsq(design, NORMAL[:, 0])[0]
    assert filled[:, 0] == pytest.approx(regression[:20], abs=0.03)
    assert (filled[:, 1:] == gappy[:, 1:]).all()
    assert np.isnan(gappy[:, 0]).all()


def test_samples_have_the_moments_of_the_data():
    model = pyclass.fit(np.column_stack([NORMAL, np.full(3000, 7)]))
    drawn = model.sample(50_000)
    assert np.cov(drawn[:, :3].T) == pytest.approx(np.cov(NORMAL.T), abs=0.1)
    assert (drawn[:, 3] == 7).all()
    assert (model.sample(5) == model.sample(5)).all()
    assert (model.sample(5) != model.sample(5, seed=1)).any()
    assert model.sample(0).shape == (0, 4)


def test_a_joint_attribute_is_imputed_and_sampled_jointly():
    first = np.random.default_rng(0).integers(3, size=600)
    model = pyclass.fit({"a": np.array([*"pqr"])[first], "b": np.array([*"zyx"])[first]})
    filled = model.impute({"a": ["p", "", "other"], "b": [None, "x", "y"]})
    assert filled.tolist() == [("p", "z"), ("r", "x"), ("other", "y")]
    drawn = model.sample(1000).tolist()
    assert sum(map(drawn.count, zip("pqr", "zyx", strict=True))) > 990


def test_a_frame_keeps_its_index_types_and_other_columns():
    frame = pd.DataFrame(mixed_table(3, 0)[0]).replace("", None).set_index(np.arange(300)[::-1])
    frame = frame.astype({"c1": "category", "r1": "float32"})
    frame["flag"] = pd.array([True, None, False] * 100, "boolean")
    model = pyclass.fit(frame)
    frame.insert(0, "extra", np.nan)
    filled = model.impute(frame)
    assert filled.isna().sum().to_dict() == dict.fromkeys(frame, 0) | {"extra": 300}
    pd.testing.assert_frame_equal(filled.where(frame.notna()).isna(), frame.isna())
    assert (filled.dtypes == frame.dtypes).all()
    assert filled.r0[frame.r0.notna()].equals(frame.r0.dropna())


def test_samples_keep_to_grids_and_bounds(tmp_path):
    rng = np.random.default_rng(0)
    wet = rng.random(400) < 0.4
    table = {
        "rain": (wet * rng.exponential(4, 400)).round(1),
        "pump": 1.0 * (rng.random(400) < 0.3),
        "kelvin": 273.15 + rng.normal(20, 3, 400).round(),
        "load": np.minimum(rng.normal(90, 10, 400), 100),
        "size": np.ceil(rng.lognormal(0, 1, 400) * 4) / 4,
    }
    model = pyclass.fit(table, types={"pump": "real", "size": "positive"}, max_classes=4)
    model.save(tmp_path / "m")
    drawn = pyclass.load(tmp_path / "m").sample(4000)
    assert (drawn == model.sample(4000)).all()
    assert (drawn["rain"].min(), drawn["load"].max(), drawn["size"].min()) == (0, 100, 0.25)
    assert set(drawn["pump"]) == {0, 1}
    for name, digits in ("rain", 1), ("kelvin", 2), ("size", 2):
        assert (drawn[name] == drawn[name].round(digits)).all()
    assert drawn["kelvin"] % 1 == pytest.approx(0.15)
    for name, column in table.items():
        assert drawn[name].mean() == pytest.approx(column.mean(), abs=0.2 * column.std())
    moved = model.refine(table | {"rain": table["rain"] - 50}, 5)
    assert moved.sample(200)["rain"].mean() < -40


def test_a_bound_is_found_among_identical_records():
    rain = np.append(np.zeros(210), np.random.default_rng(0).exponential(4, 90).round(1) + 0.2)
    assert pyclass.fit(rain).sample(3000).min() == 0
