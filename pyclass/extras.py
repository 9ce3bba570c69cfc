"""Optional packages, imported on first use."""

import importlib
from typing import Any

from pyclass.errors import PyclassError


def optional(module: str, extra: str, purpose: str) -> Any:
    """The module, or an error that names the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise PyclassError(
            f"{purpose} needs the extra {extra!r}; run: pip install 'pyclass[{extra}]'"
        ) from error
