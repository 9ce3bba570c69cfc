"""Opening a stored model as the class that suits its kind.

Release 1's pickles name `Class`, `Column` and `_unpickled` in this module, so they stay here.
"""

from __future__ import annotations

import os

from pyclass.api.base import Class, Model, ModelColumn
from pyclass.mixture.envelope import read_sealed
from pyclass.mixture.file import from_bytes
from pyclass.mixture.stored import StoredModel

__all__ = ["Class", "Column", "load"]

Column = ModelColumn


def load(path: str | os.PathLike[str]) -> Model:
    """Open a model file, or the model in a learner's checkpoint.

    Args:
        path: A file that this or any earlier release wrote.

    Returns:
        The model. That of an image is an `ImageModel`.

    Raises:
        PyclassError: If the file is unreadable, damaged, no model, or of a newer format.
    """
    return model_of(from_bytes(read_sealed(path, "model"), os.fspath(path)))


def model_of(stored: StoredModel) -> Model:
    """Wrap a stored model in the public class that suits its kind."""
    if stored.kind == "table":
        return Model(stored)
    from pyclass.api import images, sequences  # A table's model loads faster without these.

    return (images.ImageModel if stored.kind == "image" else sequences.SequenceModel)(stored)


def _unpickled(data: bytes) -> Model:
    return model_of(from_bytes(data, "the pickle"))
