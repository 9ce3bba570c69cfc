"""Find the classes in unlabelled records by message length, and score new records."""

from pyclass.api.fitting import fit
from pyclass.api.model import Model, load
from pyclass.errors import PyclassError

__version__ = "1.0.0"
__all__ = ["Model", "PyclassError", "fit", "load"]
