import csv
import os
import pty
import shlex
import signal
from pathlib import Path

import numpy as np
import pytest
from synthetic import agreement, blobs, mixed_table, write_csv

import pyclass

PENGUINS = Path(__file__).parents[2] / "examples" / "penguins.csv"


def rows(text):
    return list(csv.DictReader(text.splitlines()))


def test_fit_score_and_report_the_penguins(command):
    status, out, err = command("fit", PENGUINS, "--ignore", "species,sex,island", "-o", "m")
    assert (status, err) == (0, "")
    assert "3 classes in 344 records" in out
    assert "precision 0.1" in out
    assert "flipper_length_mm high" in out
    status, out, _ = command("score", "m", PENGUINS)
    assert out.startswith("class,probability,surprise,rarity,anomaly,cause\n")
    species = [row["species"] for row in rows(PENGUINS.read_text())]
    assert agreement([row["class"] for row in rows(out)], species) > 0.9
    expected = pyclass.load("m").classify(PENGUINS)
    assert [float(row["surprise"]) for row in rows(out)] == pytest.approx(expected.surprise, 1e-6)
    assert command("score", "m", PENGUINS, "-o", "out.csv")[1] == ""
    assert Path("out.csv").read_text() == out
    assert command("report", "m")[1] == pyclass.load("m").report()


def test_a_tape_and_a_pipe_give_the_model_of_the_file(command, launch):
    write_csv(Path("data.csv"), mixed_table(3, seed=0)[0])
    assert "300 records" in command("tape", "data.csv", "-o", "tape")[1]
    command("fit", "data.csv", "-o", "direct")
    command("fit", "tape", "-o", "taped")
    launch("fit", "-", "-o", "piped").communicate(Path("data.csv").read_bytes())
    assert Path("direct").read_bytes() == Path("taped").read_bytes() == Path("piped").read_bytes()


def test_flags_reach_the_fit(command):
    flags = "--type", "body_mass_g=positive", "--precision", "bill_depth_mm=0.5", "--classes", 2
    _, out, _ = command("fit", PENGUINS, *flags, "--max-records", 100, "-o", "m")
    assert "2 classes in 100 records" in out
    assert "precision 0.5" in out
    assert {c.name: c.kind for c in pyclass.load("m").columns}["body_mass_g"] == "positive"
    assert "in 344 records" in command("fit", PENGUINS, "--start", "m")[1]


def test_fit_leaves_nits_to_report_and_names_commands_that_run(command):
    out = command("fit", PENGUINS, "--labels", "species", "-o", "my model")[1]
    assert "nits" not in out and "search stopped" not in out
    assert "nits" in command("report", "my model")[1]
    steps = [shlex.split(line.split("  ")[0]) for line in out.split("Next\n")[1].splitlines()]
    assert [step[1] for step in steps] == ["report", "evaluate", "score"]
    blanks = {"DATA": PENGUINS, "COLUMN": "species"}
    for step in steps:
        assert command(*(blanks.get(word, word) for word in step[1:]))[0] == 0
    assert "Next" not in command("fit", PENGUINS, "--classes", 1)[1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["fit", "absent.csv"], "absent.csv: cannot read"),
        (["fit", "typo.csv"], "typo.csv, line 4, column 'b': '6x' is not a number"),
        (["fit", PENGUINS, "--ignore", "specis"], "no column 'specis'"),
        (["fit", PENGUINS, "--type", "sex"], "not COLUMN=KIND"),
        (["fit", PENGUINS, "-o", "absent/m"], "cannot write"),
        (["fit", "typo.csv", "-o", "typo.csv"], "also an input"),
        (["score", "typo.csv", PENGUINS], "not a pyclass model"),
        (["frobnicate"], "invalid choice"),
    ],
)
def test_an_error_is_one_line(command, arguments, cause):
    Path("typo.csv").write_text("a,b\n1,2.5\n3,4\n5,6x\n7,8\n")
    status, out, err = command(*arguments)
    assert status
    assert (out, err.count("\n")) == ("", 1)
    assert cause in err


def test_names_cannot_drive_the_terminal(command):
    write_csv(Path("data.csv"), {"a\x1b[2Jb": blobs([[0], [9]], 50)[0][:, 0]})
    out = command("fit", "data.csv")[1]
    assert "\x1b" not in out
    assert r"a\x1b[2Jb" in out


def test_a_terminal_shows_progress_and_ctrl_c_keeps_the_model(launch, tmp_path):
    terminal, inner = pty.openpty()
    process = launch("fit", PENGUINS, "--time-limit", 100, "-o", "m", stderr=inner)
    shown = b""
    while b"classes" not in shown:
        shown += os.read(terminal, 1000)
    process.send_signal(signal.SIGINT)
    assert b"interrupted" in process.communicate()[0]
    assert process.returncode == 130
    assert pyclass.load(tmp_path / "m").n_records == 344
    os.close(terminal)
    os.close(inner)


def test_a_reader_that_leaves_early_causes_no_traceback(launch, tmp_path):
    values = np.random.default_rng(0).normal(size=50_000)
    pyclass.fit({"x": values[:100]}).save(tmp_path / "m")
    process = launch("score", "m", write_csv(tmp_path / "data.csv", {"x": values}))
    process.stdout.readline()
    process.stdout.close()
    assert process.stderr.read() == b""


def test_impute_changes_only_the_gaps_and_sample_can_be_scored(command):
    command("fit", PENGUINS, "--labels", "species", "-o", "m")
    before, after = rows(PENGUINS.read_text()), rows(command("impute", "m", PENGUINS)[1])
    for old, new in zip(before, after, strict=True):
        assert all(new[name] == cell if cell else new[name] for name, cell in old.items())
    command("sample", "m", "-n", 500, "-o", "drawn.csv")
    scored = rows(command("score", "m", "drawn.csv")[1])
    assert {row["class"] for row in scored} == {"Adelie", "Chinstrap", "Gentoo"}
    assert sum(row["anomaly"] == "1" for row in scored) < 5
