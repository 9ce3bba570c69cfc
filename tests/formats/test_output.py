import csv
import io

import numpy as np

from pyclass.formats.output import Coded, Floats, format_header, format_rows


def read(data):
    return list(csv.reader(io.StringIO(data.decode(), newline="")))


def test_every_kind_of_column():
    columns = [
        np.array([-1, 20]),
        np.array([True, False]),
        np.array([0.1 + 0.2, np.nan]),
        Floats(np.array([1 / 3, 1e-9]), 3),
        Coded(np.array([1, -1]), ["a", "é"]),
        ["p", "q"],
    ]
    assert format_rows(columns).decode() == "-1,1,0.30000000000000004,0.333,é,p\n20,0,,1e-09,,q\n"


def test_text_reads_back():
    texts = ["a,b", 'say "so"', "two\nlines", "", " x", "-1.5e3", "+2"]
    assert read(format_rows([texts])) == [[text] for text in texts]
    assert read(format_header(texts)) == [texts]


def test_formulas_stay_text():
    texts = ["=1+1", "-2+3", "@sum", "+a", "\t=1"]
    assert read(format_header(texts)) == [["'" + text for text in texts]]
