"""Other packages: importing them on first use, and reporting their failures."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyclass.errors import PyclassError


def optional(module: str, extra: str, purpose: str) -> Any:
    """Import a module, or raise an error that names the extra which installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise PyclassError(
            f"{purpose} needs the extra {extra!r}; run: pip install 'pyclass[{extra}]'"
        ) from error


@contextmanager
def library_faults(origin: str, form: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a `PyclassError`."""
    try:
        yield
    except PyclassError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise PyclassError(
            f"{origin}: cannot read it as {form} ({cause}); save it again"
        ) from error
