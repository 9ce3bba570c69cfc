"""Parquet, frames and workbooks lose nothing that their types hold."""

from datetime import datetime
from decimal import Decimal

import needs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from tables import opened, values

from pyclass.feed.sources import read_raw_batches
from pyclass.schema import Dialect

X = np.random.default_rng(0).normal(size=300).round(2)


def texts(source):
    columns = {}
    for batch in read_raw_batches(source, Dialect()):
        for at, name in enumerate(batch.header.names):
            columns.setdefault(name, []).extend(batch.text(at))
    return columns


def names(table):
    return [column.name for column in table.schema.columns]


def test_parquet_cells_keep_their_digits_and_zone(tmp_path):
    arrow, long = needs.module("pyarrow"), "12345678901234567890.1234567890"
    when = datetime.fromisoformat("2024-07-01T12:00:00.250+02:00")
    columns = {
        "id": [2**62 + 1, None],
        "sum": [Decimal(long), None],
        "at": arrow.array([when, None], arrow.timestamp("ms", "Europe/Paris")),
        "naive": arrow.array([0, None], arrow.timestamp("ms")),
    }
    needs.module("pyarrow.parquet").write_table(arrow.table(columns), tmp_path / "a")
    assert texts(tmp_path / "a") == {
        "id": [str(2**62 + 1), ""],
        "sum": [long, ""],
        "at": ["2024-07-01T12:00:00.250+02:00", ""],
        "naive": ["1970-01-01T00:00:00.000", ""],
    }


def test_partitions_are_columns(tmp_path):
    table = needs.module("pyarrow").table({"x": X, "site": ["a/b", "c d", None] * 100})
    needs.module("pyarrow.parquet").write_to_dataset(table, tmp_path, ["site"])
    (tmp_path / "_SUCCESS").touch()
    for source in tmp_path, tmp_path / "*" / "*.parquet":
        found, whole = texts(source), texts(table)
        assert sorted(zip(*found.values(), strict=True)) == sorted(
            zip(*whole.values(), strict=True)
        )
        assert names(opened(source)) == ["x", "site"]


def test_sparse_columns():
    dense = pd.DataFrame({"x": np.where(X > 0, X, np.nan), "n": (X * 9).astype(int), "on": X > 1})
    sparse = pd.DataFrame({name: pd.arrays.SparseArray(dense[name]) for name in dense})
    assert opened(sparse).schema == opened(dense).schema
    assert_array_equal(values(opened(sparse)), values(opened(dense)))


def test_polars_is_read_as_arrow_is():
    polars = needs.module("polars")
    motor = [{"on": True, "phase": {"a": 1.5}}, None, {"on": False, "phase": {"a": 2.25}}]
    frame = polars.DataFrame({"motor": motor, "n": [40, None, 7], "list": [[1], [2], []]})
    wide, arrow = opened(frame.cast({"n": polars.Int128})), opened(frame.to_arrow())
    assert names(wide) == names(arrow) == ["motor.on", "motor.phase.a", "n"]
    assert_array_equal(values(wide), values(arrow))
    assert texts(polars.DataFrame({"id": [2**62 + 1, None]})) == {"id": [str(2**62 + 1), ""]}


@pytest.mark.parametrize("remark", ["M1", "H2", "Z40", "M280", "M305", "A9"])
def test_a_workbook_with_a_hidden_sheet_errors_and_a_remark(tmp_path, remark):
    book = needs.module("openpyxl").Workbook()
    hidden, sheet = book.active, book.create_sheet("Data")
    for row in [["x", "y"], *zip(X, X[::-1], strict=True)]:
        hidden.append([1, 2, 3])
        sheet.append([None] * 4 + list(row))
    hidden.sheet_state, book.active = "hidden", 1
    sheet["E5"], sheet["F6"], sheet[remark] = "#NAME?", "#NULL!", "checked on Monday"
    book.save(tmp_path / "a.xlsx")
    table, expected = opened(tmp_path / "a.xlsx"), np.column_stack([X, X[::-1]])
    expected[3, 0] = expected[4, 1] = np.nan
    assert names(table) == ["x", "y"]
    assert_array_equal(values(table), expected)
    assert any("remarks" in note for note in table.notes)
