"""A colour for each class, the same in every picture."""

import colorsys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.mixture.stored import StoredModel

# The first stay apart under the common kinds of colour blindness.
_FIRST = (
    "0b6fb8",
    "e8941a",
    "1c9c6b",
    "d1412f",
    "8a5fc9",
    "59b8ea",
    "8a5a2b",
    "e58cc0",
    "5c6670",
    "c9c22e",
)
_MIDDLE = np.array([120, 140, 130])
_OPPONENTS = np.array([[80, 30, -65], [60, -5, 60], [25, 35, 25]])  # to orange, to pink, to light


def colour(number: int) -> tuple[int, ...]:
    if number < len(_FIRST):
        return tuple(bytes.fromhex(_FIRST[number]))
    hue, lightness = number * 0.618034 % 1, (0.3, 0.72, 0.5)[number % 3]
    return tuple(round(255 * part) for part in colorsys.hls_to_rgb(hue, lightness, 0.6))


def palette(model: StoredModel) -> NDArray[np.uint8]:
    """Return each class's red, green and blue. In an image, similar classes look similar."""
    tables = model.tables
    means, abundances = tables.shares_of_class @ tables.means, tables.by_class(tables.abundances)
    if model.kind != "image" or min(means.shape) < 3:
        return np.array([colour(number) for number in model.numbers], np.uint8)
    weights = np.sqrt(abundances)[:, None]
    centred = means - abundances @ means
    axes = np.linalg.svd(centred * weights, full_matrices=False)[2][:3]
    places = centred @ (axes.T * np.where(axes.sum(axis=1) < 0, -1, 1))
    places = np.tanh(0.7 * places / (np.linalg.norm(places * weights, axis=0) + 1e-9))
    return np.asarray(np.clip(_MIDDLE + places @ _OPPONENTS, 0, 255).round(), np.uint8)


def coloured(labels: NDArray[Any], model: StoredModel) -> NDArray[np.uint8]:
    """Turn a map of class numbers into red, green, blue and opacity, with -1 transparent."""
    table = np.zeros((max(model.numbers) + 2, 4), np.uint8)
    table[list(model.numbers)] = np.column_stack([palette(model), np.full(len(model.numbers), 255)])
    return table.take(labels.astype(np.intp, copy=False), axis=0)
