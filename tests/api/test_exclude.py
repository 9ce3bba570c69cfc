"""`exclude`: which rows a fit leaves out."""

import re
from contextlib import ExitStack
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pyclass
from pyclass.api.base import stored_of
from pyclass.api.training import Training
from pyclass.kernel.rhythms import LONGEST
from pyclass.pipeline.tables import open_table, write_tape
from pyclass.pipeline.waits import UsualWaits
from pyclass.records.options import ReadOptions
from pyclass.records.periods import Period, periods_of
from pyclass.records.table import RUN
from pyclass.report.summary import summarise

TIMES = pd.date_range("2026-03-01", periods=24 * 20, freq="h")
ROWS = np.arange(len(TIMES))
DAYS = range(24, 24 * 5)  # These are the rows of 2 to 5 March.
ISO = "%Y-%m-%d %H:%M:%S"


def log(times=TIMES, **columns):
    """The whole part of `x` is a row's number, shuffled by a known rule."""
    clock = {} if times is None else {"time": times}
    return pd.DataFrame({**clock, "x": ROWS * 77 % len(ROWS) + 0.5, **columns})


def left_out(source, *stretches, **options):
    with open_table(source, ReadOptions(exclude=periods_of(stretches), **options)) as table:
        kept = table.read(0, table.n_rows)[:, 0]
    return np.flatnonzero(~np.isin(log().x, kept)).tolist()


@pytest.mark.parametrize(
    ("times", "stretch", "rows"),
    [
        (TIMES, ("2026-03-02", "2026-03-05"), DAYS),
        (TIMES, (date(2026, 3, 2), datetime(2026, 3, 2, 3)), range(24, 28)),
        (TIMES, (TIMES[7], TIMES.to_numpy()[9]), range(7, 10)),
        (TIMES, (None, "2026-03-01"), range(24)),
        (TIMES, "2026-03-20T22:00..", range(478, 480)),
        (TIMES - pd.Timedelta(days=1), "..2026-02", range(24)),
        (TIMES.strftime("%d/%m/%Y %H:%M"), "02/03/2026..05/03/2026", DAYS),
        (TIMES.strftime("%m/%d/%Y %H:%M"), "03/02/2026..03/05/2026 23:00", DAYS),
        (TIMES.strftime("%d.%m.%Y %H:%M"), "2026-03-02..2026-03-05", DAYS),
        (TIMES.strftime(ISO + "+09:00"), "2026-03-02..2026-03-05", DAYS),
        (TIMES.tz_localize("Asia/Tokyo"), "2026-03-02..2026-03-05", DAYS),
        (TIMES.tz_localize("Asia/Tokyo"), "2026-03-01T00:00Z..2026-03-01T01:00Z", [9, 10]),
        (1772323200 + 3600 * ROWS, "2026-03-02..2026-03-05", DAYS),
        (1772323200 + 3600 * ROWS, (1772323200, 1772326800), [0, 1]),
        (TIMES.strftime("%b %d %H:%M:%S"), "Mar 02..Mar 05", DAYS),
        (TIMES.strftime("%H:%M:%S"), "03:00..03:30", range(3, 480, 24)),
        (TIMES.strftime("%H:%M:%S"), "3..5", [2, 3, 4]),
        (ROWS / 2, (1.5, 2.5), [3, 4, 5]),
        (ROWS / 2, "PT1.5S..PT2S", [3, 4]),
        (None, (3, 5), [2, 3, 4]),
        (TIMES.where(ROWS != 30), "2026-03-02..2026-03-05", DAYS),
    ],
)
def test_the_rows_of_a_stretch(times, stretch, rows):
    assert left_out(log(times), stretch) == list(rows)


def test_files_tapes_and_arrays(tmp_path):
    parted = log(TIMES.strftime("%H:%M"), date=TIMES.strftime("%d.%m.%Y"))
    parted[::-1].to_csv(tmp_path / "log.csv", index=False)
    write_tape(log(), tmp_path / "log.tape").close()
    assert left_out(tmp_path / "log.csv", "02.03.2026..05.03.2026 23:00") == list(DAYS)
    assert left_out(tmp_path / "log.tape", "2026-03-02..2026-03-05") == list(DAYS)
    assert left_out(log(None).to_numpy(), (4, 5), (5, 6), (479, None)) == [3, 4, 5, 478, 479]


