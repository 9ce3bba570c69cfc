"""Finding the time column and reading it, against Python's datetime."""

import io
from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import msgpack
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from tables import opened, stream, values

from pyclass.errors import PyclassError
from pyclass.feed.sources import read_raw_batches
from pyclass.formats.times import is_time
from pyclass.records.times import (
    find_time,
    iso_time,
    order_depends_on_format,
    read_all_times,
    read_times,
    read_wall_clock,
)
from pyclass.schema import Dialect
from pyclass.schema.time_column import TimeColumn

UTC = timezone.utc
START = datetime(2025, 5, 23, 21, 30)
N = np.arange(60)
NOISE = np.random.default_rng(0).normal(size=60).round(3)
PATTERNS = [
    *("%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%dT%H:%M:%S%z", "%Y/%m/%d %H:%M"),
    *("%d.%m.%Y %H:%M", "%d/%m/%Y %H:%M:%S", "%m/%d/%y %I:%M %p", "%d-%m-%y %H.%M.%S"),
    *("%d-%b-%Y %H:%M:%S", "%B %d, %Y %I:%M:%S %p", "%a, %d %b %Y %H:%M:%S %z"),
    *("%d/%b/%Y:%H:%M:%S %z", "%a %b %d %H:%M:%S %Y", "%Y%m%dT%H%M%S", "%Y%m%d%H%M%S"),
    *("%Y-%m-%d %H:%M:%S,%f", "[%Y-%m-%d %H:%M:%S]", "%H:%M:%S %d.%m.%Y", "%Y年%m月%d日 %H:%M"),
]


def only_batch(source):
    (batch,) = (batch for batch in read_raw_batches(source, Dialect()) if batch.n_rows)
    return batch


def in_memory(**columns):
    return only_batch(pd.DataFrame(columns))


def as_text(**columns):
    frame = pd.DataFrame({**columns, "reading": 1.5})
    return only_batch(stream(frame.to_csv(index=False)))


def times(batch, **options):
    return read_times(batch, find_time(batch, **options))[0]


def seconds(moments):
    return [(m if m.tzinfo else m.replace(tzinfo=UTC)).timestamp() for m in moments]


def log(count, step=timedelta(minutes=10), start=START):
    return [start + step * at for at in range(count)]


def spelled(moments, pattern):
    return [moment.replace(tzinfo=moment.tzinfo or UTC).strftime(pattern) for moment in moments]


def one_by_one(cells, column=None):
    found = []
    for cell in cells:
        batch = in_memory(time=[cell])
        time, column = read_times(batch, column or find_time(batch))
        column = TimeColumn.from_map(msgpack.unpackb(msgpack.packb(column.to_map())))
        found += time.tolist()
    return found, column


ZONES = st.integers(-48, 56).map(lambda quarters: timezone(timedelta(minutes=15 * quarters)))
MOMENTS = st.datetimes(datetime(1969, 1, 1), datetime(2068, 12, 31), timezones=ZONES)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.lists(MOMENTS, min_size=1, max_size=25),
    st.sampled_from(PATTERNS),
    st.sampled_from([in_memory, as_text]),
    st.booleans(),
)
def test_any_times_are_read_as_strptime_reads_them(moments, pattern, source, stated):
    texts = spelled([START, *moments], pattern)  # the first shows which is the day
    expected = [datetime.strptime(text, pattern) for text in texts]
    batch = source(time=texts)
    column = find_time(batch, ["time"], pattern if stated else None)
    assert_allclose(read_times(batch, column)[0], seconds(expected), rtol=0, atol=1e-6)
    written = seconds(moment.replace(tzinfo=None) for moment in expected)
    assert_allclose(read_wall_clock(batch, column), written, rtol=0, atol=1e-6)
    assert_array_equal(one_by_one(texts, column)[0], read_times(batch, column)[0])


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.lists(st.text("0123456789-/.:, TZ+%[]Mayäp", max_size=22), min_size=1, max_size=20))
def test_junk_among_times_spoils_none_of_them(junk):
    batch = in_memory(time=[*spelled(log(30), PATTERNS[0]), *junk])
    found = read_times(batch, TimeColumn(("time",), PATTERNS[0]))[0]
    assert_array_equal(found[:30], seconds(log(30)))


