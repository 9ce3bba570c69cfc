"""Imports point one way, and little is public."""

import ast
import subprocess
import sys
from pathlib import Path

import pyclass

LAYERS = ["__main__", "cli sklearn", "__init__", "api", "report export", "online spatial", "search"]
LAYERS += [
    "mixture",
    "records",
    "transports",
    "formats",
    "schema",
    "kernel",
    "files extras",
    "errors",
]
DEPTHS = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}
ROOT = Path(pyclass.__file__).parent


def imports():
    for path in ROOT.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom | ast.Import):
                home = path.relative_to(ROOT).parts[0].removesuffix(".py")
                yield home, getattr(node, "module", None) or node.names[0].name, path


def test_imports_point_down():
    for home, module, path in imports():
        package, layer, *_ = [*module.split("."), "__init__"]
        assert package != "pyclass" or layer == home or DEPTHS[layer] > DEPTHS[home], (path, module)


def test_only_the_kernel_imports_cffi():
    assert {home for home, module, _ in imports() if "_native" in module or module == "cffi"} == {
        "kernel"
    }


def test_a_fit_imports_no_optional_package():
    script = "import sys, pyclass; pyclass.fit([[1.0], [2.0]]); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT.parent, capture_output=True, text=True, check=True
    )
    assert not {"pandas", "scipy", "dask", "tqdm", "ssl", "matplotlib"} & set(done.stdout.split())


def test_the_public_names():
    assert all(callable(getattr(pyclass, name)) for name in pyclass.__all__)
    assert [name for name in dir(pyclass) if not name.startswith("_")] == sorted(pyclass.__all__)
