"""Arrays as C pointers. cffi checks neither type nor order, so this does."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel._native import ffi

Reals = NDArray[np.float64]
Ints = NDArray[np.int32]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
Values = NDArray[np.floating[Any]]

_C_TYPES = {
    np.dtype(np.float64): ffi.typeof("double[]"),
    np.dtype(np.int32): ffi.typeof("int32_t[]"),
    np.dtype(np.float32): ffi.typeof("float[]"),
    np.dtype(np.int16): ffi.typeof("int16_t[]"),
    np.dtype(np.bool_): ffi.typeof("uint8_t[]"),
}


def pointer(array: NDArray[Any] | None, *shape: int) -> Any:
    """Return a C pointer that keeps a contiguous array alive. Check its `shape` if given."""
    if array is None:
        return ffi.NULL
    if shape and array.shape != shape:
        raise ValueError(f"expected an array of shape {shape}, not {array.shape}")
    return ffi.from_buffer(_C_TYPES[array.dtype], array)
