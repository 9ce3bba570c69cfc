"""`learn_one` must answer as `learn` does, which shares none of its short path."""

import pickle

import numpy as np
import pandas as pd
import pytest

import pyclass


def _log(count=900, drifts=True):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(count, 2))
    values = noise.cumsum(axis=0) if drifts else noise + 9.0 * (np.arange(count) > 600)[:, None]
    values[500, 0] += 200
    values[rng.random(count) < 0.02, 1] = np.nan
    seconds = 1_700_000_000 + 600 * np.arange(count) + 10**6 * (np.arange(count) > 700)
    return pd.DataFrame(
        {
            "time": pd.to_datetime(seconds, unit="s").astype(str),
            "a": values[:, 0],
            "b": values[:, 1],
        }
    )


def _devices():
    log = _log()
    log["unit"] = [f"pump{row % (2 if row < 400 else 3)}" for row in log.index]
    log["mode"] = [("on", "off", None, "idle")[row % (3 if row < 650 else 4)] for row in log.index]
    return log.to_dict("records"), {"by": "unit"}


def _late_key():
    records = _log().to_dict("records")
    return [r | ({"c": np.sin(at)} if at > 330 else {}) for at, r in enumerate(records)], {}


def _unix_times():
    log = _log()
    log["time"] = [int(pd.Timestamp(time).timestamp()) for time in log.time]
    return log.to_dict("records"), {}


def _start(chain):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(1400, 2)) + 3.0 * (np.arange(1400) // 25 % 2)[:, None]
    values[1100:, 1] += 9
    start = (pyclass.fit_sequence if chain else pyclass.fit)(values[:600])
    return values[600:].tolist(), {"start": start}


_CASES = {
    "drift": lambda: (_log().to_dict("records"), {}),
    "new class": lambda: (_log(drifts=False).to_dict("records"), {"half_life": 300}),
    "rows": lambda: (list(_log(drifts=False)[["a", "b"]].to_numpy()), {}),
    "rules": lambda: (_log().to_dict("records"), {"context": ["b"], "limits": {"a": (-9, 9)}}),
    "devices": _devices,
    "late key": _late_key,
    "unix times": _unix_times,
    "start": lambda: _start(False),
    "chain": lambda: _start(True),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", _CASES)
def test_answers_as_a_batch_does(case):
    (records, options), events, own_events = _CASES[case](), [], []
    whole = pyclass.Learner(**options, on_event=events.append)
    single = pyclass.Learner(**options, on_event=own_events.append)
    expected = whole.learn(records)
    found = pd.DataFrame([single.learn_one(record) for record in records])
    for name in ("label", "anomaly", "cause"):
        assert found[name].tolist() == getattr(expected, name).tolist()
    for name in ("probability", "surprise", "rarity"):
        np.testing.assert_allclose(found[name], getattr(expected, name), rtol=1e-6)
    assert own_events == events
    assert single.model.n_records == whole.model.n_records


def test_held_records_survive_a_pickle_a_bad_record_and_a_reused_dict():
    records, learner, reused = _log().to_dict("records"), pyclass.Learner(), {}
    for record in records[:555]:
        reused.update(record)
        learner.learn_one(reused)
    copy = pickle.loads(pickle.dumps(learner))
    learner.learn_one(records[555])
    for bad in ({"time": records[556]["time"], "a": "broken", "b": 1.0}, "text", 3):
        with pytest.raises(pyclass.PyclassError):
            learner.learn_one(bad)
    expected = pyclass.Learner().learn(records).rarity
    np.testing.assert_allclose(copy.learn(records[555:]).rarity, expected[555:])
    assert learner.model.n_records == 556


@pytest.mark.parametrize("bad", [True, np.False_, [1.0]])
def test_a_bad_cell_is_refused_at_once_and_costs_no_other_record(bad):
    learner = pyclass.Learner()
    for at, record in enumerate(_log()[:400].to_dict("records")):
        if at == 333:
            with pytest.raises(pyclass.PyclassError, match=r"column 'a'.*not a number"):
                learner.learn_one(record | {"a": bad})
        learner.learn_one(record)
    assert learner.model.n_records == 400


def test_an_ignored_column_may_hold_a_list():
    records, learner = _log()[:400].to_dict("records"), pyclass.Learner(ignore=["tags"])
    found = [
        learner.learn_one(record | {"tags": None if at % 37 else ["new"]}).rarity
        for at, record in enumerate(records)
    ]
    np.testing.assert_allclose(found, pyclass.Learner().learn(records).rarity, rtol=1e-6)


def test_refuses_rows_that_are_not_whole_records():
    for options in ({"window": 8}, {"pivot": ("name", "value")}):
        with pytest.raises(pyclass.PyclassError, match="give them to learn"):
            pyclass.Learner(**options).learn_one({"name": "a", "value": 1.0})
