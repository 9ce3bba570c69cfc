"""Sources other than delimited text."""

import gzip
import io
import json
import sys

import needs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from tables import CLEAN, NAMES, ROWS, assert_same, lines, opened, scored, stream, text, values

from pyclass.errors import PyclassError

FRAME = pd.read_csv(stream(CLEAN))
RECORDS = json.loads(FRAME.to_json(orient="records"))
JSON_LINES = text(json.dumps({k: v for k, v in r.items() if v is not None}) for r in RECORDS)


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def arrow_table():
    return needs.module("pyarrow").Table.from_pandas(FRAME)


def arrow_stream(file):
    with needs.module("pyarrow").ipc.new_stream(file, arrow_table().schema) as writer:
        writer.write_table(arrow_table(), max_chunksize=7)


def workbook(file):
    book = needs.module("openpyxl").Workbook()
    book.active.append(["About these records"])
    sheet = book.create_sheet("Data")
    for row in [["Survey"], [], NAMES, [None, "cm", "g"], *(r.values() for r in RECORDS)]:
        sheet.append([None, *row])
    sheet.append([None, "Total", 1.5, 2.5, 3])
    book.save(file)


FILES = {
    "JSON Lines": JSON_LINES.encode,
    "JSON array": lambda: json.dumps(RECORDS, indent=1).encode("utf-16"),
    "JSON wrapper": lambda: json.dumps({"data": RECORDS, "n": 40}).encode(),
    "Parquet": lambda: saved(lambda file: FRAME.to_parquet(file, row_group_size=7)),
    "Feather": lambda: saved(FRAME.to_feather),
    "Arrow stream": lambda: saved(arrow_stream),
    "xlsx": lambda: saved(workbook),
    "npy": lambda: saved(
        lambda file: np.save(file, FRAME.fillna({"site": ""}).to_records(False, {"site": "U9"}))
    ),
}


@pytest.mark.parametrize("form", FILES)
def test_files_by_path_pipe_and_gzip(form, tmp_path):
    (tmp_path / "data").write_bytes(data := FILES[form]())
    clean = opened(CLEAN)
    for source in tmp_path / "data", data, gzip.compress(data):
        assert_same(opened(source))
    assert_array_equal(scored(tmp_path / "data", clean.schema), values(clean))
    assert opened(data, max_records=9).n_rows == 9
    with pytest.raises(PyclassError):
        opened(data[:-20])


def test_tables_and_frames_of_other_libraries():
    frame = needs.module("polars").from_arrow(arrow_table())
    coded = frame.cast({"site": needs.module("polars").Categorical})
    for source in arrow_table(), arrow_table().to_batches(9), frame, frame.lazy(), [coded]:
        assert_same(opened(source))


def test_arrow_types():
    arrow = needs.module("pyarrow")
    table = opened(
        arrow.table(
            {
                "day": arrow.array([1, 2], arrow.date32()),
                "list": [[1], [2]],
                "motor": [{"on": True}, {"on": None}],
                "price": arrow.array(["0.1", "2.3"]).cast(arrow.decimal128(3, 1)),
            }
        )
    )
    assert [column.name for column in table.schema.columns] == ["motor.on", "price"]
    assert_array_equal(values(table), [[0, 0.1], [np.nan, 2.3]])


def test_a_sheet_is_chosen_noted_and_remembered():
    table = opened(saved(workbook))
    assert ("--sheet" in table.notes[0], table.schema.dialect.sheet) == (True, "Data")
    assert_same(opened(saved(workbook), dialect={"sheet": 2}))
    with pytest.raises(PyclassError, match="no sheet 'x'; choose from 'Sheet', 'Data'"):
        opened(saved(workbook), dialect={"sheet": "x"})


def test_an_absent_package_names_its_extra(monkeypatch):
    data = FILES["Parquet"]()
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(PyclassError, match=r"pyclass\[arrow\]"):
        opened(data)


def test_a_pickle_is_not_loaded():
    with pytest.raises(PyclassError, match="pickled"):
        opened(saved(lambda file: np.save(file, np.array([{}], object))))


def test_json_faults_give_their_line():
    with pytest.raises(PyclassError, match="line 41, column 'mass': 'x' is not a number"):
        opened(JSON_LINES + '{"mass": "x"}\n')
    with pytest.raises(PyclassError, match="line 2: not valid JSON"):
        opened('{"a": 1}\n{"a": }\n{"a": 1}\n')


def test_a_glob_of_files_in_several_forms(tmp_path):
    (tmp_path / "day2.csv").write_text(text(line + ";" for line in lines(";", rows=ROWS[:20])))
    upper = [name.title() for name in NAMES]
    (tmp_path / "day10.csv").write_text(text("Title", lines(names=upper, rows=ROWS[20:])))
    assert_same(opened([str(tmp_path / "day*.csv")]))
    with pytest.raises(PyclassError, match="no file has or matches"):
        opened(tmp_path / "*.txt")


HD2 = """; a comment
num_db2_format_defs 3
number_of_attributes 3
separator_char ','
unknown_token '!'
0 dummy nil "case"
1 discrete nominal "doors" range 2
2 real scalar "top speed" zero_point 0.0 rel_error 0.01
"""


def test_autoclass(tmp_path):
    (tmp_path / "cars.db2").write_text("!#; cars, 1, 2\n\n7,4,150.5\n; sold\n9,2,!\n")
    with pytest.raises(PyclassError, match=r"no cars\.hd2 beside it"):
        opened(tmp_path / "cars.db2")
    (tmp_path / "cars.hd2").write_text(HD2)
    table = opened(tmp_path / "cars.db2")
    kinds = [(column.name, column.kind) for column in table.schema.columns]
    assert kinds == [("doors", "categorical"), ("top speed", "real")]
    assert_array_equal(values(table), [[1, 150.5], [0, np.nan]])
    assert_array_equal(scored(tmp_path / "cars.db2", table.schema), values(table))