@pytest.mark.parametrize("count", [1, 40])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_spelling_is_found_and_read_after_any_other(pattern, count):
    batch = as_text(when=spelled(log(count), pattern))
    assert_array_equal(times(batch), seconds(log(count)))
    for fitted in ("%Y-%m-%dT%H:%M:%S", "%m/%d/%Y %H:%M", "%d.%m.%Y", "unix", "excel", ""):
        assert_array_equal(read_times(batch, TimeColumn(("when",), fitted))[0], seconds(log(count)))


@pytest.mark.parametrize(
    ("text", "iso"),
    [
        ("5/23/25 6:00 PM", "2025-05-23T18:00"),
        ("5/23/2025 12:05:00\u202fa.m.", "2025-05-23T00:05"),
        ("2025/5/3 6:0:7", "2025-05-03T06:00:07"),
        ("23. März 2025 06:00", "2025-03-23T06:00"),
        ("3 août 2025", "2025-08-03"),
        ("May 3rd, 2025 at 6 pm", "2025-05-03T18:00"),
        ("03MAY2025:06:00:00", "2025-05-03T06:00"),
        ("2025-05-03 24:00", "2025-05-04"),
        ("2025-05", "2025-05-01"),
        ("2025-05-03T06", "2025-05-03T06:00"),
        ("2025-05-03T06:00:00.250000001Z", "2025-05-03T06:00:00.250"),
        ("2025-05-03 06:00:00+02", "2025-05-03T04:00"),
        ("2025-05-03 06:00:00 -0330 NST", "2025-05-03T09:30"),
        ("2025-05-03 06:00 GMT+2", "2025-05-03T04:00"),
        ("2025-05-03T06:00+02:00[Europe/Paris]", "2025-05-03T04:00"),
        ("Sat May  3 06:00:00 CEST 2025", "2025-05-03T04:00"),
        ("May  3 06:00:00", "2000-05-03T06:00"),
        ("6:00:01.5", "1970-01-01T06:00:01.500"),
        ("2 days 01:00:00", "1970-01-03T01:00"),
        ("1.02:00:00", "1970-01-02T02:00"),
        ("23.05.2025 10:00 Uhr", "2025-05-23T10:00"),
        ("75:30.5", "1970-01-01T01:15:30.500"),
        (1746252000, "2025-05-03T06:00"),
        (1746252000_250, "2025-05-03T06:00:00.250"),
        (1746252000_250_000, "2025-05-03T06:00:00.250"),
        (1746252000_250_000_000, "2025-05-03T06:00:00.250"),
        (20250503, "2025-05-03"),
    ],
)
@pytest.mark.parametrize("source", [in_memory, as_text])
def test_one_row_is_enough(text, iso, source):
    expected = seconds([datetime.fromisoformat(iso)])
    assert_allclose(times(source(time=[text])), expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    "text", ["1.5", "12A", "1.2.3", "10.0.0.1", "1234-56", "16:90", "1:2", "Marker 12", "20250503"]
)
def test_what_only_resembles_a_time(text):
    assert not is_time(text)


@pytest.mark.parametrize("source", [in_memory, as_text])
def test_impossible_times_are_gaps_and_mixed_spellings_are_read(source):
    bad = ["2025-02-29 06:00", "2025-05-03 25:00", "0001-01-01", "ERR", "", "06:00", "x" * 99]
    good = ["2025-05-23T21:30:00Z", "2025-05-23T21:40:00.0Z", "23.05.2025 21:50", "1748037600"]
    found = read_times(source(time=(good + bad) * 3), TimeColumn(("time",), PATTERNS[0]))[0]
    assert_array_equal(found, (seconds(log(4)) + [np.nan] * len(bad)) * 3)
    assert np.isnan(read_times(source(other=good), TimeColumn(("time",), "unix"))[0]).all()


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("Time (s)", N / 10, N / 10),
        ("millis", 250 * N, N / 4),
        ("time_min", N % 10, 60 * (N % 10)),
        ("millis", 1.7e9 + 250 * N, 1.7e6 + N / 4),
        ("time", 45_000 + N / 2, 45_000 + N / 2),
        ("t", N / 4, N / 4),
        ("time", pd.to_timedelta(N, "s"), N),
    ],
)
def test_a_count_from_any_start_has_no_wall_clock(name, cells, expected):
    batch = in_memory(reading=NOISE, **{name: cells})
    assert_array_equal(times(batch), expected)
    assert np.isnan(read_wall_clock(batch, find_time(batch))).all()


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("T", 20 + N / 10),
        ("Ts", 20 + NOISE),
        ("time", abs(NOISE)),
        ("reaction_time", np.sort(abs(NOISE))),
        ("runtime", 100 + N % 2),
        ("epoch", N),
        ("RECORD", N),
        ("id", 1_700_000_000 + N),
        ("bytes", 1.7e9 + NOISE * 1e6),
        ("bytes_received", 1.7e9 + abs(NOISE * 1e6).cumsum().round()),
        ("lap", [f"1:{n * 37 % 60:02}" for n in N]),
        ("version", [f"1.{n}.3" for n in N]),
    ],
)
def test_readings_counters_and_identifiers_are_no_times(name, cells):
    assert find_time(as_text(**{name: cells})) is None
    assert name == "time" or find_time(as_text(**{name: cells[:1]})) is None


