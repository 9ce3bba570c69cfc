"""Context, hard limits and labels that are faults."""

import json
import pickle

import needs
import numpy as np
import pandas as pd
import pytest

import pyclass
from pyclass.cli import main
from pyclass.kernel.judging import nearest_squares


def pump(count, seed, load=(20, 80)):
    """The current follows the load, and the flow is noise."""
    rng = np.random.default_rng(seed)
    loads = rng.uniform(*load, count)
    current = 2 + loads / 10 + rng.normal(0, 0.05, count)
    return pd.DataFrame({"load": loads, "current": current, "flow": rng.normal(9, 1, count)})


def timed(table):
    return table.assign(time=pd.date_range("2026-03-02", periods=len(table), freq="min"))


@pytest.fixture(scope="module", params=["table", "log", "learner"])
def model(request):
    healthy = pump(3000, 0) if request.param == "table" else timed(pump(3000, 0))
    if request.param != "learner":
        return pyclass.fit(healthy, context=["load"], threads=1)
    learner = pyclass.Learner(context=["load"])
    learner.learn(healthy)
    return learner.model


def test_context_never_alarms_however_new_it_is(model):
    for load in (20, 80), (150, 400):
        verdicts = model.classify(pump(2000, 1, load))
        assert verdicts.anomaly.mean() < 0.004
        assert "load" not in verdicts.cause


def test_a_reading_that_its_context_does_not_explain_is_blamed(model):
    later = pump(300, 1, (60, 80))
    later.loc[200:, "current"] -= 3  # This is usual at a lower load.
    for again in model, pickle.loads(pickle.dumps(model)):
        verdicts = again.classify(later)
        assert verdicts.anomaly[200:].all() and set(verdicts.cause[200:]) == {"current"}
        assert again.classify_one(later.iloc[-1]).cause == "current"


def test_the_distance_is_that_of_the_normal_given_its_context():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(20_000, 4)) @ rng.normal(size=(4, 4))
    model = pyclass.fit(values, classes=1, covariance="full", context=[1, 3], max_components=1)
    centred, covariance = values[:50] - values.mean(axis=0), np.cov(values.T)

    def squares(at):
        return (centred[:, at] @ np.linalg.inv(covariance[np.ix_(at, at)]) * centred[:, at]).sum(1)

    whole, context = squares([0, 1, 2, 3]), squares([1, 3])
    expected = (whole - context) / (1 + (context / 25) ** 2)
    np.testing.assert_allclose(nearest_squares(model._stored.tables, values[:50]), expected, 0.02)


def test_a_mode_is_context_too():
    rng = np.random.default_rng(0)
    mode = rng.choice(["idle", "run"], 3000)
    table = pd.DataFrame({"mode": mode, "amps": rng.normal(np.where(mode == "run", 30, 5))})
    model = pyclass.fit(table, context="mode")
    assert model.classify_one({"mode": "idle", "amps": 30}).anomaly
    assert model.classify_one({"mode": "idle", "amps": 30}).cause == "amps"
    assert not model.classify_one({"mode": "new", "amps": 30}).anomaly
    assert model.classify(table).anomaly.mean() < 0.004


