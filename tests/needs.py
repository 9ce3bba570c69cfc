"""What a test needs from outside the checkout. Its absence skips the test, or fails it in CI."""

import importlib
import os
import shutil
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parent.parent


def absent(reason):
    if "CI" in os.environ:
        pytest.fail(f"{reason}, and CI skips nothing", pytrace=False)
    pytest.skip(reason, allow_module_level=True)


def program(name):
    """The path of an executable."""
    return shutil.which(name) or absent(f"the program {name} is not installed")


def module(name):
    """An optional package, imported."""
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        return absent(f"the package {name} is not installed")


def shared(relative_path):
    """A file in the folder `shared` beside the checkout, or in the one PYCLASS_SHARED names."""
    path = Path(os.environ.get("PYCLASS_SHARED", CHECKOUT.parent / "shared")) / relative_path
    if not path.exists():
        absent(f"{path} is not there (PYCLASS_SHARED names the folder)")
    return path
