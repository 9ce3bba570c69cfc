import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from synthetic import agreement, blobs, mixed_table

import pyclass

TABLE, TRUTH = mixed_table(3, seed=0)


@pytest.fixture(scope="module")
def model():
    return pyclass.fit(TABLE)


def record(row, **changes):
    return {name: column[row] for name, column in TABLE.items()} | changes


def test_a_blank_row_gets_the_abundances():
    records, _ = blobs([[0, 0], [20, 20]], [300, 100])
    model = pyclass.fit(records)
    blank = np.full((1, 2), np.nan)
    assert model.predict_proba(blank)[0] == pytest.approx([301 / 402, 101 / 402], abs=1e-4)
    verdict = model.classify_one([None, None])
    assert (verdict.anomaly, verdict.cause) == (False, "")
    assert verdict.surprise == pytest.approx(0, abs=1e-9)


def test_a_blank_is_the_sum_over_the_values_it_could_have(model):
    rows = [record(0, c0=level) for level in ("a", "b", "c", "")]
    densities = np.exp(model.score_samples(rows))
    assert densities[:3].sum() == pytest.approx(densities[3])


def test_the_density_integrates_to_one():
    records, _ = blobs([[0], [600]], 200, 100)
    grid = np.linspace(-3000, 3000, 6001)
    assert np.exp(pyclass.fit(records).score_samples(grid)).sum() == pytest.approx(1, abs=1e-3)


def test_a_blank_column_adds_no_evidence(model):
    padded = TABLE | {"empty": np.full(300, np.nan)}
    assert pyclass.fit(padded).message_length == pytest.approx(model.message_length)
    assert agreement(model.predict(TABLE | {"r0": np.full(300, np.nan)}), TRUTH) > 0.9


def test_an_unseen_category_is_unusual_and_the_other_columns_decide(model):
    verdict = model.classify_one(record(0, c1="never seen"))
    assert np.isfinite(verdict.surprise)
    assert (verdict.anomaly, verdict.cause) == (True, "c1")
    np.testing.assert_allclose(*model.predict_proba([record(0, c1="new"), record(0, c1="")]))


def test_columns_are_matched_by_name(model):
    shuffled = {"extra": np.arange(300), **dict(reversed(TABLE.items()))}
    np.testing.assert_array_equal(model.score_samples(shuffled), model.score_samples(TABLE))
    del shuffled["r3"]
    with pytest.raises(pyclass.PyclassError, match="no column 'r3'"):
        model.predict(shuffled)


@pytest.mark.parametrize("value", [1e300, -1e300, np.inf, -np.inf])
def test_extreme_values_give_no_nan(model, value):
    rows = [record(0, r0=value), record(1, **{f"r{j}": value for j in range(6)})]
    verdicts = model.classify(rows)
    assert verdicts.anomaly.all()
    assert verdicts.cause[0] == "r0"
    assert np.isfinite([verdicts.surprise, verdicts.rarity, model.score_samples(rows)]).all()
    assert model.predict_proba(rows).sum(axis=1) == pytest.approx([1, 1])


def test_a_row_alone_and_in_a_batch(model):
    batch = model.classify(TABLE)
    for row in range(0, 300, 7):
        alone, one = model.classify([record(row)]), model.classify_one(record(row))
        assert one.cause == batch.cause[row] == alone.cause[0]
        for name, values in list(vars(batch).items())[:-1]:
            assert getattr(alone, name)[0] == values[row]
            assert getattr(one, name) == pytest.approx(values[row], abs=1e-7)


def test_no_rows_give_empty_results():
    model = pyclass.fit(blobs([[0, 0], [9, 9]], 50)[0])
    assert model.predict(np.empty((0, 2))).shape == (0,)
    assert model.predict_proba(np.empty((0, 2))).shape == (0, 2)
    assert len(model.classify(np.empty((0, 2)))) == 0


def test_categories_that_spell_one_number_stay_three(tmp_path):
    path = tmp_path / "codes.csv"
    path.write_text("code\n" + "5\n" * 60 + "05\n" * 30 + "5.0\n" * 10)
    model = pyclass.fit(path, types={"code": "categorical"})
    model.save(tmp_path / "model")
    scores = pyclass.load(tmp_path / "model").score_samples(path)
    assert np.exp(scores[[0, 60, 90]]) == pytest.approx([0.6, 0.3, 0.1], abs=0.01)
    np.testing.assert_array_equal(scores, model.score_samples(path))


def test_scoring_leaves_a_model_unchanged(model, tmp_path):
    model.save(tmp_path / "before")
    loaded = pyclass.load(tmp_path / "before")
    with ThreadPoolExecutor(4) as pool:
        scores = list(pool.map(loaded.score_samples, [TABLE] * 100))
    np.testing.assert_array_equal(scores, [model.score_samples(TABLE)] * 100)
    pickle.loads(pickle.dumps(loaded)).save(tmp_path / "after")
    assert (tmp_path / "before").read_bytes() == (tmp_path / "after").read_bytes()


def test_refine_makes_exactly_that_many_passes():
    records, truth = blobs([[0, 0], [4, 0]], [600, 400])
    model, moved = pyclass.fit(records), records + np.array([1.5, 0])
    twice = model.refine(moved, passes=2)
    assert twice.message_length == pytest.approx(model.refine(moved).refine(moved).message_length)
    assert twice.message_length < model.refine(moved).message_length
    assert (model.refine(moved, 30).predict(moved) == truth).mean() > 0.96
    assert model.refine(moved[:10]).n_records == 10


def test_one_glitch_leaves_the_class_to_the_other_columns():
    model = pyclass.fit(blobs([[0, 0, 0], [9, 9, 9]], [300, 200], [1, 2])[0])
    rows = np.array([[0, 0, 1e6], [9, 9, 1e6], [0, np.nan, -1e300]])
    assert model.predict(rows).tolist() == [model.classify_one(r).label for r in rows] == [0, 1, 0]
    assert model.classify(rows).cause.tolist() == ["x2"] * 3