def test_an_event_says_what_the_reading_should_have_been(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    timed(pump(2000, 0)).to_csv("healthy.csv", index=False)
    later = timed(pump(60, 1, (69.9, 70.1)))
    later.loc[40:, "current"] = 5
    later.to_csv("later.csv", index=False)
    assert main(["fit", "healthy.csv", "--context", "load", "-o", "m"]) == 0
    assert main(["score", "m", "later.csv", "-o", "rows.csv", "--events", "e"]) == 0
    raised = json.loads((tmp_path / "e").read_text().splitlines()[0])
    assert (raised["row"], raised["cause"], raised["observed"]) == (41, "current", 5)
    assert raised["expected"] == pytest.approx(9, abs=0.15)


@pytest.mark.parametrize(
    ("plant", "context", "least", "most"),
    [
        ("solar", ["sun", "panel", "air"], 0.95, 0.002),
        ("turbofans", ["altitude", "mach", "throttle"], 0.92, 0.003),
    ],
)
def test_real_plants(plant, context, least, most):
    folder = needs.shared(f"data/plants/{plant}")
    model = pyclass.fit(folder / "train.csv.gz", by="unit", context=context)
    later = pd.read_csv(folder / "test.csv.gz")
    verdicts = model.classify(later)
    assert verdicts.anomaly[later.fault == 1].mean() >= least
    assert verdicts.anomaly[later.fault == 0].mean() <= most
    assert not set(verdicts.cause) & set(context)


@pytest.mark.parametrize("way", ["table", "log", "learner"])
def test_a_limit_always_alarms_and_changes_nothing_else(way):
    healthy, later = (timed(pump(1500, s)) if way == "log" else pump(1500, s) for s in (0, 1))

    def verdicts(**rules):
        if way != "learner":
            return pyclass.fit(healthy, **rules).refine(healthy).classify(later)
        learner = pyclass.Learner(**rules)
        learner.learn(healthy)
        return pickle.loads(pickle.dumps(learner)).learn(later)

    plain, limited = verdicts(), verdicts(limits={"flow": (7, None), "Load": (None, 79)})
    past = ((later.flow < 7) | (later.load > 79)).to_numpy()
    assert not limited.rarity[past].any()
    assert (limited.cause == np.where(later.load > 79, "load", "flow"))[past].all()
    if way == "learner":  # Its changes of class are prompted by its alarms.
        assert limited.anomaly[~past].mean() < 0.005
    else:
        assert np.array_equal(limited.rarity[~past], plain.rarity[~past])


def test_a_label_that_is_a_fault_alarms():
    rng = np.random.default_rng(0)
    state = rng.choice(["running", "stopped", "slow"], 900)
    speed = rng.normal(pd.Series(state).map({"running": 90, "stopped": 0, "slow": 40}))
    fitted = pyclass.fit({"speed": speed}, labels=state, alarm_on=["stopped"])
    for model in fitted, fitted.clustered(), pickle.loads(pickle.dumps(fitted)):
        assert ((model.classify({"speed": speed}).rarity == 0) == (state == "stopped")).all()
        assert model.classify_one([0]).anomaly and not model.classify_one([40]).anomaly
    assert pyclass.Learner(fitted).learn({"speed": [0.0, 90.0]}).anomaly.tolist() == [True, False]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"context": ["wind"]}, "context: the model has no column 'wind'"),
        ({"context": ["load", "current", "flow", "state"]}, "leave at least one reading"),
        ({"limits": {"flow": 95}}, "column 'flow': 95 is not a lower and an upper"),
        ({"limits": {"flow": (9, 3)}}, "column 'flow': 9.0 is not below 3.0"),
        ({"limits": {"flow": (float("nan"), 3)}}, "column 'flow'"),
        ({"limits": {"state": (0, 1)}}, "column 'state' holds no numbers"),
        ({"limits": [1, 2]}, "limits must map columns"),
        ({"alarm_on": ["off"]}, "no label 'off'; give labels too"),
        ({"alarm_on": ["of"], "labels": "state"}, "no label 'of'; the labels are"),
    ],
)
def test_a_wrong_rule_is_named(given, words):
    with pytest.raises(pyclass.PyclassError, match=words):
        pyclass.fit(pump(100, 0).assign(state=["on", "off"] * 50), **given)


def test_the_flag_of_limits(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pump(300, 0).to_csv("a.csv", index=False)
    assert main(["fit", "a.csv", "--limits", "flow=-5..12.5", "--limits=load=..70", "-o", "m"]) == 0
    assert pyclass.load("m")._stored.rules.limits == {"flow": (-5, 12.5), "load": (None, 70)}
    with pytest.raises(SystemExit):
        main(["fit", "a.csv", "--limits", "flow=high"])
    assert "'flow=high' is not COLUMN=LOW..HIGH" in capsys.readouterr().err
