"""Images in and out: .npy, PNG, JPEG and TIFF."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.errors import PyclassError
from pyclass.extras import optional
from pyclass.files import replacing
from pyclass.formats.batches import Values
from pyclass.formats.paths import first_bytes, open_file

MOST_PIXELS, MOST_VALUES = 1 << 26, 1 << 30
WRITTEN = (".npy", ".png", ".tif", ".tiff")
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PICTURES = (b"\x89PNG", b"\xff\xd8\xff")
_NUMPY = b"\x93NUMPY"
_GEOREFERENCING = (33550, 33922, 34264, 34735, 34736, 34737)  # GeoTIFF's tags
_SOFTWARE = "pyclass segment"  # A later run knows its own maps by this.
_NO_DATA_TAG = 42113  # GDAL's
_RGB, _PALETTE, _MASK = 2, 3, 4  # TIFF's photometric interpretations
_ALPHA_SAMPLES = (1, 2)  # TIFF's extra samples: premultiplied alpha, and straight
_PNG_DEPTH_AT = 24  # the byte that holds the bits in a sample
_ORIENTATION_TAG = 274  # Exif's
# No-data values beyond this stand for a float's limit, and are often printed to just six digits.
_HUGE, _SIX_DIGITS = 1e30, 1e-5


class Picture(NamedTuple):
    pixels: Values  # height x width x bands, with NaN for what is missing
    tags: tuple[Any, ...] = ()  # that place it on the earth


def is_image(source: Any) -> bool:
    """Tell whether a source is an image's file, a Pillow image or an array with three axes."""
    if isinstance(source, str | os.PathLike):
        return first_bytes(source, len(_NUMPY)).startswith((*_TIFF, *_PICTURES, _NUMPY))
    return hasattr(source, "getbands") or getattr(source, "ndim", 0) == 3


def read_image(source: Any, no_data: float | None = None) -> Picture:
    """Read an image from a path, an array or Pillow, with NaN for `no_data` and transparency."""
    blanks = [] if no_data is None else [float(no_data)]
    if not isinstance(source, str | os.PathLike):
        array = _from_picture(source, "the image") if hasattr(source, "getbands") else source
        return Picture(_as_cube(np.asanyarray(array), blanks, "the image"))
    with open_file(source) as file:
        origin, start = os.fspath(source), file.read(_PNG_DEPTH_AT + 1)
    try:
        if start.startswith(_NUMPY):
            array = np.load(source, mmap_mode="r", allow_pickle=False)
        elif start.startswith(_TIFF):
            return _from_tiff(origin, blanks)
        elif start.startswith(_PICTURES):
            with optional("PIL.Image", "image", "reading PNG or JPEG").open(source) as picture:
                deep = picture.format == "PNG" and start[_PNG_DEPTH_AT] == 16
                array = (_from_deep_png if deep else _from_picture)(picture, origin)
        else:
            raise PyclassError(f"{origin}: not an image; give a .npy, PNG, JPEG or TIFF file")
    except (PyclassError, MemoryError):
        raise
    except Exception as error:  # each library fails in ways of its own
        raise PyclassError(f"{origin}: cannot read the image: {error}") from error
    return Picture(_as_cube(array, blanks, origin))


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
    if picture.getbands()[-1] in ("A", "a"):
        return _masked(array[..., :-1], array[..., -1:] == 0)
    if "transparency" in picture.info and array.ndim == 2:  # grey of 1 or 16 bits
        return _masked(array, array == np.array(picture.info["transparency"]).astype(array.dtype))
    return array


def _from_deep_png(picture: Any, path: str) -> NDArray[Any]:
    """Read a 16-bit PNG with imagecodecs, since Pillow would cut its colour to 8 bits."""
    if len(picture.getbands()) == 1:
        return _from_picture(picture, path)
    _check_size(picture.height, picture.width, len(picture.getbands()), path)
    codecs = optional("imagecodecs", "image", "reading 16-bit PNG")
    array = codecs.png_decode(Path(path).read_bytes())
    array = _upright(array, picture.getexif().get(_ORIENTATION_TAG, 1))
    if array.shape[2] in (2, 4):
        return _masked(array[..., :-1], array[..., -1:] == 0)
    if "transparency" in picture.info:
        return _masked(array, (array == picture.info["transparency"]).all(axis=2, keepdims=True))
    return np.asarray(array)


def _upright(array: NDArray[Any], orientation: int) -> NDArray[Any]:
    """Turn an image the way that its Exif orientation says."""
    array = array.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else array
    array = array[::-1] if orientation in (3, 4, 7, 8) else array
    return array[:, ::-1] if orientation in (2, 3, 6, 7) else array


def _masked(array: NDArray[Any], blank: NDArray[np.bool_]) -> NDArray[Any]:
    return np.ma.masked_array(array, np.broadcast_to(blank, array.shape))


