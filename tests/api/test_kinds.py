"""Declared kinds of column, and informative gaps."""

import numpy as np
import pytest
from scipy import stats
from synthetic import agreement

import pyclass

RNG = np.random.default_rng(0)
TRUTH = np.arange(600) % 3 == 0


@pytest.mark.parametrize(("kind", "turn"), [("degrees", 360), ("radians", 2 * np.pi)])
def test_bearings_about_north_are_one_class(kind, turn):
    bearings = (np.random.default_rng(1).normal(0, 4, 300).round() % 360) * turn / 360
    model, shifted = (pyclass.fit(bearings + s, types={0: kind}) for s in (0, turn))
    assert model.n_classes == shifted.n_classes == 1
    assert model.message_length == pytest.approx(shifted.message_length)
    np.testing.assert_allclose(model.score_samples(bearings), model.score_samples(bearings - turn))
    assert np.cos(model.impute(np.array([np.nan]))[0] / turn * 2 * np.pi) > 0.999


@pytest.mark.parametrize(
    ("kind", "first", "second"),
    [
        ("positive", stats.lognorm(0.5, scale=1), stats.lognorm(0.8, scale=300)),
        ("count", stats.poisson(2), stats.poisson(25)),
        ("radians", stats.vonmises(20, 3), stats.vonmises(8, 0.5)),
    ],
)
def test_a_mixture_of_each_kind(kind, first, second):
    values = np.where(TRUTH, first.rvs(600, random_state=1), second.rvs(600, random_state=2))
    model = pyclass.fit(values, types={0: kind})
    assert agreement(model.predict(values), TRUTH) > 0.97
    parts = [d.pmf(values) if kind == "count" else d.pdf(values) for d in (first, second)]
    exact = np.log(parts[0] / 3 + parts[1] * 2 / 3).mean()
    assert model.score_samples(values).mean() == pytest.approx(exact, abs=0.02)
    drawn = model.sample(5000)[:, 0]
    turned = (lambda x: np.cos(x - 1)) if kind == "radians" else np.asarray
    assert stats.ks_2samp(turned(drawn), turned(values)).pvalue > 0.05


def test_a_skewed_column_is_pointed_out():
    table = {"income": RNG.lognormal(size=300), "height": RNG.normal(170, 9, 300)}
    assert "may fit better: 'income'\n" in pyclass.fit(table).report()
    assert "skewed" not in pyclass.fit(table, types={"income": "positive"}).report()


def test_informative_gaps_are_evidence():
    records = np.random.default_rng(2).normal(size=(600, 4)) + 6 * TRUTH[:, None]
    records[TRUTH & (np.arange(600) % 30 > 0), 0] = np.nan
    probe = np.array([[np.nan, 3, 3, 3], [3, 3, 3, 3]])
    told = pyclass.fit(records, missing="informative")
    ignored = pyclass.fit(records).predict_proba(probe)
    assert told.predict_proba(probe)[0, 1] > max(0.97, ignored[0, 1])
    assert [column.name for column in told.columns] == ["x0", "x1", "x2", "x3"]
    assert np.isnan(told.sample(3000)[:, 0]).mean() == pytest.approx(0.3, abs=0.04)
