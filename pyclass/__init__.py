"""Find the classes in unlabelled records by message length, and score new records."""

from pyclass.api.fitting import fit
from pyclass.api.images import fit_image
from pyclass.api.learner import Learner
from pyclass.api.model import Model, load
from pyclass.api.sequences import fit_sequence
from pyclass.errors import PyclassError

__version__ = "1.0.0"
__all__ = ["Learner", "Model", "PyclassError", "fit", "fit_image", "fit_sequence", "load"]
