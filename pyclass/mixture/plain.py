"""Plain data and NumPy arrays as msgpack, exactly. Unlike a pickle, it can name no code to run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import msgpack
import numpy as np

_ARRAY, _TUPLE, _LONG_INTEGER = 1, 2, 3  # msgpack extension types


def pack(value: Any) -> bytes:
    data: bytes = msgpack.packb(
        value, default=_encode, strict_types=True, unicode_errors="surrogatepass"
    )
    return data


def pack_in_parts(value: Any) -> Iterator[bytes]:
    """Yield the same bytes, without the copies that one buffer would make of a fleet's state."""
    if type(value) is dict:
        yield msgpack.Packer().pack_map_header(len(value))
        for key, entry in value.items():
            yield pack(key)
            yield from pack_in_parts(entry)
    elif type(value) is list:
        yield msgpack.Packer().pack_array_header(len(value))
        yield from map(pack, value)
    else:
        yield pack(value)


def unpack(data: bytes) -> Any:
    return msgpack.unpackb(
        data, ext_hook=_decode, strict_map_key=False, unicode_errors="surrogatepass"
    )


def _encode(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        cells = value.ravel().tolist() if value.dtype == object else value.tobytes()
        return msgpack.ExtType(_ARRAY, pack([value.dtype.str, list(value.shape), cells]))
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, tuple):
        return msgpack.ExtType(_TUPLE, pack(list(value)))
    if isinstance(value, int):  # beyond 64 bits, as a random generator's state is
        return msgpack.ExtType(_LONG_INTEGER, b"%d" % value)
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"{type(value).__name__} is not plain data")


def _decode(code: int, data: bytes) -> Any:
    if code == _TUPLE:
        return tuple(unpack(data))
    if code == _LONG_INTEGER:
        return int(data)
    if code != _ARRAY:
        raise ValueError(f"unknown extension type {code}")
    dtype, shape, cells = unpack(data)
    flat = np.array(cells, object) if isinstance(cells, list) else np.frombuffer(cells, dtype)
    return flat.astype(flat.dtype.newbyteorder("=")).reshape(shape)
