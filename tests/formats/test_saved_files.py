"""Files as instruments, brokers and spreadsheets save them."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from tables import names, opened, scored, text, values

import pyclass
from pyclass.cli import main
from pyclass.errors import PyclassError
from pyclass.formats.text.pairs import parse_pairs
from pyclass.schema.dialect import parse_number

CASES = Path(__file__).parents[1] / "cases"
ROWS = np.random.default_rng(0).normal([20, 50], 1, (150, 2)).round(2)
PAYLOADS = [json.dumps({"temp": a, "air": {"hum": b}}) for a, b in ROWS.tolist()]
QUOTED = ['"{}"'.format(payload.replace('"', '""')) for payload in PAYLOADS]
seeded = settings(max_examples=60, derandomize=True, deadline=None)


def table(rows=ROWS, header="temp,hum"):
    return text(header, [",".join(map(str, row)) for row in rows])


@pytest.mark.parametrize(
    ("file", "options", "columns", "n_rows"),
    [
        ("bare_total.csv", {}, ["price", "kwh"], 80),
        ("two_line_names.txt", {}, ["Out Temp", "In Temp", "Out Hum", "In Hum"], 60),
        ("wrapped.json", {}, ["yield"], 60),
        ("topic_json.log", {}, ["topic", "temp", "hum"], 60),
        ("topic_json.tsv", {}, ["topic", "temp", "hum"], 60),
        ("can_bytes.csv", {}, ["ID", "Len", "B0", "B1"], 150),
        ("scope_wide_header.csv", {"dialect": {"header": 1}}, ["CH1"], 200),
        ("scope_side_notes.csv", {"ignore": ["x1"]}, ["x3", "x4"], 200),
    ],
)
def test_columns_and_rows(file, options, columns, n_rows):
    found = opened(CASES / file, **options)
    assert (names(found)[-len(columns) :], found.n_rows) == (columns, n_rows)
    if not options:
        assert_array_equal(scored(CASES / file, found.schema), values(found)[:, : len(columns)])


@pytest.mark.parametrize(
    ("file", "dialect", "advice"),
    [
        ("scope_wide_header.csv", {}, "--header 1"),
        ("scope_side_notes.csv", {}, "--ignore=x1"),
        ("sjis_units.csv", {"encoding": "shift_jis"}, "--encoding cp932"),
    ],
)
def test_an_error_names_the_flag(file, dialect, advice):
    with pytest.raises(PyclassError, match=advice):
        opened(CASES / file, dialect=dialect)


def test_a_wide_header_in_a_code_page_is_not_msgpack(tmp_path, capsys):
    path, model = str(CASES / "sjis_wide.csv"), str(tmp_path / "m")
    pyclass.fit(path, dialect={"encoding": "shift_jis"}, classes=1).save(model)
    main(["score", model, path, "--encoding", "shift_jis"])
    assert len(capsys.readouterr().out.splitlines()) == 31


@pytest.mark.parametrize("units", [("%", " €"), (" kg", "°C"), ("", "%")])
def test_semicolons_with_decimal_commas_and_units(units):
    lines = [f"{a}{units[0]};{b}{units[1]}".replace(".", ",") for a, b in ROWS]
    for above in (["share;price"], []):
        found = opened(text(above + lines))
        assert_array_equal(values(found), ROWS)
        assert_array_equal(scored(text(above + lines), found.schema), ROWS)


def test_records_with_units_that_the_model_lacks_are_not_passed_over():
    with pytest.raises(PyclassError, match="line 2"):
        scored(table([(f"{a} V", f"{b} A") for a, b in ROWS]), opened(table()).schema)


def test_the_dearest_of_a_few_prices_is_no_code():
    rows = np.tile([[9.99, 199], [19.99, 299], [29.99, 199], [999.99, 999]], (20, 1))
    assert_array_equal(values(opened(table(rows))), rows)


@pytest.mark.parametrize("n_rows", [3, 20, 50, 100])
def test_a_table_above_a_wider_one_is_no_banner(n_rows):
    wider = table(np.tile(ROWS[:, [0, 1, 1]], (6, 1)), "temp,hum,bar")
    with pytest.raises(PyclassError, match=f"line {n_rows + 2}: 3 fields"):
        opened(table(ROWS[:n_rows]) + wider)


@pytest.mark.parametrize("file", ["long_ids.csv", "hex_ids.csv"])
def test_codes_stay_text(file):
    codes = {line.split(",")[0] for line in (CASES / file).read_text().splitlines()[1:]}
    assert set(opened(CASES / file).columns[0].categories) == codes


def test_a_learner_rejects_no_bare_hexadecimal(tmp_path, capsys):
    main(["learn", str(CASES / "can_bytes.csv"), "-o", str(tmp_path / "m")])
    assert "from 150 records" in capsys.readouterr().err
    kinds = {column.name: column.kind for column in pyclass.load(tmp_path / "m").columns}
    assert kinds["ID"] == kinds["B0"] == "categorical"


def test_hexadecimal_and_the_sign_for_infinity_are_numbers():
    cells = {"0x1F": 31, "0Xa0": 160, "∞": math.inf, "-∞": -math.inf, "0x" + "f" * 13: 16**13 - 1}
    read = scored(table([(cell, 1) for cell in cells]), opened(table()).schema)
    assert read[:, 0].tolist() == [*cells.values()] == [*map(parse_number, cells)]


@seeded
@given(st.lists(st.sampled_from(["0x", "0", "1f", "G", "∞", "-", "+", "\u2212", "."]), max_size=4))
def test_the_kernel_and_python_agree_on_them(parts):
    cell, schema = "".join(parts), opened(table(ROWS[:9])).schema
    source, number = table([*ROWS[:9], (cell, 1)]), parse_number(cell)
    if number is not None:
        assert scored(source, schema)[-1, 0] == number
    elif cell not in schema.dialect.gaps:
        with pytest.raises(PyclassError, match="not a number"):
            scored(source, schema)


def test_a_repeated_code_is_a_gap_unless_a_type_is_declared():
    rows = ROWS.copy()
    rows[::20, 0] = -999
    found = opened(table(rows))
    assert_array_equal(values(found), np.where(rows == -999, np.nan, rows))
    assert "took -999 as missing" in found.notes[0]
    later = scored(table([(-999, 50), (-9999, 50)]), found.schema)
    assert_array_equal(later[:, 0], [np.nan, -9999])
    assert_array_equal(values(opened(table(rows), types={"temp": "real"})), rows)
    assert_array_equal(values(opened(table(rows[:20]))), rows[:20])


@pytest.mark.parametrize(
    "source",
    [
        text([f"2025-05-05 06:00:00 INFO meter: {payload}" for payload in PAYLOADS]),
        text("site,payload", [f"attic,{cell}" for cell in QUOTED]),
        text("payload;site", [f"{cell};attic" for cell in QUOTED]),
        text("site\tpayload", [f"attic\t{payload}" for payload in PAYLOADS]),
        '{"n": [1], "a": {"b": null, "rows": [' + ",".join(PAYLOADS) + ']}, "next": {}}',
    ],
    ids=["prefix", "cell", "first cell", "tabs", "wrapped"],
)
def test_json_is_unfolded(source, tmp_path, capsys):
    found = opened(source)
    assert names(found)[-2:] == ["temp", "air.hum"]
    assert_array_equal(values(found)[:, len(names(found)) - 2 :][:, :2], ROWS)
    (path := tmp_path / "data").write_text(source)
    pyclass.fit(path, classes=1, time=False).save(tmp_path / "m")
    results = []
    for flags in [], ["--rejects", str(tmp_path / "rejects")]:
        main(["score", str(tmp_path / "m"), str(path), *flags])
        results.append(capsys.readouterr().out)
    assert results[0] == results[1]
    assert len(results[0].splitlines()) - len(ROWS) in (0, 1)


def test_a_long_table_joins_accents_and_notes_names_that_are_alike():
    tags = ["d\u00e9bit", "de\u0301bit", "t", "T"]
    rows = [(tags[at % 4], value) for at, value in enumerate(ROWS[:, 0])]
    found = opened(table(rows, "tag,value"), pivot=("tag", "value"))
    assert names(found) == ["d\u00e9bit", "t", "T"]
    assert sum("took 't', 'T' as two sensors" in note for note in found.notes) == 1


def test_several_arrays_of_records_are_named():
    with pytest.raises(PyclassError, match=r"'a', 'b\.c' may each"):
        opened('{"a": [{"x": 1}, {"x": 2}], "b": {"c": [{"y": 1}]}}')


@seeded
@given(st.integers(0, 70), st.integers(0, 3), st.text('{}[]":,\\ \n1', max_size=3))
def test_damaged_wrapped_json_gives_records_or_an_error(at, cut, put):
    whole = '{"k": "v:", "a": {"n": [1], "rows": [{"x": 1.5}, {"x": 2.5}]}, "z": {}}'
    try:
        assert opened(whole[:at] + put + whole[at + cut :]).n_rows <= 3
    except PyclassError as error:
        assert str(error)


@seeded
@given(
    st.sampled_from(["°C", "%", "3phase", "line1:pump", "a b", "a,b", "m=1", 'q"']),
    st.text("ab1\"'=, :é{", min_size=1, max_size=6),
    st.text('ab1"=, \\{', max_size=6),
)
def test_line_protocol_is_read_as_it_was_escaped(measurement, tag, field):
    def escaped(word, marks):
        return "".join("\\" * (letter in marks) + letter for letter in word)

    note = escaped(field, '"\\')
    line = f'{escaped(measurement, ", ")},t={escaped(tag, ", =")} v=1.5,n=3i,s="{note}" {10**18}'
    expected = {"measurement": measurement, "t": tag, "v": 1.5, "n": 3, "s": field, "time": 10**18}
    assert parse_pairs(line).values == expected


@pytest.mark.parametrize("measurement", ["°C", "%", "3phase", "line1:pump"])
def test_a_file_of_line_protocol(measurement):
    found = opened(text([f"{measurement} temp={a},hum={b}" for a, b in ROWS]))
    assert found.columns[0].categories == (measurement,)
    assert_array_equal(values(found)[:, 1:], ROWS)


@pytest.mark.parametrize("mark", ", \t")
def test_a_plotter_label_may_start_with_a_digit(mark):
    found = opened(text([f"3V3:{a}{mark}5V:{b}" for a, b in ROWS]))
    assert names(found) == ["3V3", "5V"]
    assert_array_equal(values(found), ROWS)


def test_a_workbook_spells_a_number_as_it_shows_it(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [("version", "x"), *zip([1.1, 1.125] * 9, ROWS[:, 0].tolist(), strict=False)]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    found = opened(tmp_path / "a.xlsx", types={"version": "categorical"})
    assert found.columns[0].categories == ("1.1", "1.125")


def test_rf64_states_its_length_in_a_chunk_of_its_own(tmp_path):
    samples, path = np.arange(-300, 300, dtype=np.int16) ** 2 % 99, tmp_path / "a.wav"
    pytest.importorskip("soundfile").write(path, samples, 8000, format="RF64")
    for source in path, path.read_bytes() + b"LIST\0\0\0\0":
        assert_array_equal(values(opened(source))[:, 0], samples)
    with pytest.raises(PyclassError, match="cut short"):
        opened(path.read_bytes()[:-10])


@pytest.mark.parametrize("n_samples", [640, 9000])
def test_a_learner_blames_the_file_whose_rate_differs(n_samples, tmp_path, capsys):
    paths, noise = [str(tmp_path / name) for name in ("a.wav", "b.wav")], ROWS[:, 0] - 20
    for path, rate in zip(paths, (8000, 16000), strict=True):
        pytest.importorskip("soundfile").write(path, np.resize(noise / 9, n_samples), rate)
    assert main(["learn", *paths, "--window", "64", "-o", str(tmp_path / "m")])
    assert "b.wav: it has 16000" in capsys.readouterr().err


def test_a_lone_record_with_a_list_of_maps_is_scored_as_one(tmp_path):
    lines = [json.dumps({"temp": a, "probes": [{"hum": b}]}) for a, b in ROWS.tolist()]
    (path := tmp_path / "one.jsonl").write_text(lines[0] + "\n")
    assert_array_equal(scored(path, opened(text(lines)).schema), ROWS[:1])
