"""Inputs that break this kind of software."""

import numpy as np
import pytest
from synthetic import agreement, blobs

import pyclass
from pyclass.report.summary import summarise

TWO = blobs([[0, 0], [10, 10]], [120, 80])


def described(model, column):
    """Each class's entry for one column."""
    classes = summarise(model._stored)["classes"]
    return [next(e for e in found["columns"] if e["name"] == column) for found in classes]


def assert_finite(model, records):
    verdicts = model.classify(records)
    figures = verdicts.probability, verdicts.surprise, verdicts.rarity, model.message_length
    for values in (*figures, model.predict_proba(records), model.score_samples(records)):
        assert np.isfinite(values).all()


def test_copies_of_one_row_among_scattered_ones():
    records = np.vstack([np.ones((100, 3)), np.random.default_rng(0).normal(size=(30, 3)) * 5])
    model = pyclass.fit(records)
    assert_finite(model, records)
    assert agreement(model.predict(records), np.arange(130) < 100) == 1


def test_identical_columns():
    records = TWO[0][:, [0, 0, 1]]
    model = pyclass.fit(records)
    assert_finite(model, records)
    assert agreement(model.predict(records), TWO[1]) == 1


def test_a_constant_column_changes_nothing_but_a_later_change_is_unusual():
    records = np.column_stack([TWO[0], np.full(200, 7.0)])
    model = pyclass.fit(records)
    assert (model.predict(records) == pyclass.fit(TWO[0]).predict(TWO[0])).all()
    assert "'x2' is constant" in model.report()
    verdict = model.classify_one([10, 10, 8])
    assert np.isfinite(verdict.surprise)
    assert (verdict.anomaly, verdict.cause, verdict.label) == (True, "x2", 1)
    assert not model.classify_one([10, 10, 7]).anomaly


@pytest.mark.parametrize(("offset", "dtype"), [(20_000, np.float32), (1e9, np.float64)])
def test_groups_far_from_zero(offset, dtype):
    records = blobs([[offset], [offset + 10]], 500, 0.5)[0].astype(dtype)
    entries = described(pyclass.fit(records), "x0")
    assert [entry["deviation"] for entry in entries] == pytest.approx([0.5, 0.5], rel=0.1)


def test_units_do_not_matter():
    records, _ = blobs([[0, 0, 0], [3, 3, 0], [0, 4, 4]], [150, 100, 70])
    scaled = records * [1e-6, 1, 1e6]
    plain, other = pyclass.fit(records), pyclass.fit(scaled)
    assert (plain.predict(records) == other.predict(scaled)).all()
    assert plain.message_length == pytest.approx(other.message_length, abs=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_one_narrow_column_beside_wide_noise(seed):
    signal, truth = blobs([[0], [8]], 200, seed=seed)
    noise = np.random.default_rng(seed + 10).normal(size=(400, 20)) * 1000
    records = np.hstack([noise[:, :9], signal, noise[:, 9:]])
    model = pyclass.fit(records)
    assert agreement(model.predict(records), truth) == 1
    shared = summarise(model._stored)["tree"]["blocks"]
    assert len(names := {name for block in shared for name in block}) >= 19
    assert "x9" not in names


@pytest.mark.parametrize("seed", range(3))
def test_long_thin_parallel_tilted_groups(seed):
    records, truth = blobs([[0, 0], [0, 8]], 200, seed=seed)
    records = records * [50, 1] @ [[0.8, 0.6], [-0.6, 0.8]]
    assert agreement(pyclass.fit(records).predict(records), truth) == 1


@pytest.mark.parametrize("place", [0, 9])
def test_a_class_far_narrower_than_its_neighbours(place):
    records, _ = blobs([[place, 0], [-9, 0], [0, 9]], [300, 400, 400], [0.001, 1, 1])
    spreads = [entry["deviation"] for entry in described(pyclass.fit(records), "x0")]
    assert spreads == pytest.approx([1, 1, 0.001], rel=0.1)


@pytest.mark.parametrize("glitches", [[1e9] * 3, [1e9, -1e9, 2e9], [1e300, np.inf, 500]])
def test_glitches_neither_become_classes_nor_widen_them(glitches):
    records = np.append(np.random.default_rng(1).normal(size=300), glitches)
    model = pyclass.fit(records)
    assert [entry["deviation"] for entry in described(model, "x0")] == pytest.approx(
        [records[:300].std()], 0.03
    )
    assert np.flatnonzero(model.classify(records, 1e-4).anomaly).tolist() == [300, 301, 302]
    assert model.classify(records).anomaly[300:].all()


@pytest.mark.parametrize("criterion", ["bayes", "snob"])
def test_twins_merge_and_empty_classes_go(criterion):
    rng = np.random.default_rng(0)
    patterns = np.kron(np.eye(3), np.ones(5)) > 0
    truth = rng.integers(3, size=600)
    records = patterns[truth] ^ (rng.random((600, 15)) < 0.05)
    model = pyclass.fit(records, start=12, criterion=criterion)
    assert model.n_classes == 3
    assert agreement(model.predict(records), truth) > 0.98


def test_a_weight_of_four_is_four_copies():
    records, weights = blobs([[0, 0], [4, 3]], [90, 60])[0].round(2), np.tile([4, 1, 1], 50)
    weighted, copied = (
        pyclass.fit(records, weights=weights),
        pyclass.fit(records.repeat(weights, 0)),
    )
    assert weighted.n_records == copied.n_records == 300
    assert weighted.message_length == pytest.approx(copied.message_length, abs=0.01)
    np.testing.assert_allclose(
        weighted.predict_proba(records), copied.predict_proba(records), 0, 2e-3
    )


def test_a_weight_of_zero_has_no_effect():
    table = {"x": TWO[0][:, 0], "c": np.array(["a", "b"])[TWO[1]]}
    padded = {"x": np.append(table["x"], [55] * 50), "c": np.append(table["c"], ["z"] * 50)}
    model = pyclass.fit(padded, weights=np.arange(250) < 200)
    assert model.message_length == pytest.approx(pyclass.fit(table).message_length, abs=1e-3)


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        (np.ones(199), "got 199 for 200 records"),
        (np.r_[np.ones(199), -1], "row 199"),
        (np.r_[np.nan, np.ones(199)], "row 0"),
        (np.zeros(200), "every weight is zero"),
        (["heavy"] * 200, "must be numbers"),
    ],
)
def test_bad_weights(weights, cause):
    with pytest.raises(pyclass.PyclassError, match=cause):
        pyclass.fit(TWO[0], weights=weights)


