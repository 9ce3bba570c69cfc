"""Compiling the kernel, and laying out the package, for another system."""

import os
import runpy
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
CSRC = CHECKOUT / "csrc"
SOURCES = sorted(CSRC.rglob("*.c"))
WARNINGS = ["-Wall", "-Wextra", "-Werror"]
_MOST_SECONDS = 900


def run(*words, **options):
    """Run a program and return its output. If it fails, end with all that it said."""
    # A file and not a pipe, which wine's server would hold open after the program had ended.
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
        status = subprocess.call(list(map(str, words)), timeout=_MOST_SECONDS, **streams, **options)
        log.seek(0)
        said = log.read()
    if status:
        sys.exit(f"{said}\n{' '.join(map(str, words))} ended with status {status}")
    return said


def install(folder, packages, *options):
    """Install wheels that may be for another system."""
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", "--only-binary=:all:"]
    run(*pip, "--target", folder, *options, *packages)


def description():
    """The names in csrc/build_ffi.py, which must be read from the top of the checkout."""
    return runpy.run_path(str(CSRC / "build_ffi.py"))


def compile_all(compiler, flags, sources, folder):
    """Return the object files."""
    folder.mkdir(parents=True, exist_ok=True)

    def compile_one(source):
        target = folder / f"{source.parent.name}_{source.stem}.o"
        run(*compiler, *flags, "-DPC_DOUBLE=1", "-fPIC", f"-I{CSRC}", "-c", source, "-o", target)
        return target

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(compile_one, sources))


def build_extension(compiler, kind, includes, libraries, target):
    """Build as setup.py would with a compiler of this kind."""
    build, folder = description(), target.parent / "objects"
    flags, glue = build["COMPILE_FLAGS"][kind], folder / "native.c"
    objects = compile_all([compiler], flags + WARNINGS, SOURCES, folder)
    build["builder"].emit_c_code(str(glue))
    objects += compile_all([compiler], [*flags, *(f"-I{i}" for i in includes)], [glue], folder)
    run(compiler, "-shared", *build["LINK_FLAGS"][kind], *objects, *libraries, "-o", target)


def copy_package(extension, site):
    """Put the package in a folder of packages, as its wheel would."""
    package, built = site / "pyclass", shutil.ignore_patterns("*.so", "*.pyd")
    shutil.copytree(CHECKOUT / "pyclass", package, ignore=built, dirs_exist_ok=True)
    shutil.copytree(CSRC, package / "export/csrc", dirs_exist_ok=True)
    shutil.copy(extension, package / "kernel")
