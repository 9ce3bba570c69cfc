"""A colour for each class, the same in every picture."""

from __future__ import annotations

import colorsys
from typing import Any

import numpy as np
from numpy.typing import NDArray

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


def colour(number: int) -> tuple[int, ...]:
    if number < len(_FIRST):
        return tuple(bytes.fromhex(_FIRST[number]))
    hue, lightness = number * 0.618034 % 1, (0.3, 0.72, 0.5)[number % 3]
    return tuple(round(255 * part) for part in colorsys.hls_to_rgb(hue, lightness, 0.6))


def coloured(labels: NDArray[Any]) -> NDArray[np.uint8]:
    """A map of class numbers as red, green, blue and opacity. -1 is transparent."""
    numbers, index = np.unique(labels, return_inverse=True)
    palette = [
        (*colour(number), 255) if number >= 0 else (0, 0, 0, 0) for number in numbers.tolist()
    ]
    return np.array(palette, np.uint8)[index.reshape(labels.shape)]
