"""`evaluate` against scikit-learn's metrics, and against plain loops over `score --events`."""

import json
import pickle
import tracemalloc

import needs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyclass
from pyclass.cli import main

pd = needs.module("pandas")
metrics = needs.module("sklearn.metrics")


def blobs(seed, names="abc", n=600):
    rng = np.random.default_rng(seed)
    codes = rng.integers(len(names), size=n)
    frame = pd.DataFrame(rng.normal(size=(n, 2)) + 2 * codes[:, None], columns=["x", "y"])
    return frame.round(3).assign(kind=np.array(list(names))[codes])


def batches(frame, size):
    return (frame[at : at + size] for at in range(0, len(frame), size))


@pytest.fixture(scope="module")
def labelled():
    return pyclass.fit(blobs(0), labels="kind")


def named(model, verdicts):
    names = {c.number: c.name for c in model.classes}
    return np.array([names[number] for number in verdicts.label])


def test_labels_agree_with_scikit_learn(labelled):
    frame = blobs(1, "abcd")
    frame.loc[::7, "kind"] = None
    result, known = labelled.evaluate(frame, labels="kind"), frame.dropna()
    verdicts = labelled.classify(known)
    truth, answers = known.kind.to_numpy(str), named(labelled, verdicts)
    assert (result.records, result.unlabelled) == (len(known), len(frame) - len(known))
    assert result.labels == [*result.classes, "d"]
    assert result.accuracy == pytest.approx(metrics.accuracy_score(truth, answers))
    matrix = metrics.confusion_matrix(truth, answers, labels=result.labels)
    assert result.confusion == matrix[:, :3].tolist()
    precision, recall, *_ = metrics.precision_recall_fscore_support(
        truth, answers, labels=result.labels, zero_division=0
    )
    assert list(result.precision.values()) == pytest.approx([*precision[:3], None])
    assert list(result.recall.values()) == pytest.approx(recall)
    assert "lacks 'd'" in str(result)
    assert sum(band["records"] for band in result.reliability) == len(known)
    for band in result.reliability:
        inside = (band["above"] < verdicts.probability) & (verdicts.probability <= band["up_to"])
        assert band["probability"] == pytest.approx(verdicts.probability[inside].mean())
        assert band["accuracy"] == pytest.approx((truth == answers)[inside].mean())


def test_every_way_of_giving_labels_agrees(labelled, tmp_path, capfd):
    frame = blobs(2)
    wanted = labelled.evaluate(frame, labels="kind")
    assert pickle.loads(pickle.dumps(wanted)).confusion == wanted.confusion
    for name, part in frame.groupby("kind"):
        (tmp_path / name).mkdir()
        part[["x", "y"]].to_csv(tmp_path / name / "part.csv", index=False)
    frame.to_json(tmp_path / "all.jsonl", orient="records", lines=True)
    for source, labels in [
        (frame[["x", "y"]].to_numpy(), frame.kind),
        (batches(frame, 37), list(frame.kind)),
        (frame.assign(kind=frame.kind.str.upper()), "kind"),
        (tmp_path / "all.jsonl", "kind"),
        (str(tmp_path / "*/part.csv"), "folder"),
    ]:
        assert labelled.evaluate(source, labels=labels).confusion == wanted.confusion
    labelled.save(tmp_path / "m")
    words = ["evaluate", f"{tmp_path}/m", f"{tmp_path}/all.jsonl", "--labels", "kind"]
    assert main(words) == 0
    assert capfd.readouterr().out == f"{wanted}\n"
    assert main([*words, "--json"]) == 0
    assert json.loads(capfd.readouterr().out) == vars(wanted)
    assert main([*words, "--json", "--html", "-"]) == 1


def test_a_class_with_no_label_stands_for_its_commonest():
    frame = blobs(3)
    model = pyclass.fit(frame, ignore=["kind"], classes=4)
    result = model.evaluate(frame, labels="kind")
    counts = metrics.cluster.contingency_matrix(frame.kind, model.predict(frame))
    assert result.confusion == counts.tolist()
    assert result.accuracy == pytest.approx(counts.max(axis=0).sum() / len(frame))
    assert result.reliability == []
    assert "sees the answers" not in str(result)
    assert "sees the answers" in str(pyclass.fit(frame).evaluate(frame, labels="kind"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either labels or faults"),
        ({"labels": "kind", "faults": "kind"}, "either labels or faults"),
        ({"labels": "sort"}, "no column 'sort'"),
        ({"labels": ["a"] * 5}, "got 5 for 1,200 rows"),
        ({"faults": [0] * 1201}, "got 1,201 for 1,200 rows"),
        ({"labels": [None] * 1200}, "no record has a label"),
        ({"labels": 3}, "name of a column"),
        ({"labels": range(1200)}, "over 1,000 different"),
        ({"faults": "kind", "alarm_rate": 2}, "alarm_rate"),
    ],
)
def test_mistakes(labelled, arguments, message):
    with pytest.raises(pyclass.PyclassError, match=message):
        labelled.evaluate(blobs(0, n=1200), **arguments)


