"""A family is one C file and a table entry: add one to a copy of the package, and use it."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import needs

import pyclass
from pyclass.kernel.layout import FAMILIES

HERE = Path(__file__).parent
EMIT = "import runpy; runpy.run_path('csrc/build_ffi.py')['builder'].emit_c_code('native.c')"
QUICK = ["-std=c99", "-O0", "-shared", "-fPIC", "-DPC_DOUBLE", "-DPC_PORTABLE_ONLY"]


def run(folder, *command):
    environment = os.environ | {"PYTHONPATH": str(folder), "PYCLASS_KERNEL": "portable"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, (done.stdout + done.stderr)[-8000:]
    return done.stdout


def test_a_file_and_a_table_entry_make_a_column_type(tmp_path):
    built = shutil.ignore_patterns("*.so", "__pycache__", "csrc")
    shutil.copytree(Path(pyclass.__file__).parent, tmp_path / "pyclass", ignore=built)
    shutil.copytree(needs.CHECKOUT / "csrc", tmp_path / "csrc")

    shutil.copy(HERE / "exponential.c", tmp_path / "csrc/core/families")
    with (tmp_path / "csrc/core/families/family_table.h").open("a") as table:
        table.write(f"PC_ENTRY({len(FAMILIES)}, pc_exponential_family)\n")

    run(tmp_path, sys.executable, "-c", EMIT)
    includes = "-Icsrc", "-I" + sysconfig.get_paths()["include"]
    sources = "native.c", *tmp_path.glob("csrc/**/*.c")
    module = "pyclass/kernel/_native.abi3.so"
    run(tmp_path, needs.program("gcc"), *QUICK, *includes, *sources, "-lm", "-o", module)
    options = "-q", "-pno:cacheprovider", f"--basetemp={tmp_path / 'runs'}"
    printed = run(tmp_path, sys.executable, "-m", "pytest", *options, HERE / "using_exponential.py")
    assert "skipped" not in printed
