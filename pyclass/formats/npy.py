"""NumPy's .npy files, mapped and not loaded."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from pyclass.errors import PyclassError
from pyclass.extras import library_faults
from pyclass.formats.arrays import from_array
from pyclass.formats.batches import RawBatch
from pyclass.formats.request import Request


def read(file: IO[bytes], origin: str, request: Request) -> Iterator[RawBatch]:
    """Yield the batches of a .npy file."""
    with library_faults(origin, "a NumPy array"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        array = _map_array(file, origin)
    try:
        whole = from_array(array, request.dialect)
    except PyclassError as error:
        raise PyclassError(f"{origin}: {error}") from None
    whole.header = replace(whole.header, origin=origin)
    yield from whole.slices(request.limit)


def _map_array(file: IO[bytes], origin: str) -> Any:
    first = npy.read_magic(file) == (1, 0)
    shape, by_column, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
        file
    )
    if dtype.hasobject:
        raise PyclassError(
            f"{origin}: it holds pickled objects, which could run code; save it as CSV"
        )
    if 0 in shape or not dtype.itemsize:
        raise PyclassError(f"{origin}: no records; give at least one row of values")
    return np.asarray(np.memmap(file, dtype, "r", file.tell(), shape, "F" if by_column else "C"))