def waves(seed):
    """Two recordings, whose rows alternate."""
    rng, rows = np.random.default_rng(seed), np.arange(8000)
    loud = (rows + 333 * (rows % 2)) // 700 % 2
    sound = rng.normal(size=len(rows)) * (1 + 0.5 * loud)
    return pd.DataFrame({"unit": np.where(rows % 2, "p", "q"), "sound": sound, "loud": loud})


@pytest.mark.parametrize("size", [50, 8000])
def test_a_window_has_a_label_only_if_all_its_samples_share_it(size):
    model = pyclass.fit(waves(0), window=32, hop=16, by="unit", labels="loud")
    assert ", with whole recordings held out;" in model.report()
    frame = waves(1)
    verdicts, loud = model.classify(frame), frame.loud.to_numpy()
    inside = [set(loud[row - 62 : row + 1 : 2]) for row in verdicts.row]
    pure = np.array([len(labels) == 1 for labels in inside])
    result = model.evaluate(batches(frame, size), labels="loud")
    matrix = metrics.confusion_matrix(
        loud[verdicts.row][pure].astype(str), named(model, verdicts)[pure], labels=result.labels
    )
    assert (result.confusion, result.unlabelled) == (matrix.tolist(), (~pure).sum())
    result = model.evaluate(batches(frame, size), faults=loud)
    assert result.faulty_records == sum(1 in labels for labels in inside)


def log(seed, n=1500, faults=12):
    """Two pumps report every minute. Some faults cannot be seen, and some upsets are no faults."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"pump": ["a", "b"] * (n // 2), "fault": 0})
    frame["time"] = pd.Timestamp("2026-01-01") + pd.to_timedelta(np.arange(n) // 2, "min")
    flow = rng.normal(40, 1, n)
    for start in rng.integers(n, size=faults):
        rows = np.arange(start, min(start + rng.integers(1, 40), n), 2)
        flow[np.minimum(rows + 2 * rng.integers(4), n - 1)] += rng.choice([0, 3, 9])
        frame.loc[rows, "fault"] = rng.choice([0, 1, 1])
    return frame.assign(flow=flow.round(2))


@pytest.fixture(scope="module")
def pumps(tmp_path_factory):
    path = tmp_path_factory.mktemp("pumps") / "m"
    pyclass.fit(log(0, faults=0), by="pump", ignore=["fault"]).save(path)
    return path


def by_loops(path, frame, rate):
    """Return each found fault's delay, the number of faults, and the number of false alarms."""
    data, events = path.with_name("log.csv"), path.with_name("events")
    frame.to_csv(data, index=False)
    words = ["score", path, data, "-o", path.with_name("out"), "--events", events]
    assert main([*map(str, words), "--alarm-rate", str(rate)]) == 0
    lines = [json.loads(line) for line in events.read_text().splitlines()]
    turns = {line["row"] - 1: line for line in lines if line.get("reason") != "ended"}
    flagged = pyclass.load(path).classify(frame, rate).anomaly
    delays, n_faults, n_false = {}, 0, 0
    for pump, own in frame.groupby("pump"):
        is_on, onset, last_row, before = False, None, -1, 0
        for at, (row, fault) in enumerate(own.fault.items()):
            if fault and not before:
                onset, n_faults = at, n_faults + 1
            before, last_row = fault, row if fault else last_row
            if row in turns and (is_on := turns[row]["event"] == "raised"):
                if last_row >= turns[row]["first_row"] - 1:
                    delays.setdefault((pump, onset), at - onset)
                else:
                    n_false += 1
            if is_on and fault and flagged[row]:
                delays.setdefault((pump, onset), at - onset)
    return list(delays.values()), n_faults, n_false, flagged


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(1, 1000), st.sampled_from([7, 100, 1500]), st.sampled_from([1e-4, 1e-3, 0.02]))
def test_faults_agree_with_the_events_of_score(pumps, seed, size, rate):
    frame, model = log(seed), pyclass.load(pumps)
    delays, n_faults, n_false, flagged = by_loops(pumps, frame, rate)
    result = model.evaluate(batches(frame, size), faults="fault", alarm_rate=rate)
    assert (result.faults, result.found, result.false_alarms) == (n_faults, len(delays), n_false)
    assert result.delay == pytest.approx(np.mean(delays) if delays else None)
    assert result.longest_delay == max(delays, default=None)
    assert result.delay_seconds == pytest.approx(60 * np.mean(delays) if delays else None)
    assert result.faulty_flagged == pytest.approx(metrics.recall_score(frame.fault, flagged))
    normal = frame.fault == 0
    assert result.normal_flagged == pytest.approx(flagged[normal].mean())
    assert result.false_alarms_per_1000 == pytest.approx(1000 * n_false / normal.sum())
    assert result.false_alarms_per_day == pytest.approx(1440 * n_false / normal[2:].sum())
    other = model.evaluate(frame, faults="fault", alarm_rate=1e-5)
    assert other.by_alarm_rate[1] == result.by_alarm_rate[1]


