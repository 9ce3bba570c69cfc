"""What test_new_family.py asks of its copy of pyclass, which has the family in exponential.c."""

import json

import needs
import numpy as np
import pytest
from exports import Export, assert_agrees, encoded
from scipy import integrate, stats

import pyclass
from pyclass.export.footprint import spare_parts
from pyclass.kernel.adjust import Adjuster, Prior
from pyclass.kernel.passes import EStep, Records, gather

TYPES = {"wait": "exponential"}
MEANS = np.array([0.2, 3.0])  # so small that whole numbers could not pass for them
STEP = 1e-4


def table(count=3000, seed=0):
    rng = np.random.default_rng(seed)
    group = (np.arange(count) % 3 == 0).astype(int)
    return {"level": rng.normal(10 * group), "wait": rng.exponential(MEANS[group])}


@pytest.fixture(scope="module")
def model():
    return pyclass.fit(table(), types=TYPES, precision={"wait": STEP})


def test_it_finds_the_classes_and_their_densities(model):
    assert [column.kind for column in model.columns] == ["real", "exponential"]
    assert model.n_classes == 2
    fresh = table(seed=1)
    true = sum(
        share * stats.norm.pdf(fresh["level"], level) * stats.expon.pdf(fresh["wait"], scale=mean)
        for share, level, mean in zip((2 / 3, 1 / 3), (0, 10), MEANS, strict=True)
    )
    assert np.abs(model.score_samples(fresh) - np.log(true)).mean() < 0.05


def test_its_length_is_the_integral_over_the_rate():
    waits = np.random.default_rng(0).exponential(0.3, 200)
    model = pyclass.fit({"wait": waits}, types=TYPES, precision={"wait": STEP}, classes=1)
    tables = model._stored.tables
    (feature,) = tables.layout.features
    rates = np.linspace(1, 8, 4001)
    log_joint = stats.expon.logpdf(rates, scale=1 / (feature.origin + 1 / feature.scale))
    log_joint += (stats.expon.logpdf(waits[:, None], scale=1 / rates) + np.log(STEP)).sum(axis=0)
    top = log_joint.max()
    expected = -top - np.log(integrate.trapezoid(np.exp(log_joint - top), rates))

    one_class = np.zeros(len(waits), np.int32)
    sums = gather(EStep(tables, exact=True), Records(waits[:, None]), one_class).stats
    cost = Adjuster(tables.layout, Prior(), sums).block_costs(sums, np.zeros((1, 1), np.int32))
    assert cost.item() == pytest.approx(expected, abs=1e-6)
    assert 0 < expected < model.message_length < expected + 10  # the tree and the background


def test_it_samples_the_distribution(model):
    drawn = model.sample(20_000)
    for waits, mean in zip(
        (drawn["wait"][drawn["level"] < 5], drawn["wait"][drawn["level"] > 5]), MEANS, strict=True
    ):
        assert len(np.unique(waits)) == len(waits)
        assert waits.min() >= 0
        assert waits.mean() == pytest.approx(mean, rel=0.08)
        assert stats.kstest(waits / waits.mean(), "expon").statistic < 0.02


def test_it_imputes_the_mean(model):
    filled = model.impute({"level": [0.0, 10.0], "wait": [np.nan, np.nan]})
    np.testing.assert_allclose(filled["wait"], MEANS, rtol=0.08)


def test_it_alarms_at_the_stated_rate(model):
    assert 0.005 < model.classify(table(10_000, seed=2), alarm_rate=0.01).anomaly.mean() < 0.02
    for wait in (9.0, -1.0):
        verdict = model.classify_one({"level": 0.0, "wait": wait})
        assert (verdict.anomaly, verdict.cause) == (True, "wait")


def test_it_is_reported(model):
    for found, mean in zip(json.loads(model.report("json"))["classes"], MEANS, strict=True):
        (entry,) = (entry for entry in found["columns"] if entry["name"] == "wait")
        assert (entry["mean"], entry["deviation"]) == pytest.approx((mean, mean), rel=0.08)
    assert "exponential" in model.report()
    needs.module("matplotlib")
    assert "exponential" in model.report("html")


def test_it_is_saved_and_loaded(model, tmp_path):
    model.save(tmp_path / "model")
    loaded = pyclass.load(tmp_path / "model")
    assert loaded.message_length == model.message_length
    np.testing.assert_array_equal(loaded.score_samples(table()), model.score_samples(table()))


def test_a_learner_takes_it():
    learner = pyclass.Learner(types=TYPES)
    learner.learn(table())
    filled = learner.model.impute({"level": [0.0, 10.0], "wait": [np.nan, np.nan]})
    np.testing.assert_allclose(filled["wait"], MEANS, rtol=0.1)


@pytest.mark.parametrize("form", ["array", "columns", "file"])
def test_a_value_outside_its_support_is_refused(form, tmp_path):
    waits = np.array([0.0, 0.5, -0.25, 1.5])
    (tmp_path / "waits.csv").write_text("wait\n" + "".join(f"{wait}\n" for wait in waits))
    sources = {"array": waits[:, None], "columns": {"wait": waits}, "file": tmp_path / "waits.csv"}
    with pytest.raises(pyclass.PyclassError, match=r"-0\.25.* from 0 up"):
        pyclass.fit(sources[form], types={0: "exponential"})


@pytest.mark.parametrize("learn", [False, True], ids=["score", "learn"])
def test_the_leanest_export_agrees_with_the_host(model, learn, tmp_path, tmp_path_factory):
    exported = Export(model, tmp_path, tmp_path_factory.getbasetemp(), learn)
    parts = spare_parts(model._stored, learn)
    assert {"PC_WITHOUT_COUNT", "PC_WITHOUT_ANGLES"} <= set(parts)
    flags = ("-O0", *(f"-D{part}" for part in parts))
    records = encoded(model, table(600, seed=3))
    if not learn:
        records[::7, 1] = np.nan
        assert_agrees(model, records, exported.answers(records, flags=flags))
        return
    records[:, 1] *= 3
    answers = exported.answers(records, 50, tmp_path / "update", 1, 1, flags=flags)
    unchanged = model.classify(records).surprise
    gain = 2 - np.log(3)  # the divergence of an exponential from one with a third of its mean
    assert (unchanged - answers["surprise"])[400:].mean() == pytest.approx(gain, abs=0.35)
