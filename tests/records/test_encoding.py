import io
from dataclasses import replace

import msgpack
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pyclass
from pyclass.api.base import stored_of
from pyclass.errors import PyclassError
from pyclass.pipeline.encoded import read_batches
from pyclass.pipeline.tables import open_table, table_for
from pyclass.records.encoding import record_encoder
from pyclass.records.options import ReadOptions
from pyclass.schema import Schema

TEXT = "a,site,b\n1,north,10\n2,east,20\n"


def schema_of(source, **options):
    source = io.StringIO(source) if isinstance(source, str) else source
    with open_table(source, ReadOptions(**options)) as table:
        return Schema.from_map(msgpack.unpackb(msgpack.packb(table.schema.to_map())))


def scored(source, schema):
    source = io.StringIO(source) if isinstance(source, str) else source
    return np.vstack([batch.values for batch in read_batches(source, schema)])


def test_columns_are_matched_by_name():
    text = io.StringIO("b\tid\tsite\ta\ninf\t007\twest\t\n")
    (batch,) = read_batches(text, schema_of(TEXT))
    assert_array_equal(batch.values, [[np.nan, 2, np.inf]])
    assert (batch.text("id"), batch.text("site")) == (["007"], ["west"])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("a,b\n", "no column 'site'"),
        ("a,site,b\n1,east,x\n", "line 2, column 'b': 'x' is not a number"),
        (np.zeros((1, 2)), "2 columns; give the model's 3"),
    ],
)
def test_refusals(source, message):
    with pytest.raises(PyclassError, match=message):
        scored(source, schema_of(TEXT))


def model_with(schema):
    return replace(stored_of(pyclass.fit([[1.0], [2.0]])), schema=schema)


def test_unnamed_arrays_of_either_width():
    schema, array = schema_of(TEXT), np.array([[1.0, 2, 3]])
    schema = replace(schema, columns=schema.columns[::2])
    assert_array_equal(scored(array, schema), [[1, 3]])
    assert_array_equal(scored(array[:, :2], schema), [[1, 2]])
    assert np.shares_memory(table_for(array[:, :2], model_with(schema)).read(0, 1), array)


def test_a_first_record_is_not_mistaken_for_a_header():
    schema = schema_of(np.eye(2))
    assert_array_equal(scored("p,q\n3,4\n", schema), [[3, 4]])
    assert_array_equal(scored("1.5,2\n3,4\n", schema), [[1.5, 2], [3, 4]])


def test_spellings_in_text_stay_apart():
    schema = schema_of("c\n5\n05\n5.0\n", types={"c": "categorical"})
    assert schema.columns[0].categories == ("05", "5", "5.0")
    assert_array_equal(scored("c\n5\n05\n5.0\n5.00\n", schema)[:, 0], [1, 0, 2, 3])


def test_text_frames_and_single_records_agree():
    frame = pd.DataFrame(
        {
            "int": [10, 2, 2],
            "float": [1.0, np.nan, 2.5],
            "nullable": pd.array([None, 7, 8], "Int64"),
            "flag": [True, False, True],
            "gappy": [True, None, False],
            "real": [0.1, np.nan, 1e300],
        }
    )
    text = frame.to_csv(index=False).replace("True", "TRUE")
    types = dict.fromkeys(["int", "float", "nullable"], "categorical")
    expected = [
        [0, 0, np.nan, 1, 1, 0.1],
        [1, np.nan, 0, 0, np.nan, np.nan],
        [1, 1, 1, 1, 0, 1e300],
    ]
    for schema in schema_of(text, types=types), schema_of(frame, types=types):
        assert_array_equal(scored(text, schema), expected)
        assert_array_equal(table_for(frame, model_with(schema)).read(0, 3), expected)
        encode = record_encoder(schema)
        assert_array_equal([encode(row) for row in frame.to_dict("records")], expected)
        assert_array_equal([encode(row) for _, row in frame.iterrows()], expected)
        assert_array_equal([encode(row) for row in frame.itertuples()], expected)
        assert_array_equal([encode(line.split(",")) for line in text.split()[1:]], expected)


@pytest.mark.parametrize(
    ("record", "message"),
    [({"a": 1}, "no column 'site'"), ([1], "1 columns"), (["x", "east", 1], "'x'"), (5, "mapping")],
)
def test_bad_records(record, message):
    with pytest.raises(PyclassError, match=message):
        record_encoder(schema_of(TEXT))(record)
