"""Images in and out: .npy, PNG, JPEG and TIFF."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.errors import PyclassError
from pyclass.extras import optional
from pyclass.files import replacing
from pyclass.formats.batches import Values
from pyclass.formats.paths import open_file

MOST_PIXELS, MOST_VALUES = 1 << 26, 1 << 30
WRITTEN = (".npy", ".png", ".tif", ".tiff")
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PICTURES = (b"\x89PNG", b"\xff\xd8\xff")
_NUMPY = b"\x93NUMPY"
_GEOREFERENCING = (33550, 33922, 34264, 34735, 34736, 34737)  # GeoTIFF's tags
_NO_DATA_TAG = 42113  # GDAL's


class Picture(NamedTuple):
    pixels: Values  # height x width x bands, with NaN for what is missing
    tags: tuple[Any, ...] = ()  # that place it on the earth


def _first_bytes(path: str | os.PathLike[str]) -> bytes:
    with open_file(path) as file:
        return file.read(8)


def is_image(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return Path(source).is_file() and _first_bytes(source).startswith(
            (*_TIFF, *_PICTURES, _NUMPY)
        )
    return hasattr(source, "getbands") or getattr(source, "ndim", 0) == 3


def read_image(source: Any, no_data: float | None = None) -> Picture:
    if not isinstance(source, str | os.PathLike):
        array = _from_picture(source, "the image") if hasattr(source, "getbands") else source
        return Picture(_as_cube(np.asanyarray(array), no_data, "the image"))
    origin, start, tags = os.fspath(source), _first_bytes(source), ()
    try:
        if start.startswith(_NUMPY):
            array = np.load(source, mmap_mode="r", allow_pickle=False)
        elif start.startswith(_TIFF):
            array, tags, declared = _from_tiff(origin)
            no_data = declared if no_data is None else no_data
        elif start.startswith(_PICTURES):
            with optional("PIL.Image", "image", "reading PNG or JPEG").open(source) as picture:
                array = _from_picture(picture, origin)
        else:
            raise PyclassError(f"{origin}: not an image; give a .npy, PNG, JPEG or TIFF file")
    except (PyclassError, MemoryError):
        raise
    except Exception as error:  # each library fails in ways of its own
        raise PyclassError(f"{origin}: cannot read the image: {error}") from error
    return Picture(_as_cube(array, no_data, origin), tags)


def _check_size(height: int, width: int, bands: int, origin: str) -> None:
    if not 0 < height * width <= MOST_PIXELS or not 0 < height * width * bands <= MOST_VALUES:
        raise PyclassError(
            f"{origin}: {height:,} x {width:,} x {bands:,}; give from 1 to {MOST_PIXELS:,} pixels, "
            f"with at most {MOST_VALUES:,} values"
        )


def _from_picture(picture: Any, origin: str) -> NDArray[Any]:
    _check_size(picture.height, picture.width, len(picture.getbands()), origin)
    if picture.mode in ("P", "PA") or (
        "transparency" in picture.info and picture.mode in ("L", "RGB")
    ):
        picture = picture.convert("LA" if picture.mode == "L" else "RGBA")
    array = np.asarray(
        optional("PIL.ImageOps", "image", "reading an image").exif_transpose(picture)
    )
    return _without_alpha(array) if picture.getbands()[-1] == "A" else array


def _without_alpha(array: NDArray[Any]) -> NDArray[Any]:
    bands = array[..., :-1]
    return np.ma.masked_array(bands, np.broadcast_to(array[..., -1:] == 0, bands.shape))


def _from_tiff(path: str) -> tuple[NDArray[Any], Any, float | None]:
    with optional("tifffile", "image", "reading TIFF").TiffFile(path) as tiff:
        series, page = tiff.series[0], tiff.pages[0]
        if len(tiff.series) > 1 and all(other.shape == series.shape for other in tiff.series):
            layers = tiff.series  # a band on each page
        else:
            layers = [series]
        places = [series.axes.index(axis) for axis in "YX"]
        height, width = (series.shape[at] for at in places)
        _check_size(
            height, width, len(layers) * math.prod(series.shape) // max(height * width, 1), path
        )
        array = np.dstack(
            [np.moveaxis(s.asarray(), places, [0, 1]).reshape(height, width, -1) for s in layers]
        )
        found = [page.tags[code] for code in _GEOREFERENCING if code in page.tags]
        tags = tuple((tag.code, tag.dtype, tag.count, tag.value, True) for tag in found)
        declared = page.tags.valueof(_NO_DATA_TAG)
        is_rgb = page.photometric == 2
        alpha = is_rgb and tuple(page.extrasamples) in ((1,), (2,))  # the two kinds of alpha
        return (
            _without_alpha(array) if alpha and array.dtype == np.uint8 else array,
            tags,
            declared and float(declared),
        )


def _as_cube(array: NDArray[Any], no_data: float | None, origin: str) -> Values:
    if array.ndim not in (2, 3) or array.dtype.kind not in "fiub":
        raise PyclassError(
            f"{origin} has shape {array.shape} and type {array.dtype}; "
            "give numbers as height x width x bands"
        )
    array = array if array.ndim == 3 else array[..., None]
    _check_size(array.shape[0], array.shape[1], array.shape[2], origin)
    dtype = np.result_type(array.dtype.newbyteorder("="), np.float32)
    blank = getattr(array, "mask", False) | (no_data is not None and array == no_data)
    cube: Values = np.ascontiguousarray(array, np.float32 if dtype == np.float32 else np.float64)
    return np.where(blank, np.nan, cube) if np.any(blank) else cube


def write_image(
    path: str, array: NDArray[Any], blank: float | None = None, tags: tuple[Any, ...] = ()
) -> None:
    """By the path's suffix. `blank` is the value that stands for no data."""
    suffix = Path(path).suffix.lower()
    with replacing(path) as file:
        if suffix == ".npy":
            np.save(file, array)
        elif suffix == ".png":
            picture = optional("PIL.Image", "image", "writing PNG").fromarray(array)
            picture.save(file, "PNG", **({} if blank is None else {"transparency": int(blank)}))
        else:
            marked = () if blank is None else ((_NO_DATA_TAG, "s", 0, f"{blank:g}", True),)
            tifffile = optional("tifffile", "image", "writing TIFF")
            tifffile.imwrite(
                file, array, compression="zlib", metadata=None, extratags=tags + marked
            )
