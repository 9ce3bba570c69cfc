import csv
import io
import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyclass.kernel._native import lib

from pyclass.kernel.text import OPEN_QUOTE, Field, Rows, Syntax, format_fields

RAGGED, AFTER_QUOTE = lib.PC_TEXT_RAGGED, lib.PC_TEXT_AFTER_QUOTE

CSV = Syntax(",", '"', ".", ["NA"])
quick = settings(max_examples=200, deadline=None, derandomize=True, database=None)


def parse(texts, syntax=CSV):
    rows = Rows("".join(f"{text}\n" for text in texts).encode(), syntax, 1, len(texts), True)
    values, tallies = rows.numbers([0])
    return values[:, 0], tallies[0].tolist()


def assert_parsed_as_python_does(texts):
    expected = np.array([float(text) for text in texts])
    np.testing.assert_array_equal(parse(texts)[0].view(np.uint64), expected.view(np.uint64))


def any_doubles(count):
    values = np.frombuffer(np.random.default_rng(0).bytes(8 * count))
    return values[np.isfinite(values)]


def written(values, digits=0):
    return format_fields([Field(np.asarray(values), digits)]).decode().split()


@pytest.mark.parametrize(
    "form", ["{!r}", "{:.3e}", "{:.6g}", "{:.9g}", "{:.15g}", "{:.18e}", "{:.24e}"]
)
def test_numbers_are_correctly_rounded(form):
    values = np.append(any_doubles(10_000), np.random.default_rng(1).normal(size=10_000))
    assert_parsed_as_python_does([form.format(value) for value in values.tolist()])


def test_ties_and_their_neighbours():
    texts = [str(2**bits + k) for bits in range(53, 64) for k in range(0, 2100, 3)]
    texts += [f"{2**52 + k}.5" for k in range(50)]
    with localcontext() as context:
        context.prec = 2000
        for value in [0.0, *any_doubles(200).tolist()]:
            tie = (Decimal(value) + Decimal(math.nextafter(value, math.inf))) / 2
            texts += [str(tie), str(tie.next_plus()), str(tie.next_minus())]
    assert_parsed_as_python_does(texts)


def test_extremes():
    texts = "-0 +.5 5. 1e309 1.7976931348623159e308 1.7976931348623158e308 1e-400 5e-324 -inf"
    texts += (
        " 2.2250738585072011e-308 0e99999999999 1e99999999999 Infinity 1e23 000000000000000000001"
    )
    assert_parsed_as_python_does(texts.split())


def test_words_are_not_numbers():
    words = [".", "-", "1e", "1e+", "e5", "1.2.3", "0x1p3", "1_0", "1 2", "--1", "infi", "1O"]
    words += ["1.2:", "1./", "1.5é", "1.-5"]
    values, tally = parse(["1", "NA", "", *words])
    assert tally == [1, len(words), 3]
    assert np.isnan(values[1:]).all()


def test_decimal_comma_and_sentinel():
    values, tally = parse(["1,5", "-200", "1.5"], Syntax(";", '"', ",", ["-200"]))
    np.testing.assert_array_equal(values, [1.5, np.nan, np.nan])
    assert tally == [1, 1, 2]


@quick
@given(
    st.lists(st.lists(st.text('ab,"\n\r é'), min_size=3, max_size=3), min_size=1),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.integers(0, 200),
)
def test_splitting_agrees_with_the_csv_module_wherever_the_text_is_cut(table, quoting, cut):
    out = io.StringIO()
    csv.writer(out, quoting=quoting).writerows(table)
    text = out.getvalue().encode()
    head = Rows(text[:cut], CSV, 3, 1000, False)
    tail = Rows(text[head.n_bytes :], CSV, 3, 1000, True)
    expected = [[cell.strip(" ").encode() for cell in row] for row in table]
    assert [rows.row(at) for rows in (head, tail) for at in range(rows.n_rows)] == expected
    assert head.n_lines + tail.n_lines == text.count(b"\n")
    codes, texts = tail.intern(1)
    assert [texts[code] for code in codes] == [row[1] for row in expected[head.n_rows :]]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_plain_records_of_every_length_cut_anywhere(ending):
    table = [[b"a" * size, b"", b"b" * (size % 7)] for size in range(70)]
    text = b"".join(b",".join(row) + ending.encode() for row in table)
    for cut in range(len(text) - 200, len(text)):
        head = Rows(text[:cut], CSV, 3, 99, False)
        tail = Rows(text[head.n_bytes :], CSV, 3, 99, True)
        assert [rows.row(at) for rows in (head, tail) for at in range(rows.n_rows)] == table
        assert head.n_lines + tail.n_lines == len(table)


def test_quotes_inside_an_unquoted_cell_are_literal():
    codes, texts = Rows(b'a""b\n"a""b"\n', CSV, 1, 9, True).intern(0)
    assert [texts[code] for code in codes] == [b'a""b', b'a"b']


@pytest.mark.parametrize(
    ("line", "fault"),
    [(b"1", RAGGED), (b"1,2,3", RAGGED), (b'1,"2', OPEN_QUOTE), (b'"1"x,2', AFTER_QUOTE)],
)
@pytest.mark.parametrize("after", [b"", b"\n3,4" * 20])
def test_a_fault_keeps_the_rows_before_it(line, fault, after):
    rows = Rows(b"1,2\n\n" + line + after, CSV, 2, 99, True)
    assert (rows.fault, rows.n_rows, rows.n_lines) == (fault, 1, 2)


@pytest.mark.parametrize("digits", [1, 2, 6, 15, 16, 17])
def test_floats_are_written_as_printf_does(digits):
    tens = 10.0 ** np.arange(-30, 30)
    near = [tens, np.nextafter(tens, 0), tens * 0.95, np.arange(2000) / 8, [np.inf, -0.0, 5e-324]]
    values = np.concatenate([any_doubles(5000), *near])
    assert written(values, digits) == [f"{value:.{digits}g}" for value in values.tolist()]


def test_floats_and_integers_read_back():
    values = any_doubles(20_000)
    assert [float(text) for text in written(values)] == values.tolist()
    assert written([0.1, 1234.5, 3.0]) == ["0.1", "1234.5", "3"]
    assert written([-(2**63), 0, 2**63 - 1]) == [str(-(2**63)), "0", str(2**63 - 1)]


def test_shapes_are_checked():
    with pytest.raises(ValueError, match="no label"):
        format_fields([Field(np.array([1]), labels=[b"a"])])
    with pytest.raises(ValueError, match="one length"):
        format_fields([Field(np.zeros(1)), Field(np.zeros(2))])
    with pytest.raises(ValueError, match="no such column"):
        Rows(b"1\n", CSV, 1, 1, True).numbers([1])
