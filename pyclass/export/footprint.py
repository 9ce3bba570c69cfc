"""The memory that a model takes on a device."""

from __future__ import annotations

from pyclass.mixture.classification import Classification
from pyclass.mixture.file import device_bytes

_FLOAT = 4


def buffer_bytes(model: Classification) -> int:
    """For a record, its probabilities and the work of scoring it."""
    tables = model.tables
    return _FLOAT * (tables.layout.n_columns + tables.n_classes + tables.score_work)


def scoring_bytes(model: Classification) -> int:
    """All that grows with the model, where it is held in RAM to be scored from."""
    return len(device_bytes(model, learning=False)) + buffer_bytes(model)