def _from_tiff(path: str, blanks: list[float]) -> Picture:
    with optional("tifffile", "image", "reading TIFF").TiffFile(path) as tiff:
        masks = [s for s in tiff.series if s.keyframe.is_mask or s.keyframe.photometric == _MASK]
        layers = [s for s in tiff.series if not any(s is mask for mask in masks)] or tiff.series
        first, page = layers[0], layers[0].keyframe
        if any(layer.shape != first.shape for layer in layers):
            layers = [first]  # the rest are previews, and not further bands
        height, width = size = _size_of(first)
        bands = len(layers) * math.prod(first.shape) // max(height * width, 1)
        _check_size(height, width, bands * (3 if page.photometric == _PALETTE else 1), path)
        if declared := str(page.tags.valueof(_NO_DATA_TAG, "")).strip():
            blanks = [*blanks, float(declared.replace(",", "."))]
        cubes = [_as_cube(_tiff_bands(layer, blanks), [], path) for layer in layers]
        cube = cubes[0] if len(cubes) == 1 else np.dstack(cubes)
        for mask in masks:
            if _size_of(mask) == size:  # a smaller one belongs to a preview
                cube[~_tiff_samples(mask).any(axis=(2, 3))] = np.nan
        found = [page.tags[code] for code in _GEOREFERENCING if code in page.tags]
        return Picture(cube, tuple((t.code, t.dtype, t.count, t.value, True) for t in found))


def _size_of(series: Any) -> tuple[int, int]:
    return series.shape[series.axes.index("Y")], series.shape[series.axes.index("X")]


def _tiff_samples(series: Any) -> NDArray[Any]:
    """Return a TIFF's samples as height x width x pages x samples."""
    array = np.moveaxis(series.asarray(), [series.axes.index(axis) for axis in "YX"], [0, 1])
    return np.asarray(array).reshape(*_size_of(series), -1, series.keyframe.samplesperpixel)


def _tiff_bands(series: Any, blanks: Sequence[float]) -> NDArray[Any]:
    """Return a TIFF's bands, with a palette's colours, and masked where blank or clear."""
    page, samples = series.keyframe, _tiff_samples(series)
    blank = _is_blank(samples, blanks)
    if alphas := _alpha_samples(page, samples):
        clear = (samples[..., alphas] == 0).any(axis=3, keepdims=True)
        samples, blank = np.delete(samples, alphas, 3), np.delete(blank, alphas, 3) | clear
    if page.photometric == _PALETTE and samples.shape[3] == 1:
        samples = _palette(page.colormap)[samples[..., 0].astype(np.uint16)]
    return _masked(samples, blank).reshape(*_size_of(series), -1)


def _alpha_samples(page: Any, samples: NDArray[Any]) -> list[int]:
    extras = enumerate(page.extrasamples, samples.shape[3] - len(page.extrasamples))
    alphas = [at for at, kind in extras if kind in _ALPHA_SAMPLES]
    if alphas == [3] and page.photometric == _RGB and samples.dtype != np.uint8:
        # Writers call any four bands RGBA unless told otherwise. True alpha is mostly opaque.
        fourth = samples[..., 3]
        if 2 * np.count_nonzero(fourth == fourth.max()) < np.count_nonzero(fourth):
            return []
    return alphas


def _palette(colormap: NDArray[Any]) -> NDArray[Any]:
    """Return a row for each colour, in 8 bits if TIFF has only stretched those to 16."""
    stretched = any(not (colormap % factor).any() for factor in (256, 257))
    return np.transpose(colormap >> 8 if stretched else colormap)


def _is_blank(array: NDArray[Any], blanks: Sequence[float]) -> NDArray[np.bool_]:
    found = np.zeros(array.shape, bool)
    with np.errstate(over="ignore"):
        for value in blanks:
            found |= array == value
            if array.dtype.kind == "f" and _HUGE < abs(value) < math.inf:
                found |= np.abs(array / np.float64(value) - 1) < _SIX_DIGITS
    return found


def _as_cube(array: NDArray[Any], blanks: Sequence[float], origin: str) -> Values:
    if array.ndim not in (2, 3) or array.dtype.kind not in "fiub":
        raise PyclassError(
            f"{origin} has shape {array.shape} and type {array.dtype}; "
            "give numbers as height x width x bands"
        )
    array = array if array.ndim == 3 else array[..., None]
    _check_size(array.shape[0], array.shape[1], array.shape[2], origin)
    dtype = np.result_type(array.dtype.newbyteorder("="), np.float32)
    blank = getattr(array, "mask", False) | (bool(blanks) and _is_blank(np.asarray(array), blanks))
    cube: Values = np.ascontiguousarray(array, np.float32 if dtype == np.float32 else np.float64)
    return np.where(blank, np.nan, cube) if np.any(blank) else cube


def write_image(
    path: str, array: NDArray[Any], blank: float | None = None, tags: tuple[Any, ...] = ()
) -> None:
    """Write an image in the format of the path's suffix. `blank` stands for no data."""
    suffix = Path(path).suffix.lower()
    with replacing(path) as file:
        if suffix == ".npy":
            np.save(file, array)
        elif suffix == ".png":
            picture = optional("PIL.Image", "image", "writing PNG").fromarray(array)
            info = optional("PIL.PngImagePlugin", "image", "writing PNG").PngInfo()
            info.add_text("Software", _SOFTWARE)
            clear = {} if blank is None else {"transparency": int(blank)}
            picture.save(file, "PNG", pnginfo=info, **clear)
        else:
            marked = () if blank is None else ((_NO_DATA_TAG, "s", 0, f"{blank:g}", True),)
            tifffile = optional("tifffile", "image", "writing TIFF")
            tifffile.imwrite(
                file,
                array,
                compression="zlib",
                metadata=None,
                software=_SOFTWARE,
                extratags=tags + marked,
            )
