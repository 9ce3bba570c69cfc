"""The folder that `pyclass export` writes, as a firmware project meets it."""

import csv
import io
import re
import subprocess
from dataclasses import replace

import needs
import numpy as np
import pytest
from exports import STRICT, assert_same_csv, model_of_every_kind, run, sticky_sequences, two_groups
from synthetic import write_csv

import pyclass
from pyclass import Model
from pyclass.cli import main
from pyclass.schema.dialect import Dialect

PENGUINS = needs.CHECKOUT / "examples/penguins.csv"
AWKWARD = [
    "a??/",
    "*/ /*",
    "nul\0in",
    'q"\\',
    "é€😀",
    "l" * 5000,
    "a b",
    "a-b",
    "1",
    "=x",
    "%s\n%n",
    "int",
]


def scored_by_python(exported, text, capfd):
    source = exported.folder.parent / "records.csv"
    source.write_bytes(text)
    capfd.readouterr()
    assert main(["score", str(exported.file), str(source)]) == 0
    return capfd.readouterr().out


def assert_prints_as_python(exported, program, text, capfd):
    assert_same_csv(run(program, given=text).decode(), scored_by_python(exported, text, capfd))


@pytest.fixture(scope="module")
def penguins():
    return pyclass.fit(PENGUINS, ignore=["species"])


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_the_folder_builds_one_program_without_warnings(compiler, export, capfd):
    exported = export(model_of_every_kind(), learn=True)
    sources = sorted(exported.folder.glob("*.c"))
    program = exported.folder / "example"
    run(
        needs.program(compiler), *STRICT, "-Wshadow", "-Wconversion", *sources, "-lm", "-o", program
    )
    assert run(program, "--check") == b"The test vectors pass.\n"
    assert re.match(r"Flash: [\d,]+ bytes.*\nRAM: at most [\d,]+ bytes", capfd.readouterr().out)


def test_the_printed_defines_suffice(export, penguins, capfd):
    exported = export(penguins)
    defines = re.findall(r"-DPC_WITHOUT_(\w+)", capfd.readouterr().out)
    assert defines == [
        "POSITIVE",
        "COUNT",
        "ANGLES",
        "ENSEMBLE",
        "DETECTOR",
        "RULES",
        "TIED",
        "LEARNING",
    ]
    flags = tuple(f"-DPC_WITHOUT_{name}" for name in defines)
    run(exported.build("example.c", "pyclass_model.c", "pyclass_check.c", flags=flags), "--check")


def test_a_cpp_project_with_its_own_main_takes_the_whole_folder(export, penguins):
    exported = export(penguins, learn=True)
    (exported.folder / "main.cpp").write_text(
        '#include "pyclass_model.h"\n#include <cstdio>\n'
        "int main() { pc_model m; pc_real p[PC_MODEL_CLASSES], w[PC_MODEL_WORK];\n"
        "  if (pc_open(&m, pc_model_file, PC_MODEL_SIZE) || pc_self_check(&m, p, w)) return 1;\n"
        "  if (pc_learn_memory(&m) != PC_MODEL_LEARN_MEMORY) return 2;\n"
        "  const pc_column &island = pc_model_columns[PC_COLUMN_ISLAND];\n"
        "  std::puts(island.categories[PC_CATEGORY_ISLAND_DREAM].text); }\n"
    )
    run(
        needs.program("clang++"),
        "-std=c++11",
        *STRICT[1:],
        "-c",
        "main.cpp",
        folder=exported.folder,
    )
    program = exported.build("example.c", "pyclass_model.c", "pyclass_check.c", "main.o")
    assert run(program) == b"Dream\n"
    assert b"main" not in run("gcc", "-DARDUINO", "-E", "-P", "example.c", folder=exported.folder)


def test_the_self_check_notices_other_answers(export):
    first, second = (export(pyclass.fit(two_groups(200, seed=seed))) for seed in (0, 1))
    program = first.build("example.c", "pyclass_model.c", second.folder / "pyclass_check.c")
    assert b"vectors fail" in subprocess.run([program, "--check"], capture_output=True).stderr


def test_the_example_reads_csv_as_python_does(export, penguins, capfd):
    exported = export(penguins)
    program, plain = exported.example(), PENGUINS.read_bytes()
    rows = list(csv.reader(plain.decode().splitlines()))[:40]
    turned = io.StringIO()
    csv.writer(turned, quoting=csv.QUOTE_ALL).writerows([*row[::-1], 'x,"\ny'] for row in rows)
    for text in (
        plain,
        b"\xef\xbb\xbf" + turned.getvalue().encode(),
        plain.replace(b",", b" ; ").replace(b"\n", b"\r").rstrip(),
        plain.replace(b",,", b",NA,").replace(b",male", b",?").replace(b"\n", b"\n\n"),
        plain.replace(b"Dream", b'At"lantis').replace(b",", b"\t"),
        plain.partition(b"\n")[0],
    ):
        assert_prints_as_python(exported, program, text, capfd)


