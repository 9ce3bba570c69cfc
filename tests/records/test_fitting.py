import io
import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pyclass.errors import PyclassError
from pyclass.pipeline.tables import open_table
from pyclass.records.options import ReadOptions

NAN = np.nan
TEXT = "size,site\n1.5,north\n,east\n2.5,NA\n"
VALUES = [[1.5, 1], [NAN, 0], [2.5, NAN]]


class Trickle(io.BytesIO):
    def read1(self, _):
        return self.read(1)


def opened(source, **options):
    source = io.StringIO(source) if isinstance(source, str) else source
    return open_table(source, ReadOptions(**options))


def everything(table):
    return table.read(0, table.n_rows)


def names(table):
    return [column.name for column in table.schema.columns]


@pytest.mark.parametrize("stream", [io.BytesIO, Trickle])
@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_forms_of_text(stream, delimiter, ending, encoding):
    table = opened(stream(TEXT.replace(",", delimiter).replace("\n", ending).encode(encoding)))
    assert table.schema.columns == opened(TEXT).schema.columns
    assert table.schema.columns[1].categories == ("east", "north")
    assert_array_equal(everything(table), VALUES)


@pytest.mark.parametrize(
    "source",
    [
        {"size": [1.5, None, 2.5], "site": ["north", "east", None]},
        [{"size": 1.5, "site": "north"}, {"site": "east"}, {"size": 2.5}],
        [[1.5, "north"], [NAN, "east"], [2.5, None]],
        [[(1.5, "north")], [(NAN, "east"), (2.5, None)]],
        np.array([["1.5", "north"], ["?", "east"], ["2.5", ""]]),
        np.array([(1.5, "north"), (NAN, "east"), (2.5, "")], [("size", "f4"), ("site", "S8")]),
        np.ma.masked_equal([[1.5, 1], [9, 0], [2.5, 9]], 9),
        pd.read_csv(io.StringIO(TEXT)),
        pd.read_csv(io.StringIO(TEXT)).convert_dtypes(),
        pd.read_csv(io.StringIO(TEXT)).astype(
            {"site": pd.CategoricalDtype(["north", "x", "east"])}
        ),
        pd.read_csv(io.StringIO(TEXT), chunksize=1),
    ],
)
def test_sources_in_memory(source):
    assert_array_equal(everything(opened(source)), VALUES)


def test_files_are_joined_by_name(tmp_path):
    (tmp_path / "a").write_text("size,site\n1.5,north\n")
    (tmp_path / "b").write_text("site;size\neast;\n;2.5")
    (tmp_path / "c").write_text("size\n1\n")
    assert_array_equal(everything(opened([tmp_path / "a", tmp_path / "b"])), VALUES)
    with pytest.raises(PyclassError, match=r"c: the columns differ .* 'site'"):
        opened([tmp_path / "a", tmp_path / "c"])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_numeric_array_is_not_copied(dtype):
    array = np.arange(300_000, dtype=dtype).reshape(-1, 3)
    table = opened(array, ignore=[0])
    assert names(table) == ["x1", "x2"]
    assert np.shares_memory(table.read(5, 9), array)
    assert_array_equal(table.take([0, 0, 7, 99_999]), array[[0, 0, 7, 99_999], 1:])


def test_side_columns_come_last():
    table = opened("w,a,label\n1,5,y\n2,6,x\n", side={"label": "categorical", "w": "real"})
    assert (names(table), table.side[0].categories) == (["a"], ("x", "y"))
    assert_array_equal(everything(table), [[5, 1, 1], [6, 0, 2]])


def test_columns_that_start_blank_and_categories_that_come_late():
    table = opened("a,b,c,d\n" + "1,,,z\n" * 60_000 + "2,7,x,m\n3,8,y,a\n")
    assert [c.kind for c in table.schema.columns] == ["real", "real", "categorical", "categorical"]
    expected = [[1, NAN, NAN, 2], [2, 7, 0, 1], [3, 8, 1, 0]]
    assert_array_equal(table.take([0, 60_000, 60_001]), expected)
    assert table.notes == []


@pytest.mark.parametrize("n_rows", [30, 30_000])
def test_notes(n_rows):
    table = opened("id,a,seven,blank\n" + "".join(f"r{i},{i * i},7,\n" for i in range(n_rows)))
    assert names(table) == ["a", "seven"]
    assert [note.split("'")[1] for note in table.notes] == ["id", "blank", "seven"]
    assert_array_equal(table.read(n_rows - 1, n_rows), [[(n_rows - 1) ** 2, 7]])


def test_an_endless_source_stops_at_the_limit():
    seen = []
    table = open_table(itertools.repeat(np.eye(3)), ReadOptions(max_records=7), seen.append)
    assert (table.n_rows, seen) == (7, [3, 6, 7])
    assert opened("a,b\n1,2\n3,4\nbroken", max_records=2).n_rows == 2


REFUSALS = {
    "line 90002, column 'b': '1O' is not a number": ("a,b\n" + "1,2.5\n" * 90_000 + "1,1O\n", {}),
    "line 2, column 'b': 'x' is not": ("a,b\n1,x\n" + "1,\n" * 40_000 + "1,2.5\n" * 9, {}),
    "line 5, column 'b': 'x' is not": ('a,b\n"p\nq",1\n\np,x\np,2.5\n', {}),
    "'1,5' is not a number; give the decimal mark": ({"a": ["1,5", "2,5"]}, {}),
    "line 3: 3 fields where the header has 2": ("a,b\n1,2\n1,2,3\n", {}),
    "line 2, field 2: a quote is never closed": ('a,b\n1,"2\n3,4\n', {}),
    "line 2: the record is longer": ('a\n"' + "x" * 3_000_000, {}),
    "two columns are called 'a'": (pd.DataFrame([[1, 2]], columns=["a", "a"]), {}),
    "30,001 columns": ("a," * 30_000 + "\n", {}),
    "limit of 10,000 categories": (np.arange(11_000), {"types": {0: "categorical"}}),
    "the file is empty": ("\n", {}),
    "the stream: no records": ("a,b\n", {}),
    "the array: no records": (np.empty((0, 2)), {}),
    "the source: no records": ([], {}),
    "no column is left": (TEXT, {"ignore": ["size", "site"]}),
    "no column 'sight' to ignore": (TEXT, {"ignore": ["sight"]}),
    "no type 'float'": (TEXT, {"types": {"size": "float"}}),
    "precision must be": (TEXT, {"precision": 0}),
    "line 3, column 'a': 0 is not above 0": ("a\n1\n0\n", {"types": {"a": "positive"}}),
    "row 1, column 'x0': 1.5 is not a whole": (np.array([1, 1.5]), {"types": {0: "count"}}),
    "row 1: 1 values where row 0 has 2": ([[1, 2], [3]], {}),
    "has shape": (np.zeros((2, 2, 2)), {}),
    "complex": (np.zeros(2, complex), {}),
    "type int": (5, {}),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    source, options = REFUSALS[message]
    with pytest.raises(PyclassError, match=message):
        opened(source, **options)