def test_the_time_of_the_record_is_chosen_among_several():
    columns = {"installed": "2019-01-01", "uptime": N, "seen": spelled(log(60), PATTERNS[0])}
    assert find_time(as_text(**columns)).names == ("seen",)
    assert find_time(only_batch(pd.DataFrame(columns)[:1])).names == ("seen",)
    assert find_time(as_text(**columns), skip=["seen"]).names == ("uptime",)
    assert find_time(only_batch(np.c_[1.7e9 + N, NOISE])) is None


@pytest.mark.parametrize("count", [1, 40])
@pytest.mark.parametrize(
    ("date", "time"),
    [
        ("%d/%m/%Y", "%H.%M.%S"),
        ("%d.%m.%y", "%H.%M.%S"),
        ("%Y-%m-%d 00:00:00", "%H:%M:%S"),
        ("%Y%m%d", "%I:%M %p"),
    ],
)
def test_a_date_and_a_time_in_two_columns(date, time, count):
    moments = log(count, start=datetime(2025, 5, 23, 10, 10, 0))
    batch = as_text(Time=spelled(moments, time), Date=spelled(moments, date))
    assert find_time(batch).names == ("Date", "Time")
    assert_array_equal(times(batch), seconds(moments))
    assert_array_equal(times(batch, names=["time", "date"]), seconds(moments))
    assert_array_equal(times(batch, time_format=f"{date[:8]} {time}"), seconds(moments))


def test_frames_give_instants_and_the_wall_clock_through_a_repeated_hour():
    arrow, polars = pytest.importorskip("pyarrow"), pytest.importorskip("polars")
    instants = log(30, start=datetime(2025, 10, 25, 23, 0, 0, 250_000, UTC))
    local = [moment.astimezone(ZoneInfo("Europe/Paris")) for moment in instants]
    frame = pd.DataFrame({"at": pd.to_datetime([*instants, None]).tz_convert("Europe/Paris")})
    table = arrow.table(frame)
    for source in (frame, table, polars.from_arrow(table), [{"at": m} for m in [*local, None]]):
        batch = only_batch(source)
        assert_array_equal(times(batch), [*seconds(instants), np.nan])
        written = seconds(moment.replace(tzinfo=None) for moment in local)
        assert_array_equal(read_wall_clock(batch, find_time(batch)), [*written, np.nan])


def test_a_workbook_s_dates_and_times():
    openpyxl = pytest.importorskip("openpyxl")
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Date", "Time", "stamp", "serial"])
    for moment in log(30):
        days = (moment - datetime(1899, 12, 30)) / timedelta(days=1)
        book.active.append([moment.date(), moment.time(), moment, days])
    book.save(file)
    batch = only_batch(stream(file.getvalue()))
    for names in (None, ["stamp"], ["serial"]):
        assert_array_equal(times(batch, names=names), seconds(log(30)))


