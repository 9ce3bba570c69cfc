"""The kernel as C: strict builds, the sanitizers, and the other architecture."""

import platform
import subprocess
from pathlib import Path

import needs
import numpy as np
import pytest

HERE = Path(__file__).parent
CSRC = needs.CHECKOUT / "csrc"
CORE = sorted((CSRC / "core").rglob("*.c"))
HOST = sorted((CSRC / "host").rglob("*.c"))
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", f"-I{CSRC}"]
FIRMWARE = [*STRICT, "-Wdouble-promotion", "-Wvla"]
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
PRECISIONS = {"single": [], "double": ["-DPC_DOUBLE"]}


def run(*command, folder=None):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-4000:]
    return done.stdout


def build(compiler, flags, sources, main, program):
    run(
        needs.program(compiler),
        *flags,
        *sources,
        HERE / "example.c",
        HERE / main,
        "-lm",
        "-o",
        program,
    )
    return program


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_core_builds_alone_without_warnings_heap_or_stdio(compiler, precision, tmp_path):
    flags = [*FIRMWARE, *PRECISIONS[precision], "-O1"]
    run(needs.program(compiler), *flags, "-c", *CORE, folder=tmp_path)
    symbols = run(needs.program("nm"), "--undefined-only", *tmp_path.glob("*.o")).split()
    assert not {"malloc", "calloc", "realloc", "free", "printf", "fprintf", "puts"} & set(symbols)
    assert ("log" in symbols) == (precision == "double")


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_host_has_no_warnings(compiler):
    assert run(needs.program(compiler), *STRICT, "-DPC_DOUBLE", "-fsyntax-only", *HOST) == ""


def test_core_scores_alike_in_both_precisions_under_the_sanitizers(tmp_path):
    results = []
    for name, defines in PRECISIONS.items():
        flags = [*STRICT, *SANITIZERS, *defines]
        program = build("clang", flags, CORE, "score_core.c", tmp_path / name)
        results.append(np.loadtxt(run(program).splitlines()))
    single, double = results
    np.testing.assert_allclose(single[:, 2:], double[:, 2:], rtol=1e-4, atol=1e-4, equal_nan=False)
    ordinary = double[:, 2] < 60  # rounding alone picks an outlier's class
    assert ordinary.mean() > 0.8
    np.testing.assert_allclose(
        single[ordinary, :2], double[ordinary, :2], atol=1e-3, equal_nan=False
    )


def test_every_path_agrees_with_the_portable_one_under_the_sanitizers(tmp_path):
    flags = [*STRICT, *SANITIZERS, "-DPC_DOUBLE", "-pthread"]
    program = build("clang", flags, CORE + HOST, "compare_paths.c", tmp_path / "paths")
    assert run(program).splitlines()[:2] == ["portable double", "portable single"]


def test_neon_agrees_with_the_portable_path(tmp_path):
    native = platform.machine() == "aarch64"
    emulator = [] if native else [needs.program("qemu-aarch64")]
    flags = [*STRICT, "-DPC_DOUBLE", "-O1", "-static", "-pthread"]
    compiler = "gcc" if native else "aarch64-linux-gnu-gcc"
    program = build(compiler, flags, CORE + HOST, "compare_paths.c", tmp_path / "paths")
    assert run(*emulator, program).splitlines()[2:] == ["neon double", "neon single"]