def test_a_log_that_comes_newest_first(pumps):
    frame, model = log(5), pyclass.load(pumps)
    wanted, backwards = model.evaluate(frame, faults="fault"), frame[::-1]
    assert wanted.found
    words = np.where(backwards.fault, "leak", np.resize(["", "OK", "0.0"], len(frame)))
    for faults in "fault", backwards.fault == 1, words:
        assert model.evaluate(backwards, faults=faults).by_alarm_rate == wanted.by_alarm_rate


def test_a_pause_is_not_time_without_false_alarms(pumps):
    frame = log(6, faults=0)
    frame.loc[700:, "time"] += pd.Timedelta(days=30)
    result = pyclass.load(pumps).evaluate(frame, faults="fault")
    assert result.normal_seconds == 60 * (len(frame) - 4)
    assert str(result).startswith("Found 0 of 0 faults")


def test_a_long_table():
    def long(frame):
        return frame.rename(columns={"pump": "sensor", "flow": "value"})

    model = pyclass.fit(long(log(0, faults=0)), pivot=("sensor", "value"))
    frame = long(log(1, faults=0))
    frame.loc[600:699, ["value", "fault"]] = 60, 1
    result = model.evaluate(frame.sort_values(["sensor", "time"]), faults="fault")
    assert (result.faults, result.found, result.faulty_records) == (1, 1, 100)


def test_a_sensor_of_a_long_table_gives_the_labels():
    wide = blobs(0, n=200).assign(time=pd.date_range("2026-01-01", periods=200, freq="min"))
    frame = wide.melt("time", ["kind", "x", "y"]).sort_values("time", kind="stable")
    model = pyclass.fit(frame, pivot=("variable", "value"), labels="kind")
    result, answers = model.evaluate(frame, labels="kind"), named(model, model.classify(frame))
    matrix = metrics.confusion_matrix(wide.kind.repeat(3), answers, labels=result.labels)
    assert result.confusion == matrix.tolist()
    with pytest.raises(pyclass.PyclassError, match="no column 'sort'"):
        model.evaluate(frame, labels="sort")


def test_a_key_that_only_faulty_records_have(labelled):
    records = blobs(1, n=40_000).to_dict("records")
    for record in records[39_000:39_010]:
        record["fault"] = "leak"
    result = labelled.evaluate(iter(records), faults="fault")
    assert (result.records, result.faults, result.faulty_records) == (40_000, 1, 10)
    assert "rows that lack 'fault'" in str(result)


def test_memory_is_flat(labelled):
    frame = blobs(4, n=2000).assign(fault=np.arange(2000) % 2)

    def peak(count, **truth):
        tracemalloc.start()
        labelled.evaluate((frame for _ in range(count)), **truth)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    for truth in {"labels": "kind"}, {"faults": "fault"}:
        assert peak(4, **truth) * 1.5 > peak(30, **truth)


def test_the_reports_give_the_held_out_accuracy(labelled):
    held_out = json.loads(labelled.report("json"))["held_out"]
    later = labelled.evaluate(blobs(9, n=3000), labels="kind")
    assert held_out["accuracy"] == pytest.approx(later.accuracy, abs=0.04)
    assert f"Held-out accuracy {held_out['accuracy']:.1%} on 600 records;" in labelled.report()


def test_a_key_that_first_comes_late_in_a_file(labelled, tmp_path):
    records = blobs(3, n=2500)[["x", "y"]].to_dict("records") * 4
    records[9000:9010] = [record | {"fault": "leak"} for record in records[9000:9010]]
    for name, times in ("plain", []), ("timed", range(1_750_000_000, 1_750_010_000)):
        for at, time in enumerate(times):
            records[at] = records[at] | {"time": time}
        (path := tmp_path / f"{name}.jsonl").write_text("\n".join(map(json.dumps, records)))
        result = labelled.evaluate(path, faults="fault")
        assert (result.records, result.faults, result.faulty_records) == (len(records), 1, 10)
