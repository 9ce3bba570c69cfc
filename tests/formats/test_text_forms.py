"""The same table gives the same model, however it was saved."""

import bz2
import gzip
import lzma
import re
import unicodedata

import needs
import pytest
from numpy.testing import assert_array_equal
from tables import CLEAN, NAMES, ROWS, assert_same, lines, names, opened, scored, text, values

from pyclass.errors import PyclassError
from pyclass.formats.text import decoding

HEADER, *BODY = lines()


def grouped(thousands, decimal, quote=""):
    def spelt(cell):
        if not cell[:1].isdigit():
            return quote + cell.replace(".", decimal) + quote
        whole, point, fraction = cell.partition(".")
        marked = f"{int(whole):,}".replace(",", thousands) + decimal * len(point) + fraction
        return quote + marked + quote

    return spelt


def gaps(token):
    return text(lines(cell=lambda cell: cell or token))


FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32")},
    **{name: CLEAN.encode(name) for name in ("utf-16-be", "cp1252")},
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    **{f"delimiter {mark!r}": text(lines(mark)) for mark in (";", "\t", "|", ", ", " ; ")},
    "quotes": text(lines(cell='"{}"'.format)),
    "aligned": text("".join(f"{cell or 'NA':>12}" for cell in row) for row in [NAMES, *ROWS]),
    "aligned with blanks": text("".join(f"{cell:<12}" for cell in row) for row in [NAMES, *ROWS]),
    "single spaces": text(lines(" ", lambda cell: f'"{cell}"' if " " in cell else cell or "?")),
    "decimal commas": text(lines(";", grouped("", ","))),
    "quoted decimal commas": text(lines(",", grouped("", ",", '"'))),
    "thousands commas": text(lines(",", grouped(",", ".", '"'))),
    "thousands points": text(lines(";", grouped(".", ","))),
    "thousands spaces": text(lines("\t", grouped("\xa0", ","))),
    "thousands apostrophes": text(lines(";", grouped("'", "."))),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN[:-1],
    "title": text("Survey of 2024, second round", "", lines()),
    "padded title": text("Survey,,,", ",,,", lines()),
    "banner": text("TOA5,station,CR1000,1234", lines()),
    "details": text("Serial,1234,,", "Interval,10,,", "Exported,2024-01-31,,", lines()),
    "long details": text([f"setting {n},{n}" for n in range(150)], lines()),
    "sep line": text("sep=;", lines(";")),
    "comments": text("# one, two, three, four", HEADER, '# a,"b', BODY[:9], "# b", BODY[9:], "# c"),
    "commented header": text("# made by hand", "# " + HEADER, BODY),
    "units": text(HEADER, ",cm,g,", ",Avg,Avg,Smp", BODY),
    "no units": text(HEADER, ",-,-,-", BODY),
    "full stop": CLEAN.replace("north", "north.", 1),
    "group names": text("where,what,,", lines()),
    "rule": text(HEADER, "-" * 30, BODY),
    "footer": text(lines(), "", "End of data", "Records: 40"),
    "padded footer": text(lines(), "Exported by the logger,,,"),
    "totals": text(lines(), "Total,201.5,90000.1,100000"),
    "repeated header": text(HEADER, BODY[:20], HEADER, BODY[20:]),
    "restart": text(
        "Run 1", HEADER, ",cm,g,", BODY[:20], "nor", "Run 2", HEADER, ",cm,g,", BODY[20:]
    ),
    "empty rows": text("", HEADER, BODY[:5], "", ",,,", "  ", BODY[5:], [",,,"] * 9),
    "empty columns": text(f",{line},," for line in lines()),
    "delimiter after records": text(HEADER, (line + "," for line in BODY)),
    "delimiter after header": text(HEADER + ",", BODY),
    "row names": text(HEADER, (f'"{n}",{line}' for n, line in enumerate(BODY, 1))),
    "spaces and case": text(
        lines(names=[f" {name.title()} " for name in NAMES], rows=ROWS[:30]),
        (line.replace("north", " NORTH").replace("east side", "East  Side") for line in BODY[30:]),
    ),
    **{f"gap {token}": gaps(token) for token in ("NA", "?", "NAN", "null", "MM", "#N/A")},
    "cut short": CLEAN + "north,4.",
    "cut in a quote": CLEAN + '"nor',
    "padded with zeros": CLEAN + "\0" * 500,
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(form):
    table, clean = opened(FORMS[form]), opened(CLEAN)
    assert_same(table)
    assert_array_equal(scored(CLEAN, table.schema), values(clean))
    if form != "empty rows":  # one of which is scored, as a blank record
        assert_array_equal(scored(FORMS[form], table.schema), values(clean))
        assert_array_equal(scored(FORMS[form], clean.schema), values(clean))


