"""Pauses, files that run on, and files that are not in time order."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyclass
from pyclass.cli import main
from pyclass.kernel.clock import FIRST_STATE, find_pauses
from pyclass.pipeline import ordering

_rng = np.random.default_rng(0)
_minutes = np.arange(9000)
LOG = pd.DataFrame(
    {
        "time": pd.Timestamp("2025-03-01") + pd.to_timedelta(_minutes, "min"),
        "temp": (20 + 5 * np.sin(_minutes * 2 * np.pi / 1440) + _rng.normal(0, 0.05, 9000)).round(
            2
        ),
        "hum": _rng.normal(50, 1, 9000).round(1),
    }
)
BY_DAY = LOG[LOG.index % 1440 < 1000]


@pytest.fixture(scope="module")
def model():
    return pyclass.fit_sequence(LOG[:3000])


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(table, name):
    table.to_csv(name, index=False)
    return name


def pauses_by_the_rule(times, horizon):
    """As docs/reference/time.md gives it."""
    found, intervals = [False], []
    for step in np.diff(times):
        recent = sorted(intervals[max(len(intervals) // horizon - 1, 0) * horizon :])
        usual = np.inf if len(recent) < 3 else recent[-1 if len(intervals) < horizon else -3]
        found.append(abs(step) > 10 * usual)
        intervals += [step] * int(step > 0)
    return found


@settings(derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([0, 1, 1, 1, 2, 9, 30, 500, -1, -90]), max_size=200), st.data())
def test_pauses_follow_the_rule_in_each_stream(steps, data):
    times = np.cumsum([0.0, *steps])
    each = st.lists(st.integers(0, 1), min_size=len(times), max_size=len(times))
    streams = np.array(data.draw(each), np.int32)
    pauses = find_pauses(times, streams, np.array([FIRST_STATE] * 2), 8, 0)[0]
    for stream in set(streams):
        assert pauses[streams == stream].tolist() == pauses_by_the_rule(times[streams == stream], 8)


def test_a_pause_restarts_the_forecasts(model):
    days = [day for _, day in BY_DAY.groupby(BY_DAY.index // 1440)]
    alone = np.hstack([model.classify(day).surprise for day in days])
    np.testing.assert_allclose(model.classify(BY_DAY).surprise, alone)
    assert model.classify(BY_DAY.drop(columns="time")).anomaly[1000]


def test_training_on_pauses_hides_no_step():
    probe = LOG[8700:].assign(temp=lambda rows: rows.temp + (rows.index >= 8900))
    assert pyclass.fit_sequence(BY_DAY[:5000]).classify(probe).anomaly[200]


def test_so_too_from_a_tape_or_a_file_for_each_day():
    expected = pyclass.fit_sequence(BY_DAY[:3000]).message_length
    assert main(["tape", saved(BY_DAY[:3000], "log.csv"), "-o", "log.tape"]) == 0
    untimed = BY_DAY.drop(columns="time")
    days = [saved(untimed[at : at + 1000], f"{at}.csv") for at in (0, 1000, 2000)]
    for source in "log.tape", days:
        assert pyclass.fit_sequence(source).message_length == pytest.approx(expected)


def test_a_file_is_a_new_stream_unless_the_clock_runs_on(model):
    first, second, earlier = LOG[4000:4100], LOG[4100:4200], LOG[3500:3600]
    for tables, joins in ([first, second], True), ([first, earlier], False):
        for columns in ["time", "temp", "hum"], ["temp", "hum"]:
            paths = [saved(table[columns], f"{at}.csv") for at, table in enumerate(tables)]
            wholes = [pd.concat(tables)] if joins and "time" in columns else tables
            expected = np.hstack([model.classify(whole).surprise for whole in wholes])
            np.testing.assert_allclose(model.classify(paths).surprise, expected)


@pytest.mark.parametrize("order", ["newest first", "shuffled", "halves swapped"])
def test_a_file_is_put_in_time_order_and_its_results_keep_their_rows(model, order):
    table = LOG[4000:4400].assign(temp=lambda rows: rows.temp + 2 * (rows.index >= 4300))
    rows = {
        "newest first": np.arange(400)[::-1],
        "shuffled": np.random.default_rng(0).permutation(400),
        "halves swapped": np.roll(np.arange(400), 150),
    }[order]
    expected, path = model.classify(table), saved(table.iloc[rows], "new.csv")
    np.testing.assert_allclose(model.classify(path).surprise, expected.surprise[rows])
    np.testing.assert_array_equal(model.predict(path), model.predict(table)[rows])
    model.save("m")
    flags = ["--keep=temp", "--events=events.jsonl", "--alarm-after=1", "-o", "out.csv"]
    assert main(["score", "m", path, *flags]) == 0
    assert pd.read_csv("out.csv").temp.tolist() == pytest.approx(table.temp.iloc[rows].tolist())
    raised = json.loads(Path("events.jsonl").read_text().splitlines()[0])
    assert rows[raised["row"] - 1] == expected.anomaly.argmax() == 300
    fitted = pyclass.fit_sequence(path, labels=(rows >= 300).astype(int))
    assert fitted.predict(table).tolist() == [0] * 300 + [1] * 100


def test_a_long_file_is_ordered_a_block_at_a_time(model, monkeypatch):
    monkeypatch.setattr(ordering, "MOST_ROWS", 500)
    table = LOG[4000:5200][::-1]
    parts = [table[:300], table[300:600], table[600:900], table[900:]]
    expected = [model.classify(half[::-1]).surprise[::-1] for half in (table[:600], table[600:])]
    np.testing.assert_allclose(model.classify(parts).surprise, np.hstack(expected))


def test_a_repeated_hour_and_duplicates_change_nothing(model):
    table = LOG[4000:4300]
    expected = model.classify(table).surprise
    repeated = table.assign(time=table.time - pd.to_timedelta(1 * (table.index >= 4140), "h"))
    for times in repeated, table.assign(time=table.time.dt.floor("2min")):
        np.testing.assert_allclose(model.classify(times).surprise, expected)
        np.testing.assert_allclose(model.classify(times[::-1]).surprise, expected[::-1])


def test_a_learner_leaves_a_table_of_unrelated_dates_as_it_is():
    table = LOG[:300].assign(time=LOG.time.sample(300, random_state=0).to_numpy())
    found, expected = (pyclass.Learner(time=time).learn(table).surprise for time in (None, False))
    np.testing.assert_array_equal(found, expected)


def test_the_column_can_be_named_or_ruled_out():
    table = BY_DAY[:2000].assign(time=lambda rows: rows.index).rename(columns={"time": "k"})
    named = pyclass.fit_sequence(table[["temp", "hum", "k"]], time="k")
    assert named.message_length == pytest.approx(pyclass.fit_sequence(BY_DAY[:2000]).message_length)
    without = pyclass.fit_sequence(BY_DAY[:2000], time=False)
    assert without.message_length == pyclass.fit_sequence(table[["temp", "hum"]]).message_length
    with pytest.raises(pyclass.PyclassError, match="no column 'when'"):
        pyclass.fit_sequence(table, time="when")


def test_an_order_that_depends_on_day_and_month_needs_the_format():
    dates = ["01.02.2025", "02.01.2025", "03.04.2025", "04.03.2025"] * 10
    table = pd.DataFrame({"date": dates, "tag": ["a", "b"] * 20, "value": np.arange(40) % 7})
    with pytest.raises(pyclass.PyclassError, match="--time-format"):
        pyclass.fit(table, pivot=("tag", "value"))
    assert pyclass.fit(table, pivot=("tag", "value"), time_format="%d.%m.%Y").n_records == 40


def test_a_live_source_is_taken_as_it_comes_with_a_note(caplog):
    parts = [LOG[200:400], LOG[:200]]
    found = pyclass.Learner().learn(iter(parts))
    assert (found.label[:100] == -1).all()
    assert caplog.text.count("the time runs back") == 1


SPELLINGS = {
    "iso": lambda times: times.dt.strftime("%Y-%m-%dT%H:%M:%S+01:00"),
    "day first": lambda times: times.dt.strftime("%d.%m.%Y %H:%M"),
    "padded": lambda times: times.dt.strftime(" %Y-%m-%d %H:%M"),
    "no date": lambda times: times.dt.strftime("%H:%M:%S"),
    "unix": lambda times: (times - pd.Timestamp(0)).dt.total_seconds(),
    "native": lambda times: times,
}


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_records_one_by_one_pause_where_a_frame_does(spell):
    log = BY_DAY.assign(time=spell(BY_DAY.time + pd.Timedelta(days=14)))
    model, later = pyclass.fit_sequence(log[:1900], classes=2), log[1900:2100]
    scorer = model.scorer()
    alone = [scorer.classify_one(record).surprise for record in later.to_dict("records")]
    apart = [
        model.classify(day.drop(columns="time")).surprise for day in (later[:100], later[100:])
    ]
    assert alone == pytest.approx(np.concatenate(apart))
    assert alone == pytest.approx(model.classify(later).surprise)


def test_a_row_of_a_frame_is_a_record_for_a_model_with_a_total():
    log = LOG[:400].assign(kwh=LOG.hum.cumsum() ** 1.5)
    model = pyclass.fit_sequence(log[:300])
    scorer = model.scorer()
    alone = [scorer.classify_one(row).surprise for _, row in log[300:].iterrows()]
    assert "kwh" in [column.name for column in model.columns]
    assert alone == pytest.approx(model.classify(log[300:]).surprise)