def test_no_rows():
    with pytest.raises(pyclass.PyclassError, match="no records"):
        pyclass.fit(np.empty((0, 3)))


@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (2, 3), (10, 60), (5, 300)])
@pytest.mark.parametrize("options", [{}, {"covariance": "full"}, {"criterion": "snob"}])
def test_very_few_rows(shape, options):
    records = np.random.default_rng(0).normal(size=shape)
    model = pyclass.fit(records, **options)
    assert_finite(model, records)
    assert model.n_classes <= (shape[0] + 4) // 5 or options
    assert f"{shape[0]} record" in model.report()


def test_the_class_limit_is_given_as_the_reason():
    records, _ = blobs(np.arange(6)[:, None] * 10, 50)
    model = pyclass.fit(records, max_classes=4)
    assert model.n_classes == 4
    assert "class limit" in model.report()
    assert "no move shortened" in pyclass.fit(records).report()


@pytest.mark.parametrize("limit", [1e-9, 0.02])
def test_a_time_limit_gives_the_best_model_so_far(limit):
    records, _ = blobs(np.arange(6)[:, None] * 10, 5000)
    model = pyclass.fit(records, time_limit=limit)
    assert model.n_records == 30_000
    assert "time limit" in model.report()
    assert_finite(model, records)


@pytest.mark.parametrize("sizes", [[150, 100, 50], [100, 100, 100]])
def test_class_numbers_owe_nothing_to_order_or_seed(sizes):
    records, truth = blobs([[0, 0], [0, 20], [20, 0]], sizes)
    for seed in range(4):
        shuffled = np.random.default_rng(seed).permutation(records)
        found = pyclass.fit(shuffled, seed=seed).predict(records)
        truth = found if not seed and sizes[0] == sizes[1] else truth
        assert (found == truth).all()


@pytest.mark.parametrize(
    "options",
    [
        {"classes": 0},
        {"classes": 2.5},
        {"classes": 201},
        {"max_classes": 1 << 40},
        {"covariance": "diag"},
        {"criterion": "bic"},
        {"criterion": "snob", "hierarchy": True},
        {"missing": "drop"},
        {"time_limit": -1},
        {"threads": 0},
        {"seed": -1},
        {"start": [1, 2]},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(pyclass.PyclassError, match=next(iter(options))):
        pyclass.fit(TWO[0], **options)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("weights", [[1, 1], [1.8, 0]])
def test_a_derived_column_changes_no_class(weights, seed):
    records, truth = blobs([[0, 0], [8, 8]], [2000, 1000] if seed else [200, 100], seed=seed)
    records = np.column_stack([records, records @ weights + 32])
    assert agreement(pyclass.fit(records).predict(records), truth) == 1


def test_a_machine_that_is_nearly_always_off():
    records, truth = blobs([[0, 0], [1500, 1500]], [5000, 40], [0.01, 20])
    assert agreement(pyclass.fit(records).predict(records), truth) == 1


@pytest.mark.parametrize("patterns", [["aaaa", "bbbb", "cccc"], ["yyynnn", "nnnyyy", "ynynyn"]])
def test_clear_patterns_are_classes_and_not_one_joint_attribute(patterns):
    records = np.repeat(list(map(list, patterns)), 100, axis=0)
    assert [pyclass.fit(records, seed=seed).n_classes for seed in range(3)] == [3, 3, 3]


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_an_even_row_of_groups(width, seed):
    records, _ = blobs(np.arange(10)[:, None] * np.full(width, 10), 30, seed=seed)
    assert pyclass.fit(records).n_classes == 10


def test_refining_on_records_that_have_all_moved():
    moved = TWO[0] + 30
    assert np.abs(pyclass.fit(TWO[0]).refine(moved, 5).sample(500).mean() - moved.mean()) < 1


@pytest.mark.parametrize("cap", [20, 64])
def test_classes_overrules_only_a_max_classes_that_was_not_given(cap):
    values = np.random.default_rng(0).normal(size=(70, 1))
    with pytest.raises(pyclass.PyclassError, match="more than max_classes"):
        pyclass.fit(values, classes=cap + 1, max_classes=cap)
    with pytest.raises(pyclass.PyclassError, match="only 70 records"):  # so the default let it by
        pyclass.fit(values, classes=71)