@pytest.mark.parametrize("form", ["footer", "restart", "totals", "comments", "cut short", "utf-16"])
def test_wherever_the_reads_end(form, monkeypatch):
    monkeypatch.setattr("pyclass.formats.text.head.HEAD_LINES", 15)
    read = decoding.ByteStream.read
    monkeypatch.setattr(decoding.ByteStream, "read", lambda self, size=0: read(self, 7))
    assert_same(opened(FORMS[form]))


def test_no_header():
    table = opened(text(BODY))
    assert_same(table, named=False)
    assert "--header 1" in table.notes[0]
    assert_array_equal(scored(text("Title", BODY), opened(CLEAN).schema), values(table))
    assert opened("y,n\nn,y\ny,y\nn,n\n").n_rows == 4


def test_notes_say_what_was_skipped():
    notes = " ".join(opened(FORMS["restart"] + "Total,1,2,3\n").notes)
    for part in "line 1, above the header", "line 3", "repeat of the header", "footer":
        assert part in notes


def test_names_that_differ_only_in_case_stay_two():
    table = opened("MM,mm\n1.5,30\n2.5,45\n")
    assert_array_equal(scored("mm,MM\n7,8\n", table.schema), [[8, 7]])
    with pytest.raises(PyclassError, match="no column 'MM'"):
        scored("mm,b\n7,8\n", table.schema)


def test_categories_that_differ_only_in_case():
    data = "gene,n\nAA,1\nAa,5\naa,2\nAA,7\n"
    assert "--keep-case" in opened(data).notes[0]
    table = opened(data, dialect={"keep_case": True})
    assert table.schema.columns[0].categories == ("AA", "Aa", "aa")
    assert_array_equal(scored("gene,n\naA,1\n", table.schema), [[3, 1]])


def test_placeholders_among_words_are_categories():
    table = opened("group,sign,n\nMM,-,1\nMN,+,-\nNN,-,3\n")
    assert [c.categories for c in table.schema.columns] == [("MM", "MN", "NN"), ("+", "-"), ()]
    late = opened("a,b,c\n" + "1,None,None\n" * 30_000 + "2,Low,7\n")
    assert_array_equal(late.take([0, 30_000]), [[1, 1, float("nan")], [2, 0, 7]])


LOGGERS = {
    "date and time under one name": (
        "time  a  b\n2024-01-01 10:00:00 1.5 2\n2024-01-01 10:00:01 2.5 4\n",
        ["a", "b"],
    ),
    "spaces in aligned names": (
        "air temp   wind speed\n     1.5            2\n     2.5            4\n",
        ["air temp", "wind speed"],
    ),
    "aligned decimal commas": ("Log of day one\na b\n1,5 2\n2,5 4\n", ["a", "b"]),
    "field widths": (
        "# USGS\nagency\ta\tb\n5s\t14n\t10s\nX\t1.5\t2\nX\t2.5\t4\n",
        ["agency", "a", "b"],
    ),
    "sections": ("[Header]\nModel=7\nRate=1\n[Data]\na;b\n1,5;2\n2,5;4\n[End]\n", ["a", "b"]),
    "a name over two lines": ('"a\n(m)",b\n1.5,2\n2.5,4\n', ["a\n(m)", "b"]),
    "one name twice": ("a,a\n1.5,2\n2.5,4\n", ["a", "a (2)"]),
    "stamps in brackets": ("[10:00:01],1.5,2\n[10:00:02],2.5,4\n", ["x1", "x2"]),
    "details of the same width": ("Serial,1234\nRate,10\na,b\n1.5,2\n2.5,4\n", ["a", "b"]),
    "a table of settings": ("CH,Input\nCH1,TEMP\nData\na,b\n+ 1.5,2\n+ 2.5,4\n", ["a", "b"]),
    "a column never written": ("a\tb\tComment\n1,5\t2\n2,5\t4\n", ["a", "b"]),
    "a hash for a name": ("#,a,b\n#1,1.5,2\n#2,2.5,4\n", ["#", "a", "b"]),
}


@pytest.mark.parametrize("kind", LOGGERS)
def test_kinds_of_logger(kind):
    data, expected = LOGGERS[kind]
    table = opened(data)
    assert names(table) == expected
    assert_array_equal(values(table)[:, -2:], [[1.5, 2], [2.5, 4]])


