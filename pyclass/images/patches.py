"""Patches that stand for a large grid, in sums over its pixels."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.kernel.buffers import Flags, Reals

_WHOLE = 1 << 16  # cells: a grid of up to so many stands for itself
_COUNT, _CORE = 16, 40  # patches, and pixels on a side of the part of each that is counted
_MARGIN = 0.3  # of the core, on each side: it keeps the cut edges away from what is counted


class Patches(NamedTuple):
    """Patches of one shape, stacked with a blank row between each and the next."""

    present: Flags
    counted: Flags
    weights: Reals  # a sum over the grid is estimated as these times the patches' own sums
    sizes: Reals  # for each patch: its counted pixels, and the neighbours that they lack
    n_cut: float = 0.0  # how many patches the grid would make, if it was cut up

    @classmethod
    def whole(cls, present: Flags) -> Patches:
        return cls(present, present, np.ones(1), np.ones((1, 1)))

    @classmethod
    def of(cls, present: Flags, rng: np.random.Generator) -> Patches:
        """Choose patches at random, or take the whole grid if it is small."""
        if present.size <= _WHOLE:
            return cls.whole(present)
        shape = np.array(present.shape)
        core = np.minimum(shape, np.maximum(_CORE, _CORE**2 // shape[::-1]))
        margin = np.where(core < shape, core * _MARGIN, 0).astype(int)
        sizes = np.stack([_tile_sums(each, *core) for each in (present, _lacking(present))], axis=2)
        n_across, sizes = sizes.shape[1], sizes.reshape(-1, 2)
        tiles, weights = _choose(sizes, rng)
        framed = np.pad(present, np.column_stack([margin, margin + core]))
        height, width = core + 2 * margin
        pieces = np.zeros((len(tiles), height + 1, width), bool)
        for piece, tile in zip(pieces, tiles, strict=True):
            top, left = core * divmod(tile, n_across)
            piece[:-1] = framed[top : top + height, left : left + width]
        inner = np.pad(np.ones(core, bool), np.column_stack([margin, np.add(margin, [1, 0])]))
        n_cut = float(np.count_nonzero(sizes[:, 0]) * core.prod() / (height * width))
        stacked = pieces.reshape(-1, width), (pieces & inner).reshape(-1, width)
        return cls(*stacked, weights, sizes[tiles], n_cut)

    def sampling_error(self, sums: Reals) -> float:
        """Estimate the error of `weights @ sums`, from what the sizes leave unexplained."""
        count, fitted = self.sizes.shape
        if count <= fitted:
            return 0.0
        residuals = sums - self.sizes @ np.linalg.lstsq(self.sizes, sums, rcond=None)[0]
        return math.sqrt(np.square(self.weights * residuals).sum() * count / (count - fitted))


def _lacking(present: Flags) -> NDArray[np.uint8]:
    """Count how many of its four neighbours each pixel lacks."""
    gaps = np.pad(~present, 1, constant_values=True).view(np.uint8)
    return (gaps[:-2, 1:-1] + gaps[2:, 1:-1] + gaps[1:-1, :-2] + gaps[1:-1, 2:]) * present


def _tile_sums(cells: NDArray[np.uint8 | np.bool_], height: int, width: int) -> Reals:
    bands = [cells[top : top + height].sum(axis=0) for top in range(0, len(cells), height)]
    return np.add.reduceat(np.array(bands, float), np.arange(0, cells.shape[1], width), axis=1)


def _choose(sizes: Reals, rng: np.random.Generator) -> tuple[NDArray[np.intp], Reals]:
    """Choose some tiles, with weights under which their `sizes` add up to those of all tiles.

    Half the chance goes by pixels and half by missing neighbours, so edges and holes are seen even
    where they are rare. The draws are evenly spaced, from the most solid tile to the most ragged.
    """
    chances = (sizes / sizes.sum(axis=0)).mean(axis=1)
    order = np.flatnonzero(chances)
    order = order[np.argsort(sizes[order, 1] / sizes[order, 0], kind="stable")]
    draws = (np.arange(_COUNT) + rng.random()) / _COUNT
    tiles = order[chances[order].cumsum()[:-1].searchsorted(draws)]
    weights, chosen = 1 / (_COUNT * chances[tiles]), sizes[tiles]
    shortfall = sizes.sum(axis=0) - weights @ chosen
    correction = np.linalg.lstsq(chosen.T * weights @ chosen, shortfall, rcond=None)[0]
    return tiles, weights * (1 + chosen @ correction)
