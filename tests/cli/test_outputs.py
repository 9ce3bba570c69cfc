"""No output destroys data."""

import errno
import os
import stat
from pathlib import Path

import needs
import numpy as np
import pytest

import pyclass
from pyclass.files import sole_writer

# Each command ends in the flag that names one of its outputs.
MODELS = ["fit b.csv -o", "calibrate m b.csv -o"]
REPEATABLE = [
    *MODELS,
    "fit bad.csv --rejects",
    "fit b.csv --html",
    "report m --html",
    "evaluate m b.csv --faults file --html",
    "schema b.csv -o",
    "tape b.csv -o",
    "score m b.csv -o",
    "score m b.csv --keep time --output-format json -o",
    "score m - --keep time -o",
    "score m far.csv --keep time --events",
    "score m b.csv --html",
    "score m bad.csv --rejects",
    "learn b.csv -o l --resume --results",
    "learn far.csv -o l --resume --events",
    "learn bad.csv -o l --resume --rejects",
]
TABLES = ["impute m b.csv -o", "sample m -n 5 -o"]
EVERY = [*REPEATABLE, *TABLES, "learn b.csv -o"]


def write(name, seed, last=""):
    rows = np.random.default_rng(seed).normal([20, 5], size=(150, 2))
    lines = (
        f"2026-01-01 00:{n // 60:02}:{n % 60:02},{a:.2f},{b:.2f}\n" for n, (a, b) in enumerate(rows)
    )
    Path(name).write_text("time,temp,bar\n" + "".join(lines) + last)


def contents(folder="."):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


@pytest.fixture
def run(command, monkeypatch):
    """Runs a command beside a model and some data, with b.csv as its standard input."""
    write("a.csv", 0)
    write("b.csv", 1)
    write("far.csv", 2, "2026-01-01 01:00:00,90,5\n" * 9)
    write("bad.csv", 3, "2026-01-01 01:00:00,1,2,3,4\n2026-01-01 01:00:01,20,5\n")
    pyclass.fit("a.csv").save("m")

    def run(words):
        if "--html" in words:
            needs.module("jinja2"), needs.module("matplotlib")
        with Path("b.csv").open() as file:
            monkeypatch.setattr("sys.stdin", file)
            status, _, err = command(*words.split())
        return status, err

    return run


@pytest.mark.parametrize("words", EVERY)
def test_data_are_replaced_only_with_overwrite(run, words):
    before = contents()
    status, err = run(f"{words} a.csv")
    assert status == 1
    assert "--overwrite" in err
    assert contents() == before
    assert run(f"{words} a.csv --overwrite")[0] == 0
    assert before[Path("a.csv")][:40] not in Path("a.csv").read_bytes()


@pytest.mark.parametrize("words", REPEATABLE)
def test_an_empty_file_and_an_earlier_output_need_no_flag(run, words):
    Path("out").touch()
    assert run(f"{words} out")[0] == 0
    assert Path("out").stat().st_size
    assert run(f"{words} out")[0] == 0


@pytest.mark.parametrize("words", TABLES)
def test_a_table_may_be_data(run, words):
    assert [run(f"{words} {path}")[0] for path in ("out", "out", os.devnull)] == [0, 1, 0]


@pytest.mark.parametrize("words", ["score m b.csv -o", "tape b.csv -o", "report l --html"])
def test_a_model_gives_way_to_no_other_kind(run, words):
    pyclass.load("m").save("l")
    pyclass.load("m").save("kept")
    assert "is not an earlier" in run(f"{words} kept")[1]
    assert pyclass.load("kept").n_records == 150


@pytest.mark.parametrize("name", ["b.csv", "./b.csv", "soft", "hard"])
@pytest.mark.parametrize("words", ["fit b.csv", "fit b*.csv", "fit -", "score m -", "learn -"])
def test_a_source_is_never_replaced(run, words, name):
    Path("soft").symlink_to("b.csv")
    Path("hard").hardlink_to("b.csv")
    before = contents()
    assert "also an input" in run(f"{words} --overwrite -o {name}")[1]
    assert contents() == before


def test_results_that_are_a_source_are_not_replaced(run):
    assert run("score m b.csv --keep temp --keep bar -o out")[0] == 0
    assert "also an input" in run("score m out -o out")[1]
    assert "also an input" in run("score m b.csv --overwrite -o m")[1]


def test_standard_output_does_not_feed_its_source(run, launch):
    before = contents()
    with Path("b.csv").open("ab") as file:
        assert b"also an input" in launch("score", "m", "b.csv", stdout=file).communicate()[1]
    assert contents() == before


@pytest.mark.parametrize(
    "words", ["calibrate m b.csv", "fit b.csv --start m", "learn b.csv --start m"]
)
def test_a_model_gives_way_to_its_successor(run, words):
    before = Path("m").read_bytes()
    assert run(f"{words} -o m")[0] == 0
    assert Path("m").read_bytes() != before


@pytest.mark.parametrize("name", ["map.png", "map.tif"])
def test_only_an_earlier_map_is_replaced(run, name):
    image = needs.module("PIL.Image")
    needs.module("tifffile")
    pixels = np.random.default_rng(0).integers(0, 30, (16, 16), np.uint8)
    pixels[8:] += 100
    for path in ("in.png", name):
        image.fromarray(pixels).save(path)
    flags = "", "--overwrite", ""
    assert [run(f"segment in.png -o {name} {flag}")[0] for flag in flags] == [1, 0, 0]


def test_python_saves_by_the_same_rule(run):
    model, before = pyclass.load("m"), contents()
    with pytest.raises(pyclass.PyclassError, match="overwrite=True"):
        model.save(Path("a.csv"))
    with sole_writer("m"), pytest.raises(pyclass.PyclassError, match="another learner"):
        model.save("m", overwrite=True)
    assert contents() == before
    model.save("a.csv", overwrite=True)
    assert pyclass.load("a.csv").n_records == 150


def test_a_running_learner_keeps_its_model(run, launch):
    learner = launch("learn", "-", "-o", "live")
    learner.stdin.write(Path("a.csv").read_bytes())
    learner.stdin.flush()
    assert learner.stdout.readline()
    for words in [*MODELS, "learn b.csv --resume -o", "merge m u -o", "sample m -n 5 -o"]:
        assert "another learner or scorer is writing it" in run(f"{words} live --overwrite")[1]
    learner.kill()
    learner.wait()
    assert run("fit b.csv -o live")[0] == 0
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize("folder", ["earlier", "new/deeper"])
@pytest.mark.parametrize("room", [0, 1, 4])
def test_an_export_is_all_or_nothing(run, monkeypatch, folder, room):
    assert run("export m earlier")[0] == run("fit b.csv --ignore bar -o other")[0] == 0
    before, files = contents(), set()

    def sync(descriptor):
        if stat.S_ISREG((status := os.fstat(descriptor)).st_mode):
            files.add(status.st_ino)
        if len(files) > room:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", sync)
    assert "No space left" in run(f"export other {folder}")[1]
    assert contents() == before
