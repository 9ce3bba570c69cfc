"""Units, codes and gaps that depend on their column, and the advice that typing gives."""

import json
import re
import shlex
from concurrent.futures import Future

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from tables import names, opened, scored, stream, values

import pyclass
from pyclass.cli import main
from pyclass.errors import PyclassError
from pyclass.pipeline.partitions import summarise_parts
from pyclass.records.encoding import record_encoder
from pyclass.records.options import ReadOptions
from pyclass.records.schema_file import schema_json
from pyclass.records.units import Unit, split_unit

RNG = np.random.default_rng(0)
READINGS = RNG.normal(20, 9, 120).round(1)
OTHER = RNG.normal(size=120).round(2)
CODES = [f"QX {n}" if at % 4 == 3 else n for at, n in enumerate(RNG.integers(10**5, 10**6, 120))]


def csv(cells, name="a"):
    return f"{name},b\n" + "".join(f'"{c}",{OTHER[at % 120]}\n' for at, c in enumerate(cells))


@pytest.mark.parametrize(
    ("unit", "spell"),
    [
        ("$", lambda x: f"{'-' * int(x < 0)}${abs(x):.2f}"),
        ("$", lambda x: f"(${-x})" if x < 0 else f"${x}"),
        ("%", "{}%".format),
        ("C", "{} C".format),
        ("°C", "{}°C".format),
        ("µg/m3", "{} µg/m3".format),
        ("€", lambda x: f"{x} €".replace(".", ",")),
    ],
)
def test_a_shared_unit_is_stripped_and_remembered(unit, spell):
    cells = list(map(spell, READINGS))
    table = opened(csv([*cells, "unavailable"]))
    schema = type(table.schema).from_map(table.schema.to_map())
    assert (schema.columns[0].kind, schema.columns[0].unit) == ("real", unit)
    assert_array_equal(values(table)[:, 0], [*READINGS, np.nan])
    assert_array_equal(scored(csv([*cells, 7]), schema)[:, 0], [*READINGS, 7])
    assert [record_encoder(schema)([cell, 0])[0] for cell in cells] == list(READINGS)
    assert opened(csv(cells), schema=json.loads(schema_json(schema))).schema == schema
    assert opened(csv(cells), types={"a": "real"}).schema == schema
    with pytest.raises(
        PyclassError, match=f"line 3, .*'68 F' is not a number in '{re.escape(unit)}'"
    ):
        scored(csv([cells[0], "68 F"]), schema)
    with pytest.raises(PyclassError, match="'68 F' is not a number in"):
        record_encoder(schema)(["68 F", 0])


def test_more_amounts_than_there_could_be_categories():
    amounts = np.arange(36_000) * 7919 % 36_007 / 100
    table = opened(csv([f"${amount:,.2f}" for amount in amounts]), missing_value=0)
    assert_array_equal(values(table)[:, 0], np.where(amounts, amounts, np.nan))


def test_a_learner_takes_units_and_shows_them():
    learner = pyclass.Learner()
    learner.learn(stream(csv([f"{x} C" for x in READINGS])))
    assert "unit C" in learner.model.report()


@pytest.mark.parametrize("declared", [[], ["--type=a=real"]])
def test_a_stream_is_typed_as_a_file_is(declared, tmp_path, monkeypatch, capsys):
    rows = [f"{x} C,{code}" for x, code in zip(READINGS, CODES, strict=True)]
    data = "\n".join(["a,key", *rows, "20,1", "68 F,2", ""])
    (tmp_path / "data").write_text(data)
    with (tmp_path / "data").open() as piped:
        monkeypatch.setattr("sys.stdin", piped)
        main(["learn", "-", "-o", str(tmp_path / "m"), *declared])
    said = capsys.readouterr().err
    assert "'68 F' is not a number in 'C'" in said
    assert "set aside column 'key'" in said
    assert pyclass.load(tmp_path / "m").n_records == 121


def test_a_file_may_have_a_unit_in_every_cell():
    table = opened("t,h\n" + "".join(f"{x} C,{40 + at % 7}%\n" for at, x in enumerate(READINGS)))
    assert [(column.name, column.unit) for column in table.columns] == [("t", "C"), ("h", "%")]
    assert table.n_rows == len(READINGS)


