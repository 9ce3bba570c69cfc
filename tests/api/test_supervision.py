import numpy as np
import pytest
from synthetic import blobs, write_csv

import pyclass

RECORDS, TRUTH = blobs([[0, 0], [9, 0], [0, 9], [9, 9]], [200, 150, 100, 50])


def names(model, records):
    by_number = {found.number: found.name for found in model.classes}
    return np.array([by_number[number] for number in model.predict(records)])


@pytest.mark.parametrize("unknown", [None, "", float("nan")])
def test_a_few_labels_name_their_classes_and_others_still_appear(unknown):
    labels = [unknown] * len(TRUTH)
    for k, name in ((1, "east"), (3, "corner")):
        for row in np.flatnonzero(k == TRUTH)[:3]:
            labels[row] = name
    model = pyclass.fit(RECORDS, labels=labels)
    assert [found.name for found in model.classes] == ["new 0", "east", "new 2", "corner"]
    assert (model.predict(RECORDS) == TRUTH).all()


def test_labels_for_every_row_are_kept_even_where_the_data_disagree():
    labels = np.where(TRUTH > 0, 7 + np.arange(500) % 2, 3)
    model = pyclass.fit(RECORDS, labels=labels)
    assert sorted(found.name for found in model.classes) == ["3", "7", "8"]
    assert (names(model, RECORDS[TRUTH == 0]) == "3").mean() > 0.97


def test_one_labelled_row_in_a_large_table():
    records, truth = blobs([[0], [9]], [90_000, 60_000])
    labels = np.full(len(truth), -1)
    labels[np.flatnonzero(truth)[-1]] = 5
    assert [found.name for found in pyclass.fit(records, labels=labels).classes] == ["new 0", "5"]


def test_labels_and_weights_from_columns(tmp_path):
    labels, weights = np.array(["a", "", "", "d"])[TRUTH], np.arange(500) % 3
    table = {"x": RECORDS[:, 0], "kind": labels, "y": RECORDS[:, 1], "w": weights}
    model = pyclass.fit(write_csv(tmp_path / "t.csv", table), labels="kind", weights="w")
    direct = pyclass.fit(RECORDS, labels=labels, weights=weights)
    assert [column.name for column in model.columns] == ["x", "y"]
    assert model.classes == direct.classes
    assert model.message_length == pytest.approx(direct.message_length)
    model.save(tmp_path / "m")
    assert pyclass.load(tmp_path / "m").classes == model.classes


def test_too_many_labels_for_the_limit():
    with pytest.raises(pyclass.PyclassError, match="labels name 4 classes"):
        pyclass.fit(RECORDS, labels=TRUTH, max_classes=3)


def test_restarts_report_their_odds(monkeypatch):
    ticks = iter(range(10**9))
    monkeypatch.setattr("time.monotonic", lambda: next(ticks))  # a second for each pass
    model = pyclass.fit(RECORDS, time_limit=600)
    monkeypatch.undo()
    log = model._stored.log
    assert log.tries > 3
    assert log.rivals[0].length == pytest.approx(model.message_length, abs=0.1)
    assert model.n_classes == 4
    assert "odds against" in model.report()
    assert log.seconds_to_better > 600 / log.tries
