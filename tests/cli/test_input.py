"""A logger's files through each command."""

import gzip
import json
from pathlib import Path

import pytest

ROWS = [f"{n + 1};10:{n // 60:02}:{n % 60:02};{n * 7 % 11},5;{n * 5 % 13}" for n in range(130)]
ROWS[50] = ROWS[120] = "51;10:00:50;-200;3"
LOG = "\r\n".join(["Logger Ü7", "No;Time;Temp;Flow", ";;°C;l/s", *ROWS, ";;;", ";;;", ""])


@pytest.fixture
def fitted(command):
    Path("log.csv").write_bytes(LOG.encode("cp1252"))
    status, _, notes = command("fit", "log.csv", "-o", "m", "--classes", 1, "--missing-value", -200)
    assert status == 0
    assert "column 'Time' gives the time of each record" in notes
    return command("score", "m", "log.csv")[1]


def test_the_next_file_is_read_the_same_way(command, fitted, launch):
    rows = fitted.splitlines()
    assert (len(rows), rows[51].split(",")[4]) == (131, "0")
    clean = [",".join(row.replace(",", ".").split(";")[2:]) for row in ROWS]
    Path("clean.csv").write_text("\n".join(["temp,flow", *clean]).replace("-200", ""))
    assert command("score", "m", "clean.csv")[1] == fitted
    assert command("score", "m", "log.csv", "--rejects", "bad")[1] == fitted
    assert command("score", "m", "log.csv", "--follow", "--max-records", 130)[1] == fitted
    piped = launch("score", "m", "-").communicate(gzip.compress(LOG.encode("utf-16")), 30)
    assert piped[0].decode() == fitted


def test_impute_writes_plain_csv(command, fitted):
    rows = command("impute", "m", "log.csv")[1].splitlines()
    assert rows[:2] == ["No,Time,Temp,Flow", "1,10:00:00,0.5,0"]
    assert 0 < float(rows[51].split(",")[2]) < 11


def test_learn_with_and_without_a_start(command, fitted):
    for name, flags in ("a", ["--start", "m"]), ("b", ["--missing-value", "Temp=-200"]):
        status, out, notes = command("learn", "log.csv", "-o", name, "--keep", "Time", *flags)
        assert (status, len(out.splitlines())) == (0, 131), notes
        assert out.splitlines()[121].startswith("10:00:50,")
        columns = json.loads(command("schema", name)[1])["columns"]
        assert [column["kind"] for column in columns] == ["ignore", "ignore", "real", "real"]
        assert columns[2]["missing"] == ["-200"]


def test_a_schema_goes_round(command, fitted):
    assert command("schema", "log.csv", "--missing-value", -200, "-o", "s.json")[0] == 0
    assert Path("s.json").read_text() == command("schema", "m")[1]
    assert command("fit", "log.csv", "--schema", "s.json", "-o", "n", "--classes", 1)[0] == 0
    assert command("score", "n", "log.csv")[1] == fitted


def test_files_that_are_no_lines_can_be_scored_and_learnt(command, fitted):
    Path("a.json").write_text(json.dumps([{"Temp": 0.5, "Flow": 0}], indent=1))
    assert command("score", "m", "a.js*")[1].splitlines() == fitted.splitlines()[:2]
    assert len(command("learn", "a.json", "--start", "m", "-o", "n")[1].splitlines()) == 2


def test_columns_are_named_in_any_case(command):
    Path("a.csv").write_text("Run,Kind,W,a\n" + "r1,p,1,1.5\nr2,q,2,7\n" * 9)
    for flags in ["--labels", "kind", "--weights", "w"], ["--by", "run", "--order", 0]:
        assert command("fit", "a.csv", "--classes", 2, *flags)[0] == 0


@pytest.mark.parametrize("row", ["1,oops", "1,2,3", '1,"2"x', "1,-4"])
def test_a_fit_offers_rejects_for_each_fault_that_it_gets_round(command, row):
    rows = [f"{n * 7 % 11},{n * 5 % 13}" for n in range(60)]
    Path("rows.csv").write_text("\n".join(["a,b", *rows, row, *rows, ""]))
    fit = "fit", "rows.csv", "--type", "b=count", "--classes", 1
    status, _, said = command(*fit)
    assert (status, "line 62" in said, "give --rejects FILE" in said) == (1, True, True)
    assert command(*fit, "--rejects", "bad")[0] == 0
    assert json.loads(Path("bad").read_text())["record"] == row
