"""`fit` with default options, on real logs."""

import logs
import needs
import numpy as np
import pandas as pd
import pytest

import pyclass


@pytest.fixture(scope="module")
def pump():
    first, second = logs.halves(logs.healthy("pump"))
    return pyclass.fit_sequence(first), first, second


@pytest.mark.parametrize("sequence", [None, True, False])
@pytest.mark.parametrize("name", logs.HEALTHY)
def test_a_healthy_log_has_few_classes_and_few_alarms(name, sequence):
    first, second = logs.halves(logs.healthy(name))
    model = pyclass.fit(first, sequence=sequence)
    assert model.n_records == len(first)
    assert model.n_classes <= 12 or sequence is False
    assert model.classify(second).anomaly.mean() <= 0.01


@pytest.mark.parametrize("kind", logs.DEADLINES)
def test_a_planted_fault_is_flagged_in_time_with_its_cause(pump, kind):
    (model, first, second), rng = pump, np.random.default_rng(0)
    for name in ("Current", "Pressure", "Voltage") if kind == "step" else first.columns:
        faulty = second.iloc[: 1000 + logs.DEADLINES[kind]].copy()
        faulty.loc[faulty.index[1000:], name] = logs.plant(
            kind, faulty[name].to_numpy()[1000:], first[name], rng
        )
        verdicts = model.classify(faulty)
        assert verdicts.cause[1000:][verdicts.anomaly[1000:]][:1].tolist() == [name]


@pytest.mark.parametrize("kind", logs.DEADLINES)
def test_a_plain_fit_catches_them_too(pump, kind):
    (_, first, second), rng = pump, np.random.default_rng(0)
    model = pyclass.fit(first)
    for name in ("Current", "Pressure", "Voltage") if kind == "step" else first.columns:
        faulty = second.iloc[: 1000 + 2 * logs.DEADLINES[kind]].copy()
        later = faulty[name].to_numpy()[1000:]
        faulty.loc[faulty.index[1000:], name] = logs.plant(kind, later, first[name], rng)
        verdicts = model.classify(faulty)
        assert name in verdicts.cause[1000:][verdicts.anomaly[1000:]]


def test_a_table_in_the_order_of_its_many_groups_is_no_log():
    rng = np.random.default_rng(0)
    centres = rng.permutation(np.indices((6, 6)).reshape(2, -1).T * 8)
    model = pyclass.fit(rng.normal(centres.repeat(100, axis=0)))
    assert model.n_classes == 36 and not model._stored.drifts


def test_skab():
    flags, faults, early = [], [], []
    for readings, faulty in logs.skab_faults():
        flags += pyclass.fit(readings[:400]).classify(readings[400:]).anomaly.tolist()
        faults += faulty[400:].tolist()
        early += (faulty[400:].cumsum() == 0).tolist()
    flags, faults = np.array(flags), np.array(faults)
    assert 2 * (flags & faults).sum() / (flags.sum() + faults.sum()) >= 0.86
    assert flags[~faults].mean() <= 0.07
    assert flags[early].mean() <= 0.02


def test_a_plain_fit_says_first_that_the_rows_are_a_log():
    readings, _ = next(logs.skab_faults())
    note = pyclass.fit(readings[:400], max_classes=6)._stored.log.notes[0]
    assert note.startswith("the rows are a log") and "--no-sequence" in note


@pytest.mark.parametrize("seed", [0, 1])
def test_a_pump_that_seldom_runs_costs_the_water_network_few_false_alarms(seed):
    folder = needs.shared("data/plants/water")
    healthy, later = (pd.read_csv(folder / f"{part}.csv.gz") for part in ("train", "test"))
    fault = later.pop("fault").to_numpy()
    flagged = pyclass.fit(healthy, seed=seed).classify(later).anomaly
    assert flagged[fault == 0].mean() <= 0.01 and flagged[fault == 1].mean() >= 0.55