def test_rows_that_leave_out_their_empty_ends():
    table = opened("a,b,event,end\n1.5,2,Logged\n" + "2.5,4\n3.5,1\n" * 9 + "1,1,,Logged\n")
    assert (table.n_rows, names(table)) == (20, ["a", "b", "event", "end"])


def test_numbers_as_names():
    table = opened("400,410,420,430\n.5,.1,.7,.2\n.6,.3,.9,.1\n")
    assert (names(table)[0], table.n_rows) == ("400", 2)


def test_marks_that_first_show_late():
    table = opened("a;b\n" + "1;2\n" * 200_000 + "1,5;1.234,5\n")
    assert_array_equal(table.take([200_000]), [[1.5, 1234.5]])


def test_a_last_number_cut_short():
    assert opened("a,b\n" + "1,2.50\n2,3.25\n" * 9 + "3,4.").n_rows == 18


AMBIGUOUS = [
    ("a;b\n1,234;5\n2,345;6\n", "--decimal", {"decimal": ","}, [1.234, 5]),
    ('a,b\n"1,234",5\n"2,345",6\n', "--decimal", {"decimal": "."}, [1234, 5]),
    ("a;b\n1.234;5\n987;6\n", "--decimal", {"decimal": ","}, [1234, 5]),
    ("a\n1,5\n2,5\n", "--decimal", {"decimal": ","}, [1.5]),
    ("a,2020\n1,5\n2,6\n", "--header 1", {"header": 1}, [1, 5]),
    ("a,b\n1,2,9,4\n1,5,6,7\n", "--header none", {"header": None}, [1, 2, 9, 4]),
]


@pytest.mark.parametrize(("data", "option", "dialect", "first"), AMBIGUOUS)
def test_an_ambiguity_names_its_option_and_is_then_remembered(data, option, dialect, first):
    with pytest.raises(PyclassError, match=f"line .*{option}"):
        opened(data)
    table = opened(data, dialect=dialect)
    assert_array_equal(values(table)[0], first)
    assert_array_equal(scored(data, table.schema), values(table))


def test_a_code_page_is_noted_given_and_remembered():
    data = "жилья,n\nдля,1\nизб,5\n"  # noqa: RUF001
    assert "--encoding" in opened(data.encode("cp1251")).notes[0]
    table = opened(data.encode("cp1251"), dialect={"encoding": "cp1251"})
    assert names(table)[0] == "жилья"
    for encoding in "cp1251", "utf-8":
        assert_array_equal(scored(data.encode(encoding), table.schema), values(table))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (text(HEADER, BODY[:9], "north,1", BODY[9:]), "line 11: 2 fields"),
        (text(lines(), "north,1,2,3,4"), "line 42: 5 fields"),
        (text(lines(), "north,1.5,2.5x,3"), "line 42, column 'mass': '2.5x'"),
        (text(HEADER, "north,x,2.5,3", BODY), "line 2, column 'größe': 'x'"),
        (text(lines(), 'north,"1,234",2.5,3'), "line 42, column 'größe': '1,234'"),
        ("a,b,c\n1,2\n3,4\n", "line 2: 2 fields"),
        (gzip.compress(CLEAN.encode())[:-30], "cannot read"),
        (bytes(range(256)), "not text"),
        ("x" * 3_000_000, "line 1: the record is longer"),
    ],
    ids=lambda value: value[:20] if len(value) < 50 else "",
)
def test_damage_is_not_passed_over(data, message):
    with pytest.raises(PyclassError, match=re.escape(message)):
        opened(data)


@pytest.mark.parametrize(
    ("name", "n_rows", "n_columns"),
    [
        ("loggers/campbell_toa5_promice.dat", 537, 37),
        ("loggers/hobo_20024354.csv", 4736, 3),
        ("loggers/AirQualityUCI.csv", 2317, 13),
        ("loggers/ndbc_46097_realtime.txt", 2072, 9),
        ("loggers/occupancy_datatest.txt", 2592, 6),
        ("skab_anomaly-free.csv", 9405, 8),
        ("skab_valve2_1.csv", 1063, 10),
    ],
)
def test_real_loggers(name, n_rows, n_columns):
    path = needs.shared(f"data/{name}")
    table = opened(path)
    assert values(table).shape == (n_rows, n_columns)
    assert_array_equal(scored(path, table.schema), values(table))