def test_a_stretch_of_one_device_restarts_only_its_stream():
    options = {"by": "unit", "side": {"unit": "categorical"}, "in_order": True}
    frame, stretch = log(unit=["a@1", "b"] * 240), "a@1@2026-03-02T00:00..2026-03-02T01:00"
    assert left_out(frame, stretch, **options) == [24]
    with open_table(frame, ReadOptions(exclude=periods_of(stretch), **options)) as table:
        runs = table.read(0, 479)[:, [column.name for column in table.columns].index(RUN)]
    assert runs.tolist() == [0, 1] * 12 + [1] + [2, 1] * 227


def test_nothing_is_inferred_from_what_is_left_out():
    frame = log(mode=np.where(ROWS % 3, "on", "off"), y=np.sin(ROWS).round(1)).astype({"y": object})
    frame.loc[DAYS, ["x", "mode", "y"]] = [-9999, "broken", "burnt out"]
    model = pyclass.fit(frame, exclude=[("2026-03-02", "2026-03-05"), ("2027-01-01", None)])
    found, expected = (summarise(stored_of(m)) for m in (model, pyclass.fit(frame.drop(DAYS))))
    assert found["columns"] == expected["columns"]
    assert set(found["notes"]) - set(expected["notes"]) == {
        "exclude left out 96 of the rows",
        "exclude '2027-01-01..' matches no row",
    }


def test_whole_batches_may_be_left_out():
    batches = (log()[start : start + 24] for start in range(0, 480, 24))
    assert left_out(batches, "..2026-03-02", "2026-03-19..") == [*range(48), *range(432, 480)]


def test_labels_and_weights_stay_with_their_rows():
    frame, options = log()[::-1], ReadOptions(exclude=periods_of("..2026-03-05"), in_order=True)
    with ExitStack() as stack:
        training = Training.open(stack, frame, options, frame.x > 99, frame.x // 9, None)
        values, weights, labels = training.read(slice(0, training.table.n_rows))
    assert values[:, 0].tolist() == [x for x in log().x[120:] if x > 9]
    assert (weights == values[:, 0] // 9).all()
    assert (labels == (values[:, 0] > 99)).all()
    with pytest.raises(pyclass.PyclassError, match="labels: got 360 for 480 records"):
        pyclass.fit(frame, labels=ROWS[:360] % 2, exclude=["..2026-03-05"])


@pytest.mark.parametrize(
    ("times", "exclude", "words"),
    [
        (TIMES, ["2026-02-30.."], "cannot read '2026-02-30'"),
        (TIMES, [("2026-03-02", "soon")], "'2026-03-02..soon': cannot read 'soon'"),
        (TIMES, ["02/03/2026.."], "cannot read '02/03/2026'"),
        (TIMES, ["10:00..11:00"], "cannot read '10:00'"),
        (TIMES, [(3, 5)], "cannot read '3'"),
        (TIMES, ["2026-03-05..2026-03-04"], "'2026-03-05..2026-03-04': it runs backwards"),
        (TIMES, ("2026-03-02", "2026-03-05"), "'2026-03-02' is no stretch"),
        (TIMES, [(None, None)], "(None, None) is no stretch"),
        (TIMES, 5, "a list of stretches, not 5"),
        (TIMES, ["a@2026-03-02.."], "it names a device"),
        (TIMES, ["2026-01-01.."], "leaves no records"),
        (None, ["2026-03-02.."], "no column of times"),
        (None, [(-5, None)], "'-5' is no row's number"),
        (None, [(5, 3)], "runs backwards"),
    ],
)
def test_a_wrong_stretch_is_named(times, exclude, words):
    with pytest.raises(pyclass.PyclassError, match=re.escape(words)):
        pyclass.fit(log(times), exclude=exclude)


@given(st.text(min_size=1))
def test_any_device_can_be_spelled(device):
    text = str(Period("1", "2", device))
    assert text.isprintable()
    assert Period.of(text)[:2] == ("1", "2")
    assert Period.of(text).names(device)
    assert not Period.of(text).names(device + "x")


@pytest.mark.parametrize("device", [(), ("a",)])
def test_stretches_that_are_left_out_are_no_usual_silences(device):
    source = pd.concat([log(unit="a"), log(unit="b")]).sort_values("time", kind="stable")
    stretches = [(f"2026-03-{day}", f"2026-03-{day + 1}", *device) for day in (11, 14, 17)]
    model = pyclass.fit(source, by="unit", classes=1, exclude=stretches)
    waits = UsualWaits.of(stored_of(model).schema)
    longest = [own[LONGEST] for own in (waits.source, *waits.devices.values())]
    assert longest == pytest.approx([3600] * 3)
