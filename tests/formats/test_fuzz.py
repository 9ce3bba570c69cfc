"""Whatever the bytes, a reader gives records or a PyclassError."""

import gzip
import io
import json
import os
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from tables import opened, stream, values

from pyclass.errors import PyclassError
from pyclass.kernel.text import Rows, Syntax
from pyclass.pipeline.encoded import read_batches
from pyclass.pipeline.tables import write_tape
from pyclass.schema.dialect import parse_number

EXAMPLES = int(os.environ.get("PYCLASS_FUZZ_EXAMPLES", 0))
fuzz = settings(
    max_examples=EXAMPLES or 120,
    derandomize=not EXAMPLES,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
TEXT = b"Title\na;b;c\nm;s;\n" + b"1,5;2;x\n3;-200;y\n" * 6 + b"Total;4;\n"
SCHEMA = opened(TEXT).schema
PIECES = [*'ab1.,;\t|"\r\n\n\n  -#%?e\0é[]{}:', "MM", "1,234", "1.5", "a,b,c\n", "1,2,x\n", "sep="]
PIECES += ["2024-01-31", " 10:00", "Total", "1e999", "---", "   ", "\n,,\n", "\ufeff", '"a":', "id"]
piece = st.sampled_from([*(text.encode() for text in PIECES), b"\xff", b"\xff\xfe"])
DIALECTS = [{}, {}, {}, {"header": 0}, {"header": 2}, {"decimal": ","}, {"delimiter": "space"}]
DIALECTS += [{"encoding": "shift_jis"}, {"encoding": "utf-16"}, {"delimiter": "a"}]
JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["a", "real", "\ud800"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["a", "b", "", "name", "kind", "missing"]), inner)
    ),
    max_leaves=8,
)


@st.composite
def damaged(draw, data):
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(data)))
        data = (
            data[:at] + draw(piece | st.binary(max_size=2)) + data[at + draw(st.integers(0, 3)) :]
        )
    return data


def read_or_refuse(source, **options):
    def fresh():
        return stream(source) if isinstance(source, bytes) else source

    with suppress(PyclassError), opened(fresh(), **options) as table:
        assert values(table).shape == (table.n_rows, len(table.schema.columns))
        assert type(SCHEMA).from_map(table.schema.to_map()) == table.schema
        list(read_batches(fresh(), table.schema))
    with suppress(PyclassError):
        list(read_batches(fresh(), SCHEMA))


@settings(fuzz, max_examples=EXAMPLES or 400)
@given(st.lists(piece, max_size=40).map(b"".join) | damaged(TEXT), st.sampled_from(DIALECTS))
def test_text(data, dialect):
    read_or_refuse(data, dialect=dialect)


@fuzz
@given(
    damaged(b"#t  a b   c\n" + b"1.5 2 x y 3\n2.5   z   4\n" * 5)
    | damaged(gzip.compress(TEXT, mtime=0))
)
def test_aligned_and_compressed_text(data):
    read_or_refuse(data, integer_categories=3, missing_value=[2, "z"])


@fuzz
@given(
    st.lists(JSON.map(json.dumps), max_size=4).map("\n".join).map(str.encode)
    | damaged(b'[{"a": 1, "b": {"c": [2]}},\n{"a": 2.5, "c": "x"}]')
)
def test_json(data):
    read_or_refuse(data)


@fuzz
@given(st.data())
def test_autoclass(tmp_path, data):
    header = b'number_of_attributes 2\nseparator_char \',\'\n0 real x "a"\n1 discrete x "b"\n'
    for suffix, sound in ("hd2", header), ("db2", b"; note\n1.5,2\n?,3\n"):
        (tmp_path / f"x.{suffix}").write_bytes(data.draw(st.just(sound) | damaged(sound)))
    read_or_refuse(tmp_path / "x.db2")


@fuzz
@given(st.data())
def test_schema_files(tmp_path, data):
    keys = st.sampled_from(["delimiter", "decimal", "encoding", "header", "sheet", "missing"])
    column = st.fixed_dictionaries(
        {"name": st.just("a")}, optional=dict.fromkeys(["kind", "precision", "missing"], JSON)
    )
    entries = {
        "columns": st.lists(column | JSON, max_size=2),
        "dialect": st.dictionaries(keys, JSON, max_size=1),
    }
    written = st.fixed_dictionaries(entries).map(json.dumps).map(str.encode)
    (tmp_path / "s").write_bytes(data.draw(written | written.flatmap(damaged)))
    read_or_refuse(TEXT, schema=tmp_path / "s")


@pytest.mark.parametrize("form", ["tape", "npy"])
@fuzz
@given(st.data())
def test_binary_files(tmp_path, form, data):
    if form == "npy":
        np.save(file := io.BytesIO(), np.eye(3))
    elif not (tmp_path / "t").exists():
        write_tape(stream(TEXT), tmp_path / "t").close()
    sound = file.getvalue() if form == "npy" else (tmp_path / "t").read_bytes()
    (tmp_path / "x").write_bytes(data.draw(damaged(sound)))
    read_or_refuse(tmp_path / "x")


@settings(fuzz, max_examples=EXAMPLES or 400)
@given(
    st.lists(st.sampled_from([*"10.,-+e '\xa0\u2212", "234", "000"]), max_size=8).map("".join),
    st.sampled_from([(".", ""), (".", ","), (",", ""), (",", ".")]),
)
def test_python_and_the_kernel_read_the_same_numbers(text, marks):
    text = text.strip(" ")
    rows = Rows(f"{text};".encode(), Syntax(";", '"', marks[0], (), marks[1]), 2, 1, True)
    expected = parse_number(text, *marks)
    np.testing.assert_equal(rows.numbers([0])[0][0, 0], np.nan if expected is None else expected)