@pytest.mark.parametrize("cells", [["3G", "4G", "5G"], ["Q1", "Q2"], ["v1.2", "v1.3"]])
def test_codes_are_not_units(cells):
    assert opened(csv(cells * 9)).schema.columns[0].categories == tuple(cells)


def test_units_that_differ_are_never_mixed():
    table = opened(csv([f"{x} {'CF'[at % 2]}" for at, x in enumerate(READINGS)]))
    assert names(table) == ["b"]
    assert "do not all share a unit" in table.notes[0]


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.text("0123456789.,-+()$% eC'²٣", max_size=10).map(str.strip))
def test_any_text_is_a_number_in_its_own_unit_or_no_quantity(text):
    quantity = split_unit(text)
    assert (Unit(quantity.unit if quantity else "").number(text) is None) == (quantity is None)


def test_no_reading_is_a_gap_among_numbers_and_a_state_among_words():
    assert_array_equal(
        values(opened(csv(["unknown", 1.5, "unavailable"])))[:, 0], [np.nan, 1.5, np.nan]
    )
    schema = opened(csv(["on", "off", "unknown"])).schema
    assert_array_equal(scored(csv(["unknown", "unavailable"]), schema)[:, 0], [2, 3])


@pytest.mark.parametrize(
    "cells",
    [CODES, [*range(90_000, 10_000, -997), "SW1A 1AA"], [*range(44_000, 10_000, -1), "K1A 0B1"]],
)
def test_numbers_mixed_with_codes_are_set_aside(cells):
    table = opened(csv(cells))
    assert names(table) == ["b"]
    assert "identifiers" in table.notes[0]


@pytest.mark.parametrize("repeats", [4, 9000])
def test_a_word_among_few_whole_numbers_makes_categories(repeats):
    table = opened(csv([3, 4, 5, 6, 8] * repeats + ["rotary", "4.0", ""]))
    assert table.schema.columns[0].categories == ("3", "4", "5", "6", "8", "rotary")
    assert_array_equal(values(table)[:, 0], [0, 1, 2, 3, 4] * repeats + [5, 1, np.nan])
    assert record_encoder(table.schema)([8.0, 0])[0] == 4
    assert "rotary" in table.notes[0]


def test_a_word_among_eleven_is_an_error():
    with pytest.raises(PyclassError, match="line 13, column 'a': 'rotary' is not a number"):
        opened(csv([*range(11), "rotary"]))


def test_na_is_a_category_only_among_two_letter_codes():
    regions = csv(["EU", "NA", "AS"] * 9)
    schema = opened(regions).schema
    assert schema.columns[0].categories == ("AS", "EU", "NA")
    assert scored(csv(["NA"]), schema)[0, 0] == record_encoder(schema)(["NA", 0])[0] == 2
    assert opened(regions, missing_value="NA").schema.columns[0].categories == ("AS", "EU")
    assert np.isnan(values(opened(csv(["male", "NA", "female"])))[1, 0])
    learner = pyclass.Learner()
    learner.learn(stream(csv(["EU", "AS"] * 60 + ["NA"])))
    assert "EU, NA" in learner.model.report()


def test_only_constant_columns_are_left():
    with pytest.raises(PyclassError, match=r"only constant .*set aside column 'key'"):
        opened("key,b\n" + "".join(f"{code},1\n" for code in CODES))
    assert names(opened("a,b\n" + "1,2\n" * 20)) == ["a", "b"]


def test_too_many_statistics_are_refused_before_any_are_gathered(monkeypatch):
    monkeypatch.delattr("pyclass.search.starts.one_class")
    with pytest.raises(PyclassError, match="need more than 268,435,456 numbers"):
        pyclass.fit(RNG.normal(size=(640, 1000)), classes=600, covariance="full")


