"""Images are read whole, and masked where they say so."""

import needs
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pyclass.formats.images import read_image

tiff, codecs = needs.module("tifffile"), needs.module("imagecodecs")
DEEP = np.random.default_rng(0).integers(3, 1 << 16, (16, 24, 3), np.uint16)
HOLES = np.eye(16, 24, dtype=bool)
ALPHA = np.where(HOLES, 0, 65535).astype(np.uint16)


def check(path, expected, holes=False, **options):
    expected = np.where(np.atleast_3d(holes), np.nan, np.atleast_3d(expected))
    assert_array_equal(read_image(path, **options).pixels, expected)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "image"


@pytest.mark.parametrize("compression", ["lzw", "zstd", "zlib"])
def test_compressed_floats(path, compression):
    pixels = DEEP[..., 0].astype(np.float32) / 7
    tiff.imwrite(path, pixels, compression=compression, predictor=True)
    check(path, pixels)


def test_jpeg_in_a_tiff(path):
    pixels = np.full((16, 24, 3), (200, 90, 30), np.uint8)
    tiff.imwrite(path, pixels, compression="jpeg")
    assert np.abs(read_image(path).pixels - pixels).max() < 4


@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize("alpha", [False, True])
def test_sixteen_bits(path, bands, alpha):
    pixels = DEEP[..., :bands]
    stored = np.ascontiguousarray((np.dstack([pixels, ALPHA]) if alpha else pixels).squeeze())
    path.write_bytes(codecs.png_encode(stored))
    check(path, pixels, HOLES & alpha)
    kind = "rgb" if bands == 3 else "minisblack"
    tiff.imwrite(path, stored, photometric=kind, extrasamples=[2] if alpha else None)
    check(path, pixels, HOLES & alpha)


def test_a_transparent_grey(path):
    grey = np.where(HOLES, 2, DEEP[..., 0])
    needs.module("PIL.Image").fromarray(grey).save(path, "PNG", transparency=2)
    check(path, grey, HOLES)


def test_a_fourth_band_that_is_only_called_alpha(path):
    pixels = np.dstack([DEEP, DEEP[::-1, :, 0]])
    tiff.imwrite(path, pixels, photometric="rgb")
    check(path, pixels)


def test_a_palette(path):
    colours = np.random.default_rng(0).integers(256, size=(256, 3), dtype=np.uint16)
    index = np.where(HOLES, 0, DEEP[..., 0] % 9 + 1).astype(np.uint8)
    tiff.imwrite(path, index, colormap=colours.T * 257, extratags=[(42113, "s", 0, "0", True)])
    check(path, colours[index], HOLES)


@pytest.mark.parametrize("pixels", [DEEP, DEEP[..., 0]])
@pytest.mark.parametrize("metadata", [None, {}])
def test_a_mask_page(path, pixels, metadata):
    with tiff.TiffWriter(path) as writer:
        writer.write(pixels, metadata=metadata)
        writer.write(~HOLES, photometric="mask", subfiletype=4, metadata=metadata)
    check(path, pixels, HOLES)


@pytest.mark.parametrize(
    ("tag", "value"),
    [
        ("-9999", np.float32(-9999)),
        ("-3.40282e+38", np.finfo(np.float32).min),
        ("-1.79769e+308", np.finfo(np.float64).min),
    ],
)
def test_no_data_beside_a_tag(path, tag, value):
    pixels = np.where(HOLES, value, DEEP[..., 0].astype(value.dtype))
    pixels[0, 5] = 1
    tiff.imwrite(path, pixels, extratags=[(42113, "s", 0, tag, True)])
    check(path, pixels, HOLES | (pixels == 1), no_data=1)
