"""The report's figures, against SciPy's on classes that are far apart."""

import json

import numpy as np
import pytest
from scipy import stats
from synthetic import blobs

import pyclass

RECORDS, TRUTH = blobs([[0, 5], [30, 5]], [300, 100], [1, 2])
COLOURS = np.where(np.random.default_rng(1).random(400) < np.where(TRUTH, 0.2, 0.7), "red", "blue")


def test_a_class_against_the_rest():
    model = pyclass.fit({"x": RECORDS[:, 0], "y": RECORDS[:, 1], "colour": COLOURS})
    small = json.loads(model.report("json"))["classes"][1]
    entries = {entry["name"]: entry for entry in small["columns"]}
    inside, outside, whole = RECORDS[TRUTH == 1, 0], RECORDS[TRUTH == 0, 0], RECORDS[:, 0]
    assert (small["size"], small["share"]) == pytest.approx((100, 0.25), 1e-3)
    assert next(iter(entries)) == "x"
    figures = [entries["x"][name] for name in ("mean", "deviation", "rest_deviation", "t")]
    welch = stats.ttest_ind(inside, outside, equal_var=False).statistic
    assert figures == pytest.approx(
        [inside.mean(), inside.std(ddof=1), outside.std(ddof=1), welch], 1e-3
    )
    own, all_ = (stats.norm(part.mean(), part.std(ddof=1)) for part in (inside, whole))
    assert entries["x"]["influence"] == pytest.approx(
        own.expect(lambda x: own.logpdf(x) - all_.logpdf(x)), 1e-3
    )
    counts = stats.contingency.crosstab(TRUTH, COLOURS).count
    assert entries["colour"]["chi_square"] == pytest.approx(
        stats.chi2_contingency(counts, False)[0], 1e-3
    )
    assert entries["colour"]["influence"] == pytest.approx(
        stats.entropy(counts[1], counts.sum(0)), 1e-3
    )


def test_a_column_that_few_records_have_marks_no_class():
    rng = np.random.default_rng(0)
    price = np.append(rng.normal(10, 2, 100), rng.normal(90, 2, 200))
    locker = ["K7", *[""] * 99, *["D1"] * 200]
    summary = json.loads(pyclass.fit({"price": price, "locker": locker}).report("json"))
    first, second = summary["classes"][1]["columns"]
    assert (first["name"], second["name"]) == ("price", "locker")
    assert second["influence"] == pytest.approx(np.log(201) / 100, rel=0.01)
