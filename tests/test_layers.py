"""Imports point one way, and little is public."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pyclass

LAYERS = ["__main__", "cli sklearn", "__init__", "api", "report export", "outputs", "online"]
LAYERS += ["sequences images", "pipeline"]
LAYERS += ["search", "mixture", "feed", "records", "transports", "formats", "schema", "kernel"]
LAYERS += ["files extras", "errors system"]
DEPTHS = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}
ROOT = Path(pyclass.__file__).parent


def module_name(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


SOURCES = {module_name(path): path.read_text("utf-8") for path in ROOT.rglob("*.py")}
TREES = {module: ast.parse(source) for module, source in SOURCES.items()}


def layer_of(module):
    return [*module.split("."), "__init__"][1]


def imported_by(module):
    """Wherever the import stands: in a function, or only for the type checker."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in TREES else node.module for name in names)


IMPORTS = {module: set(imported_by(module)) for module in TREES}


def test_imports_point_down():
    for module, imports in IMPORTS.items():
        for other in imports & TREES.keys():
            home, layer = layer_of(module), layer_of(other)
            assert layer == home or DEPTHS[layer] > DEPTHS[home], (module, other)


def test_no_imports_form_a_circle():
    assert set(TopologicalSorter(IMPORTS).static_order()) >= TREES.keys()


def test_only_the_kernel_imports_cffi():
    native = {"cffi", "pyclass.kernel._native"}
    assert {layer_of(module) for module in IMPORTS if IMPORTS[module] & native} == {"kernel"}


def test_a_fit_imports_no_optional_package():
    script = "import sys, pyclass; pyclass.fit([[1.0], [2.0]]); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT.parent, capture_output=True, text=True, check=True
    )
    slow = {"pandas", "scipy", "dask", "tqdm", "ssl", "matplotlib", "loky", "charset_normalizer"}
    assert not slow & set(done.stdout.split())


def test_the_public_names():
    assert all(callable(getattr(pyclass, name)) for name in pyclass.__all__)
    assert [name for name in dir(pyclass) if not name.startswith("_")] == sorted(pyclass.__all__)
