"""Columns that are set aside, sentinels, coded categories and schema files."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from tables import CLEAN, assert_same, lines, names, opened, scored, stream, text, values

import pyclass
from pyclass.errors import PyclassError
from pyclass.pipeline.tables import write_tape
from pyclass.records.encoding import record_encoder
from pyclass.records.options import ReadOptions
from pyclass.records.schema_file import schema_json

N = np.arange(60)
NOISE = np.random.default_rng(0).normal(size=60).round(3)
STAMPS = pd.date_range("2024-01-31 22:00", periods=60, freq="10min")
FORMATS = ["%Y-%m-%dT%H:%M:%S+01:00", "%d.%m.%Y", "%m/%d/%y %I:%M:%S %p", "%H:%M", "%d %b %Y", "%c"]


def with_column(name, cells):
    return pd.DataFrame({name: cells, "reading": NOISE}).to_csv(index=False)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        *(("when", STAMPS.strftime(form)) for form in FORMATS),
        ("when", 1_700_000_000 + 60 * N),
        ("Time (s)", N * 0.1 + NOISE / 100),
        ("elapsed_ms", np.cumsum(abs(NOISE) * 1000).round()),
        ("t", N / 4),
        ("date", 45_000 + N % 7),
        ("RECORD", 832 + N),
        ("Messung", 1 + N),
        ("", N),
        ("patient_id", N * 7919 % 1009),
        ("key", [f"a{n:x}" for n in N]),
        ("remark", [f"the pump was noisy on round {n // 2}" for n in N]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_measures_nothing_is_set_aside_unless_declared(name, cells):
    table = opened(with_column(name, cells))
    assert names(table) == ["reading"]
    assert table.notes[0].startswith(("set aside", f"column {name!r} gives the time"))
    assert len(names(opened(with_column(name, cells), types={0: "categorical"}))) == 2
    assert opened(with_column(name, cells), side={0: "categorical"}).side


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("temperature", 20 + N / 10),
        ("T", 20 + N / 10),
        ("flow (l/s)", 5 + N / 10),
        ("height", 150 + N),
        ("mass", np.sort(NOISE)),
        ("reaction_time", np.sort(abs(NOISE))),
        ("time", abs(NOISE)),
        ("year", 2007 + N // 20),
        ("sensor_id", N % 3),
        ("age", [f"{n % 4}0-{n % 4}9" for n in N]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_readings_are_kept(name, cells):
    assert names(opened(with_column(name, cells))) == [name, "reading"]


def test_small_tables_and_bare_arrays_keep_their_columns():
    assert names(opened("n,a\n1,5\n2,7\n3,6\n")) == ["n", "a"]
    array = np.column_stack([N, NOISE])
    assert len(names(opened(array))) == len(names(opened(array.tolist()))) == 2


def test_a_learner_sets_aside_the_same():
    n = np.arange(150)
    frame = pd.DataFrame(
        {"#": n, "at": [f"10:{m // 60:02}:{m % 60:02}" for m in n], "a": n * 7 % 11}
    )
    learner = pyclass.Learner(missing_value=3)
    learner.learn(stream("Title\n" + frame.to_csv(index=False, sep=";")))
    assert [column.name for column in learner.model.columns] == ["a"]
    assert learner.model.impute(np.array([[3.0]]))[0, 0] != 3
    bare = pyclass.Learner()
    bare.learn(frame[["#", "a"]].to_numpy())
    assert len(bare.model.columns) == 2


SENTINELS = "a,b,c\n" + "".join(f"{n % 7}.5,{n % 5},x\n" for n in range(20)) + "-200.0,999,ERR\n"


def test_a_sentinel_is_pointed_out():
    notes = " ".join(opened(SENTINELS).notes)
    assert "--missing-value=a=-200" in notes
    assert "--missing-value=b=999" in notes
    assert not opened(CLEAN).notes


def test_a_sentinel_is_remembered_for_every_kind_of_source():
    table = opened(SENTINELS, missing_value=[-200, {"b": [999, "off"], "c": "ERR"}])
    schema, gaps = pickle.loads(pickle.dumps(table.schema)), [[np.nan] * 3]
    assert type(schema).from_map(schema.to_map()) == schema
    assert_array_equal(values(table)[-1:], gaps)
    record = {"a": -200.0, "b": "off", "c": "ERR"}
    for source in "a;b;c\n-200,0;off;ERR\n", pd.DataFrame([record]), [record]:
        assert_array_equal(scored(source, schema), gaps)
    assert_array_equal([record_encoder(schema)(record)], gaps)
    assert_array_equal(scored("a,b,c\n999,1,x\n", schema), [[999, 1, 0]])


def test_a_sentinel_in_an_array_leaves_the_array_alone():
    array = np.array([[1.5, -999.9], [2.5, 3], [0, 4]], np.float32)
    table = opened(array, missing_value=-999.9)
    assert np.isnan([values(table)[0, 1], scored(array, table.schema)[0, 1]]).all()
    assert not np.isnan(array).any()


def test_a_word_for_most_readings_does_not_make_categories():
    data = "a,b\n" + "".join(f"{n},OVER\n1,OVER\n2,{n}.5\n" for n in range(20))
    with pytest.raises(PyclassError, match=r"line 2, column 'b': 'OVER'.*--missing-value"):
        opened(data)
    assert opened(data, missing_value="OVER").schema.columns[1].kind == "real"


def test_integer_categories():
    data = "a,b,c\n" + "".join(f"{n % 3 * 5},{n * n},{n % 2}.5\n" for n in range(20)) + ",1,1\n"
    table, declared = opened(data, integer_categories=5), opened(data, types={"a": "categorical"})
    assert table.schema == declared.schema
    assert_array_equal(values(table), values(declared))


def test_options_apply_to_a_tape(tmp_path):
    write_tape(stream(SENTINELS), tmp_path / "t", ReadOptions()).close()
    options = {"missing_value": [-200, 999, "ERR"], "integer_categories": 5}
    taped, direct = opened(tmp_path / "t", **options), opened(SENTINELS, **options)
    assert_array_equal(values(taped), values(direct))


def test_a_schema_is_written_edited_and_passed_back():
    data = text("Title", lines(";", lambda cell: cell.replace(".", ",")))
    entries = json.loads(schema_json(opened(data).schema))
    assert_same(opened(data, schema=entries))
    entries["columns"][1]["kind"] = "ignore"
    entries["columns"][3] |= {"kind": "count", "missing": [0]}
    del entries["columns"][0]
    mass, count = opened(data, schema=entries).schema.columns
    assert (mass.name, count.kind, count.missing) == ("mass", "count", ("0",))


def test_a_schema_names_columns_that_have_no_names():
    assert_same(
        opened(
            text(lines()[1:]),
            schema=json.loads(schema_json(opened(CLEAN).schema)) | {"dialect": {}},
        )
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"schema": {"columns": [{"name": "mass", "type": "real"}]}}, "has the key 'type'"),
        ({"schema": {"columns": [{"name": "weight"}]}}, "no column 'weight'"),
        ({"dialect": {"seperator": ";"}}, "no setting 'seperator'"),
        ({"dialect": {"encoding": "hex"}}, "no encoding 'hex'"),
        ({"dialect": {"header": 99}}, "line 99 holds no names"),
        ({"missing_value": {"weight": 1}}, "no column 'weight'"),
        ({"integer_categories": 0}, "above 0"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises(PyclassError, match=message):
        opened(CLEAN, **options)