def test_the_example_names_each_fault(export, penguins):
    program, plain = export(penguins).example(), PENGUINS.read_bytes()
    faults = {
        b"": "standard input is empty",
        plain.replace(b"island", b"isle"): "line 1: no column 'island'",
        plain.replace(b"species", b"island"): "line 1: two columns are called 'island'",
        plain.replace(b"39.5", b"0x1", 1): "line 3: column 'bill_length_mm': '0x1' is not a number",
        plain.replace(b"39.5", b"39,5", 1).replace(b"\n", b"\r\n"): r"line 3: \d cells",
        plain.replace(b"39.5", b'"39.5', 1): "line 3: a quote is never closed",
        plain.replace(b"39.5", b'"39".5', 1): "line 3: text follows a closing quote",
    }
    for text, message in faults.items():
        done = subprocess.run([program], input=text, capture_output=True)
        assert done.returncode == 1
        assert re.fullmatch(f"error: .*{message}.*\n", done.stderr.decode())


def test_the_example_keeps_the_dialect_and_matches_as_python_does(export, capfd):
    values = two_groups(100).round(2)
    stored = pyclass.fit({"a": values[:, 0], "b": values[:, 1]})._stored
    dialect = Dialect("|", "'", ",", ("n/a",))
    foreign = Model(replace(stored, schema=replace(stored.schema, dialect=dialect)))
    flags = {"a": values[:, 1], "on": values[:, 1] > 6, "n": (values[:, 0] > 0) * 5}
    cases = {
        "a|'b'\n0,5|'1,5'\nn/a|12\n": foreign,
        "p,q,r\n0,1,2\n": pyclass.fit(values, ignore=[1]),
        "x0\n1\n\n2\n": pyclass.fit(values[:, 1]),
        "a,on,n\n0,FALSE,5.0\n12,true,00\n": pyclass.fit(flags, types={"n": "categorical"}),
    }
    for given, model in cases.items():
        exported = export(model)
        assert_prints_as_python(exported, exported.example(), given.encode(), capfd)


def test_any_name_is_safe(export, tmp_path, capfd):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(240, len(AWKWARD))).round(2)
    rows = [[*row, AWKWARD[i % len(AWKWARD)]] for i, row in enumerate(values.tolist())]
    with (tmp_path / "given.csv").open("w", newline="", encoding="utf-8") as file:
        for row in [[*(name.replace("\0", "") for name in AWKWARD), "\\"], *rows]:
            file.write(",".join('"' + str(cell).replace('"', '""') + '"' for cell in row) + "\n")
    model = pyclass.fit(tmp_path / "given.csv", labels=[row[-1] for row in rows])
    exported = export(model)
    assert all(path.read_bytes().isascii() for path in exported.folder.glob("*.[ch]"))
    text = (tmp_path / "given.csv").read_bytes()
    assert_prints_as_python(exported, exported.example(), text, capfd)


@pytest.mark.parametrize("narrow", [False, True], ids=["offset", "narrow class"])
def test_a_coarse_column_gets_a_warning(narrow, export, capfd):
    values = two_groups(400)
    if narrow:
        values[:, 1] = np.where(values[:, 2] > 6, 100 + values[:, 1] / 1000, 10 * values[:, 1])
    else:
        values[:, 1] += 1e6
    exported = export(pyclass.fit(values))
    assert re.fullmatch("pyclass: warning: column 'x1': single .*\n", capfd.readouterr().err)
    run(exported.example(), "--check")


@pytest.mark.parametrize("scale", [1e40, 1e-42])
def test_what_a_float_cannot_hold_is_refused(scale, tmp_path, capfd):
    pyclass.fit(two_groups(100) * [1, scale, 1]).save(tmp_path / "model")
    assert main(["export", str(tmp_path / "model"), str(tmp_path / "out")]) == 1
    assert "column 'x1': single precision holds only" in capfd.readouterr().err
    assert not (tmp_path / "out").exists()


def test_only_an_earlier_export_is_replaced(export, penguins, capfd):
    exported = export(penguins)
    again = ["export", str(exported.file), str(exported.folder)]
    (exported.folder / "notes.txt").write_text("mine")
    assert main([*again, "--learn"]) == 0
    for name, mine in (("pyclass_model.bin", exported.file.read_bytes()), ("example.c", b"mine")):
        (exported.folder / name).write_bytes(mine)
        before = {path: path.read_bytes() for path in exported.folder.iterdir()}
        assert main(again) == 1
        assert f"{name}: it exists, and is not an earlier export" in capfd.readouterr().err
        assert before == {path: path.read_bytes() for path in exported.folder.iterdir()}
    assert main([*again[:2], str(exported.file)]) == 1
    assert "cannot export there" in capfd.readouterr().err


def test_the_example_follows_each_sequence(export, tmp_path, capfd):
    source = write_csv(tmp_path / "given.csv", sticky_sequences())
    exported = export(pyclass.fit_sequence(source, by="unit", order=1))
    assert_prints_as_python(exported, exported.example(), source.read_bytes(), capfd)
    assert main(["export", str(exported.file), str(exported.folder), "--learn"]) == 1
    assert "but not learn" in capfd.readouterr().err


def test_the_example_knows_a_loggers_sentinels_and_reads_plain_csv(export, tmp_path, capfd):
    rows = [f"{20 + n % 7},{n % 10};{'on' if n % 3 else 'off'}" for n in range(60)]
    (tmp_path / "log.csv").write_text("\n".join(["t;pump", *rows, "-200;on"]) + "\n")
    exported = export(pyclass.fit(tmp_path / "log.csv", missing_value=-200))
    for text in ("t;pump\n21,5;ON\n-200,0;off\n", "t,pump\n21.5,on\n-200,off\n"):
        assert_prints_as_python(exported, exported.example(), text.encode(), capfd)