WAVES = "DIR,WAVE\n" + "".join(
    f"{90 + n * 7 % 20},{99 if n % 3 else n % 11 / 9}\n" for n in range(60)
)
ADVICE = {
    "sentinel": (WAVES, [], [{"DIR": {"missing": None}, "WAVE": {"missing": ["99"]}}]),
    "odd name": (csv([*READINGS, -999], '"T, in"'), [], [{"T, in": {"missing": ["-999"]}}]),
    "typo": (
        csv([*READINGS, "no signal"]),
        [],
        [{"a": {"kind": "real"}}, {"a": {"kind": "ignore"}}],
    ),
    "levels": (csv([0, 1] * 9 + ["OVF"]), [], [{"a": {"kind": "real"}}]),
    "unit": (csv([*map("{} C".format, READINGS), "OVF"]), [], [{"a": {"unit": "C"}}]),
    "NA": (csv(["NY", "NA", "CA"] * 9), [], [{"a": {"missing": ["NA"]}}]),
    "domain": (
        csv([1, 0, 2]),
        ["--type=a=positive"],
        [{"a": {"kind": "positive"}}, {"a": {"kind": "real"}}],
    ),
    "steps": (csv(range(150, 210), "height"), [], [{"height": {"kind": "ignore"}}]),
    "case": (csv(["on", "On", "off"]), [], [{"a": {"kind": "categorical"}}]),
    "mark": (
        "a;b\n1,234 kg;1\n2,345 kg;5\n",
        [],
        [{"a": {"decimal": ","}}, {"a": {"decimal": None}}],
    ),
}


@pytest.mark.parametrize(("data", "given", "results"), ADVICE.values(), ids=ADVICE)
def test_advice_is_safe_to_follow(data, given, results, tmp_path, capsys):
    (tmp_path / "data.csv").write_text(data, "utf-8")

    def run(*flags):
        status = main(["schema", str(tmp_path / "data.csv"), *given, *flags])
        return status, *capsys.readouterr()

    advised = re.findall(r"--decimal [.,]|--[a-z-]+(?:='[^']*'|=\S+)?", run()[2])
    for advice, expected in zip(advised, results, strict=True):
        status, out, err = run(*shlex.split(advice))
        assert (status, "--" in err) == (0, False)
        columns = {column["name"]: column for column in json.loads(out)["columns"]}
        assert {n: {k: columns[n].get(k) for k in keys} for n, keys in expected.items()} == expected


def test_advice_on_a_decimal_comma_in_memory():
    cells = {"a": ["1,5", "2,5"]}
    assert_array_equal(values(opened(cells, dialect={"decimal": ","})), [[1.5], [2.5]])
    assert opened(cells, types={"a": "categorical"}).schema.columns[0].categories == ("1,5", "2,5")


class InProcess:
    """A cluster that runs each task as it is submitted."""

    def submit(self, function, *arguments, pure):
        future = Future()
        future.set_result(
            function(*(a.result() if isinstance(a, Future) else a for a in arguments))
        )
        return future

    def gather(self, futures):
        return [future.result() for future in futures]


PARTS = {
    "only a header": ["a,b\n", csv(READINGS), "a,b\n"],
    "case": [csv(READINGS), csv(OTHER).replace("a,b", "A,B")],
    "b beside B": [csv(READINGS, "B"), csv(OTHER, "B")],
    "constant in each": [csv([n / 2] * 1500) for n in range(7)],
    "few values": [csv([n / 2] * 4500 + [0.1]) for n in range(2)],
    "many categories": [
        csv([f"{chr(0x4E00 + (n * 120 + at) % 290)}" for at in range(120)]) for n in range(8)
    ],
    "a late word": [csv([3, 4, 6] * 9), csv(["rotary", "rotary", 8])],
    "units": [csv(["$1", "$2"]), csv(["", ""]), csv(["$2.50"])],
    "codes": [csv(CODES[:3]), csv(CODES[3:])],
    "a clock": [csv(range(n, n + 3), "time") for n in range(0, 30, 3)],
}


@pytest.mark.parametrize("integers", [None, 9])
@pytest.mark.parametrize("texts", PARTS.values(), ids=PARTS)
def test_parts_are_typed_as_the_whole_is(texts, integers, tmp_path):
    paths = [tmp_path / f"{at}.csv" for at in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text, "utf-8")
    whole = summarise_parts(
        InProcess(), list(map(str, paths)), ReadOptions(integer_categories=integers)
    )
    with opened(paths, integer_categories=integers) as local:
        assert whole == (local.schema, local.side, local.n_rows, local.notes)
