"""Find the classes in unlabelled records by message length, and score new records."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from pyclass.errors import PyclassError

if TYPE_CHECKING:
    from pyclass.api.base import Model
    from pyclass.api.fitting import fit, fit_sequence
    from pyclass.api.images import fit_image
    from pyclass.api.learner import Learner
    from pyclass.api.model import load

__version__ = "1.2.0"
__all__ = ["Learner", "Model", "PyclassError", "fit", "fit_image", "fit_sequence", "load"]

# Each is imported on first use, so that a command pays only for what it runs.
_HOMES = {
    "Learner": "learner",
    "Model": "base",
    "fit": "fitting",
    "fit_image": "images",
    "fit_sequence": "fitting",
    "load": "model",
}


class _OldModuleFinder:
    """An import hook that supplies the modules which release 1's pickles name, and are gone."""

    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> Any:
        if not name.startswith("pyclass.") or name.startswith("pyclass.api"):
            return None
        from pyclass.api.migrations.release_1 import find_old_module

        return find_old_module(name)


sys.meta_path.append(_OldModuleFinder())


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'pyclass' has no attribute {name!r}")
        return globals().setdefault(
            name, getattr(import_module(f"pyclass.api.{_HOMES[name]}"), name)
        )