@pytest.mark.parametrize("way", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("date", ["%d/%m/%Y", "%m/%d/%Y", "%m.%d.%Y", "%d.%m.%y", "%y.%m.%d"])
def test_day_and_month_take_the_order_under_which_the_clock_runs_on(date, way):
    moments = (log(40, start=datetime(2021, 4, 8, 22)) * 2)[::way]
    batch = as_text(time=spelled(moments, f"{date} %H:%M"))
    assert find_time(batch) == TimeColumn(("time",), f"{date} %H:%M")
    assert_array_equal(times(batch), seconds(moments))


def test_single_rows_settle_the_order_at_midnight_or_by_a_value():
    moments = log(4, start=datetime(2025, 6, 5, 23, 40))
    texts = spelled(moments, "%d/%m/%Y %H:%M")
    assert one_by_one(texts[:2])[1].other_format == "%d/%m/%Y %H:%M"
    found, column = one_by_one(texts)
    assert (found[2:], column.other_format) == (seconds(moments[2:]), None)
    found, _ = one_by_one(["13/05/2025 06:00", "2025-05-14", "01/06/2025"])
    assert found[2:] == seconds([datetime(2025, 6, 1)])


def test_an_order_that_nothing_settles_is_an_error_only_where_it_matters():
    harmless = as_text(time=["05.06.2025 06:00", "05.06.2025 06:01"] * 2)
    assert find_time(harmless) == TimeColumn(("time",), "%d.%m.%Y %H:%M", "%m.%d.%Y %H:%M")
    assert not order_depends_on_format([harmless], find_time(harmless))
    unclear = as_text(time=["01/02/2025", "02/01/2025"])
    assert order_depends_on_format([unclear], find_time(unclear))
    with pytest.raises(PyclassError, match="--time-format"):
        read_all_times([unclear], find_time(unclear))
    assert not order_depends_on_format([unclear], find_time(unclear, time_format="%d/%m/%Y"))
    found, _ = read_all_times([unclear, as_text(time=["13/02/2025"])], find_time(unclear))
    assert_array_equal(found, seconds(datetime(2025, *day) for day in [(2, 1), (1, 2), (2, 13)]))


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("pattern", ["%H:%M:%S", "%b %d %H:%M:%S"])
def test_a_clock_without_a_date_or_year_runs_on(pattern, way):
    texts = spelled(log(40, timedelta(hours=2), datetime(2024, 12, 30))[::way], pattern)
    assert set(np.diff(times(as_text(time=texts)))) == {7200 * way}
    assert_array_equal(one_by_one(texts)[0], times(as_text(time=texts)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": ["stamp"]}, "no column 'stamp'.*--time-format.*'time'"),
        ({"names": ["site"]}, "line 2, column 'site': 'north'.*--time-format"),
        ({"names": ["time", "site"]}, "'time', 'site'.*--time-format"),
        ({"time_format": "%d.%m.%Y"}, "column 'time'.*does not fit --time-format"),
        ({"time_format": "%Y-%Q"}, "--time-format.*%Q"),
        ({"time_format": "yyyy-MM-dd"}, "--time-format.*unknown"),
    ],
)
def test_a_named_column_or_format_that_fails_says_so(options, message):
    with pytest.raises(PyclassError, match=message):
        find_time(as_text(time=spelled(log(3), PATTERNS[0]), site="north"), **options)


def test_a_given_format_reads_what_is_never_guessed():
    for pattern in ("%Y-%d-%m %H:%M", "%Y-%jT%H%M", "%y%m%d%H%M"):
        batch = as_text(k=spelled(log(30), pattern))
        assert_array_equal(times(batch, time_format=pattern), seconds(log(30)))
    assert_array_equal(times(as_text(k=N), names=["k"], time_format="ms"), N / 1000)


def test_a_named_column_may_start_blank():
    column = find_time(in_memory(time=[None], reading=[1]), ["time"])
    assert_array_equal(one_by_one([None, 5, 6], column)[0], [np.nan, 5, 6])


def test_a_pivot_joins_sensors_by_local_dates():
    stamps = spelled(log(30, start=datetime(2025, 5, 5, 22)), "%d.%m.%Y %H:%M")
    rows = [f"{tag},{stamp},{NOISE[at]}\n" for tag in "ab" for at, stamp in enumerate(stamps)]
    table = opened("Tag,Time,Value\n" + "".join(rows), pivot=("Tag", "Value"))
    assert_array_equal(values(table)[1::2], np.c_[NOISE[:30], NOISE[:30]])


@pytest.mark.parametrize(
    ("text", "way", "wanted"),
    [
        ("23.05.2025 06:00", None, "2025-05-23T06:00:00"),
        ("2025-05-23T06:00:00.25-03:30", None, "2025-05-23T06:00:00.250000-03:30"),
        ("2025-05-23T06:00:00Z", None, "2025-05-23T06:00:00+00:00"),
        ("1747980000", "unix", "2025-05-23T06:00:00+00:00"),
        ("45800.25", "excel", "2025-05-23T06:00:00"),
        ("May 23 06:00:00", None, "--05-23T06:00:00"),
        ("06:00:01", None, "06:00:01"),
        ("2 days 01:00:00", None, "PT176400S"),
        ("12500", "ms", "PT12.5S"),
    ],
)
def test_a_time_is_spelled_with_what_its_clock_has(text, way, wanted):
    (batch,) = read_raw_batches({"time": [text]}, Dialect())
    column = find_time(batch, "time", way)
    assert iso_time(read_times(batch, column)[0][0], batch, column) == wanted
